"""A robot's time: simulated where `use_sim_time` asks for that, and otherwise steady."""

from __future__ import annotations

import time

from builtin_interfaces.msg import Time
from rclpy.node import Node

DISCOVERY = 3.0  # real seconds that a robot's other nodes get to show up


def seconds(stamp: Time) -> float:
    return float(stamp.sec + 1e-9 * stamp.nanosec)


class RobotClock:
    """It starts at 0 and never goes back. Until /clock is heard, it follows the steady clock."""

    def __init__(self, node: Node) -> None:
        self._ros = node.get_clock()
        self._now = 0.0
        self._last = self._read()

    @property
    def lacks_clock(self) -> bool:
        return bool(self._ros.ros_time_is_active and not self._ros.now().nanoseconds)

    def now(self) -> float:
        was_simulated, then = self._last
        self._last = self._read()
        if was_simulated == self._last[0]:
            self._now += max(0.0, self._last[1] - then)
        return self._now

    def stamp(self) -> Time:
        return self._ros.now().to_msg()

    def lag(self, stamp: float) -> float:
        """How old a stamp is by this host's ROS time; 0 if either is missing."""
        now = seconds(self.stamp())
        return now - stamp if now and stamp else 0.0

    def _read(self) -> tuple[bool, float]:
        if self._ros.ros_time_is_active and (simulated := self._ros.now().nanoseconds):
            return True, 1e-9 * simulated
        return False, time.monotonic()

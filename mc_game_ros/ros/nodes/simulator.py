"""Stands in for the robots: integrates each one's cmd_vel and publishes its odometry."""

from __future__ import annotations

import math
import time
from functools import partial

from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.parameter_service import ParameterService

from ...scenario.scenario import Robots
from ..robots.steering import Pose
from ..transport import topics
from ..transport.endpoints import Endpoints, qos
from .stock import StockNode

_PERIOD = 0.04
_COMMAND_LIFE = 0.5  # seconds; like a real base, it stops when commands do


class SimulatorNode(StockNode):
    def __init__(self) -> None:
        super().__init__("robot_simulator")
        ParameterService(self)
        scenario = self.settings.scenario
        self._frame = scenario.robots.frame if scenario.robots else "map"
        self.endpoints = ends = Endpoints(self)
        starts = Robots.parking(scenario.game.space)
        self._poses = {n: Pose(float(x), float(y), math.pi / 2) for n, (x, y) in starts.items()}
        self._commands: dict[str, tuple[Twist, float]] = {}
        self._odometry = {}
        for name in scenario.agents:
            self._odometry[name] = ends.publisher(Odometry, topics.robot(name, "odom"), qos(1))
            ends.subscribe(
                Twist, topics.robot(name, "cmd_vel"), partial(self._command, name), qos(1)
            )
        self._moved_at = time.monotonic()
        ends.timer(_PERIOD, self._move)

    def close(self) -> None:
        self.endpoints.close()

    def _command(self, name: str, command: Twist) -> None:
        self._commands[name] = command, time.monotonic()

    def _move(self) -> None:
        now = time.monotonic()
        span, self._moved_at = min(now - self._moved_at, 0.2), now
        for name, (x, y, heading) in self._poses.items():
            command, at = self._commands.get(name, (None, -math.inf))
            message = Odometry(child_frame_id=topics.robot(name, "base_link"))
            if command is not None and now - at < _COMMAND_LIFE:
                cos, sin, linear = math.cos(heading), math.sin(heading), command.linear
                x += span * (cos * linear.x - sin * linear.y)
                y += span * (sin * linear.x + cos * linear.y)
                heading += span * command.angular.z
                self._poses[name], message.twist.twist = Pose(x, y, heading), command
            message.header.frame_id = self._frame
            message.header.stamp = self.get_clock().now().to_msg()
            pose = message.pose.pose
            pose.position.x, pose.position.y = x, y
            pose.orientation.z, pose.orientation.w = math.sin(heading / 2), math.cos(heading / 2)
            self._odometry[name].publish(message)

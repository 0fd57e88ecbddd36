"""Finds robots that share no position, as their agents are embedded or down, by their odometry."""

from __future__ import annotations

from functools import partial
from typing import Any

from nav_msgs.msg import Odometry

from ...driving.pilot import Pilot
from ...driving.pose import Pose
from ...driving.positions import State
from ...scenario.robots import Robots
from ..transport import topics
from ..transport.endpoints import Endpoints, qos
from .messages import read_pose, read_twist


class Bystanders:
    def __init__(
        self, ends: Endpoints, names: tuple[str, ...], robots: Robots, pilot: Pilot
    ) -> None:
        self._ends, self._names, self._robots, self._pilot = ends, names, robots, pilot
        self._readers: dict[int, Any] = {}

    def review(self) -> None:
        unheard = self._pilot.neighbours.unheard()
        for robot in unheard - self._readers.keys():
            topic, call = topics.robot(self._names[robot], "odom"), partial(self._see, robot)
            self._readers[robot] = self._ends.subscribe(Odometry, topic, call, qos(1, False))
        for robot in self._readers.keys() - unheard:
            self._ends.remove(self._readers.pop(robot))

    def _see(self, robot: int, message: Any) -> None:
        pose, start = read_pose(message.pose.pose), self._robots.start.get(self._names[robot])
        is_shared = message.header.frame_id.lstrip("/") == self._pilot.locator.frame
        if pose is not None and (start or is_shared):
            x, y, _ = Pose(*start or ()).compose(pose)
            speed = min(self._robots.max_speed, read_twist(message.twist.twist).speed)
            state = State(
                robot, 0.0, x, y, speed=speed, max_speed=speed, radius=self._robots.radius
            )
            self._pilot.neighbours.presume(state)

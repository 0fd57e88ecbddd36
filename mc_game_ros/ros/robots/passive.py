"""Finds robots that share no position, as their agents are embedded or down, by their odometry."""

from __future__ import annotations

from functools import partial

from nav_msgs.msg import Odometry
from rclpy.subscription import Subscription

from ...navigation.navigator import Navigator
from ...navigation.pose import Pose
from ...navigation.positions import State
from ...scenario.robots import Robots
from ..transport import topics
from ..transport.endpoints import Endpoints, qos
from .messages import read_pose, read_twist


class PassiveRobots:
    def __init__(
        self, endpoints: Endpoints, names: tuple[str, ...], robots: Robots, navigator: Navigator
    ) -> None:
        self._endpoints = endpoints
        self._names = names
        self._robots = robots
        self._navigator = navigator
        self._readers: dict[int, Subscription] = {}

    def review(self) -> None:
        unheard = self._navigator.neighbours.unheard()
        for robot in unheard - self._readers.keys():
            topic = topics.robot(self._names[robot], "odom")
            call = partial(self._see, robot)
            self._readers[robot] = self._endpoints.subscribe(Odometry, topic, call, qos(1, False))
        for robot in self._readers.keys() - unheard:
            self._endpoints.remove(self._readers.pop(robot))

    def _see(self, robot: int, message: Odometry) -> None:
        pose = read_pose(message.pose.pose)
        start = self._robots.start.get(self._names[robot])
        is_shared = message.header.frame_id.lstrip("/") == self._navigator.localizer.frame
        if pose is not None and (start or is_shared):
            x, y, _ = Pose(*start or ()).compose(pose)
            speed = min(self._robots.max_speed, read_twist(message.twist.twist).speed)
            state = State(
                robot, 0.0, x, y, speed=speed, max_speed=speed, radius=self._robots.radius
            )
            self._navigator.neighbours.presume(state)

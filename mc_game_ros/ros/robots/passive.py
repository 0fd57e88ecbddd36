"""Finds robots that share no position, as their agents are embedded or down, by their odometry."""

from __future__ import annotations

from functools import partial

from nav_msgs.msg import Odometry
from rclpy.subscription import Subscription

from ...navigation.navigator import Navigator
from ...navigation.pose import Pose
from ...navigation.positions import State
from ..transport import topics
from ..transport.endpoints import Endpoints, qos
from .messages import read_pose, read_twist


class PassiveRobots:
    def __init__(self, endpoints: Endpoints, navigator: Navigator) -> None:
        self._endpoints = endpoints
        self._navigator = navigator
        self._readers: dict[int, Subscription] = {}

    def review(self) -> None:
        unheard = self._navigator.neighbours.unheard()
        names = {robot: name for name, robot in self._navigator.ids.items()}
        for robot in unheard - self._readers.keys():
            topic = topics.robot(names[robot], "odom")
            call = partial(self._see, robot, names[robot])
            self._readers[robot] = self._endpoints.subscribe(Odometry, topic, call, qos(1, False))
        for robot in self._readers.keys() - unheard:
            self._endpoints.remove(self._readers.pop(robot))

    def _see(self, robot: int, name: str, message: Odometry) -> None:
        pose = read_pose(message.pose.pose)
        robots = self._navigator.robots
        start = robots.start.get(name)
        is_shared = message.header.frame_id.lstrip("/") == self._navigator.localizer.frame
        if pose is not None and (start or is_shared):
            x, y, _ = Pose(*start or ()).compose(pose)
            speed = min(robots.max_speed, read_twist(message.twist.twist).speed)
            state = State(robot, 0.0, x, y, speed=speed, max_speed=speed, radius=robots.radius)
            self._navigator.neighbours.presume(state)

"""Follows robots that share no position, as their agents are embedded or down, by their sensors."""

from __future__ import annotations

from rclpy.node import Node

from ...ros.transport.endpoints import Endpoints
from ..bystander import Bystander
from ..navigator import Navigator
from .clock import RobotClock
from .sensors import Sensors

_SILENCE = 1.0  # seconds, after which following a robot is worth a discovery
# When more fall silent and there is no decision, the network or this host is overloaded. The robot
# then stands still anyway, and more subscriptions would make it worse.
_FEW = 2


class PassiveRobots:
    def __init__(
        self, node: Node, endpoints: Endpoints, navigator: Navigator, clock: RobotClock
    ) -> None:
        self._node = node
        self._endpoints = endpoints
        self._navigator = navigator
        self._clock = clock
        self._robots = navigator.robots  # an update does not change which topics are read
        self._followed: dict[int, tuple[Bystander, Sensors]] = {}

    def review(self) -> None:
        neighbours = self._navigator.neighbours
        silent = neighbours.silent(_SILENCE, self._clock.now())
        for robot in self._followed.keys() - silent:
            self._followed.pop(robot)[1].close()
        new = silent - self._followed.keys()
        if len(new) <= _FEW or self._navigator.goal is not None:
            self._followed |= {robot: self._follow(robot) for robot in new}
        for _, sensors in self._followed.values():
            sensors.look_for_poses()
        neighbours.evident = {k for k, (_, each) in self._followed.items() if each.has_publishers}

    def look(self, now: float) -> None:
        """Before each step of the navigator."""
        for robot, (bystander, sensors) in self._followed.items():
            sensors.poll()
            if sighting := bystander.sighting(self._navigator.localizer.frame, now):
                self._navigator.neighbours.see(robot, sighting)

    def _follow(self, robot: int) -> tuple[Bystander, Sensors]:
        robots, neighbours, now = (
            self._navigator.robots,
            self._navigator.neighbours,
            self._clock.now,
        )
        name = neighbours.name(robot)
        last = neighbours.heard.get(robot)
        bystander = Bystander(robot, name, robots, last)
        sensors = Sensors(
            self._node,
            self._endpoints,
            name,
            self._robots,
            lambda pose, frame, stamp, variance: bystander.measure(
                pose, frame, stamp, now(), variance
            ),
            lambda fix: bystander.correct(fix, now()),
            is_own=False,
            replays=last is None,  # a latched pose is older than the robot's own last word
        )
        return bystander, sensors

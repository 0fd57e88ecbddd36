"""Drives a robot to its own two entries of the cluster's decision."""

from __future__ import annotations

import math
import time
from typing import Any

from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from visualization_msgs.msg import MarkerArray

from ...scenario.scenario import Scenario
from ..transport import topics
from ..transport.driver import Driver
from ..transport.endpoints import qos
from .markers import robot_markers
from .steering import Pose, velocity


class Robot:
    """It stands still whenever its odometry or its decision is stale."""

    def __init__(self, node: Any, driver: Driver, scenario: Scenario) -> None:
        assert scenario.robots is not None
        self._node, self._driver = node, driver
        self._name = name = driver.station.name
        self._scenario, self._robots = scenario, scenario.robots
        self._place = 2 * scenario.agents.index(name)
        self._pose, self._seen_at = Pose(0.0, 0.0, 0.0), -math.inf
        self._moving = False
        driver.hold, ends = True, driver.endpoints
        self._commands = ends.publisher(Twist, topics.robot(name, "cmd_vel"), qos(1))
        self._markers = ends.publisher(MarkerArray, topics.MARKERS, qos(10))
        ends.subscribe(Odometry, topics.robot(name, "odom"), self._on_odometry, qos(1, False))
        ends.timer(0.05, self._steer)
        ends.timer(0.2, self._draw)
        driver.before_close.append(lambda: self._commands.publish(Twist()))

    def _on_odometry(self, message: Odometry) -> None:
        pose = Pose.of(message)
        if math.isfinite(sum(pose)):
            self._pose, self._seen_at = pose, time.monotonic()

    def _goal(self) -> tuple[float, float] | None:
        estimate = self._driver.estimate
        if estimate is None or time.monotonic() - self._seen_at > self._robots.stale_after:
            return None
        return float(estimate[self._place]), float(estimate[self._place + 1])

    def _steer(self) -> None:
        goal, command = self._goal(), Twist()
        if goal is not None:
            speeds = velocity(self._pose, goal, self._robots)
            command.linear.x, command.linear.y, command.angular.z = map(float, speeds)
        elif self._moving:
            self._node.get_logger().warning("stopping: the odometry or the decision is stale")
        self._moving = goal is not None
        self._driver.hold = (
            goal is None or math.dist(self._pose[:2], goal) > self._robots.arrive_within
        )
        self._commands.publish(command)

    def _draw(self) -> None:
        if self._markers.get_subscription_count() and math.isfinite(self._seen_at):
            target = self._driver.station.cost.given.get("target")
            self._markers.publish(
                robot_markers(self._scenario, self._name, self._pose, self._goal(), target)
            )

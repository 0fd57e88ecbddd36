"""Drives a robot to its own two entries of the cluster's decision."""

from __future__ import annotations

import math
import time
from typing import Any

from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from visualization_msgs.msg import MarkerArray

from ..scenario.scenario import Scenario
from . import topics
from .driver import Driver
from .embedded import EmbeddedAgent
from .endpoints import qos
from .markers import robot_markers
from .steering import Pose, velocity


class Robot:
    """It stands still whenever its odometry or its decision is stale."""

    def __init__(self, node: Any, agent: EmbeddedAgent, driver: Driver, scenario: Scenario) -> None:
        assert scenario.robots is not None
        self._node, self._agent, self._driver = node, agent, driver
        self._scenario, self._robots = scenario, scenario.robots
        self._place = 2 * scenario.game.space.cluster_of[agent.name].agents.index(agent.name)
        self._pose, self._seen_at = Pose(0.0, 0.0, 0.0), -math.inf
        self._moving = False
        driver.hold, ends = True, driver.endpoints
        self._commands = ends.publisher(Twist, topics.robot(agent.name, "cmd_vel"), qos(1))
        self._markers = ends.publisher(MarkerArray, topics.MARKERS, qos(10))
        ends.subscribe(Odometry, topics.robot(agent.name, "odom"), self._on_odometry, qos(1, False))
        ends.timer(0.05, self._steer)
        ends.timer(0.2, self._draw)
        driver.before_close.append(lambda: self._commands.publish(Twist()))

    def _on_odometry(self, message: Odometry) -> None:
        pose = Pose.of(message)
        if math.isfinite(sum(pose)):
            self._pose, self._seen_at = pose, time.monotonic()

    def _goal(self) -> tuple[float, float] | None:
        decision = self._agent.decision
        if decision is None or time.monotonic() - self._seen_at > self._robots.stale_after:
            return None
        return float(decision[self._place]), float(decision[self._place + 1])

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
            agent = self._agent
            target = agent.params.get("target")
            self._markers.publish(
                robot_markers(self._scenario, agent.name, self._pose, self._goal(), target)
            )

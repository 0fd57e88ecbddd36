"""What a stock agent logs of its progress, where no monitor shares its terminal."""

from __future__ import annotations

import math
import time

from rclpy.node import Node

from ...monitor.trouble import awaited
from ...scenario.scenario import Scenario
from ..transport.driver import Driver

_TO_JOIN = "The game needs the same ROS domain, namespace and run id as this node."


class AgentLog:
    def __init__(self, node: Node, driver: Driver, scenario: Scenario) -> None:
        self._logger = node.get_logger()
        self._driver = driver
        self._algorithm = scenario.algorithm
        self._has_settled = False
        self._round = 0
        self._round_at = time.monotonic()  # infinite once a wait has been logged

    def start(self, name: str) -> None:
        algorithm = self._algorithm
        self._logger.info(f"playing '{name}' with mode {algorithm.mode}, method {algorithm.method}")

    def decision(self, when: str) -> None:
        estimate = self._driver.estimate
        decision = None if estimate is None else estimate[self._driver.runner.cost.agent.block]
        self._logger.info(f"{when}: {decision} (method {self._algorithm.method})")

    def review(self) -> None:
        """To be called about once a second."""
        agent = self._driver.runner.agent
        if agent is not None and agent.settled and not self._has_settled:
            self._has_settled = True  # only once: a live game may settle many times a second
            self.decision("settled")
        # An async agent never waits. Its driver logs those that it counts as having left.
        if agent is not None and agent.round != self._round:
            self._round = agent.round
            self._round_at = time.monotonic()
        elif time.monotonic() - self._round_at > self._algorithm.stall_after:
            self._round_at = math.inf
            health = self._driver.health()
            if health is None and self._algorithm.open and not self._round:
                self._logger.warning(f"{self._driver.public_trouble} {_TO_JOIN}")
            elif health and health.state == "running" and not health.error:
                self._logger.warning(awaited(health))

"""What a stock agent logs of its progress, where no monitor shares its terminal."""

from __future__ import annotations

import math
import time

from rclpy.node import Node

from ...game.graphs.topology import Edge
from ...protocol.snapshot import AwaitedEdge, State
from ...protocol.wording import awaited
from ...scenario.scenario import Scenario
from .plan_lines import PlanLines
from .stock_agent import StockAgent

_TO_JOIN = "The game needs the same ROS domain, namespace and run id as this node."


class AgentLog:
    def __init__(self, node: Node, agent: StockAgent, scenario: Scenario) -> None:
        self._logger = node.get_logger()
        self.plans = PlanLines(node)
        self._agent = agent
        self._algorithm = scenario.algorithm
        self._has_settled = False
        self._round = 0
        self._round_at = time.monotonic()  # infinite once a wait has been logged

    def start(self, name: str) -> None:
        algorithm = self._algorithm
        self._logger.info(
            f"playing '{name}' with mode {algorithm.mode.name}, method {algorithm.method}"
        )

    def decision(self, when: str) -> None:
        self._logger.info(f"{when}: {self._agent.decision} (method {self._algorithm.method})")

    def review(self) -> None:
        """To be called about once a second."""
        self.plans.review()
        standing = self._agent.driver.snapshot.standing
        if self._agent.settled and not self._has_settled:
            self._has_settled = True  # only once: a live game may settle many times a second
            self.decision("settled")
        # An async agent never waits. Its driver logs those that it counts as having left.
        if standing.round not in (0, self._round):
            self._round = standing.round
            self._round_at = time.monotonic()
        elif time.monotonic() - self._round_at > self._algorithm.stall_after:
            self._round_at = math.inf
            health = self._agent.driver.health()
            if health is None and self._algorithm.open and not self._round:
                self._logger.warning(f"{self._agent.trouble} {_TO_JOIN}")
            elif health and standing.state is State.RUNNING and not health.error:
                edges = (
                    AwaitedEdge(
                        Edge(e.source, health.agent, e.kind),
                        e.age is not None,
                        e.matched,
                        e.bypassed,
                    )
                    for e in health.edges
                    if e.waiting
                )
                self._logger.warning(awaited(*edges))

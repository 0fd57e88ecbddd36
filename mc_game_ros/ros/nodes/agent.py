"""The stock node: one agent, its decision, its parameters and its diagnostics."""

from __future__ import annotations

import math
import time

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node
from rclpy.parameter_service import ParameterService
from std_msgs.msg import Bool, String

from ...game.arrays import Array
from ...protocol.report_wire import unpack_json
from ...scenario.names import token
from ..robots.robot import Robot
from ..transport import topics
from ..transport.driver import Driver
from ..transport.endpoints import lean, qos
from ..transport.pump import Pump
from . import settings as node_settings
from .cost_params import CostParams
from .diagnostics import statuses
from .embedded import EmbeddedAgent
from .settings import Settings

_CROWD = 24  # in a larger lockstep game, parameter services would swamp discovery


class _StockAgent(EmbeddedAgent):
    """The stock node needs more of its agent than the public API gives."""

    @property
    def driver(self) -> Driver:
        return self._driver


class AgentNode(Node):  # type: ignore[misc]
    def __init__(self, settings: Settings, name: str, pump: Pump) -> None:
        scenario = settings.scenario
        is_async = scenario.algorithm.mode == "async"
        super().__init__(token(name), start_parameter_services=is_async, parameter_overrides=lean())
        # Parameter services are half of a node's endpoints, and discovery is most of a short run.
        self._seconds_to_services = 3 if not is_async and len(scenario.agents) <= _CROWD else -1
        node_settings.declare(self)
        self._setup = scenario.setup(settings.run_id)
        self._agent = agent = _StockAgent(
            self, scenario, name,
            on_decision=self._publish_decision, run_id=settings.run_id, fast=settings.fast,
        )  # fmt: skip
        self._driver, ends = agent.driver, agent.driver.endpoints
        self._ended_at, self._verdict = math.inf, ""
        self._was_settled: bool | None = None
        cluster = scenario.game.space.cluster_of[name]
        latest = qos(1, latched=True)
        self._decision = ends.frame_sender(topics.agent(name, "decision"), cluster.size, latest)
        self._settled = ends.publisher(Bool, topics.agent(name, "settled"), latest)
        self._diagnostics = ends.publisher(DiagnosticArray, topics.DIAGNOSTICS, qos(10))
        changes = [topics.agent(name, "set_params"), topics.cluster(cluster.name, "set_params")]
        CostParams(self, agent, ends, changes, latched=is_async)
        if not scenario.algorithm.continuous:
            ends.subscribe(String, topics.RESULT, self._on_verdict, qos(4, latched=True))
        ends.timer(1.0, self._publish_status)
        if settings.fast and not is_async and scenario.network.is_perfect:
            pump.adopt(self, self._driver)
        if scenario.robots is not None:
            Robot(self, self._driver, scenario)

    def exit_code(self) -> int | None:
        """None while there is work, and while others may still need this agent's last frames."""
        if self._verdict:
            return int(self._verdict != "converged")
        agent = self._driver.station.agent
        if agent is None or agent.state == "running":
            return None
        self._ended_at = min(self._ended_at, time.monotonic())
        if time.monotonic() - self._ended_at < self._setup.algorithm.stall_after / 2:
            return None
        self.get_logger().info(f"{agent.state} after {agent.round} rounds: {self._agent.decision}")
        return int(agent.state != "finished")

    def close(self) -> None:
        self._agent.close()

    def _on_verdict(self, message: String) -> None:
        if (content := unpack_json(message.data, self._setup)) is not None:
            self._verdict = str(content.get("status"))

    def _publish_decision(self, decision: Array) -> None:
        self._decision(decision.tobytes())
        self._publish_settled()

    def _publish_settled(self, again: bool = False) -> None:
        if again or self._agent.settled != self._was_settled:
            self._was_settled = self._agent.settled
            self._settled.publish(Bool(data=self._was_settled))

    def _publish_status(self) -> None:
        self._seconds_to_services -= 1
        if self._seconds_to_services == 0:
            self._late_services = ParameterService(self)
        if (decision := self._agent.decision) is not None:
            self._decision(decision.tobytes())
        self._publish_settled(again=True)
        if self._diagnostics.get_subscription_count() and (health := self._driver.health()):
            message = DiagnosticArray(status=statuses(health, self._agent.settled))
            message.header.stamp = self.get_clock().now().to_msg()
            self._diagnostics.publish(message)

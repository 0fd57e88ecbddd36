"""What an agent's node tells a monitor and its own log, and what it finds out in doing so."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping

from rclpy.node import Node

from ...game.graphs.topology import Edge
from ...methods.setup import Setup
from ...protocol.events import Diagnosis
from ...protocol.reports import Health, Report
from ...protocol.wording import explain
from . import topics
from .conflicts import ConflictDetector
from .endpoints import Endpoints
from .health_log import HealthLog
from .privacy import cost_logger, redacted
from .reporter import Reporter

_QUIET = 1.0  # seconds without a frame, after which it is worth asking who publishes an edge


class Statements:
    def __init__(
        self,
        node: Node,
        setup: Setup,
        name: str,
        public_parts: Mapping[str, int],
        endpoints: Endpoints,
        is_private: bool,
    ) -> None:
        self.holds_end = False  # the run must not end yet, as a robot is on its way
        self.add_to_health: Callable[[Health], None] = lambda _: None
        self._node = node
        self._is_private = is_private
        self._reporter = Reporter(setup, name, endpoints)
        self._conflicts = ConflictDetector(setup, name, public_parts, endpoints)
        self._log = HealthLog(node, setup.algorithm, cost_logger(node, is_private))

    def follow(self, setup: Setup) -> None:
        self._reporter.follow(setup)
        self._conflicts.follow(setup)

    def report(self, reports: Iterable[Report]) -> None:
        for report in reports:
            report.may_end = report.may_end and not self.holds_end
            if self._is_private and report.plan is not None:
                report.plan = report.plan._replace(params=None)
            self._reporter.report(report)

    def complete(self, health: Health) -> Health:
        """With what only the node knows."""
        self.add_to_health(health)
        for edge in health.edges:
            if edge.waiting and (edge.age is None or edge.age > _QUIET):
                topic = topics.edge(Edge(edge.source, health.agent, edge.kind))
                edge.matched = self._node.count_publishers(self._node.resolve_topic_name(topic)) > 0
        return health

    def for_others(self, health: Health) -> Health:
        return redacted(health) if self._is_private else health

    def publish(self, health: Health) -> Diagnosis:
        namesake, mismatch = self._conflicts.review(health)
        health.conflict, health.mismatch = explain(namesake), explain(mismatch)
        self._reporter.health(self.for_others(health))
        self._log.review(health)
        matched = {Edge(e.source, health.agent, e.kind): e.matched for e in health.edges}
        return Diagnosis(namesake, mismatch, matched)

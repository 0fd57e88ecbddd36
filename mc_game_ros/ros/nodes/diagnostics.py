"""An agent's health as standard diagnostics."""

from __future__ import annotations

from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from ...errors import listing
from ...protocol.reports import Health
from ...protocol.wording import drops, edge_state, holding
from ..transport import topics
from ..transport.endpoints import Endpoints, qos


class Diagnostics:
    """Publishes in the game's namespace, and on /diagnostics, where the aggregator listens."""

    def __init__(self, node: Node, endpoints: Endpoints) -> None:
        self._node = node
        # The aggregator tells statuses apart by name alone, and two games may share agents' names.
        suffixes = {topics.DIAGNOSTICS: ""}
        own = topics.DIAGNOSTICS
        common = f"/{topics.DIAGNOSTICS}"
        if node.resolve_topic_name(own) != node.resolve_topic_name(common):
            suffixes[common] = f" in {node.get_namespace()}"
        self._publishers = [
            (endpoints.publisher(DiagnosticArray, topic, qos(10)), suffix)
            for topic, suffix in suffixes.items()
        ]

    @property
    def is_read(self) -> bool:
        return any(publisher.get_subscription_count() for publisher, _ in self._publishers)

    def publish(self, health: Health, settled: bool) -> None:
        for publisher, suffix in self._publishers:
            message = DiagnosticArray(status=_statuses(health, settled, suffix))
            message.header.stamp = self._node.get_clock().now().to_msg()
            publisher.publish(message)


def _statuses(health: Health, settled: bool, suffix: str) -> list[DiagnosticStatus]:
    """One for the agent, and one for each edge into it."""

    def status(subject: str, level: Any, message: str, values: dict[str, Any]) -> DiagnosticStatus:
        return DiagnosticStatus(
            level=level,
            name=f"mc_game: {subject}{suffix}",
            message=message,
            hardware_id=health.agent,
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )

    level = DiagnosticStatus.OK
    message = "settled" if settled else health.state
    fault = health.fault or health.robot_fault
    if fault or health.cut_off:
        level = DiagnosticStatus.ERROR
        message = fault or f"cut off: {health.cut_off}"
        message = f"{message}\n{health.robot_notes}".strip()
    elif health.absent:
        level = DiagnosticStatus.WARN
        message = f"{message}, without {listing(health.absent)}"
    if health.pace and level != DiagnosticStatus.ERROR:
        level = DiagnosticStatus.WARN
        message = f"{message}; the pace is set by {health.pace}"
    held = holding(health.holders) if health.holders else ""
    late = f"Late for plan {health.plan}: {listing(health.late)}." * bool(health.late)
    remarks = health.shortfall, held, late, health.overruled, health.unsaved, health.robot_notes
    notes = " ".join(filter(None, remarks))
    if notes and level != DiagnosticStatus.ERROR:
        level = DiagnosticStatus.WARN
        message = f"{message}. {notes}"
    own = {
        "round": health.round,
        "settled": settled,
        "pace": health.pace,
        "held": ", ".join(health.holders),
    }
    if health.plan is not None:
        own |= {"plan": health.plan, "late": ", ".join(health.late)}
    found = [status(health.agent, level, message, own)]
    for edge in health.edges:
        level = DiagnosticStatus.OK
        message = "receiving"
        if edge.matched is not None or edge.source in health.absent:
            level = DiagnosticStatus.STALE
            message = edge_state(edge)
        elif edge.bypassed:
            level = DiagnosticStatus.WARN
            message = "slow or lossy; routed around"
        elif edge.dropped:
            level = DiagnosticStatus.WARN
            message = f"dropped {drops(edge)}"
        values = {
            "age": "never" if edge.age is None else f"{edge.age:.3f}",
            "received": edge.received,
            "loss": f"{edge.lost / max(1, edge.lost + edge.received):.3f}",
            "dropped": sum(edge.dropped.values()),
        }
        found.append(
            status(f"{edge.source} -> {health.agent} ({edge.kind})", level, message, values)
        )
    return found

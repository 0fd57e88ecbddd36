"""An agent's health as standard diagnostics."""

from __future__ import annotations

from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

from ...errors import listing
from ...monitor.trouble import drops, edge_state
from ...protocol.reports import Health


def statuses(health: Health, settled: bool) -> list[DiagnosticStatus]:
    """One for the agent, and one for each edge into it."""

    def status(subject: str, level: Any, message: str, values: dict[str, Any]) -> DiagnosticStatus:
        return DiagnosticStatus(
            level=level,
            name=f"mc_game: {subject}",
            message=message,
            hardware_id=health.agent,
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )

    level, message = DiagnosticStatus.OK, "settled" if settled else health.state
    if health.error or health.cut_off:
        level, message = DiagnosticStatus.ERROR, health.error or f"cut off: {health.cut_off}"
    elif health.absent:
        level, message = DiagnosticStatus.WARN, f"{message}, without {listing(health.absent)}"
    found = [status(health.agent, level, message, {"round": health.round, "settled": settled})]
    for edge in health.edges:
        level, message = DiagnosticStatus.OK, "receiving"
        if edge.matched is not None or edge.source in health.absent:
            level, message = DiagnosticStatus.STALE, edge_state(edge)
        elif edge.dropped:
            level, message = DiagnosticStatus.WARN, f"dropped {drops(edge)}"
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

"""Words for why a run is not moving."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from ..errors import listing
from ..protocol.reports import EdgeHealth, Health


def explain(
    never_heard: Sequence[str],
    silent: Sequence[str],
    restarted: Sequence[str],
    healths: Mapping[str, Health],
    lockstep: bool,
) -> list[str]:
    """`healths` are those of the agents that still speak. The list is empty if all is well."""
    lines = []
    if never_heard:
        lines.append(f"Never heard from: {listing(never_heard)}.")
    if silent:
        lines.append(f"Silent agents: {listing(silent)}.")
    if restarted:
        lines.append(
            f"Restarted, and so out of step: {listing(restarted)}. Only mode: async recovers."
        )
    cuts: dict[str, list[str]] = {}
    edges = []
    for name, health in healths.items():
        if health.cut_off:
            cuts.setdefault(health.cut_off, []).append(name)
        for edge in health.edges:
            sender = healths.get(edge.source)
            # In lockstep, a sender that is itself held up a round behind is not the cause.
            behind = lockstep and sender is not None and sender.round < health.round
            if edge.waiting and (not behind or edge.source in restarted):
                edges.append(f"Edge {edge.source} -> {name} ({edge.kind}): {edge_state(edge)}.")
    lines += [f"Cut off, as seen by {listing(who)}: {cut}." for cut, who in list(cuts.items())[:6]]
    if len(edges) > 12:
        edges[12:] = [f"And {len(edges) - 12} more edges."]
    return lines + edges


def edge_state(edge: EdgeHealth) -> str:
    if edge.age is not None:
        state = f"silent for {edge.age:.1f} s" + (
            ", publisher gone" if edge.matched is False else ""
        )
        state = f"matched but {state}" if edge.matched else state
    elif edge.matched is None:
        state = "nothing has arrived"
    elif edge.matched:
        state = "matched but silent (check firewalls, and shared memory between containers)"
    else:
        state = "never matched (check that the sender runs, in the same namespace and domain)"
    return state + (f"; dropped {drops(edge)}" if edge.dropped else "")


def drops(edge: EdgeHealth) -> str:
    return ", ".join(f"{count} ({reason})" for reason, count in edge.dropped.items())

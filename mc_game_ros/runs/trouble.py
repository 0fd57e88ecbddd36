"""Words for why a run is not moving."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from ..errors import listing
from ..game.graphs.topology import Edge, Topology
from ..game.graphs.weak_points import repairs
from ..methods.setup import Algorithm
from ..protocol.reports import Health
from ..protocol.wording import edge_state

FRAMES_ADVICE = (
    "Unless those frames coincide, the robots miss their goals and may collide. "
    "Give robots.start, or publish each robot's pose in the shared frame."
)


def explain(
    never_heard: Sequence[str],
    silent: Sequence[str],
    restarted: Sequence[str],
    healths: Mapping[str, Health],
    algorithm: Algorithm,
    topology: Topology,
) -> list[str]:
    """`healths` are those of the agents that still speak. The list is empty if all is well."""
    lines = []
    lockstep = algorithm.mode.waits_for_edges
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
        if health.error:
            lines.append(f"A cost fails, so its agent is silent: {health.error}")
        lines += filter(
            None,
            [health.conflict, health.mismatch, health.infeasible, health.withheld, health.excluded],
        )
        for edge in health.edges:
            sender = healths.get(edge.source)
            # In lockstep, a sender that is itself held up a round behind is not the cause.
            behind = lockstep and sender is not None and sender.round < health.round
            if edge.waiting and (not behind or edge.source in restarted):
                edges.append(f"Edge {edge.source} -> {name} ({edge.kind}): {edge_state(edge)}.")
    lines += [f"Cut off, as seen by {listing(who)}: {cut}." for cut, who in list(cuts.items())[:6]]
    if not cuts:
        lines += _unheard(healths)
    if len(edges) > 12:
        edges[12:] = [f"And {len(edges) - 12} more edges."]
    mending = [] if lockstep else _mending(healths, algorithm, topology)
    return [*dict.fromkeys(lines), *edges, *mending]


def about_robots(healths: Mapping[str, Health]) -> list[str]:
    lines = []
    frames = {health.frame: name for name, health in healths.items() if health.frame}
    if len(frames) > 1:
        named = listing((f"'{frame}' ({name})" for frame, name in sorted(frames.items())), 4)
        lines.append(f"Warning: the robots report different frames: {named}. {FRAMES_ADVICE}")
    for health in healths.values():
        lines += [*health.robot_notes.splitlines(), *health.robot_fault.splitlines()]
    return list(dict.fromkeys(lines))


def _unheard(healths: Mapping[str, Health]) -> list[str]:
    """Equal halves with no constraint in common both play on, and neither counts as cut off."""
    groups: dict[str, list[str]] = {}
    for name, health in healths.items():
        if there := [a for a in health.absent if a in healths and name in healths[a].absent]:
            groups.setdefault(listing(there), []).append(name)
    return [
        f"Cut off, as seen by {listing(who)}: the game goes on apart at {there}."
        for there, who in list(groups.items())[:6]
    ]


def _mending(healths: Mapping[str, Health], algorithm: Algorithm, topology: Topology) -> list[str]:
    dead = {
        Edge(edge.source, name, edge.kind)
        for name, health in healths.items()
        for edge in health.edges
        if edge.age is None or edge.age > algorithm.suspect_after
    }
    absent = [name for name in topology.x.nodes if name not in healths or healths[name].error]
    return [
        f"There is no way round. Mend {' or '.join(map(str, choices[:6]))}."
        for choices in repairs(topology, absent, dead)[:12]
    ]

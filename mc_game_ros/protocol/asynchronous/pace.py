"""What one agent can tell of who sets the pace in async mode."""

from __future__ import annotations

import statistics
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ...game.graphs.graph import Graph
from ...numerics.arrays import Array
from ..reports import Health
from .relay import MOST_LAG

SLOW = 3  # times the typical period: from here on, an agent or an edge is worth naming
_SPAN = 2.0  # seconds of work over which rates are measured: two ticks of an agent at 1 Hz
_ENOUGH_FRAMES = 10  # received on an edge, before its share of loss is worth quoting


class Pace:
    """The agents' rates, from their heartbeats. Only work counts: settled agents are idle."""

    def __init__(self, agents: Sequence[str]) -> None:
        self._agents = agents
        self._start: tuple[float, Array] | None = None
        self._counts = np.zeros(len(agents))
        self._seconds = 0.0
        self.rates: dict[str, float] = {}

    def observe(self, heartbeats: Array, now: float, working: bool) -> None:
        # Counted in short stretches, so that one in which the work ends adds little error.
        if self._start is not None and (not working or now - self._start[0] >= _SPAN / 4):
            then, before = self._start
            self._start = None
            self._counts += heartbeats - before
            self._seconds += now - then
            if self._seconds >= _SPAN:
                counts = zip(self._agents, self._counts.tolist(), strict=True)
                self.rates = {agent: count / self._seconds for agent, count in counts}
                self._counts = np.zeros(len(heartbeats))
                self._seconds = 0.0
        if working and self._start is None:
            self._start = now, heartbeats

    def slowest(self, silent: Collection[str]) -> str:
        """Words for an agent that is far slower than the rest, if there is one."""
        rates = {agent: rate for agent, rate in self.rates.items() if rate and agent not in silent}
        return slowest_agent(rates)[0] if len(rates) > 1 else ""


def slowest_agent(rates: Mapping[str, float]) -> tuple[str, float]:
    """Of two or more: words for one that is far slower than the rest, and their usual rate."""
    agent = min(rates, key=rates.__getitem__)
    usual = statistics.median(rate for other, rate in rates.items() if other != agent)
    words = f"agent {agent}, at {rates[agent]:.2g} steps a second against {usual:.0f}"
    return words if SLOW * rates[agent] <= usual else "", usual


def slowest_edge(health: Health, x: Graph, round_trips: Mapping[str, float], period: float) -> str:
    """With no common clock, an edge's delay shows only in a trip there and back.

    `round_trips` are by source, in ticks of `period` seconds.
    """
    found = []
    for edge in health.edges:
        if not edge.needed or edge.bypassed or edge.waiting or edge.source in health.absent:
            continue
        name = f"edge {edge.source} -> {health.agent} ({edge.kind})"
        gap = (edge.lost + edge.received) / max(edge.received, 1)
        if gap > 2 * SLOW and edge.received > _ENOUGH_FRAMES:
            found.append((gap, f"{name}, which loses {1 - 1 / gap:.0%} of its frames"))
        if edge.kind == "x" and (trip := round_trips.get(edge.source)):
            hops = x.hops_from(health.agent)[edge.source] + 1
            if trip > SLOW * (hops + MOST_LAG):
                seconds = trip * period
                found.append((trip, f"{name} or the way back: a round trip of {seconds:.2g} s"))
    return max(found, default=(0, ""))[1]

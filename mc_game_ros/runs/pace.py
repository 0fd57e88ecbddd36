"""Which agent or edge sets the pace of an async game, from all agents' statements of health."""

from __future__ import annotations

import statistics
from collections import deque
from collections.abc import Mapping

import numpy as np

from ..game.graphs.topology import Edge
from ..protocol.asynchronous.pace import SLOW, slowest_agent
from ..protocol.reports import Health

_SAMPLES = 7  # of each edge's lag, one from each statement: their median ignores a burst
_BEATS = 20  # statements kept of each agent: 10 s, by when an edge counts as dead, not slow
_LEAST_LAG = 0.05  # seconds; the statements' own timing is not much better


class PaceTracker:
    """Unlike an agent, the monitor can time one edge: it knows both ends' heartbeats.

    It dates a heartbeat between two statements of its source, and so times each statement's edges
    only when the next has come. A stated rate would not do, as a busy host falls short of that.
    """

    def __init__(self) -> None:
        self._latest: dict[str, tuple[Health, float]] = {}
        self._beats: dict[str, deque[tuple[int, float]]] = {}  # and their times, since it idled
        self._lags: dict[Edge, deque[float]] = {}
        self._rates: dict[str, float] = {}

    def observe(self, health: Health, now: float) -> None:
        before = self._latest.get(health.agent)
        self._latest[health.agent] = health, now
        beats = self._beats.setdefault(health.agent, deque(maxlen=_BEATS))
        if not health.rate or (beats and health.heartbeat < beats[-1][0]):
            beats.clear()
        if health.rate:
            self._rates[health.agent] = health.rate
            beats.append((health.heartbeat, now))
        if before is not None and before[0].rate:
            self._time_edges(*before)

    def _time_edges(self, health: Health, at: float) -> None:
        """An edge's lag runs from when its source sent the first frame that has yet to arrive."""
        for edge in health.edges:
            name = Edge(edge.source, health.agent, edge.kind)
            beats = self._beats.get(edge.source)
            if (edge.bypassed and edge.kind == "x") or edge.waiting or not edge.needed:
                self._lags.pop(name, None)
            elif beats and 0 <= edge.heartbeat < beats[-1][0]:
                heartbeats, times = zip(*beats, strict=True)
                lag = at - float(np.interp(edge.heartbeat + 1, heartbeats, times))
                self._lags.setdefault(name, deque(maxlen=_SAMPLES)).append(lag)

    def bottleneck(self, present: Mapping[str, Health]) -> str:
        """Words for the one that is far slower than the rest, if there is one."""
        rates = {agent: rate for agent, rate in self._rates.items() if agent in present}
        if len(rates) < 2:
            return ""
        words, usual = slowest_agent(rates)
        found = [(1 / min(rates.values()) if words else 0.0, words)]
        lags = {
            edge: statistics.median(samples)
            for edge, samples in self._lags.items()
            if len(samples) >= 3 and edge.source in present and edge.target in present
        }
        if lags:
            edge = max(lags, key=lags.__getitem__)
            typical = statistics.median_low(lags.values())
            if lags[edge] > max(SLOW * (max(typical, 0) + 1 / usual), _LEAST_LAG):
                found.append((lags[edge], f"edge {edge}, whose news is {lags[edge]:.2g} s old"))
        return max(found)[1]

"""What one agent can tell of who sets the pace in async mode."""

from __future__ import annotations

import statistics
from collections.abc import Collection, Sequence

import numpy as np

from ...numerics.arrays import Array

SLOW = 3  # times the typical period: from here on, an agent or an edge is worth naming
_SPAN = 2.0  # seconds of work over which rates are measured: two ticks of an agent at 1 Hz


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
        if len(rates) < 2:
            return ""
        agent = min(rates, key=rates.__getitem__)
        usual = statistics.median(rate for other, rate in rates.items() if other != agent)
        if SLOW * rates[agent] > usual:
            return ""
        return f"agent {agent}, at {rates[agent]:.2g} steps a second against {usual:.0f}"

"""Who is still there, by news that travels along the x edges."""

from __future__ import annotations

import numpy as np

from ..game.arrays import Array
from .setup import Algorithm


class Roster:
    """Every x frame lists the highest beat (count of ticks) that its sender knows of each agent.

    An agent whose beat stops rising is first quiet and then absent. Delay does not matter: it
    shifts the beats without stopping them. A restarted agent hears its own old beat and counts on
    from there, so nothing is saved and no clocks are compared.
    """

    def __init__(
        self, agents: tuple[str, ...], name: str, algorithm: Algorithm, now: float
    ) -> None:
        self.beats = np.zeros(len(agents))
        self.absent: frozenset[str] = frozenset()
        self.quiet: frozenset[str] = frozenset()
        self._agents, self._own, self._algorithm = agents, agents.index(name), algorithm
        self._heard_at = np.full(len(agents), now)
        self._known = np.zeros(len(agents))
        self._reviewed_at = now

    @property
    def has_heard_all(self) -> bool:
        return all(b or a in self.absent for a, b in zip(self._agents, self._known, strict=True))

    def hear(self, beats: Array) -> None:
        np.maximum(self.beats, beats, out=self.beats)

    def beat(self, now: float) -> int:
        """Count one tick, review who is silent, and return the agent's own beat."""
        algorithm = self._algorithm
        # If this agent itself was held up, the others' silence meanwhile proves nothing.
        self._heard_at += max(0.0, now - self._reviewed_at - algorithm.quiet_after)
        self._reviewed_at = now
        self.beats[self._own] += 1
        self._heard_at[self.beats > self._known] = now
        self._known[:] = self.beats
        silence = now - self._heard_at
        if self.absent or self.quiet or silence.max() > algorithm.quiet_after:
            overdue = self._silent(silence > algorithm.leave_after)
            long_silent = self._silent(silence > algorithm.leave_after / 2)
            # Agents lost to one cut fall silent a few ticks apart; they leave together.
            self.absent = long_silent if overdue - self.absent else self.absent & long_silent
            self.quiet = self._silent(silence > algorithm.quiet_after) - self.absent
        return int(self.beats[self._own])

    def _silent(self, marks: Array) -> frozenset[str]:
        return frozenset(self._agents[i] for i in np.flatnonzero(marks))

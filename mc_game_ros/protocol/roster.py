"""Who is still there, by news that travels along the x edges."""

from __future__ import annotations

import math
import struct
from collections.abc import Collection, Sequence

from .setup import Algorithm

_GOODBYE = 0.5  # added to an agent's last beat
_HEAD_START = 50  # beats: more than the news of a neighbour in the same process can be behind
# Each false alarm lengthens the silence that makes an agent quiet, up to a share of `leave_after`.
# Otherwise, on a very lossy network, the clusters would regroup too often to make progress.
_LENGTHENING, _LONGEST = 1.3, 0.8
_HALF_LIFE = 20  # times `leave_after`: of that lengthening


class Roster:
    """Every x frame lists the highest beat (count of ticks) that its sender knows of each agent.

    An agent whose beat stops rising is first quiet and then absent. One that leaves on purpose
    ends on half a beat, and is absent at once. Delay does not matter: it shifts the beats without
    stopping them. A restarted agent hears its own old beat and counts on from there, so nothing is
    saved and no clocks are compared.
    """

    def __init__(
        self, agents: tuple[str, ...], name: str, algorithm: Algorithm, now: float
    ) -> None:
        self.absent: frozenset[str] = frozenset()
        self.quiet: frozenset[str] = frozenset()
        self.departed: frozenset[str] = frozenset()  # those of the absent that said goodbye
        self.layout = struct.Struct(f"<{len(agents)}d")
        self.places = {agent: place for place, agent in enumerate(agents)}
        self.beats = self._known = [0.0] * len(agents)
        self._agents, self._own, self._algorithm = agents, agents.index(name), algorithm
        self._heard_at = [now] * len(agents)
        self._reviewed_at = now
        self._grace = 0.0  # seconds added to `quiet_after`

    def __getitem__(self, agent: str) -> float:
        return self.beats[self.places[agent]]

    @property
    def has_heard_all(self) -> bool:
        return all(b or a in self.absent for a, b in zip(self._agents, self._known, strict=True))

    def hear(self, beats: Sequence[float]) -> None:
        self.beats = list(map(max, beats, self.beats))

    def say_goodbye(self, companions: Collection[str]) -> int:
        """For this agent, and those that leave with it. Returns its last frame's number."""
        self.beats = self.beats.copy()
        for place in {self._own, *(self.places[a] for a in companions if a in self.places)}:
            lead = 1 if place == self._own else _HEAD_START
            self.beats[place] = math.floor(self.beats[place]) + lead + _GOODBYE
        return int(self.beats[self._own])

    def beat(self, now: float) -> int:
        """Count one tick, review who is silent, and return the agent's own beat."""
        quiet_after, leave_after = self._algorithm.quiet_after, self._algorithm.leave_after
        # If this agent itself was held up, the others' silence meanwhile proves nothing.
        pause = max(0.0, now - self._reviewed_at - quiet_after)
        beats = self.beats.copy()
        beats[self._own] = math.floor(beats[self._own]) + 1.0
        news = zip(beats, self._known, self._heard_at, strict=True)
        self._heard_at = [now if beat > known else at + pause for beat, known, at in news]
        self.beats = self._known = beats
        if self._grace:
            self._grace *= 0.5 ** ((now - self._reviewed_at) / (_HALF_LIFE * leave_after))
        if self.quiet and any(self._heard_at[self.places[a]] == now for a in self.quiet):
            longer = min(_LENGTHENING * (quiet_after + self._grace), _LONGEST * leave_after)
            self._grace = longer - quiet_after
        self._reviewed_at = now
        if self.departed or not all(map(float.is_integer, beats)):
            self.departed = frozenset(a for a in self._agents if self[a] % 1)
        if self.absent or self.quiet or self.departed or min(self._heard_at) < now - quiet_after:
            long_silent = self._silent_since(now - leave_after / 2)
            # Agents lost to one cut fall silent a few ticks apart; they leave together.
            overdue = self._silent_since(now - leave_after) - self.absent
            self.absent = self.departed | (long_silent if overdue else self.absent & long_silent)
            self.quiet = self._silent_since(now - quiet_after - self._grace) - self.absent
        return int(beats[self._own])

    def _silent_since(self, time: float) -> frozenset[str]:
        return frozenset(a for a, at in zip(self._agents, self._heard_at, strict=True) if at < time)

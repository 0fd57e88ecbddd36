"""Who is still there: a gossip failure detector, whose heartbeats travel along the x edges."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping

import numpy as np

from ...methods.setup import Algorithm
from ...numerics.arrays import Array

_GOODBYE = 0.5  # added to an agent's last heartbeat
_COMPANION_LEAD = 50  # ticks: more than the heartbeat of an agent in the same process can be behind
# Each false alarm lengthens the silence that makes an agent suspected, up to a share of
# `leave_after`. Otherwise, on a very lossy network, clusters would regroup too often to progress.
_LENGTHENING, _LONGEST = 1.3, 0.8
_HALF_LIFE = 20  # times `leave_after`: that lengthening must outlast the gaps between false alarms


class Membership:
    """Every x frame lists the highest heartbeat (count of ticks) known of each agent.

    An agent whose heartbeat stops rising is first *suspected*, and then *absent*. One that leaves
    on purpose ends on a half, and is absent at once. Delay does not matter: it shifts heartbeats
    without stopping them. A restarted agent hears its own old one and counts on from there, so
    nothing is saved and no clocks are compared.
    """

    def __init__(
        self, places: Mapping[str, int], name: str, algorithm: Algorithm, now: float
    ) -> None:
        self.absent: frozenset[str] = frozenset()
        self.suspected: frozenset[str] = frozenset()
        self.departed: frozenset[str] = frozenset()  # those of the absent that said goodbye
        self.places = places
        self.heartbeats = self._known = np.zeros(len(places))
        self._agents = np.array(list(places), dtype=object)
        self._own = places[name]
        self._algorithm = algorithm
        self._heard_at = np.full(len(places), now)
        self._reviewed_at = now
        self._grace = 0.0  # seconds added to `suspect_after`

    def __getitem__(self, agent: str) -> float:
        return float(self.heartbeats[self.places[agent]])

    @property
    def has_heard_all(self) -> bool:
        return self.absent.issuperset(self._agents[self._known == 0])

    def strike(self, agents: Collection[str]) -> None:
        """As if they had said goodbye."""
        self.heartbeats[[self.places[agent] for agent in agents]] = _GOODBYE

    def dismiss(self, agents: Collection[str]) -> None:
        """Say goodbye for silent ones. Any that is still alive counts on past that."""
        self.heartbeats, places = self.heartbeats.copy(), [self.places[agent] for agent in agents]
        self.heartbeats[places] = np.floor(self.heartbeats[places]) + _GOODBYE

    def inherit(self, old: Membership, heard_at: Mapping[str, float]) -> None:
        """Silence counts on through changes of an open game, which may come thick and fast."""
        for name in self.places.keys() & old.places.keys() - old.departed:
            last = old._heard_at[old.places[name]]
            self._heard_at[self.places[name]] = max(last, heard_at.get(name, last))
        self._grace = old._grace

    def merge(self, heartbeats: Array) -> None:
        self.heartbeats = np.maximum(heartbeats, self.heartbeats)

    def say_goodbye(self, companions: Collection[str]) -> int:
        """For this agent, and those that leave with it. Returns its last frame's number."""
        self.heartbeats = self.heartbeats.copy()
        for place in {self._own, *(self.places[a] for a in companions if a in self.places)}:
            lead = 1 if place == self._own else _COMPANION_LEAD
            self.heartbeats[place] = math.floor(self.heartbeats[place]) + lead + _GOODBYE
        return int(self.heartbeats[self._own])

    def heartbeat(self, now: float) -> int:
        """Count one tick, review who is silent, and return the agent's own heartbeat."""
        suspect_after = self._algorithm.suspect_after
        leave_after = self._algorithm.leave_after
        # If this agent itself was held up, the others' silence meanwhile proves nothing.
        pause = max(0.0, now - self._reviewed_at - suspect_after)
        heartbeats = self.heartbeats.copy()
        heartbeats[self._own] = math.floor(heartbeats[self._own]) + 1.0
        self._heard_at += pause
        self._heard_at[heartbeats > self._known] = now
        self.heartbeats = self._known = heartbeats
        if self._grace:
            self._grace *= 0.5 ** ((now - self._reviewed_at) / (_HALF_LIFE * leave_after))
        if self.suspected and any(self._heard_at[self.places[a]] == now for a in self.suspected):
            longer = min(_LENGTHENING * (suspect_after + self._grace), _LONGEST * leave_after)
            self._grace = longer - suspect_after
        self._reviewed_at = now
        self.departed = frozenset(self._agents[heartbeats != np.floor(heartbeats)])
        if (
            self.absent
            or self.suspected
            or self.departed
            or self._heard_at.min() < now - suspect_after
        ):
            long_silent = self._silent_since(now - leave_after / 2)
            # Agents lost to one cut fall silent a few ticks apart; they leave together.
            overdue = self._silent_since(now - leave_after) - self.absent
            self.absent = self.departed | (long_silent if overdue else self.absent & long_silent)
            self.suspected = self._silent_since(now - suspect_after - self._grace) - self.absent
        return int(heartbeats[self._own])

    def _silent_since(self, time: float) -> frozenset[str]:
        return frozenset(self._agents[self._heard_at < time])

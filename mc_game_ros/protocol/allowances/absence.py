"""Who is silent, and whose share may be freed: after a goodbye or, with `when_absent`, in time."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from typing import NamedTuple

from ...game.space import Cluster
from ...methods.setup import Setup

# Times `leave_after`. An agent that has not stepped for so long hands out nothing. By then one that
# has stepped, and hears no majority, has found that it is cut off.
LEASE = 0.8
# For so long it has been absent, before its share is free. That can begin at half `leave_after`.
_GRACE = 0.5


class Presence(NamedTuple):
    """What the roster says."""

    absent: frozenset[str]
    suspected: frozenset[str]
    departed: frozenset[str]
    is_cut_off: bool


class Company(NamedTuple):
    """Who is there, as one agent sees it."""

    present: dict[str, tuple[str, ...]]  # by cluster, the suspected too
    everyone: frozenset[str]  # the same
    absent: frozenset[str]
    unheard: frozenset[str]  # those of the absent that have not said goodbye
    gone: frozenset[str]  # and those that an open game has struck off
    suspected: frozenset[str]
    is_cut_off: bool


class Absence:
    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.goodbyes: set[str] = set()  # they count once an agent is absent, and until it is back
        self.everyone = frozenset(setup.space.agents)  # that is heard
        self._since: dict[str, float] = {}  # of a whole cluster, under its first agent's name
        self._in_total: dict[str, set[str]] = {}  # those that each cluster's total counts as heard

    def company(self, presence: Presence) -> Company:
        """When that has changed."""
        gone, clusters = self.setup.gone, self.setup.space.clusters
        absent = presence.absent | gone
        present = {c.name: tuple(a for a in c.agents if a not in absent) for c in clusters}
        everyone = frozenset(name for names in present.values() for name in names)
        self.goodbyes -= everyone - self.everyone
        self.goodbyes |= presence.departed - gone
        self.everyone, unheard = everyone, absent - self.goodbyes
        return Company(
            present, everyone, absent, unheard, gone, presence.suspected, presence.is_cut_off
        )

    def is_timing(self, now: float) -> bool:
        """Whether time alone may soon free a share."""
        start = now - 2 * _GRACE * self.setup.algorithm.leave_after
        return any(since > start for since in self._since.values())

    def freed(
        self,
        company: Company,
        own: Cluster,
        silent: Collection[str],
        outdated: Collection[str],
        now: float,
        is_guarded: bool,
    ) -> Iterator[tuple[Cluster, str | None]]:
        """Of the `silent` members of its `own` cluster, and with None, of whole clusters.

        The totals of the `outdated` clusters were made with others present than now.
        """
        lost = [c for c in self.setup.space.clusters if not company.present[c.name]]
        keys = () if company.is_cut_off else (*silent, *(c.agents[0] for c in lost))
        self._since = {key: self._since.get(key, now) for key in keys}
        grace = _GRACE * self.setup.algorithm.leave_after * is_guarded

        def is_free(cluster: Cluster, key: str, has_left: bool) -> bool:
            is_overdue = now - self._since.get(key, math.inf) >= grace
            return (has_left or is_overdue) if cluster.is_leased else has_left and cluster.is_sum

        for name, names in company.present.items():
            before = self._in_total.get(name, ()) if name in outdated or not names else ()
            self._in_total[name] = {*names, *before}
        yield from ((own, name) for name in silent if is_free(own, name, name in self.goodbyes))
        for cluster in lost:
            last = self._in_total[cluster.name] or cluster.agents
            if is_free(cluster, cluster.agents[0], self.goodbyes.issuperset(last)):
                yield cluster, None
        self.goodbyes &= set(self.setup.space.agents).union(*self._in_total.values())

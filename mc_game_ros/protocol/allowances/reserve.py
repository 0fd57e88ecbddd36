"""What silent agents hold, in the terms in which the method can plan round it.

Where limits are guarded, that is what an agent was granted, which may not be what it wanted.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from ...game.space import Cluster
from ...methods.base import Reserved
from ...methods.setup import Setup
from ...numerics.arrays import Array
from ...numerics.interior.program import Program
from .accounts import AccountBook
from .forecasts import NO_PART, Forecasts


class Reserve:
    def __init__(self, setup: Setup, name: str, book: AccountBook, forecasts: Forecasts) -> None:
        self.reserved = Reserved()
        self.holders: tuple[str, ...] = ()  # silent members and sums whose shares stay taken
        self._name, self._book, self._forecasts = name, book, forecasts
        self._blocks: dict[str, Array] = {}  # of sums, in the last decision
        self.set_setup(setup)

    def set_setup(self, setup: Setup) -> None:
        self._setup, self._cluster = setup, setup.space.cluster_of[self._name]
        self._entries: dict[str, Array] = {}  # by ordinary cluster: those that are held, else NaN
        self._for_method: tuple[Setup, Setup] | None = None

    @property
    def silent(self) -> list[str]:
        """Of its own cluster, with any that had joined it, even if they now play in another."""
        known = {*self._cluster.agents, *self._book.members, *self._forecasts.members}
        return sorted(known.difference(self._book.company.present[self._cluster.name]))

    def for_method(self, setup: Setup) -> Setup:
        """With ordinary agents' entries as a `when_absent`."""
        if not self._entries:
            return setup
        if self._for_method is None or self._for_method[0] is not setup:
            clusters = tuple(_holding(c, self._entries.get(c.name)) for c in setup.space.clusters)
            self._for_method = setup, replace(setup, space=replace(setup.space, clusters=clusters))
        return self._for_method[1]

    def close(self, cluster: Cluster, name: str | None) -> None:
        """Free what that member decided, or with None, that whole cluster."""
        is_total, load = name is None, None
        is_listed = is_total or (name in cluster.agents and name not in self._setup.joined)
        if not is_listed:
            load = np.zeros(cluster.size)
        elif not cluster.is_sum and cluster.when_absent is not None:
            load = np.where(cluster.shares_of([name or ""]) | is_total, cluster.when_absent, 0)
        elif is_total:
            self._forecasts.recall(cluster.name, NO_PART, self._fixed(cluster, cluster.agents))
        self._book.close(
            name or cluster.name, is_total, None if load is None else load[cluster.is_now]
        )
        self._forecasts.close(name or cluster.name, is_total, is_listed)

    def review(
        self, program: Program | None, want: Array | None, x: Array | None, is_stopped: bool
    ) -> None:
        """`program` is that of a member of a sum, and `x` the method's decision, if it has one."""
        company, own = self._book.company, self._cluster
        held: list[tuple[Cluster, str | None]] = []
        if program is not None:
            self._state_forecast(program, None if is_stopped else want)
            held += [(own, name) for name in self.silent]
        for cluster in self._setup.space.sums:
            if not company.present[cluster.name]:
                held.append((cluster, None))
                if cluster.name in self._blocks and not company.is_cut_off:
                    self._forecasts.recall(
                        cluster.name,
                        self._blocks[cluster.name],
                        self._fixed(cluster, cluster.agents),
                    )
            elif x is not None:
                self._blocks[cluster.name] = x[cluster.block]
        loads: dict[str, Array] = {}
        for cluster, name in held:
            if (part := self._part(cluster, name)).any():
                loads[cluster.name] = part + loads.get(cluster.name, 0)
        self.holders = tuple(name or c.name for c, name in held if self._is_open(c, name))
        if own.is_sum and company.present[own.name][0] == self._name:
            listed = [name for name in company.present[own.name] if name not in self._setup.joined]
            rest = self._fixed(own, listed) + loads.get(own.name, 0)
            if rest.any() or own.name in self._forecasts.totals:
                self._forecasts.state(own.name, NO_PART, rest, is_total=True)
        old = self.reserved
        if not (is_same := _are_same(old.loads, loads)) or is_stopped != old.is_stopped:
            self.reserved = Reserved(old.loads if is_same else loads, is_stopped)
        self._review_entries()

    def _state_forecast(self, program: Program, want: Array | None) -> None:
        """No more of it than the others will count on if this member falls silent."""
        fixed, stated = program.fixed_load, self._setup.fixed_loads.get(self._name, NO_PART)
        is_held = self._book.is_in_use or not self._cluster.is_leased
        if is_held or fixed.any() or stated.any() or self._name in self._forecasts.members:
            part = program.part(want) if is_held and want is not None else fixed
            self._forecasts.state(self._name, part, fixed if fixed.any() else NO_PART)

    def _review_entries(self) -> None:
        book, absent = self._book, self._book.company.absent
        found: dict[str, Array] = {}
        for cluster in self._setup.space.clusters if absent else ():
            if not cluster.is_leased and (loads := book.loads_in(cluster)) is not None:
                loads = np.where(cluster.shares_of(absent), loads, np.nan)
                found |= {} if np.isnan(loads).all() else {cluster.name: loads}
        if not _are_same(found, self._entries):
            self._entries, self._for_method = found, None

    def _fixed(self, cluster: Cluster, names: Iterable[str]) -> Array:
        """As those members last told, or else as its own file has it."""
        forecasts, loads = self._forecasts.members, self._setup.fixed_loads
        found = (
            forecasts[name].fixed if name in forecasts else loads.get(name, NO_PART)
            for name in names
        )
        return sum((each for each in found if len(each) == cluster.size), np.zeros(cluster.size))

    def _part(self, cluster: Cluster, name: str | None) -> Array:
        forecast = (
            self._forecasts.members.get(name) if name else self._forecasts.totals.get(cluster.name)
        )
        part = self._fixed(cluster, [name] if name else cluster.agents)
        for known in (forecast.fixed, forecast.part) if forecast else ():
            part = known.copy() if len(known) == cluster.size else part
        account = self._book.members.get(name) if name else self._book.totals.get(cluster.name)
        if self._book.is_in_use and account and len(account.loads) == 2 * cluster.is_now.sum():
            part[cluster.is_now] = account.loads[: len(account.loads) // 2]
        return part

    def _is_open(self, cluster: Cluster, name: str | None) -> bool:
        book, forecasts, key = self._book, self._forecasts, name or cluster.name
        tables = (book.members, forecasts.members) if name else (book.totals, forecasts.totals)
        return any(key in table and not table[key].closed for table in tables)


def _are_same(old: Mapping[str, Array], new: Mapping[str, Array]) -> bool:
    return old.keys() == new.keys() and all(np.array_equal(old[k], new[k], True) for k in old)


def _holding(cluster: Cluster, values: Array | None) -> Cluster:
    if values is None:
        return cluster
    stated = values if cluster.when_absent is None else cluster.when_absent
    return replace(cluster, when_absent=np.where(np.isnan(values), stated, values))

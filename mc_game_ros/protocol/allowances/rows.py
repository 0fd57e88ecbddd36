"""The limits that are guarded: linear inequalities that join agents, on the entries of `now`."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ...digest import checksum
from ...game.shortfall import Excess, Kind, read_excess
from ...game.space import Cluster, Space
from ...numerics.arrays import TINY, Array

_DIGITS = 9  # to which two rows agree, if one was computed as a multiple of the other


@dataclass(frozen=True, eq=False)
class Rows:
    """Those that concern one cluster: first all the shared ones, and then its own."""

    cluster: Cluster
    matrix: Array  # on its block
    ends: Array
    shared: int  # how many are
    limits: tuple[Excess, ...]  # for their names

    @cached_property
    def layout(self) -> int:
        return checksum(self.matrix.tobytes() + bytes([self.shared % 256]))

    @cached_property
    def of_now(self) -> Array:
        return self.matrix[:, self.cluster.is_now]

    @cached_property
    def sides(self) -> Array:
        """Of each entry of `now`: 1 if a rise uses some limit, and else -1."""
        return np.where((self.of_now > 0).any(axis=0), 1.0, -1.0)

    def named(self, amounts: Array) -> tuple[Excess, ...]:
        if not amounts.any():
            return ()
        pairs = zip(self.limits, amounts.tolist(), strict=True)
        return tuple(limit._replace(amount=amount) for limit, amount in pairs if amount > 0)

    def amounts(self, excess: Iterable[Excess]) -> Array:
        found = {each.name: each.amount for each in excess}
        return np.array([found.get(limit.name, 0.0) for limit in self.limits])


@lru_cache(maxsize=8)  # the agents of a process ask for the same few
def guarded_rows(space: Space, is_open: bool) -> dict[str, Rows]:
    """By cluster; empty if nothing is guarded."""
    shared = space.shared
    counts = (_users(c, shared.a_ub[:, c.block], is_open) for c in space.clusters)
    kept = _guarded(shared.a_ub, _one_sided(shared.a_ub, shared.b_ub), space.is_now, sum(counts))
    names = [_limit(space, -1, Kind.B_UB, index) for index in kept]
    found = {}
    for place, cluster in enumerate(space.clusters):
        given = cluster.limits
        rows, ends = given.a_ub, _one_sided(given.a_ub, given.b_ub)
        labels = [(Kind.B_UB, index) for index in range(len(ends))]
        if cluster.is_sum:
            eye = np.eye(cluster.size)
            rows, ends = np.vstack([rows, eye, -eye]), np.r_[ends, given.upper, -given.lower]
            labels += [(kind, k) for kind in (Kind.UPPER, Kind.LOWER) for k in range(cluster.size)]
        own = _guarded(rows, ends, cluster.is_now, _users(cluster, rows, is_open))
        found[cluster.name] = Rows(
            cluster,
            np.vstack([shared.a_ub[kept][:, cluster.block], rows[own]]),
            np.r_[shared.b_ub[kept], ends[own]],
            len(kept),
            (*names, *(_limit(space, place, *labels[row]) for row in own)),
        )
    return found if any(len(each.ends) for each in found.values()) else {}


def _users(cluster: Cluster, rows: Array, is_open: bool) -> Array:
    """How many of its agents each row concerns. If all hand out the whole block, they are one."""
    if shares := cluster.shares():
        return (
            (rows != 0)
            .reshape(len(rows), len(shares), cluster.size // len(shares))
            .any(axis=2)
            .sum(axis=1)
        )
    return np.where(rows.any(axis=1), len(cluster.agents) + is_open if cluster.is_sum else 1, 0)


def _one_sided(rows: Array, ends: Array) -> Array:
    """The ends, but infinite where opposite rows make an equality: that leaves no room to move."""
    sizes = np.abs(rows).max(axis=1, initial=TINY, keepdims=True)
    with np.errstate(over="ignore"):
        scaled = (np.c_[rows, ends] / sizes).round(_DIGITS)
    known = set(map(tuple, scaled.tolist()))
    return np.where([tuple(row) in known for row in (-scaled).tolist()], np.inf, ends)


def _guarded(rows: Array, ends: Array, is_now: Array, users: Array | int) -> Array:
    return np.flatnonzero((users > 1) & np.isfinite(ends) & ~rows[:, ~is_now].any(axis=1))


def _limit(space: Space, place: int, kind: Kind, index: int) -> Excess:
    return read_excess(space, np.array([place, kind, index, 0.0]))[0]

"""The bounds and right-hand sides that a live game can change, as one vector.

It has those of each cluster, and then the shared ones.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..digest import digest
from ..numerics.arrays import Array
from ..numerics.convexity import feasible_point
from ..numerics.polytope import Polytope
from .space import Space

KEYS = ("lower", "upper", "b_ub", "b_eq")
SHARED = ""  # in place of a cluster's name
_FREE = 1e300  # stands for infinity, which neither frames nor JSON carry
_KEPT = 4  # tables: the agents of a process share their few spaces


class Limit(NamedTuple):
    place: int  # in that vector
    label: int  # the same in every scenario that has it, whatever its roster
    owner: str
    key: str  # as in a file: one of KEYS, or total.lower or total.upper
    index: int  # type: ignore[assignment]
    stated: float  # encoded

    @property
    def sign(self) -> int:
        """Times this, a lesser bound is tighter."""
        return -1 if self.key in ("lower", "total.lower") else 1

    @property
    def path(self) -> str:
        home = f"clusters.{self.owner}.constraints" if self.owner else "shared_constraints"
        return f"{home}.{self.key}.{self.index}"


@lru_cache(maxsize=_KEPT)
def table(space: Space) -> list[Limit]:
    """By place."""
    return [
        Limit(place, digest([owner, key, name]), owner, key, index, encode(value))
        for place, (owner, key, index, name, value) in enumerate(_entries(space))
    ]


@lru_cache(maxsize=_KEPT)
def by_label(space: Space) -> dict[int, Limit]:
    return {limit.label: limit for limit in table(space)}


def _entries(space: Space) -> Iterator[tuple[str, str, int, object, float]]:
    for cluster in space.clusters:
        for key in KEYS:
            for index, value in enumerate(getattr(cluster.limits, key).tolist()):
                name = space.labels[cluster.block.start + index] if key in KEYS[:2] else index
                yield cluster.name, key, index, name, value
    for (key, index), value in zip(shared_keys(space), space.shared_rows[1].tolist(), strict=True):
        yield SHARED, key, index, index, -value if key == "total.lower" else value


def shared_keys(space: Space) -> list[tuple[str, int]]:
    """Of each linear shared row, its key and index in a file."""
    shared = space.shared
    rows = [("b_ub", index) for index in range(len(shared.b_ub) - len(space.totals))]
    rows += [(f"total.{side}", entry) for side, entry in space.totals]
    return rows + [("b_eq", index) for index in range(len(shared.b_eq))]


def encode(value: float) -> float:
    return max(-_FREE, min(value, _FREE))


def as_array(values: Mapping[int, float]) -> Array:
    """For a frame: their places, and then their values."""
    return np.array([*values, *values.values()], dtype=float)


def from_array(array: Array) -> dict[int, float]:
    """Raises ValueError."""
    return {int(place): value for place, value in array.reshape(2, -1).T.tolist()}


def with_limits(space: Space, values: Mapping[int, float]) -> Space:
    """`values` are encoded, and keyed by their places. Whatever does not change is kept."""
    place = 0

    def changed(old: Polytope, keys: tuple[str, ...], negated: list[int]) -> Polytope:
        nonlocal place
        changes = {}
        for key in keys:
            before = getattr(old, key)
            new = np.array([values.get(place + k, np.nan) for k in range(len(before))])
            new[negated if key == "b_ub" else []] *= -1
            new = np.where(np.abs(new) >= _FREE, np.copysign(np.inf, new), new)
            new = np.where(np.isnan(new), before, new)
            place += len(before)
            if not np.array_equal(before, new):
                changes[key] = new
        return replace(old, **changes) if changes else old

    clusters = tuple(
        cluster if (new := changed(cluster.limits, KEYS, [])) is cluster.limits
        else replace(cluster, limits=new)
        for cluster in space.clusters
    )  # fmt: skip
    totals = enumerate(space.totals, -len(space.totals))
    shared = changed(space.shared, KEYS[2:], [row for row, (side, _) in totals if side == "lower"])
    is_same = clusters == space.clusters and shared is space.shared
    return space if is_same else replace(space, clusters=clusters, shared=shared)


def shared_ends(space: Space) -> Array:
    """The right-hand sides of the shared rows, all finite, for a frame."""
    return np.r_[space.shared.b_ub, space.shared.b_eq].clip(-_FREE, _FREE)


def with_shared_ends(space: Space, ends: Array) -> Space:
    b_ub, b_eq = np.split(np.where(ends >= _FREE, np.inf, ends), [len(space.shared.b_ub)])
    return replace(space, shared=replace(space.shared, b_ub=b_ub, b_eq=b_eq))


def why_infeasible(old: Space, new: Space) -> str:
    """Empty if it is not. `old` is known to be feasible."""
    changed = [c for c, before in zip(new.clusters, old.clusters, strict=True) if c is not before]
    regions = {f"all the constraints of cluster {c.name}": c.region for c in changed}
    if new is not old and new.shared_count:
        regions["both the clusters' constraints and the shared ones"] = new.region
    for what, region in regions.items():
        guess = region.polytope.clip(np.ones(region.polytope.size))
        if region.polytope.is_empty() or (region.convex and feasible_point(region, guess) is None):
            return f"no decision would meet {what}"
    return ""

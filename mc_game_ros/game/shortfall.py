"""Names for the limits that cannot be met."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array
from .space import Space


class Kind(IntEnum):
    B_UB = 0
    B_EQ = 1
    FUNCTION = 2
    UPPER = 3
    LOWER = 4


class Excess(NamedTuple):
    cluster: str | None  # None for a shared limit
    key: str  # as in the scenario
    entry: int
    amount: float


def read_excess(space: Space, table: Array) -> tuple[Excess, ...]:
    """Each has a cluster's place or -1, a `Kind`, an index and a value. The largest is first."""
    found = []
    for place, kind, index, value in table.reshape(-1, 4).tolist():
        cluster = None if place < 0 else space.clusters[int(place)].name
        key, entry = Kind(int(kind)).name.lower(), int(index)
        if kind == Kind.UPPER and value < 0:  # the bounds are equal
            key = "lower"
        elif cluster is None and kind == Kind.B_UB:
            key, entry = _of_total(space, entry) or (key, entry)
        found.append(Excess(cluster, key, entry, abs(value)))
    return tuple(sorted(found, key=lambda each: -float(f"{each.amount:.6g}")))


def _of_total(space: Space, index: int) -> tuple[str, int] | None:
    """If that shared row bounds the total of all blocks in one entry."""
    row, size = space.shared.a_ub[index], space.clusters[0].size
    entry = int(np.abs(row[:size]).argmax())
    adding = np.tile(np.arange(size) == entry, len(space.clusters))
    if abs(row[entry]) != 1 or not np.array_equal(row, row[entry] * adding):
        return None
    return "total.upper" if row[entry] > 0 else "total.lower", entry

"""Names for the limits that cannot be met."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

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

    @property
    def name(self) -> str:
        """Its place in a scenario."""
        owner = f"clusters.{self.cluster}.constraints" if self.cluster else "shared_constraints"
        return f"{owner}.{self.key}[{self.entry}]"


def read_excess(space: Space, table: Array) -> tuple[Excess, ...]:
    """Each has a cluster's place or -1, a `Kind`, an index and a value. The largest is first."""
    found, first_total = [], len(space.shared.b_ub) - len(space.totals)
    for place, kind, index, value in table.reshape(-1, 4).tolist():
        cluster = None if place < 0 else space.clusters[int(place)].name
        key, entry = Kind(int(kind)).name.lower(), int(index)
        if kind == Kind.UPPER and value < 0:  # the bounds are equal
            key = "lower"
        elif cluster is None and kind == Kind.B_UB and entry >= first_total:
            side, entry = space.totals[entry - first_total]
            key = f"total.{side}"
        found.append(Excess(cluster, key, entry, abs(value)))
    return tuple(sorted(found, key=lambda each: -float(f"{each.amount:.6g}")))

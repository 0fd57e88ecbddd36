"""Which entries each value of a vector function reads, and which can be differenced together."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import CostError
from .arrays import Array
from .polytope import Polytope

_SPREADS = (0.3, 3.0, 30.0)  # of the samples, in sizes of an entry: a hinge may open only far out


@dataclass(frozen=True, eq=False)
class Pattern:
    """`reads` has a row for each value. It comes from samples, so its users must check it."""

    reads: Array

    @classmethod
    def sampled(
        cls, function: Callable[[Array], Array], centre: Array, box: Polytope, count: int
    ) -> Pattern:
        """A value reads an entry if any bit of it changes with that entry, at any sample."""
        reads = np.zeros((count, len(centre)), dtype=bool)
        draw = np.random.RandomState(0)
        for spread in _SPREADS:
            reach = spread * np.maximum(np.abs(centre), 1.0)
            low, high = box.clip(centre - reach), box.clip(centre + reach)
            point, other = draw.uniform(low, high), draw.uniform(low, high)
            with contextlib.suppress(CostError):  # far out, it may overflow
                values = function(point)
                for entry in np.flatnonzero(~reads.all(axis=0)):
                    moved = point.copy()
                    moved[entry] = other[entry]
                    reads[:, entry] |= function(moved) != values
        return cls(reads)

    @cached_property
    def places(self) -> tuple[Array, Array]:
        """The rows and the columns that are read, by column."""
        columns, rows = np.nonzero(self.reads.T)
        return rows, columns

    @cached_property
    def groups(self) -> Array:
        """For each column, its group, or -1 if it is not read. No row reads two of one group."""
        groups = np.full(self.reads.shape[1], -1)
        taken = np.zeros(self.reads.shape[::-1], dtype=bool)  # the rows of each group
        for column in np.flatnonzero(self.reads.any(axis=0)):
            rows = self.reads[:, column]
            groups[column] = group = taken[: groups.max() + 2, rows].any(axis=1).argmin()
            taken[group] |= rows
        return groups

"""Which entries each value of a vector function reads, and which can be differenced together."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ...errors import CostError
from ..arrays import Array
from ..polytope import Polytope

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

    @classmethod
    def of_table(
        cls, function: Callable[[Array], Array], x: Array, box: Polytope, columns: range, width: int
    ) -> Pattern:
        """Near x, with the `columns` laid out as a table of this `width`, as of agents by hours.

        A value may read an entry only if it changes with both its row and its column of that table.
        So each row and each column takes one call, and a bad `width` only finds less sparsity.
        """
        probe, entries = _prober(function, x, box), np.array(columns)
        reads = []
        for labels in divmod(np.arange(len(entries)), width):
            found = [probe(entries[labels == label]) for label in range(labels.max() + 1)]
            reads.append(np.transpose(found)[:, labels])
        return cls(np.pad(reads[0] & reads[1], ((0, 0), (columns.start, len(x) - columns.stop))))

    @cached_property
    def groups(self) -> list[dict[int, list[int]]]:
        """Of the columns that are read, each with its rows. No row reads two of one group."""
        groups: list[dict[int, list[int]]] = []
        taken = np.zeros(self.reads.shape[::-1], dtype=bool)  # the rows of each group
        for column in np.flatnonzero(self.reads.any(axis=0)).tolist():
            rows = np.flatnonzero(self.reads[:, column])
            place = int(taken[: len(groups) + 1, rows].any(axis=1).argmin())
            taken[place, rows] = True
            if place == len(groups):
                groups.append({})
            groups[place][column] = rows.tolist()
        return groups


@lru_cache(maxsize=1024)  # there is one for each cluster of a game
def dense(count: int, size: int, columns: Sequence[int]) -> Pattern:
    """Each of `count` values reads all these columns, so group k is the k-th of them."""
    reads = np.zeros((count, size), dtype=bool)
    reads[:, list(columns)] = True
    return Pattern(reads)


def curved_entries(
    gradient: Callable[[Array], Array], x: Array, entries: range, box: Polytope, known: Array
) -> Array:
    """Marks those of a gradient's `entries` at which its Hessian's diagonal may not be zero.

    A group of entries is moved at once, and those whose slopes do not change by a bit are ruled
    out. If those that are `known` to be curved are still the only ones, that takes two calls.
    """
    probe = _prober(gradient, x, box)

    def changed(places: Array) -> Array:
        return places[probe(places + entries.start)[places]]

    marks = known.copy()
    if len(rest := changed(np.flatnonzero(~known))):
        # So many groups make the fewest calls, if the curved entries lie together.
        for group in np.array_split(rest, math.isqrt(len(rest))):
            marks[changed(group)] = True
    return marks


def _prober(
    function: Callable[[Array], Array], x: Array, box: Polytope
) -> Callable[[Array], Array]:
    """Marks the values that change by any bit when some entries move far; all, if that fails."""
    centre = function(x)
    above, below, sizes = box.upper - x, x - box.lower, np.maximum(np.abs(x), 1.0)
    steps = np.where(above >= below, np.minimum(above, sizes), -np.minimum(below, sizes))
    steps *= np.random.RandomState(0).uniform(0.1, 0.25, len(x))  # so that no two changes cancel

    def probe(entries: Array) -> Array:
        point = x.copy()
        point[entries] += steps[entries]
        with contextlib.suppress(CostError):
            return function(point) != centre
        return np.ones(len(centre), dtype=bool)

    return probe

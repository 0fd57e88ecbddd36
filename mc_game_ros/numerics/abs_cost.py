"""A weighted sum of absolute values: the part of a cluster's cost that has no gradient."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Array
from .polytope import Polytope


@dataclass(frozen=True, eq=False)
class AbsCost:
    """sum(weight * |x - centre|)"""

    weight: Array
    centre: Array

    @classmethod
    def none(cls, size: int) -> AbsCost:
        return cls(np.zeros(size), np.zeros(size))

    @cached_property
    def entries(self) -> Array:
        return np.flatnonzero(self.weight)

    def __bool__(self) -> bool:
        return bool(len(self.entries))

    def value(self, x: Array) -> float:
        return float(self.weight @ np.abs(x - self.centre))

    def lift(self, x: Array) -> Array:
        """x, and then each absolute value."""
        return np.concatenate([x, np.abs(x - self.centre)[self.entries]])

    def epigraph(self, polytope: Polytope) -> Polytope:
        """The set of lifted points whose added entries are at least the absolute values.

        On it the cost is linear. Its inequalities start with those of `polytope`.
        """
        count = len(self.entries)
        chosen = np.eye(polytope.size)[self.entries]
        sides = np.block([[chosen, -np.eye(count)], [-chosen, -np.eye(count)]])
        centre = self.centre[self.entries]
        wider = ((0, 0), (0, count))
        return Polytope(
            np.concatenate([polytope.lower, np.full(count, -np.inf)]),
            np.concatenate([polytope.upper, np.full(count, np.inf)]),
            np.vstack([np.pad(polytope.a_ub, wider), sides]),
            np.concatenate([polytope.b_ub, centre, -centre]),
            np.pad(polytope.a_eq, wider),
            polytope.b_eq,
        )

    def shrink(self, v: Array, lengths: Array | float) -> Array:
        """The proximal point under a diagonal metric, whose inverse is `lengths`."""
        return self.centre + np.sign(v - self.centre) * np.maximum(
            np.abs(v - self.centre) - lengths * self.weight, 0.0
        )

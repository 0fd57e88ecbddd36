"""Matrices that are summed up a tree, each in whichever form is the shortest."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..triangle import from_triangle, to_triangle, triangle_length


class Entries(NamedTuple):
    """A vector by its values that are not zero, or with no `places`, by all of them."""

    places: Array | None
    values: Array

    @classmethod
    def of(cls, vector: Array) -> Entries:
        is_there = vector != 0  # which is far quicker to count and search than the numbers
        if 2 * np.count_nonzero(is_there) >= len(vector):
            return cls(None, vector)
        return cls(np.flatnonzero(is_there), vector[is_there])

    @property
    def length(self) -> int:
        """In doubles."""
        return len(self.values) * (1 + (self.places is not None))

    def vector(self, size: int) -> Array:
        if self.places is None:
            return self.values
        return np.bincount(self.places.astype(int), self.values, size).astype(float)

    def plus(self, other: Entries) -> Entries:
        if self.places is None or other.places is None:
            size = len(self.values if self.places is None else other.values)
            return Entries(None, self.vector(size) + other.vector(size))
        places, which = np.unique(np.concatenate([self.places, other.places]), return_inverse=True)
        return Entries(places, np.bincount(which, np.concatenate([self.values, other.values])))


NO_ENTRIES = Entries(np.zeros(0), np.zeros(0))


class Slope(NamedTuple):
    """How far a sum falls for a unit of price: a symmetric matrix, less factors' factors.

    A member with bounds and k rows has a diagonal and k factors, each as long as the sum.
    """

    triangle: Entries = NO_ENTRIES
    factors: Array = np.zeros(0)  # end to end

    def plus(self, other: Slope, size: int) -> Slope:
        factors = np.concatenate([self.factors, other.factors])
        return Slope(self.triangle.plus(other.triangle), factors).shortest(size)

    def shortest(self, size: int) -> Slope:
        if not len(self.factors) or self.triangle.length + len(self.factors) < triangle_length(
            size
        ):
            return self
        return Slope(Entries(None, to_triangle(self.matrix(size))))

    def matrix(self, size: int) -> Array:
        whole = from_triangle(self.triangle.vector(triangle_length(size)), size)
        if len(factors := self.factors.reshape(-1, size)):
            whole -= factors.T @ factors
        return whole

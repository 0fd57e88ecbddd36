"""A convex quadratic program whose decision adds to a sum."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..abs_cost import AbsCost
from ..arrays import Array, dense, is_sparse
from ..polytope import Polytope

Matrix = Any  # an array, or a SciPy sparse one


@dataclass(frozen=True, eq=False)
class Program:
    """Make u' Q u / 2 + r . u + abs_cost(u) least in the constraints. It adds matrix u + offset."""

    q: Matrix  # or its diagonal
    r: Array
    lower: Array
    upper: Array
    rows: Matrix  # rows u <= ends for the first `inequalities`, and rows u = ends for the rest
    ends: Array
    inequalities: int
    abs_cost: AbsCost | None
    matrix: Matrix | float  # a number stands for so many times the identity
    offset: Array
    is_feasible: bool = True

    @property
    def size(self) -> int:
        return len(self.r)

    @cached_property
    def polytope(self) -> Polytope:
        """It is dense, and so only for work that is costly anyway."""
        rows, count = dense(self.rows), self.inequalities
        ends = self.ends
        return Polytope(
            self.lower, self.upper, rows[:count], ends[:count], rows[count:], ends[count:]
        )

    def part(self, u: Array) -> Array:
        scaled = isinstance(self.matrix, float)
        return self.offset + (self.matrix * u if scaled else self.matrix @ u)

    @cached_property
    def fixed_load(self) -> Array:
        """Its part if nothing is decided: the offset, and the entries whose bounds are equal."""
        return self.part(np.where(self.lower == self.upper, self.lower, 0.0))

    def slope_shape(self) -> tuple[int, int]:
        """About how many entries and factors its slope has."""
        if is_sparse(self.rows) or len(self.q.shape) == 2:
            return len(self.offset) ** 2, 0
        touched = 1 if isinstance(self.matrix, float) else (self.matrix != 0).sum(axis=0)
        return int(((self.lower < self.upper) * touched * (touched + 1)).sum()) // 2, len(self.ends)

    def charges(self, price: Array) -> Array:
        """For a unit of each entry of u."""
        return self.matrix * price if isinstance(self.matrix, float) else self.matrix.T @ price

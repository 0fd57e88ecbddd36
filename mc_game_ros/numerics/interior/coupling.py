"""The system that is left once the members are eliminated, in a block or in all of x:

dx = free - slope (hessian dx + rows' dz),    rows dx - compliance dz = target
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from ..arrays import TINY, Array
from .program import Matrix
from .systems import RIDGE

_REFINEMENTS = 2


class Coupling:
    def __init__(
        self, slope: Array, hessian: Array | None, rows: Matrix, compliance: Array, sizes: Array
    ) -> None:
        """`sizes` are about those of x's entries."""
        self._slope, self._hessian, self._rows, self._compliance = slope, hessian, rows, compliance
        self._curved = None
        if hessian is not None:
            self._columns = rows.T
            whole = np.eye(len(slope)) + slope @ hessian
            self._curved = _Factors(whole, 1 / (np.abs(whole) @ sizes), sizes)
        # Of x, against a unit of each multiplier. A sparse product wants its rows contiguous.
        self._moves = np.ascontiguousarray(self._through((rows @ slope.T).T))
        reduced = rows @ self._moves
        diagonal = np.abs(reduced.diagonal()) * (1 + RIDGE) + compliance + TINY
        np.fill_diagonal(reduced, diagonal)
        self._reduced = _Factors(reduced, diagonal**-0.5, diagonal**-0.5)

    def solve(self, free: Array, target: Array) -> tuple[Array, Array]:
        """With a Hessian, eliminating x loses digits that a steep slope would then magnify."""
        dx, dz = self._eliminate(free, target)
        for _ in range(_REFINEMENTS if self._hessian is not None else 0):
            left = free - dx - self._slope @ (self._hessian @ dx + self._columns @ dz)
            more = self._eliminate(left, target - self._rows @ dx + self._compliance * dz)
            dx, dz = dx + more[0], dz + more[1]
        return dx, dz

    def _eliminate(self, free: Array, target: Array) -> tuple[Array, Array]:
        free = self._through(free)
        dz = self._reduced.solve(self._rows @ free - target)
        return free - self._moves @ dz, dz

    def slope(self) -> Array:
        """How far x falls for a unit of a further price.

        With a Hessian, its columns have errors that are harmless only where they are. So it must
        not then be made symmetric.
        """
        free = self._through(self._slope)
        found = self._moves @ self._reduced.solve(-(self._rows @ free))
        found += free
        np.einsum("ii->i", found)[:] += RIDGE * np.abs(free.diagonal())
        return found

    def _through(self, values: Array) -> Array:
        return values if self._curved is None else self._curved.solve(values)


class _Factors:
    """The LU factors of a matrix, scaled so that its pivots do not depend on units."""

    def __init__(self, matrix: Array, left: Array, right: Array) -> None:
        self._left, self._right = left, right
        if len(matrix):
            scaled = np.multiply(matrix, left[:, None], order="F")
            scaled *= right
            self._factors = lapack.dgetrf(scaled, overwrite_a=True)[:2]

    def solve(self, values: Array) -> Array:
        if not values.size:
            return values
        return (lapack.dgetrs(*self._factors, (values.T * self._left).T)[0].T * self._right).T

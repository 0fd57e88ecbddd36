"""A cluster's metric: its summed curvature, made positive definite in a way that has no units."""

from __future__ import annotations

import numpy as np

from ...numerics.arrays import Array
from ...numerics.polytope import Polytope, null_space
from .subtotal import Curvature

_FLAT = 1e-7  # of the entries' own curvature; finite differences cannot tell less from none
_STAND_IN = 0.1  # likewise: what a flat direction among curved entries is given
_OVERSHOOT = 100  # times its size: the move of a constrained entry whose gradient is constant
_SAME = 2.0  # a metric within this factor of another does as well
_SAME_FLAT = 30.0  # where it is only a stand-in, and so is that rough anyway


def differ(new: Array, old: Array) -> bool:
    """Whether any of these curvatures has changed enough to be worth a restart of the mixing."""
    return bool(((new > _SAME * old) | (old > _SAME * new)).any())


class Metric:
    def __init__(
        self, curvature: Curvature, gradient: Array, x: Array, constraints: Polytope
    ) -> None:
        self._hessian = hessian = curvature.hessian
        self._constraints = constraints
        self._scales = scales = _scales(curvature, gradient, x, constraints)
        scaling = np.outer(scales, scales)
        unitless = hessian / scaling + np.diag(np.diag(hessian) == 0)
        # Only the moves that the equalities allow matter; across them, any curvature will do.
        moves = null_space(constraints.in_units(1 / scales).equalities[0])
        self.matrix = np.diag(scales**2)
        if np.count_nonzero(unitless) > len(x):
            values, vectors = np.linalg.eigh(moves.T @ unitless @ moves)
            values = np.where(np.abs(values) < _FLAT, _STAND_IN, np.abs(values))
            vectors = moves @ vectors
            across = np.eye(len(x)) - moves @ moves.T
            self.matrix = ((vectors * values) @ vectors.T + across) * scaling
        # A basis of those moves that is orthonormal in the metric.
        self.moves: Array = moves / scales[:, None]
        if moves.size:
            factor = np.linalg.cholesky(self.moves.T @ self.matrix @ self.moves)
            self.moves = np.linalg.solve(factor, self.moves.T).T

    def fits(self, curvature: Curvature, gradient: Array, x: Array) -> bool:
        """Whether a new measurement is near enough to the one that this was made from."""
        hessian = curvature.hessian
        flat = np.diag(self._hessian) == 0
        ratios = (_scales(curvature, gradient, x, self._constraints) / self._scales) ** 2
        if (np.maximum(ratios, 1 / ratios) > np.where(flat, _SAME_FLAT, _SAME)).any():
            return False
        if not np.array_equal(flat, np.diag(hessian) == 0):
            return False
        if not self.moves.size or np.array_equal(hessian, self._hessian):
            return True
        change = np.linalg.eigvalsh(self.moves.T @ (hessian - self._hessian) @ self.moves)
        return bool(change[0] > 1 / _SAME - 1 and change[-1] < _SAME - 1)


def _scales(curvature: Curvature, gradient: Array, x: Array, constraints: Polytope) -> Array:
    """Square roots of each entry's curvature.

    Where a cost is linear, as in a matrix game, its dependence on the other entries stands in.
    """
    diagonal = np.abs(np.diag(curvature.hessian))
    if diagonal.all():
        return np.sqrt(diagonal)
    size = np.where(np.isfinite(constraints.units), constraints.units, np.abs(x))
    size = np.where(size > 0, size, 1.0)
    flat = diagonal == 0
    overshoot = np.where(np.isfinite(constraints.units), _OVERSHOOT, 1)
    slope = np.maximum(curvature.dependence, np.abs(gradient) / overshoot)
    cost_scale = (slope * size)[flat].max() or (diagonal * size**2).max() or 1.0
    return np.sqrt(np.where(flat, cost_scale / size**2, diagonal))

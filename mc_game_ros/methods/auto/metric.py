"""A cluster's metric: its summed curvature, made positive definite in a way that has no units."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Array, is_diagonal
from ...numerics.polytope import Polytope, null_space
from ...numerics.sketch import MOST_COUPLED
from .subtotal import Curvature

_FLAT = 1e-7  # of the entries' own curvature; finite differences cannot tell less from none
_FLAT_DIRECTION = 0.1  # likewise: what a flat direction among curved entries is given
_SAME = 2.0  # a metric within this factor of another does as well
_SAME_STAND_IN = 30.0  # where it is only a stand-in, and so is that rough anyway
# Of an entry's dependence on all others: with less curvature, its targets leap from bound to bound.
_COUPLING = 0.3


def differ(new: Array, old: Array, factor: Array | float = _SAME) -> bool:
    """Whether any of these curvatures has changed enough to be worth a restart of the mixing."""
    return bool(((new > factor * old) | (old > factor * new)).any())


class Measured(NamedTuple):
    hessian: Array
    stand_in: Array  # the least curvature that each entry is given
    overshoot: float

    @classmethod
    def of(
        cls,
        curvature: Curvature,
        gradient: Array,
        x: Array,
        units: Array,
        overshoot: float,
        has_prices: bool,
    ) -> Measured:
        """Where a cost is linear, as in a matrix game, its dependence on the other entries stands
        in for curvature. Failing that, its gradient would move an entry by `overshoot` sizes.

        A bounded entry with very little curvature is given more, in the same ways.
        `units` are the sizes that the constraints give the entries, or NaN.
        """
        diagonal = np.abs(curvature.hessian.diagonal())
        flat = diagonal == 0
        is_bounded = np.isfinite(units)
        size = np.where(is_bounded, units, np.abs(x))
        size = np.where(size > 0, size, 1.0)
        slope = np.abs(gradient) / np.where(is_bounded, overshoot, 1)
        least = np.maximum(has_prices * slope, _COUPLING * curvature.dependence)
        stand_in = is_bounded * least / size
        if flat.any():
            slope = np.maximum(curvature.dependence, slope)
            cost_scale = (slope * size)[flat].max() or (diagonal * size**2).max() or 1.0
            stand_in = np.where(flat, cost_scale / size**2, stand_in)
        return cls(curvature.hessian, stand_in, overshoot)

    @property
    def diagonal(self) -> Array:
        return np.maximum(np.abs(self.hessian.diagonal()), self.stand_in)


class Metric:
    def __init__(self, measured: Measured, constraints: Polytope) -> None:
        self._measured = measured
        hessian = measured.hessian
        scales = np.sqrt(measured.diagonal)
        self.matrix = np.diag(scales**2)
        self.inverse: Array
        self._moves: Array
        if len(scales) > MOST_COUPLED and is_diagonal(hessian):  # it needs no factorisation
            self.scales, self.inverse, self._moves = scales, np.diag(scales**-2), np.zeros((0, 0))
            return
        # Only the moves that the equalities allow matter; across them, any curvature will do.
        moves = null_space(constraints.in_units(1 / scales).equalities[0])
        if not is_diagonal(hessian):
            scaling = np.outer(scales, scales)
            unitless = hessian / scaling
            lacking = measured.stand_in > np.abs(hessian.diagonal())
            unitless[lacking, lacking] = 1.0
            values, vectors = np.linalg.eigh(moves.T @ unitless @ moves)
            vectors = moves @ vectors
            values = np.where(np.abs(values) < _FLAT, _FLAT_DIRECTION, np.abs(values))
            values = np.maximum(values, (measured.stand_in / scales**2 * ~lacking) @ vectors**2)
            across = np.eye(len(scales)) - moves @ moves.T
            self.matrix = ((vectors * values) @ vectors.T + across) * scaling
        self.scales = np.sqrt(self.matrix.diagonal())
        scaling = np.outer(self.scales, self.scales)
        self.inverse = np.linalg.inv(self.matrix / scaling) / scaling
        # A basis of those moves that is orthonormal in the metric.
        self._moves = moves / scales[:, None]
        if moves.size:
            factor = np.linalg.cholesky(self._moves.T @ self.matrix @ self._moves)
            self._moves = np.linalg.solve(factor, self._moves.T).T

    def fits(self, new: Measured) -> bool:
        """Whether a new measurement is near enough to the one that this was made from."""
        old = self._measured
        is_rough = (old.stand_in == old.diagonal) & (new.overshoot == old.overshoot)
        if differ(new.diagonal, old.diagonal, np.where(is_rough, _SAME_STAND_IN, _SAME)):
            return False
        if not np.array_equal(old.hessian.diagonal() == 0, new.hessian.diagonal() == 0):
            return False
        if not self._moves.size or np.array_equal(new.hessian, old.hessian):
            return True
        change = np.linalg.eigvalsh(self._moves.T @ (new.hessian - old.hessian) @ self._moves)
        return bool(change[0] > 1 / _SAME - 1 and change[-1] < _SAME - 1)

"""A small QP with a further smooth convex term, by Newton's method with a line search."""

from __future__ import annotations

import contextlib
from typing import Protocol

import numpy as np

from ...errors import CostError
from ..abs_cost import AbsCost
from ..arrays import EPSILON, Array, is_diagonal, max_norm
from ..polytope import Polytope
from .small_qp import SmallQPs

_MOST_STEPS = 100  # from the last answer it takes two to five; from far off, a few dozen
_EXACT = 1e-12  # of an entry's size: what a QP's own rounding leaves
_NOISE_MARGIN = 10  # times what the gradient's estimated error does to a step
_SLOW = 0.2  # of a step's length: if the next is longer, the curvature is measured again
# So short a step changes the value by less than its rounding error, and needs no line search.
_SHORT = 1e-6
# A whole step often ends on a bound at which the cost is undefined, so the next is nearly whole.
_LENGTHS = (1.0, 0.9, *(0.5**k for k in range(1, 30)))
_FLAT = 1e-9  # of the largest curvature: keeps a QP strictly convex where the term has none


class Smooth(Protocol):
    def value(self, x: Array) -> float: ...
    def measure(self, x: Array) -> tuple[Array, Array]: ...
    def jacobian(self, x: Array, columns: range) -> Array: ...


class SmoothProgram:
    """Like `SmallQPs` of one QP. `bend` is the term's Hessian, as last measured.

    Any negative curvature in that is turned round, and `concavity` tells how much there was.
    """

    def __init__(self, term: Smooth, polytope: Polytope, abs_cost: AbsCost, start: Array) -> None:
        self._term = term
        self._polytope = polytope
        self._abs_cost = abs_cost
        self._at = start
        self._measure_bend()

    def set_hessian(self, hessian: Array, sizes: Array) -> None:
        """That of the quadratic part."""
        self._hessian = hessian
        self._sizes = sizes
        whole = hessian + self.bend
        floor = _FLAT * float((np.diag(whole) * sizes**2).max()) or 1.0
        self._model = whole = whole + np.diag(floor / sizes**2)
        whole = np.diag(whole).copy() if is_diagonal(whole) else whole
        abs_costs = [self._abs_cost] if self._abs_cost else None
        self._qp = SmallQPs(whole[None], [self._polytope], abs_costs, sizes[None])

    def solve(self, linear: Array) -> Array:
        found = self._minimise(linear[0])
        return np.full_like(linear, np.nan) if found is None else found[None]

    def slope(self, matrices: Array | None) -> Array:
        return self._qp.slope(matrices)

    def _minimise(self, linear: Array) -> Array | None:
        last = np.inf
        for steps in range(_MOST_STEPS):
            u = self._at
            slope, noise = self._term.measure(u)
            gradient = slope + linear + self._hessian @ u
            target = self._qp.solve((gradient - self._model @ u)[None])[0]
            if np.isnan(target[0]):
                return None
            blur = (noise + EPSILON * (np.abs(slope) + np.abs(linear))) / np.diag(self._model)
            length = max_norm(
                np.maximum(np.abs(target - u) - _NOISE_MARGIN * blur, 0) / self._sizes
            )
            is_noise = _SLOW * last < length < _SHORT and steps > _MOST_STEPS // 10
            if length <= _EXACT or is_noise:
                self._at = target
                return target
            # The first step may come from outside the constraints, where values say nothing.
            is_whole = length < _SHORT or not (steps or self._polytope.holds(u, _SHORT))
            self._at = target if is_whole else self._search(linear, u, target)
            if length > _SLOW * last or self._at is not target:
                self._measure_bend()
                self.set_hessian(self._hessian, self._sizes)
            last = length
        return None

    def _search(self, linear: Array, u: Array, target: Array) -> Array:
        """A point on the way to `target` that is better than u, and where the term has a slope."""

        def value(at: Array) -> float:
            quadratic = (at - u) @ (linear + self._hessian @ (at + u) / 2)
            return float(quadratic) + self._abs_cost.value(at) + self._term.value(at)

        before = value(u)
        for share in _LENGTHS:
            trial = target if share == 1 else u + share * (target - u)
            with contextlib.suppress(CostError):
                if value(trial) <= before + _NOISE_MARGIN * EPSILON * abs(before):
                    self._term.measure(trial)
                    return trial
        return u

    def _measure_bend(self) -> None:
        """Differences may leave it a little asymmetric or indefinite."""
        given = self._term.jacobian(self._at, range(len(self._at)))
        bend = np.abs(given)
        if not is_diagonal(given):
            units = np.where(np.diag(bend) > 0, np.diag(bend), bend.max()) ** 0.5
            values, vectors = np.linalg.eigh((given + given.T) / 2 / np.outer(units, units))
            bend = (vectors * np.abs(values)) @ vectors.T * np.outer(units, units)
        self.bend: Array = bend
        self.concavity: Array = np.diag(bend - given) / 2

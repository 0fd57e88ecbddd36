"""A small QP with a further smooth convex term, by Newton's method with a line search."""

from __future__ import annotations

import contextlib
from typing import Protocol

import numpy as np

from ...errors import CostError
from ..arrays import EPSILON, Array, is_diagonal, max_norm
from .problem import Problem, Solution, as_matrices
from .solver import QpSolver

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


class SmoothSolver:
    """For a `Problem` of one QP, plus the `term`. `hessian` is the term's, as last measured.

    Any negative curvature in that is turned round, and `concavity` tells how much there was.
    """

    def __init__(self, term: Smooth, start: Array) -> None:
        self._term = term
        self._at = start
        self._measure_hessian()

    def set_problem(self, problem: Problem) -> None:
        """Before the first solve. A caller may first read `hessian`, to choose the problem's."""
        self._problem = problem
        self._quadratic, sizes = as_matrices(problem.hessians)[0], problem.sizes[0]
        whole = self._quadratic + self.hessian
        floor = _FLAT * float((np.diag(whole) * sizes**2).max()) or 1.0
        self._model = whole = whole + np.diag(floor / sizes**2)
        whole = np.diag(whole).copy() if is_diagonal(whole) else whole
        self._qp = QpSolver(problem._replace(hessians=whole[None]))

    def solve(self, linear: Array) -> Solution:
        linear, polytope, sizes = linear[0], self._problem.polytopes[0], self._problem.sizes[0]
        last = np.inf
        for steps in range(_MOST_STEPS):
            u = self._at
            slope, noise = self._term.measure(u)
            gradient = slope + linear + self._quadratic @ u
            found = self._qp.solve((gradient - self._model @ u)[None])
            if found.failures:
                return found
            target = found.u[0]
            error = (noise + EPSILON * (np.abs(slope) + np.abs(linear))) / np.diag(self._model)
            length = max_norm(np.maximum(np.abs(target - u) - _NOISE_MARGIN * error, 0) / sizes)
            is_noise = _SLOW * last < length < _SHORT and steps > _MOST_STEPS // 10
            if length <= _EXACT or is_noise:
                self._at = target
                return found
            # The first step may come from outside the constraints, where values say nothing.
            is_whole = length < _SHORT or not (steps or polytope.holds(u, _SHORT))
            self._at = target if is_whole else self._search(linear, u, target)
            if length > _SLOW * last or self._at is not target:
                self._measure_hessian()
                self.set_problem(self._problem)
            last = length
        return found._replace(u=np.full_like(found.u, np.nan))

    def _search(self, linear: Array, u: Array, target: Array) -> Array:
        """A point on the way to `target` that is better than u, and where the term has a slope."""

        def value(at: Array) -> float:
            quadratic = (at - u) @ (linear + self._quadratic @ (at + u) / 2)
            absolute = sum(each.value(at) for each in self._problem.abs_costs or ())
            return float(quadratic) + absolute + self._term.value(at)

        before = value(u)
        for share in _LENGTHS:
            trial = target if share == 1 else u + share * (target - u)
            with contextlib.suppress(CostError):
                if value(trial) <= before + _NOISE_MARGIN * EPSILON * abs(before):
                    self._term.measure(trial)
                    return trial
        return u

    def _measure_hessian(self) -> None:
        """Differences may leave it a little asymmetric or indefinite."""
        given = self._term.jacobian(self._at, range(len(self._at)))
        hessian = np.abs(given)
        if not is_diagonal(given):
            units = np.where(np.diag(hessian) > 0, np.diag(hessian), hessian.max()) ** 0.5
            values, vectors = np.linalg.eigh((given + given.T) / 2 / np.outer(units, units))
            hessian = (vectors * np.abs(values)) @ vectors.T * np.outer(units, units)
        self.hessian: Array = hessian
        self.concavity: Array = np.diag(hessian - given) / 2

"""Solves a `Problem` by the quickest back end that can."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array, max_norm
from . import daqp_solver
from .problem import KKT_ERROR, Problem, Solution, as_matrices, diagonals
from .projection import Projector

SOLVER = "DAQP" if daqp_solver.is_installed() else "built in"


class QpSolver:
    """DAQP is thirty times quicker than our own active-set method, which takes what it leaves."""

    def __init__(self, problem: Problem) -> None:
        fits = daqp_solver.is_installed() and not problem.abs_costs
        self._quick = daqp_solver.DaqpSolver(problem) if fits else None
        self._own = ActiveSetSolver(problem)

    def solve(self, linear: Array) -> Solution:
        if self._quick is None:
            return self._own.solve(linear)
        most = self._quick.solve(linear)
        if not (failures := most.failures):
            return most
        rest = self._own.solve(linear, failures)
        most.u[failures] = rest.u[failures]
        return Solution(most.u, lambda matrices: most.slope(matrices) + rest.slope(matrices))


class ActiveSetSolver:
    """A QP's answer is the projection of its free minimum, in the metric of its Hessian."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._projectors: dict[int, Projector] = {}

    def solve(self, linear: Array, places: Iterable[int] | None = None) -> Solution:
        """With `places`, only those QPs."""
        found, points = np.full_like(linear, np.nan), {}
        for place in range(len(linear)) if places is None else places:
            hessian, project = self._problem.hessians[place], self._projector(place)
            own = linear[place]
            free = -own / hessian if hessian.ndim == 1 else -np.linalg.solve(hessian, own)
            u = points[place] = project(free)
            scales = diagonals(hessian[None])[0] ** 0.5
            margin = KKT_ERROR * (max_norm(free * scales) + max_norm(u * scales)) / scales
            if project.is_verified and self._problem.polytopes[place].holds(u, absolute=margin):
                found[place] = u
        return Solution(found, partial(self._slope, points))

    def _slope(self, points: dict[int, Array], matrices: Array | None) -> Array:
        total: Any = 0.0
        for place, u in points.items():
            own = self._projectors[place].slope(u)
            total = total + (own if matrices is None else matrices[place] @ own @ matrices[place].T)
        return total

    def _projector(self, place: int) -> Projector:
        if place not in self._projectors:
            hessians, polytopes, _, abs_costs = self._problem
            metric = as_matrices(hessians[place][None])[0]
            abs_cost = abs_costs[place] if abs_costs else None
            self._projectors[place] = Projector(polytopes[place], metric, abs_cost=abs_cost)
        return self._projectors[place]

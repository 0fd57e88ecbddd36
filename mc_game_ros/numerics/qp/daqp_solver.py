"""The back end for DAQP, which is optional. Each answer is checked by the optimality conditions."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from ..arrays import SUM_ERROR, TINY, Array
from .problem import KKT_ERROR, Problem, Solution, diagonals, times

try:
    import daqp
except ImportError:
    daqp = None

_EQUALITY = 5  # DAQP's mark for a row that is always active
_NO_BOUND = 1e30  # and its infinity
_RESCALE = 8  # the factor by which a linear term may grow or shrink before its tolerance does


def is_installed() -> bool:
    return daqp is not None


class DaqpSolver:
    """It works in units in which the entries, the rows and the largest curvature are about 1."""

    def __init__(self, problem: Problem) -> None:
        hessians, polytopes, sizes, _ = problem

        def stacked(key: str) -> Array:
            return np.array([getattr(polytope, key) for polytope in polytopes])

        self._units = units = np.ldexp(1.0, np.frexp(sizes)[1])  # powers of 2 keep bounds exact
        self._weights = units / (diagonals(hessians) * units**2).max(axis=1, keepdims=True)
        is_dense = hessians.ndim == 3
        self._hessians = hessians * (
            self._weights[..., None] * units[:, None] if is_dense else self._weights * units
        )
        self._softness = 1 / diagonals(self._hessians).min(axis=1)
        rows = np.concatenate([stacked("a_ub"), stacked("a_eq")], axis=1) * units[:, None]
        norms = np.linalg.norm(rows, axis=2)
        norms[norms == 0] = 1.0
        self._rows = rows / norms[..., None]
        b_ub, b_eq = stacked("b_ub"), stacked("b_eq")
        floors = np.hstack([np.full_like(b_ub, -np.inf), b_eq]) / norms
        ceilings = np.hstack([b_ub, b_eq]) / norms
        self._lower = np.maximum(np.hstack([stacked("lower") / units, floors]), -_NO_BOUND)
        self._upper = np.minimum(np.hstack([stacked("upper") / units, ceilings]), _NO_BOUND)
        self._is_equality = self._lower == self._upper
        self._models: list[Any] = [None] * len(units)
        self._pulls = np.zeros(len(units))  # the sizes of the terms that their tolerances are for

    def solve(self, linear: Array) -> Solution:
        linear = linear * self._weights
        size = linear.shape[1]
        pulls = 1 + self._softness * np.abs(linear).max(axis=1)
        is_fit = (pulls < _RESCALE * self._pulls) & (self._pulls < _RESCALE * pulls)
        for place in np.flatnonzero(~is_fit).tolist():
            self._prepare(place, linear[place], pulls[place])
        found, duals = np.full_like(linear, np.nan), np.zeros_like(self._lower)
        for place, (model, own) in enumerate(zip(self._models, linear, strict=True)):
            if model is not None:
                model.update(f=own)
                found[place], _, _, about = model.solve()
                duals[place] = about["lam"]
        values = np.hstack([found, (self._rows @ found[..., None])[..., 0]])
        # Each value is within its limits, and on one if it has a multiplier, just if this is it.
        met = np.minimum(np.maximum(values + duals, self._lower), self._upper)
        pushes = duals[:, :size] + (duals[:, None, size:] @ self._rows)[:, 0]
        faults = np.hstack([met - values, times(self._hessians, found) + linear + pushes])
        has_failed = ~(np.abs(faults).max(axis=1) <= KKT_ERROR * pulls)
        for place in np.flatnonzero(has_failed).tolist():  # its next solve starts afresh
            self._models[place], self._pulls[place], met[place] = None, 0.0, np.nan
        active = self._is_equality | (duals != 0)
        active[has_failed] = np.arange(met.shape[1]) < size  # so that it adds no slope
        return Solution(met[:, :size] * self._units, partial(self._slope, active))

    def _slope(self, active: Array, matrices: Array | None) -> Array:
        """Each QP's is its inverse Hessian in the free entries, less what its rows take back."""
        units = self._units
        size = units.shape[1]
        free = ~active[:, :size]
        rows, is_padding = self._active_rows(active[:, size:])
        out = np.sqrt(units * self._weights)  # from working units to the user's, on either side
        if self._hessians.ndim == 2:
            inverses = free / self._hessians
            moves = rows * inverses[:, None]
            inverses = inverses * out**2
        else:
            both = free[..., None] & free[:, None]
            inverses = np.linalg.inv(np.where(both, self._hessians, np.eye(size))) * both
            moves = rows @ inverses
            inverses = inverses * out[..., None] * out[:, None]
        grams = moves @ rows.swapaxes(1, 2)
        each = np.arange(rows.shape[1])
        grams[:, each, each] *= 1 + SUM_ERROR  # so that rows may depend on each other
        grams[:, each, each] += is_padding + TINY
        moves = moves * out[:, None]
        if matrices is None:
            total = inverses.sum(axis=0)
            total = np.diag(total) if total.ndim == 1 else total
        else:
            moves = moves @ matrices.swapaxes(1, 2)
            left = matrices * inverses[:, None] if inverses.ndim == 2 else matrices @ inverses
            total = np.tensordot(left, matrices, ([0, 2], [0, 2]))
        taken = moves / grams if len(each) == 1 else np.linalg.solve(grams, moves)
        return total - np.tensordot(moves, taken, ([0, 1], [0, 1]))

    def _active_rows(self, active: Array) -> tuple[Array, Array]:
        """As many for each QP: those with fewer are padded with zeros."""
        order = np.argsort(~active, axis=1, kind="stable")[:, : active.sum(axis=1).max()]
        is_active = np.take_along_axis(active, order, axis=1)
        rows = self._rows[np.arange(len(order))[:, None], order]
        return rows * is_active[..., None], ~is_active

    def _prepare(self, place: int, linear: Array, pull: float) -> None:
        if (model := self._models[place]) is None:
            model = daqp.Model()
            hessian = self._hessians[place]
            hessian = np.diag(hessian) if hessian.ndim == 1 else hessian
            sense = (_EQUALITY * self._is_equality[place]).astype(np.intc)
            limits = self._upper[place], self._lower[place]
            if model.setup(hessian, linear, self._rows[place], *limits, sense)[0] < 0:
                return
        model.settings = {"primal_tol": SUM_ERROR * pull}
        self._models[place], self._pulls[place] = model, pull

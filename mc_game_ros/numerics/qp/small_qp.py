"""Small, strictly convex QPs of one shape, solved again and again with other linear terms.

Arrays have a row for each QP. DAQP is thirty times quicker here than `Projector`, and is used where
it is installed. Its answers are checked against the optimality conditions. One that fails is left
to `Projector`, which checks its own.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..abs_cost import AbsCost
from ..arrays import SUM_ERROR, TINY, Array, max_norm
from ..polytope import Polytope
from .projection import Projector

try:
    import daqp
except ImportError:
    daqp = None

SOLVER = "built in" if daqp is None else "DAQP"
_EQUALITY = 5  # DAQP's mark for a row that is always active
_NO_BOUND = 1e30  # and its infinity
_MARGIN = 100  # times a solver's own tolerance: its rows are scaled otherwise than ours
_RESCALE = 8  # the factor by which a linear term may grow or shrink before that tolerance does


def times(hessians: Array, vectors: Array) -> Array:
    """Here and below, Hessians are matrices, or else the vectors of their diagonals."""
    return hessians * vectors if hessians.ndim == 2 else (hessians @ vectors[..., None])[..., 0]


def as_matrices(hessians: Array) -> Array:
    return hessians[..., None] * np.eye(hessians.shape[1]) if hessians.ndim == 2 else hessians


def diagonals(hessians: Array) -> Array:
    return hessians if hessians.ndim == 2 else np.diagonal(hessians, axis1=1, axis2=2)


class SmallQPs:
    """Each makes u' hessian u / 2 + linear . u + abs_cost(u) least, within its polytope.

    `sizes` are about those of u's entries.
    """

    def __init__(
        self,
        hessians: Array,
        polytopes: Sequence[Polytope],
        abs_costs: Sequence[AbsCost] | None,
        sizes: Array,
    ) -> None:
        self._hessians = hessians
        self._polytopes = polytopes
        self._abs_costs = abs_costs
        self._quick = None if daqp is None or abs_costs else _Daqp(hessians, polytopes, sizes)
        self._projectors: dict[int, Projector] = {}
        self._projected: dict[int, Array] = {}  # those of the last answers that are a projector's

    def solve(self, linear: Array) -> Array:
        """A row is NaN if no answer meets its optimality conditions, as when there is none."""
        found = np.full_like(linear, np.nan) if self._quick is None else self._quick.solve(linear)
        self._projected = {}
        for place in np.flatnonzero(np.isnan(found[:, 0])).tolist():
            found[place] = self._project(place, linear[place])
        return found

    def slope(self, matrices: Array | None) -> Array:
        """How far the sum of matrix @ u falls for a unit of a price on it, at the last answers."""
        total: Any = 0.0 if self._quick is None else self._quick.slope(matrices)
        for place, answer in self._projected.items():
            own = self._projectors[place].slope(answer)
            total = total + (own if matrices is None else matrices[place] @ own @ matrices[place].T)
        return total

    def _project(self, place: int, linear: Array) -> Array | float:
        hessian = self._hessians[place]
        polytope = self._polytopes[place]
        if place not in self._projectors:
            abs_cost = self._abs_costs[place] if self._abs_costs else None
            metric = as_matrices(hessian[None])[0]
            self._projectors[place] = Projector(polytope, metric, None, abs_cost)
        project = self._projectors[place]
        free = -linear / hessian if hessian.ndim == 1 else -np.linalg.solve(hessian, linear)
        found = self._projected[place] = project(free)
        scales = diagonals(hessian[None])[0] ** 0.5
        margin = _MARGIN * SUM_ERROR * (max_norm(free * scales) + max_norm(found * scales)) / scales
        return found if project.is_verified and polytope.holds(found, absolute=margin) else np.nan


class _Daqp:
    """It works in units in which the entries, the rows and the largest curvature are about 1."""

    def __init__(self, hessians: Array, polytopes: Sequence[Polytope], sizes: Array) -> None:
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
        self._active = self._is_equality

    def solve(self, linear: Array) -> Array:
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
        has_failed = ~(np.abs(faults).max(axis=1) <= _MARGIN * SUM_ERROR * pulls)
        for place in np.flatnonzero(has_failed).tolist():  # its next solve starts afresh
            self._models[place], self._pulls[place], met[place] = None, 0.0, np.nan
        self._active = self._is_equality | (duals != 0)
        self._active[has_failed] = np.arange(met.shape[1]) < size  # so that it adds no slope
        return met[:, :size] * self._units

    def slope(self, matrices: Array | None) -> Array:
        """Each QP's is its inverse Hessian in the free entries, less what its rows take back."""
        units = self._units
        size = units.shape[1]
        free = ~self._active[:, :size]
        rows, is_padding = self._active_rows()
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

    def _active_rows(self) -> tuple[Array, Array]:
        """As many for each QP: those with fewer are padded with zeros."""
        active = self._active[:, self._units.shape[1] :]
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

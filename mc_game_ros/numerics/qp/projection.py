"""Exact projection on a polytope in a given metric, with or without absolute values."""

from __future__ import annotations

import numpy as np

from ..abs_cost import AbsCost
from ..arrays import SUM_ERROR, Array, is_diagonal, max_norm
from ..polytope import NULL_TOLERANCE, Part, Polytope
from .active_set import ActiveSet


class Projector:
    """Finds the t in a polytope that makes (t - v)' metric (t - v) / 2 + step abs_cost(t) least.

    A box under a diagonal metric is clipped. Otherwise the equalities are eliminated, and the rest
    goes to an active-set method. Successive points nearly always land on the same face, which then
    costs a few matrix products. Every answer is checked against the optimality conditions.
    Under a diagonal metric, a large set that splits is taken part by part.

    Entries marked by `held` keep the values of the `reference` passed with each call. The search
    starts on the last face of `like`, whose polytope may differ only in the numbers of its rows.
    """

    def __init__(
        self,
        polytope: Polytope,
        metric: Array | None = None,
        held: Array | None = None,
        abs_cost: AbsCost | None = None,
        like: Projector | None = None,
    ) -> None:
        self._set = polytope
        self._metric = metric
        self._held = held if held is not None and held.any() else None
        self._abs_cost = abs_cost = abs_cost or AbsCost.none(polytope.size)
        self._search: ActiveSet | None = None
        self._parts: list[tuple[Part, Projector]] = []
        diagonal = metric is None or is_diagonal(metric)
        is_idle = polytope.is_free and self._held is None and not abs_cost
        if (diagonal and not polytope.rows) or is_idle:
            return
        if diagonal and polytope.parts:
            self._parts = [(part, self._onto(part)) for part in polytope.parts]
            return
        if self._held is not None:
            polytope = polytope.pinned(self._held, np.zeros(polytope.size))
        # In the metric's own units, so that no threshold below depends on the user's.
        self._units = np.ones(polytope.size) if metric is None else np.diag(metric) ** -0.5
        scaled = polytope.in_units(self._units)
        self._origin, basis = scaled.hull
        self._coordinates = basis.T
        if metric is not None and not diagonal and basis.size:
            weight = metric * np.outer(self._units, self._units)
            basis = np.linalg.solve(np.linalg.cholesky(basis.T @ weight @ basis), basis.T).T
            self._coordinates = basis.T @ weight
        self._basis = basis
        self._search = self._take_rows(scaled, like)

    @classmethod
    def in_own_units(cls, polytope: Polytope) -> Projector:
        """In the units that the constraints suggest, so that mixed ones do no harm."""
        units = np.nan_to_num(polytope.units, nan=1.0) if polytope.rows else None
        return cls(polytope, None if units is None else np.diag(units**-2))

    def __call__(self, v: Array, reference: Array | None = None, step: float = 1.0) -> Array:
        held = None if reference is None else self._held
        if self._parts:
            nearest = np.zeros(len(v))
            for (entries, _, _), project in self._parts:
                own = None if reference is None else reference[entries]
                nearest[entries] = project(v[entries], own, step)
        elif self._search is None:
            if self._abs_cost:
                curvature = 1.0 if self._metric is None else np.diag(self._metric)
                v = self._abs_cost.shrink(v, step / curvature)
            nearest = v if self._set.is_free else self._set.clip(v)
        else:
            origin = self._origin if reference is None or held is None else self._through(reference)
            start = self._coordinates @ (v / self._units - origin)
            if not np.isfinite(start).all():
                return np.full_like(v, np.nan)
            excess = self._normals @ start - (self._rhs - self._rows @ origin)
            noise = SUM_ERROR * (max_norm(start) + max_norm(origin))
            move = self._search.solve(excess, step * self._caps, noise)
            nearest = (origin + self._basis @ (start - move)) * self._units
            face = self._search.face
            face = face[self._entries[face] >= 0]
            nearest[self._entries[face]] = self._levels[face]  # with no rounding error
            nearest = self._set.clip(nearest)
        return nearest if reference is None or held is None else np.where(held, reference, nearest)

    @property
    def is_verified(self) -> bool:
        """Whether the last answer met the optimality conditions. If not, the set may be empty."""
        if self._search is None:
            return all(project.is_verified for _, project in self._parts)
        return self._search.is_verified

    @property
    def multipliers(self) -> Array:
        """Those of the linear inequalities, at the last answer."""
        if self._search is None:
            found = np.zeros(len(self._set.b_ub))
            for part, project in self._parts:
                found[part.inequalities] = project.multipliers
            return found
        found = np.zeros(len(self._binding))
        found[self._binding] = self._search.multipliers / self._norms
        return found[: len(self._set.b_ub)]

    def slope(self, t: Array) -> Array:
        """The S for which dt = S @ metric @ dv, at the answer t of the last call."""
        if self._search is not None:
            moves = self._search.along_face(self._basis) * self._units[:, None]
            return moves @ moves.T
        if self._metric is not None and not is_diagonal(self._metric):  # so nothing holds t back
            return _inverse(self._metric)
        if self._parts:
            found = np.zeros((len(t), len(t)))
            for (entries, _, _), project in self._parts:
                found[np.ix_(entries, entries)] = project.slope(t[entries])
            return found
        fixed = (t <= self._set.lower) | (t >= self._set.upper)
        fixed |= (self._abs_cost.weight > 0) & (t == self._abs_cost.centre)
        if self._held is not None:
            fixed |= self._held
        return np.diag(~fixed / (1.0 if self._metric is None else np.diag(self._metric)))

    def _onto(self, part: Part) -> Projector:
        entries, metric, held, abs_cost = part.entries, self._metric, self._held, self._abs_cost
        return Projector(
            part.polytope,
            None if metric is None else np.diag(metric.diagonal()[entries]),
            None if held is None else held[entries],
            AbsCost(abs_cost.weight[entries], abs_cost.centre[entries]),
        )

    def _take_rows(self, scaled: Polytope, like: Projector | None) -> ActiveSet:
        """The linear inequalities, the bounds, and then the absolute values."""
        abs_cost, given, linear = self._abs_cost, self._set, len(scaled.b_ub)
        loose = scaled.lower < scaled.upper
        low, high = (np.flatnonzero(np.isfinite(b) & loose) for b in (scaled.lower, scaled.upper))
        kinks = abs_cost.entries
        entries = np.concatenate([low, high, kinks])
        levels = np.concatenate([given.lower[low], given.upper[high], abs_cost.centre[kinks]])
        signs = np.where(np.arange(len(entries)) < len(low), -1.0, 1.0)
        rows = np.vstack([scaled.a_ub, signs[:, None] * np.eye(scaled.size)[entries]])
        rhs = np.concatenate([scaled.b_ub, signs * levels / self._units[entries]])
        caps = np.zeros(len(rows))
        caps[len(rows) - len(kinks) :] = (abs_cost.weight * self._units)[kinks]
        normals = rows @ self._basis
        norms = np.linalg.norm(normals, axis=1)
        least = NULL_TOLERANCE * np.linalg.norm(rows, axis=1) * max_norm(self._basis)
        self._binding = binding = norms > least
        self._norms = norms = norms[binding]
        self._rows = rows[binding] / norms[:, None]
        self._normals = normals[binding] / norms[:, None]
        self._rhs = rhs[binding] / norms
        self._caps = caps[binding] * norms
        self._entries = np.concatenate([np.full(linear, -1), entries])[binding]
        self._levels = np.concatenate([np.zeros(linear), levels])[binding]
        on_face, sides = np.zeros(len(rows), dtype=bool), np.zeros(len(rows))
        if like is not None and like._search is not None:
            on_face[np.flatnonzero(like._binding)[like._search.face]] = True
            sides[like._binding] = like._search.sides
        return ActiveSet(self._normals, np.flatnonzero(on_face[binding]), sides[binding])

    def _through(self, reference: Array) -> Array:
        """The nearest point to it, with the same held entries, that meets the equalities."""
        given, origin = self._set, reference / self._units
        if self._held is not None and not given.holds(reference):
            moves = ~self._held & (given.lower < given.upper)
            rows = (given.a_eq * self._units)[:, moves]
            if rows.size:
                origin[moves] += np.linalg.pinv(rows) @ (given.b_eq - given.a_eq @ reference)
        return origin


def _inverse(metric: Array) -> Array:
    """In its own units, and exactly symmetric."""
    units = np.diag(np.diag(metric) ** -0.5)
    moves = np.linalg.solve(np.linalg.cholesky(units @ metric @ units), units).T
    return moves @ moves.T

"""Exact projection on a polytope, in the Euclidean norm or in a given metric."""

from __future__ import annotations

import itertools

import numpy as np

from .arrays import SUM_ERROR, Array, max_norm
from .nonnegative import attempts
from .polytope import NULL_TOLERANCE, Polytope, null_space


class Projector:
    """Finds the point of a polytope nearest to v, in the norm sqrt(d' metric d).

    A box under a diagonal metric is clipped. Otherwise the equalities are eliminated, and the rest
    is a least-distance problem. Successive points nearly always land on the same face, so that
    face is tried first, at the price of a few matrix products. Every answer is checked against the
    optimality conditions.

    Entries marked by `held` keep the values of the `reference` passed with each call.
    """

    def __init__(
        self, polytope: Polytope, metric: Array | None = None, held: Array | None = None
    ) -> None:
        self._set = polytope
        self._metric = metric
        self._held = held if held is not None and held.any() else None
        diagonal = metric is None or np.count_nonzero(metric) == len(metric)
        self._clips = (diagonal and not polytope.rows) or (polytope.is_free and self._held is None)
        if self._clips:
            return
        if self._held is not None:
            polytope = polytope.pinned(self._held, np.zeros(polytope.size))
        # In the metric's own units, so that no threshold below depends on the user's.
        self._units = np.ones(polytope.size) if metric is None else np.diag(metric) ** -0.5
        polytope = polytope.in_units(self._units)
        self._origin, basis = polytope.hull
        self._coordinates = basis.T
        if metric is not None and basis.size:
            weight = metric * np.outer(self._units, self._units)
            basis = np.linalg.solve(np.linalg.cholesky(basis.T @ weight @ basis), basis.T).T
            self._coordinates = basis.T @ weight
        self._basis = basis
        rows, rhs = polytope.inequalities
        norms = np.linalg.norm(rows @ basis, axis=1)
        binding = norms > NULL_TOLERANCE * np.linalg.norm(rows, axis=1) * max_norm(basis)
        self._rows = rows[binding] / norms[binding, None]
        self._rhs = rhs[binding] / norms[binding]
        self._normals = self._rows @ basis
        self._choose_face(np.zeros(0, dtype=int))

    @classmethod
    def in_own_units(cls, polytope: Polytope) -> Projector:
        """In the units that the constraints suggest, so that mixed ones do no harm."""
        units = np.nan_to_num(polytope.units, nan=1.0) if polytope.rows else None
        return cls(polytope, None if units is None else np.diag(units**-2))

    def __call__(self, v: Array, reference: Array | None = None) -> Array:
        if self._clips:
            nearest = v if self._set.is_free else self._set.clip(v)
        else:
            origin = (
                self._origin if self._held is None or reference is None else reference / self._units
            )
            start = self._coordinates @ (v / self._units - origin)
            if not np.isfinite(start).all():
                return np.full_like(v, np.nan)
            excess = self._normals @ start - (self._rhs - self._rows @ origin)
            noise = SUM_ERROR * (max_norm(start) + max_norm(origin))
            move = self._move_to_face(excess, noise)
            if move is None:
                move = self._least_distance(excess, noise)
            nearest = self._set.clip((origin + self._basis @ (start - move)) * self._units)
        if self._held is None or reference is None:
            return nearest
        return np.where(self._held, reference, nearest)

    def slope(self, t: Array) -> Array:
        """The S for which dt = S @ metric @ dv, at the answer t of the last call."""
        if not self._clips:
            moves = self._basis - self._basis @ self._inverse @ self._normals[self._face]
            moves *= self._units[:, None]
            return moves @ moves.T
        fixed = (t <= self._set.lower) | (t >= self._set.upper)
        if self._held is not None:
            fixed |= self._held
        return inverse_on_face(self._metric, fixed, np.zeros((0, len(t))))

    def _choose_face(self, face: Array) -> None:
        self._face = face
        normals = self._normals[face]
        self._inverse = np.linalg.pinv(normals) if normals.size else normals.T

    def _move_to_face(self, excess: Array, noise: float) -> Array | None:
        """The move on to the remembered face, if it meets the optimality conditions."""
        move = self._inverse @ excess[self._face]
        left = excess - self._normals @ move
        faults = np.concatenate([left, -left[self._face], -move @ self._inverse])
        return None if np.count_nonzero(faults > noise + SUM_ERROR * max_norm(move)) else move

    def _least_distance(self, excess: Array, noise: float) -> Array:
        """If rounding defeats every solver, the answer that comes nearest to the conditions."""
        outcomes = []
        for attempt in (0, 1):
            move, face = self._reduce(excess, noise, attempt)
            self._choose_face(face)
            # The face may be ill-conditioned, so its own rounding gets more room here.
            if (polished := self._move_to_face(excess, 100 * noise)) is not None:
                return polished
            # The move is a non-negative sum of the face's normals, so only these can be amiss.
            left = excess - self._normals @ move
            outcomes.append((max(left.max(), max_norm(left[face])), attempt, move))
            if outcomes[-1][0] <= 1e3 * noise:  # good enough to spare the slower solver
                break
        return min(outcomes)[2]

    def _reduce(self, excess: Array, noise: float, attempt: int) -> tuple[Array, Array]:
        """Lawson and Hanson's reduction to NNLS, on a growing set of violated rows."""
        working = np.zeros(len(excess), dtype=bool)
        move = np.zeros(self._basis.shape[1])
        face = np.zeros(0, dtype=int)
        scale = max(float(excess.max()), noise)
        while (violated := (excess - self._normals @ move > noise) & ~working).any():
            working |= violated
            working[self._face] = True
            # Half the noise as slack keeps a set that is a single point from looking empty.
            system = np.vstack([self._normals[working].T, (excess[working] - noise / 2) / scale])
            target = np.zeros(len(system))
            target[-1] = 1.0
            found = [
                np.zeros(system.shape[1]),
                *itertools.islice(attempts(system, target), attempt + 1),
            ]
            remainder = target - system @ found[-1]
            if remainder[-1] < 1e-14:  # the rows have no common point, as far as rounding can tell
                break
            face = np.flatnonzero(working)[found[-1] > 0]
            move = -remainder[:-1] / remainder[-1] * scale
        return move, face


def inverse_on_face(metric: Array | None, fixed: Array, rows: Array) -> Array:
    """Z (Z' metric Z)^-1 Z', for the moves Z that change no `fixed` entry and none of the rows."""
    metric = np.eye(len(fixed)) if metric is None else metric
    if not len(rows) and np.count_nonzero(metric) == len(metric):
        return np.diag(~fixed / np.diag(metric))
    units = np.diag(metric) ** -0.5
    allowed = null_space((rows * units)[:, ~fixed])
    moves = np.zeros((len(fixed), allowed.shape[1]))
    moves[~fixed] = allowed * units[~fixed, None]
    if moves.size:
        moves = np.linalg.solve(np.linalg.cholesky(moves.T @ metric @ moves), moves.T).T
    return moves @ moves.T

"""Newton's step for a variational inequality on a polytope, and its KKT conditions.

The step's length is the distance to the solution, in the units of x whatever those of the costs.
Nothing here uses the agents' projection, so a fault in that cannot vouch for itself.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .abs_cost import AbsCost
from .arrays import EPSILON, SUM_ERROR, TINY, Array, max_norm
from .interior_point import interior_point
from .nonnegative import least_squares
from .polytope import RANK_TOLERANCE, Polytope, row_norms

SMALLEST = 1e-9  # the size of an entry that has no other: it is zero, and so is all around it
_FLAT = 1e-8  # of the largest curvature; finite differences cannot tell less from none
_MOST_UNIT_RATIO = 1e6  # how far an entry's working unit may exceed its size
_BORROWED = 100  # an entry near zero has its natural unit over this as its size
_KKT_ERROR = 1e-12  # of the terms: what a solve and then a check of it can leave
_NOISE_MARGIN = 10  # times the mapping's estimated rounding error: more than that is real
_NEARLY_ACTIVE = 1e7  # times a row's rounding error: a guess at the face takes in rows so near


class Step(NamedTuple):
    move: Array
    rounding: Array  # how much of each entry's move may be rounding error
    multipliers: Array  # of the polytope's linear rows: the inequalities, then the equalities
    verified: bool  # x + move meets the KKT conditions of the linearised problem


def natural_units(x: Array, jacobian: Array, value: Array, feasible: Polytope) -> Array:
    """The least change in each entry that would matter as much as all else in some equation."""
    rhs = np.abs(np.concatenate([feasible.b_ub, feasible.b_eq]))
    # A row that ends in zero has no size of its own, and its terms may all be rounding error.
    rows = np.abs(np.vstack([jacobian, np.vstack([feasible.a_ub, feasible.a_eq])[rhs > 0]]))
    terms = rows @ np.abs(x) + np.concatenate([np.abs(value), rhs[rhs > 0]])
    with np.errstate(all="ignore"):
        ratios = np.where((rows > 0) & (terms > 0)[:, None], terms[:, None] / rows, np.inf)
    width = feasible.upper - feasible.lower
    units = np.minimum(ratios.min(axis=0), np.where(width > 0, width, np.inf))
    if feasible.rows:  # an entry that rows tie to others shares in their rounding
        ties = np.abs(np.vstack([feasible.a_ub, feasible.a_eq]))
        shared = ((ties @ np.abs(x))[:, None] / np.where(ties > 0, ties, np.inf)).max(axis=0)
        units = np.maximum(units, np.fmin(shared, feasible.units) / _BORROWED)
    fallback = np.nan_to_num(feasible.units, nan=1.0)
    return np.where(np.isfinite(units), units, np.where(jacobian.any(axis=0), SMALLEST, fallback))


def sizes(x: Array, units: Array) -> Array:
    """What each entry's accuracy is relative to. One near zero borrows from its natural unit."""
    return np.maximum(np.maximum(np.abs(x), units / _BORROWED), SMALLEST)


class Linearisation:
    """A mapping's Jacobian near x, in working units that make its entries about 1.

    Each of `groups` is a block of x whose cost may be scaled without moving the solution.
    """

    def __init__(
        self,
        x: Array,
        value: Array,
        jacobian: Array,
        feasible: Polytope,
        groups: Sequence[slice],
        abs_cost: AbsCost,
    ) -> None:
        value = np.abs(value) + abs_cost.weight
        self.natural_units = natural_units(x, jacobian, value, feasible)
        self._raw_jacobian = jacobian
        self._feasible = feasible
        self._abs_cost = abs_cost
        size = np.maximum(np.abs(x), self.natural_units)
        own = np.abs(np.diag(jacobian))
        cost_scales = (np.abs(jacobian) @ size + value) * size
        for group in groups:
            cost_scales[group] = cost_scales[group].max() or 1.0
        curved = np.sqrt(cost_scales / np.where(own > 0, own, np.inf))
        self.units = units = np.where(own > 0, np.minimum(curved, _MOST_UNIT_RATIO * size), size)
        self.weights = units / cost_scales
        self._jacobian = jacobian * np.outer(self.weights, units)
        # Each absolute value becomes a further entry, in the units of the one that it comes from.
        self._origins = origins = np.concatenate([np.arange(len(x)), abs_cost.entries])
        if abs_cost:
            self._jacobian = np.pad(self._jacobian, (0, len(abs_cost.entries)))
            feasible = abs_cost.epigraph(feasible)
        self._tied = feasible.a_ub.any(axis=0) | feasible.a_eq.any(axis=0)
        scaled = feasible.in_units(units[origins])
        rows, rhs = map(np.concatenate, zip(scaled.inequalities, scaled.equalities, strict=True))
        norms = row_norms(rows)
        self._rows = rows / norms[:, None]
        self._rhs = rhs / norms
        self._equal = np.arange(len(rows)) >= len(scaled.inequalities[1])
        self._to_raw = cost_scales[origins][np.abs(rows).argmax(axis=1)] / norms
        self._solver: tuple[bytes, _Face] | None = None

    def step(self, x: Array, value: Array, noise: Array) -> Step:
        """From x, where the mapping is `value` to within `noise`."""
        noise = (noise + EPSILON * np.abs(self._raw_jacobian) @ np.abs(x)) * self.weights
        abs_cost = self._abs_cost
        origins = self._origins
        if abs_cost:
            noise = np.pad(noise, (0, len(abs_cost.entries)))
            value = np.concatenate([value, abs_cost.weight[abs_cost.entries]])
        mapping = value * self.weights[origins]
        at = (abs_cost.lift(x) if abs_cost else x) / self.units[origins]
        room = self._rhs - self._rows @ at
        slack = SUM_ERROR * (np.abs(self._rows) @ np.abs(at) + np.abs(self._rhs)) + TINY
        near = self._equal | (room <= _NEARLY_ACTIVE * slack + 1e-9)
        face = (self._fit_multipliers(mapping, near) > 0) | self._equal | (room < -slack)
        # From near the solution, the first guess at the face is right or nearly so.
        found = self._active_set(mapping, noise, room, slack, face, tries=3)
        if not found.verified and not self._equal.all():
            move, face = interior_point(self._jacobian, mapping, self._rows, room, self._equal)
            found = self._active_set(mapping, noise, room, slack, face, tries=10)
            found = found if found.verified else found._replace(move=move)
        linear = len(self._feasible.b_ub), len(self._feasible.b_eq)
        duals = found.multipliers * self._to_raw
        rounding = found.rounding + 2 * EPSILON * np.where(self._tied, max_norm(at), np.abs(at))
        move = found.move[: len(x)] * self.units
        rounding = rounding[: len(x)] * self.units
        if abs_cost:
            on_centre = (abs_cost.weight > 0) & (np.abs(x + move - abs_cost.centre) <= 3 * rounding)
            move = np.where(on_centre, abs_cost.centre - x, move)
        multipliers = np.concatenate([duals[: linear[0]], duals[self._equal][: linear[1]]])
        return Step(move, rounding, multipliers, found.verified)

    def _active_set(
        self, mapping: Array, noise: Array, room: Array, slack: Array, face: Array, tries: int
    ) -> Step:
        """An active-set iteration from a guess at the face on which the solution lies."""
        for _ in range(tries):
            if self._solver is None or self._solver[0] != face.tobytes():
                self._solver = face.tobytes(), _Face(self._jacobian, self._rows[face])
            move, rounding, flat = self._solver[1].solve(mapping, noise, room[face])
            left = room - self._rows @ move
            margin = slack + _KKT_ERROR * max_norm(move) + np.abs(self._rows) @ rounding
            broken = np.where(self._equal, np.abs(left), -left) > margin
            mapping_after = mapping + self._jacobian @ move
            duals = self._fit_multipliers(mapping_after, self._equal | (left <= margin))
            terms = max_norm(mapping) + max_norm(move) + max_norm(duals)
            allowed = _KKT_ERROR * terms + _NOISE_MARGIN * max_norm(noise) + 2 * flat
            verified = not broken.any() and max_norm(mapping_after + duals @ self._rows) <= allowed
            if verified:
                break
            face = (duals > 0) | self._equal | broken
        return Step(move, rounding, duals, verified)

    def _fit_multipliers(self, mapping: Array, tight: Array) -> Array:
        """Multipliers of the tight rows, of the right signs, that best cancel `mapping`."""
        both = np.concatenate([self._rows[tight], -self._rows[self._equal]])
        weights = least_squares(both.T, -mapping)
        duals = np.zeros(len(tight))
        duals[tight] = weights[: tight.sum()]
        duals[self._equal] -= weights[tight.sum() :]
        return duals


class _Face:
    """The linearised problem with some rows as equalities."""

    def __init__(self, jacobian: Array, rows: Array) -> None:
        self._jacobian = jacobian
        self._basis = np.eye(len(jacobian))
        self._onto = np.zeros((len(jacobian), 0))
        if len(rows):
            left, values, right = np.linalg.svd(rows)
            rank = int((values > RANK_TOLERANCE).sum())
            self._onto = right[:rank].T / values[:rank] @ left[:, :rank].T
            self._basis = right[rank:].T
            jacobian = self._basis.T @ jacobian @ self._basis
        self._flat = self._flat_moves = np.zeros((len(self._jacobian), 0))
        try:
            inverse = np.linalg.inv(jacobian)
        except np.linalg.LinAlgError:
            inverse = np.full_like(jacobian, np.inf)
        if not max_norm(inverse) * len(jacobian) < 1 / _FLAT:
            left, values, right = np.linalg.svd(jacobian)
            curved = values > _FLAT
            inverse = right[curved].T / values[curved] @ left[:, curved].T
            self._flat, self._flat_moves = (self._basis @ m[:, ~curved] for m in (left, right.T))
        self._inverse = self._basis @ inverse @ self._basis.T if len(rows) else inverse

    def solve(self, mapping: Array, noise: Array, room: Array) -> tuple[Array, Array, float]:
        """The shortest move, its rounding error, and the mapping left along flat directions."""
        move = self._onto @ room
        mapping_after = mapping + self._jacobian @ move
        noise = noise + EPSILON * np.abs(mapping)
        # A mapping along a flat direction means a long way to go, unless it is rounding error.
        along = mapping_after @ self._flat
        uncertainty = _NOISE_MARGIN * noise @ np.abs(self._flat) + SUM_ERROR * max_norm(mapping)
        beyond = np.sign(along) * np.maximum(np.abs(along) - uncertainty, 0)
        move = move - self._inverse @ mapping_after - self._flat_moves @ beyond / _FLAT
        rounding = np.abs(self._inverse) @ noise + np.abs(self._flat_moves) @ uncertainty
        return move, rounding, float(np.linalg.norm(along))

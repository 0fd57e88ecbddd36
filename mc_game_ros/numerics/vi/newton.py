"""Newton's step for a variational inequality on a polytope, in any units.

The step's length is the distance to the nearest solution, in the units of x whatever those of the
costs. Nothing here uses the agents' projection, so a fault in that cannot vouch for itself.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..abs_cost import AbsCost
from ..arrays import EPSILON, SUM_ERROR, TINY, Array, max_norm
from ..blocks import compact
from ..polytope import Polytope, row_norms
from .affine_problem import AffineProblem, Point, Step

SMALLEST = 1e-9  # the size of an entry that has no other: it is zero, and so is all around it
_MOST_UNIT_RATIO = 1e6  # how far an entry's working unit may exceed its size
_BORROWED = 100  # an entry near zero has its natural unit over this as its size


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
        self._magnitudes = abs(compact(jacobian))
        self._feasible = feasible
        self._abs_cost = abs_cost
        size = np.maximum(np.abs(x), self.natural_units)
        own = np.abs(np.diag(jacobian))
        cost_scales = (self._magnitudes @ size + value) * size
        for group in groups:
            cost_scales[group] = cost_scales[group].max() or 1.0
        curved = np.sqrt(cost_scales / np.where(own > 0, own, np.inf))
        self.units = units = np.where(own > 0, np.minimum(curved, _MOST_UNIT_RATIO * size), size)
        self.weights = units / cost_scales
        jacobian = jacobian * np.outer(self.weights, units)
        # Each absolute value becomes a further entry, in the units of the one that it comes from.
        self._origins = origins = np.concatenate([np.arange(len(x)), abs_cost.entries])
        if abs_cost:
            jacobian = np.pad(jacobian, (0, len(abs_cost.entries)))
            feasible = abs_cost.epigraph(feasible)
        self._tied = feasible.a_ub.any(axis=0) | feasible.a_eq.any(axis=0)
        scaled = feasible.in_units(units[origins])
        rows, rhs = map(np.concatenate, zip(scaled.inequalities, scaled.equalities, strict=True))
        norms = row_norms(rows)
        unit_rows = rows / norms[:, None]
        self._rows = compact(unit_rows)
        self._rhs = rhs / norms
        self._equal = np.arange(len(rows)) >= len(scaled.inequalities[1])
        self._to_raw = cost_scales[origins][np.abs(rows).argmax(axis=1)] / norms
        nearness = (sizes(x, self.natural_units) / units)[origins]
        self._problem = AffineProblem(jacobian, unit_rows, self._equal, nearness)

    def step(self, x: Array, value: Array, noise: Array) -> Step:
        """From x, where the mapping is `value` to within `noise`."""
        noise = (noise + EPSILON * (self._magnitudes @ np.abs(x))) * self.weights
        abs_cost = self._abs_cost
        origins = self._origins
        if abs_cost:
            noise = np.pad(noise, (0, len(abs_cost.entries)))
            value = np.concatenate([value, abs_cost.weight[abs_cost.entries]])
        mapping = value * self.weights[origins]
        at = (abs_cost.lift(x) if abs_cost else x) / self.units[origins]
        room = self._rhs - self._rows @ at
        slack = SUM_ERROR * (abs(self._rows) @ np.abs(at) + np.abs(self._rhs)) + TINY
        found = self._problem.solve(Point(mapping, noise, room, slack))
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

"""Newton's step on a region: the mapping is linearised, and the region is taken as it is.

Convex functions are met by sequential quadratic programming. Their earlier tangents stay on as
cuts, which are valid everywhere, so the iteration needs no line search to keep it from cycling.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import CostError
from .arrays import Array, max_norm
from .convex import JACOBIAN_ERROR
from .newton import Linearisation, Step, sizes
from .polytope import Polytope
from .region import Region

_MOST_STEPS = 150  # from a million sizes outside a quartic constraint, it takes about 60
_EXACT, _ROUGH = 1e-12, 1e-8  # of each entry's size: a step that ends it, and one that may be noise
_NEAR = 0.1  # of a function's terms: one with more room than this needs no cut
_PARALLEL = 1e-4  # radians; of two such cuts, the older would only make the faces degenerate
_SAME = 0.01  # relative change of the point or the multipliers, up to which a Hessian is kept


class _Cut(NamedTuple):
    function: int
    row: Array
    rhs: float


class SqpSolver:
    """`natural_units`, `units` and `weights` are those of a `Linearisation`."""

    def __init__(
        self, x: Array, value: Array, jacobian: Array, region: Region, groups: Sequence[slice]
    ) -> None:
        self._jacobian = jacobian
        self._region = region
        self._groups = groups
        self._plain = Linearisation(x, value, jacobian, region.polytope, groups, region.abs_cost)
        self._take_units(self._plain)
        self._multipliers = np.zeros(region.convex.count)
        self._is_new = True
        self._hessian = x, self._multipliers, np.zeros_like(jacobian)  # after where it was taken

    def step(self, x: Array, value: Array, noise: Array) -> Step:
        """From x, where the mapping is `value` to within `noise`."""
        convex = self._region.convex
        polytope = self._region.polytope
        if not convex:
            return self._plain.step(x, value, noise)
        y = polytope.clip(x)
        last = np.inf
        cuts = list[_Cut]()
        for _ in range(_MOST_STEPS):
            values = convex.values(y)
            terms = convex.terms(y, values)
            rows = convex.jacobian(y, (values > -_NEAR * terms) | (self._multipliers > 0))
            touching = np.flatnonzero(rows.any(axis=1) | (values > 0))
            fresh = [_Cut(k, rows[k], rows[k] @ y - values[k]) for k in touching.tolist()]
            cuts = [*fresh, *(cut for cut in cuts if not self._is_replaced(cut, rows))]
            mapping = value + self._jacobian @ (y - x)
            outer = _with_cuts(polytope, cuts)
            jacobian = self._jacobian + self._hessian_at(y)
            linear = Linearisation(y, mapping, jacobian, outer, self._groups, self._region.abs_cost)
            step = linear.step(
                y, mapping, noise + JACOBIAN_ERROR * self._multipliers @ np.abs(rows)
            )
            own, of_cuts, equal = np.split(
                step.multipliers, [len(polytope.b_ub), len(polytope.b_ub) + len(cuts)]
            )
            self._multipliers = np.zeros(convex.count)
            np.add.at(self._multipliers, [cut.function for cut in cuts], of_cuts)
            length = max_norm(
                np.maximum(np.abs(step.move) - step.rounding, 0) / sizes(y, linear.natural_units)
            )
            if length <= _EXACT or last / 2 < length <= _ROUGH:
                # An old cut may be wrong, if a function is not quite convex.
                if not of_cuts[len(fresh) :].any():
                    break
                cuts = []
            elif not step.verified and outer.is_empty():
                break
            y = self._advance(y, step.move, np.maximum(values, 0) + terms)
            last = length
        else:
            step = step._replace(verified=False)
        if self._is_new:
            self._take_units(linear)
            self._is_new = False
        multipliers = np.concatenate([own, equal, self._multipliers])
        return step._replace(move=y - x + step.move, multipliers=multipliers)

    def _take_units(self, linear: Linearisation) -> None:
        self.natural_units = linear.natural_units
        self.units = linear.units
        self.weights = linear.weights

    def _is_replaced(self, cut: _Cut, rows: Array) -> bool:
        old, new = cut.row * self.units, rows[cut.function] * self.units
        lengths = np.linalg.norm(old) * np.linalg.norm(new)
        return bool(lengths and old @ new >= (1 - _PARALLEL**2 / 2) * lengths)

    def _hessian_at(self, y: Array) -> Array:
        at, multipliers, hessian = self._hessian
        has_moved = max_norm((y - at) / self.units) > _SAME * max_norm(y / self.units)
        if has_moved or (np.abs(self._multipliers - multipliers) > _SAME * multipliers).any():
            hessian = self._region.convex.hessian(y, self._multipliers)
            self._hessian = y, self._multipliers, hessian
        return hessian

    def _advance(self, y: Array, move: Array, limits: Array) -> Array:
        """A flat cost can ask for a step far outside, from where the way back would be long."""
        polytope = self._region.polytope
        convex = self._region.convex
        for _ in range(60):  # from any length that is finite to none
            try:
                if (convex.values(y + move / 2) <= limits).all():
                    convex.values(y + move)
                    break
            except CostError:
                pass
            move = move / 2
        return polytope.clip(y + move)


def _with_cuts(polytope: Polytope, cuts: Sequence[_Cut]) -> Polytope:
    return replace(
        polytope,
        a_ub=np.vstack([polytope.a_ub, *(cut.row for cut in cuts)]),
        b_ub=np.concatenate([polytope.b_ub, [cut.rhs for cut in cuts]]),
    )

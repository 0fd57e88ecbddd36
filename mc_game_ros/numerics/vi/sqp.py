"""Newton's step on a region: the mapping is linearised, and the region is taken as it is.

Convex functions are met by sequential quadratic programming. Their earlier tangents stay on as
cuts, which are valid everywhere, so the iteration needs no line search to keep it from cycling.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import TINY, Array, max_norm
from ..convex import JACOBIAN_ERROR
from ..region import Region
from .affine_problem import Step
from .local_model import LocalModel, with_cuts
from .newton import Linearisation, sizes

_MOST_STEPS = 150  # from a million sizes outside a quartic constraint, it takes about 60
EXACT, ROUGH = 1e-12, 1e-8  # of each entry's size: a step that ends it, and one that may be noise
_STIFF = 1e6  # times the mapping's terms: a curvature so large is not that of an ordinary boundary
_PARALLEL = 1e-4  # radians; of two such cuts, the older would only make the faces degenerate


class _Cut(NamedTuple):
    function: int
    model: LocalModel

    @property
    def row(self) -> Array:
        return self.model.tangents.rows[self.function]

    def rhs(self, now: LocalModel) -> float:
        """An old cut is loosened by its error here, lest it cut off points that are feasible."""
        model, k = self.model, self.function
        _, errors, noise = model.tangents
        slack = 0.0 if now is model else 2 * noise[k] + errors[k] @ np.abs(now.at - model.at)
        return float(self.row @ model.at - model.values[k] + slack)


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
        self._model: LocalModel | None = None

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
            model = self._model = LocalModel(self._region, y, self._multipliers, self._model)
            rows = model.tangents.rows
            touching = np.flatnonzero(rows.any(axis=1) | (model.values > 0))
            fresh = [_Cut(k, model) for k in touching.tolist()]
            cuts = [*fresh, *(cut for cut in cuts if not self._is_replaced(cut, rows))]
            normals = np.array([cut.row for cut in cuts]).reshape(len(cuts), len(y))
            outer = with_cuts(polytope, normals, np.array([cut.rhs(model) for cut in cuts]))
            mapping = value + self._jacobian @ (y - x)
            errors = np.maximum(model.tangents.errors, JACOBIAN_ERROR * np.abs(rows))
            uncertainty = noise + self._multipliers @ errors
            hessian = model.hessian()
            jacobian = self._jacobian + hessian
            on = partial(
                Linearisation,
                y,
                mapping,
                jacobian,
                groups=self._groups,
                abs_cost=self._region.abs_cost,
            )
            linear = on(outer)
            step = linear.step(y, mapping, uncertainty)
            loosening = model.tangents.noise[touching]
            shift = np.zeros(len(y))
            for rhs in _within_noise(outer.b_ub, len(polytope.b_ub), loosening):
                moved = on(replace(outer, b_ub=rhs)).step(y, mapping, uncertainty)
                shift = np.maximum(shift, moved.verified * np.abs(moved.move - step.move))
            step = step._replace(rounding=step.rounding + shift)
            own, of_cuts, equal = np.split(
                step.multipliers, [len(polytope.b_ub), len(polytope.b_ub) + len(cuts)]
            )
            self._multipliers = np.zeros(convex.count)
            np.add.at(self._multipliers, [cut.function for cut in cuts], of_cuts)
            length = max_norm(
                np.maximum(np.abs(step.move) - step.rounding, 0) / sizes(y, linear.natural_units)
            )
            # The slopes' errors count by the multipliers, which a first step does not know yet.
            is_gauged = not loosening.any() or (self._multipliers @ errors <= 2 * uncertainty).all()
            if is_gauged and (length <= EXACT or last / 2 < length <= ROUGH):
                # An old cut may be wrong, if a function is not quite convex.
                if not of_cuts[len(fresh) :].any():
                    break
                cuts = []
            elif not step.verified and outer.is_empty():
                break
            y = model.advance(step.move)
            last = length
        else:
            step = step._replace(verified=False)
        terms = (
            np.abs(mapping) + np.abs(self._jacobian) @ np.abs(y) + self._multipliers @ np.abs(rows)
        )
        if (np.abs(hessian) @ np.abs(y) > _STIFF * terms).any() and not loosening.any():
            # Where a function leaves 0 with no slope, its multiplier has no bound. Errors in the
            # curvature can then take up a real pull along the boundary, and hide the way to go.
            pull, normals = (hessian @ step.move) * linear.units, rows.T * linear.units[:, None]
            normals = normals[:, self._multipliers > 0]
            pull -= normals @ np.linalg.lstsq(normals, pull, rcond=None)[0]
            share = max_norm(pull) / (max_norm(terms * linear.units) + TINY)
            step = step._replace(rounding=step.rounding + share * linear.units)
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


def _within_noise(rhs: Array, first: int, noise: Array) -> Iterator[Array]:
    """Other right sides that the `noise` of the rows from `first` on leaves possible.

    All move out, all move in, and each two move opposite ways at least once.
    """
    if noise.any():
        places = np.arange(len(noise))
        halves = [1 - 2 * (places >> bit & 1) for bit in range((len(noise) - 1).bit_length())]
        for signs in (1, -1, *halves):
            yield rhs + np.pad(signs * noise, (first, len(rhs) - first - len(noise)))

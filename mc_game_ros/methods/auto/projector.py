"""Keeps a mixed point to the constraints. Mixing keeps equalities, but may cross all others."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...errors import CostError
from ...game.remainder import remainder
from ...game.space import Space
from ...numerics.arrays import Array
from ...numerics.polytope import ON_FACE
from ...numerics.vi.proximal import Proximal
from ..base import bounded
from ..holding import HELD
from .norm import NEAR_ZERO, Norm

# Relative violations that a projection's own rounding leaves, and so are not worth another.
_LINEAR_MARGIN, _CURVED_MARGIN = 1e-12, 1e-10
# Of a function's terms. A step along its tangent leaves it by the square, which a projection mends.
_TANGENT_MARGIN = 1e-4
# Of an entry's size, and of its move: a constraint so near is reached, as far as targets can tell.
_TOUCHING, _NEAR = 1e-9, 0.05
# A step may cross one constraint for so many entries of x: one at a time is slow in a large game.
_ENTRIES_PER_CROSSING = 40
_FEASIBLE = 1e-5  # of a constraint's terms: a decision that breaks it by more is not handed out


@dataclass(frozen=True, eq=False)
class ScaledProjector:
    """It projects in the norm of the roots' scales."""

    space: Space
    norm: Norm
    held: Array | None = None  # the values of entries that must not move, and NaN elsewhere

    @classmethod
    def of_answer(cls, space: Space, x: Array, marks: Array, scales: Array) -> ScaledProjector:
        """The entries that are marked as held stay as in x."""
        is_held = marks >= HELD
        held = np.where(is_held, x, np.nan) if is_held.any() else None
        return cls(space, Norm(space, scales), held)

    @cached_property
    def _space(self) -> Space:
        if self.held is None:
            return self.space
        return remainder(self.space, ~np.isnan(self.held), self.held)

    @cached_property
    def _projectors(self) -> dict[int, Proximal]:
        return {}

    @cached_property
    def _units(self) -> Norm:
        """Until every root has measured its scales, only the constraints tell entries' units."""
        if (self.norm.scales != 1).all():
            return self.norm
        return Norm(self.space, 1 / np.nan_to_num(self.space.feasible.units, nan=1.0))

    @cached_property
    def _onto_all(self) -> Proximal:
        return Proximal(self._space.region.without_costs(), np.diag(self._units.scales**2))

    def nearest_feasible(self, x: Array) -> Array | None:
        """Within all constraints, the shared ones too. None if none is found."""
        if self._is_feasible(x):
            return x
        with contextlib.suppress(CostError, np.linalg.LinAlgError):
            if self._is_feasible(found := self._onto_all(x, x)):
                return found
        return None

    def _is_feasible(self, x: Array) -> bool:
        region = self._space.region
        margin = _FEASIBLE * (np.abs(x) + NEAR_ZERO * self._units.entry_sizes(x))
        return bool(
            (np.abs(self.clip(x) - x) <= margin).all()
            and region.polytope.holds(x, absolute=margin)
            and region.meets_functions(x, _FEASIBLE)
        )

    def face(self, target: Array) -> Array:
        """Which of the clusters' own constraints it lies on."""
        region = self._space.local_region
        if region.is_free:
            return np.zeros(2 * len(target), dtype=bool)
        return region.face(target, self.norm.entry_sizes(target))

    def clip(self, x: Array) -> Array:
        local = self._space.local
        return x if local.is_free else local.clip(x)

    def inside(self, wanted: Array) -> Array:
        """The nearest point within the clusters' own constraints."""
        space = self._space
        x = self.clip(bounded(wanted))
        if not (space.local.rows or space.local_region.convex):
            return x
        margin = _LINEAR_MARGIN * self.norm.entry_sizes(x)
        for place, cluster in enumerate(space.clusters):
            own = cluster.region
            block = cluster.block
            holds = own.polytope.holds(x[block], absolute=margin[block])
            if not (holds and own.meets_functions(x[block], _CURVED_MARGIN)):
                if place not in self._projectors:
                    metric = np.diag(self.norm.scales[block] ** 2)
                    self._projectors[place] = Proximal(own.without_costs(), metric)
                x[block] = self._projectors[place](wanted[block])
        return x

    def allows(self, target: Array, moved: Array) -> bool:
        """Whether a target can be moved so, within the clusters' constraints and past no kink."""
        region = self._space.local_region
        margin = ON_FACE * self.norm.entry_sizes(np.maximum(np.abs(target), np.abs(moved)))
        centre = region.abs_cost.centre
        has_crossed = (moved - centre) * np.sign(target - centre) < -margin
        return (
            not (np.abs(self.clip(moved) - moved) > margin).any()
            and not has_crossed[region.abs_cost.entries].any()
            and region.polytope.holds(moved, absolute=margin)
            and region.meets_functions(moved, _TANGENT_MARGIN)
        )

    def first_stop(self, point: Array, target: Array, wanted: Array) -> Array | None:
        """Where the way to `wanted` meets a linear constraint, beyond which other slopes hold.

        Those that the point or its target already lies on do not count.
        """
        feasible = self._space.feasible
        if feasible.is_free:
            return None

        def room(x: Array) -> Array:
            rows = feasible.b_ub - feasible.a_ub @ x
            return np.concatenate([x - feasible.lower, feasible.upper - x, rows])

        way = bounded(wanted) - point
        margin = _TOUCHING * self.norm.entry_sizes(point) + _NEAR * np.abs(target - point)
        least = np.concatenate([margin, margin, np.abs(feasible.a_ub) @ margin])
        here = room(point)
        rate = np.concatenate([-way, way, feasible.a_ub @ way])
        crossed = (np.minimum(here, room(target)) > least) & (rate > here)
        shares = np.sort(here[crossed] / rate[crossed])[len(point) // _ENTRIES_PER_CROSSING :]
        return point + shares[0] * way if len(shares) else None

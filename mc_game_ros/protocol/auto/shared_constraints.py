"""The shared constraints as one cluster's root sees them: their slopes in its block."""

from __future__ import annotations

import numpy as np

from ...game_model.space import Space
from ...numerics.arrays import Array
from .metric import differ


class SharedConstraints:
    def __init__(self, space: Space, block: slice) -> None:
        self._convex = space.shared_convex
        self._block = block
        self._linear = space.shared_rows[0][:, block]
        self.are_curved = bool(self._convex)
        self._recent: dict[bytes, Array] = {}  # slopes, by point
        self._hessian_multipliers = np.zeros(self._convex.count)  # at the last Hessian

    def at(self, x: Array) -> Array:
        """A root asks in turn at its point, its target and the point before, so those are kept."""
        if not self.are_curved:
            return self._linear
        key = x.tobytes()
        if key not in self._recent:
            slopes = self._convex.jacobian(x, block=self._block)[:, self._block]
            self._recent = dict(list(self._recent.items())[-2:])
            self._recent[key] = np.vstack([self._linear, slopes])
        return self._recent[key]

    def lagrangian_gradient(self, gradient: Array, x: Array, multipliers: Array) -> Array:
        return gradient + multipliers @ self.at(x) if len(multipliers) else gradient

    def dual_curvature(self, x: Array, moves: Array) -> Array:
        """How far a unit multiplier moves each constraint. `moves` are a Metric's."""
        return ((self.at(x) @ moves) ** 2).sum(axis=1)

    def hessian(self, x: Array, multipliers: Array) -> Array | float:
        if not self.are_curved:
            return 0.0
        self._hessian_multipliers = np.maximum(multipliers[len(self._linear) :], 0.0)
        whole = self._convex.hessian(x, self._hessian_multipliers, self._block)
        return whole[self._block, self._block]

    def is_hessian_outdated(self, multipliers: Array) -> bool:
        """It is proportional to the functions' multipliers."""
        if not self.are_curved:
            return False
        return differ(np.maximum(multipliers[len(self._linear) :], 0.0), self._hessian_multipliers)

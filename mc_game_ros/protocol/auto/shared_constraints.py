"""The shared constraints as one cluster's root sees them: their slopes in its block."""

from __future__ import annotations

import numpy as np

from ...game_model.space import Space
from ...numerics.arrays import Array


class SharedConstraints:
    def __init__(self, space: Space, block: slice) -> None:
        self._convex = space.shared_convex
        self._block = block
        self._linear = space.shared_rows[0][:, block]
        self.are_curved = bool(self._convex)
        self._last = b"", self._linear
        self._hessian_multipliers = np.zeros(self._convex.count)  # at the last Hessian

    def at(self, x: Array) -> Array:
        if self.are_curved and self._last[0] != x.tobytes():
            slopes = self._convex.jacobian(x, block=self._block)[:, self._block]
            self._last = x.tobytes(), np.vstack([self._linear, slopes])
        return self._last[1]

    def lagrangian_gradient(self, gradient: Array, x: Array, multipliers: Array) -> Array:
        return gradient + multipliers @ self.at(x) if len(multipliers) else gradient

    def dual_curvature(self, x: Array, moves: Array) -> Array:
        """How far a unit price moves each constraint. `moves` are orthonormal in the metric."""
        return ((self.at(x) @ moves) ** 2).sum(axis=1)

    def hessian(self, x: Array, multipliers: Array) -> Array | float:
        if not self.are_curved:
            return 0.0
        self._hessian_multipliers = np.maximum(multipliers[len(self._linear) :], 0.0)
        return self._convex.hessian(x, self._hessian_multipliers, self._block)[
            self._block, self._block
        ]

    def has_bent(self, multipliers: Array) -> bool:
        """Whether the Hessian may be off by a factor of 2, as the prices have changed so much."""
        if not self.are_curved:
            return False
        new, old = np.maximum(multipliers[len(self._linear) :], 0.0), self._hessian_multipliers
        return bool(((new > 2 * old) | (old > 2 * new)).any())

"""The norm in which all agents measure a move, from the scales that the roots publish."""

from __future__ import annotations

import numpy as np

from ...game.space import Space
from ...numerics.arrays import Array

NEAR_ZERO = 0.01  # of its block's size: that of an entry near zero
_BAND = 10.0  # how much more one cluster may count than a typical one, whatever its cost's unit


class Norm:
    """An entry's scale is the square root of its cluster's curvature in it."""

    def __init__(self, space: Space, scales: Array) -> None:
        self.scales = scales
        self._has_one_unit = bool(space.shared_count)  # of cost, as all pay the same prices
        self._starts, self.owner = space.block_starts, space.owners

    def block_sizes(self, x: Array) -> Array:
        return np.maximum.reduceat(np.abs(x) * self.scales, self._starts)

    def entry_sizes(self, x: Array) -> Array:
        """The size of each entry's block, in that entry's unit."""
        return self.block_sizes(x)[self.owner] / self.scales

    def weights(self, span: Array) -> Array:
        """The scales, evened out between clusters whose entries are of the sizes in `span`."""
        if self._has_one_unit:
            return self.scales
        sizes = self.block_sizes(span).tolist()
        known = sorted(size for size in sizes if size) or [1.0]
        typical = known[len(known) // 2]
        if known[0] * _BAND >= typical >= known[-1] / _BAND:
            return self.scales
        factors = [min(max(s, typical / _BAND), typical * _BAND) / s if s else 1 for s in sizes]
        return self.scales * np.array(factors)[self.owner]

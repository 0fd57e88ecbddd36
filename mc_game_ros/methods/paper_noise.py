"""How much of a cost's gradient is noise, near the x of `method: paper`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..errors import CostError
from ..game.cost import Cost
from ..game.space import Space
from ..numerics.arrays import EPSILON, TINY, Array, max_norm
from ..numerics.vi.newton import SMALLEST

JITTER = 3  # times one agent's measured noise, which is a bound: what it stirs up in the others
_REMEASURE = 0.1  # relative change of x, up to which the gradient's terms are taken to stay
_LEAST_SHARE = 1e-4  # of the largest entry: the size of one that is near zero


def sizes_of(x: Array) -> Array:
    return np.maximum(np.abs(x), max(_LEAST_SHARE * max_norm(x), SMALLEST))


class Noise(NamedTuple):
    cost: Cost
    sizes: Array  # of the entries of x at which it was measured
    magnitude: Array  # of the gradient's terms, for each entry of the block
    error: Array  # and their rounding error

    @classmethod
    def measure(cls, cost: Cost, space: Space, x: Array, gradient: Array) -> Noise:
        sizes = sizes_of(x)
        point = space.local.clip(np.copysign(sizes, x))
        try:
            there, error = cost.measure(point)
            return cls(cost, sizes, cost.magnitude(point, there), error)
        except CostError:  # the edge of the cost's domain is just beside x
            return cls(cost, sizes, np.abs(gradient), EPSILON * np.abs(gradient))

    def holds_for(self, cost: Cost, x: Array) -> bool:
        return cost is self.cost and max_norm(sizes_of(x) / self.sizes - 1) <= _REMEASURE

    def error_bound(self, members: int) -> float:
        """How far a coarse cost leaves x uncertain, relative to its size; 0 for an exact one."""
        if not self.cost.is_coarse:
            return 0.0
        return JITTER * members * max_norm(self.error / (self.magnitude + TINY))

"""Notices that a cost has changed by itself, as one that reads a sensor does."""

from __future__ import annotations

import numpy as np

from ..errors import CostError
from ..game.cost import Cost
from ..numerics.arrays import Array

PERIOD = 0.08  # seconds between looks: a change shows within 0.2 s, with time to spare
_MARGIN = 0.01  # of the tolerance: a smaller change of the gradient moves x by less than that


class Drift:
    """Compares the gradient at one point with what it was there."""

    def __init__(self, cost: Cost, x: Array, tolerance: float, now: float) -> None:
        self._cost = cost
        self._x = x
        self._looked_at = now
        self._gradient, noise = cost.measure(x)
        terms = cost.magnitude(x, self._gradient)
        # Two gradients differ by a few times their estimated rounding error.
        self._allowed = 10 * noise + _MARGIN * tolerance * np.minimum(terms, 1)
        self._values = cost.fingerprint(x)

    def has_happened(self, now: float) -> bool:
        if now - self._looked_at < 0.9 * PERIOD:  # a timer may fire a little early
            return False
        self._looked_at = now
        try:
            values = self._cost.fingerprint(self._x)
            if values == self._values:
                return False
            self._values = values
            change = self._cost.gradient(self._x) - self._gradient
        except CostError:
            return True
        return bool((np.abs(change) > self._allowed).any())

"""When the agents measure their curvature. It is costly, and a new metric wipes the iterates."""

from __future__ import annotations

import numpy as np

from ...numerics.arrays import Array
from ...numerics.vi.newton import SMALLEST
from .norm import Norm

_FAR = 0.3  # of a block's size: after such a move, a cubic cost's curvature is a third off
_METRICS_PER_ITERATE = 4  # after so many new ones, the mixing keeps each for one more iterate


class CurvatureSchedule:
    def __init__(self, x: Array) -> None:
        self.is_wanted = True  # at the present point
        self.new_metrics = 0
        self._measured_at = x
        self._age = 0  # points since the start

    def is_far(self, x: Array, norm: Norm) -> bool:
        """From where the curvature was last measured."""
        size = norm.block_sizes(np.maximum(np.abs(x), SMALLEST))
        return bool((norm.block_sizes(x - self._measured_at) > _FAR * size).any())

    def ask(self, x: Array) -> Array:
        """For a measurement at x, which it returns."""
        self.is_wanted = True
        self._measured_at = x
        return x

    def note_point(self, x: Array, norm: Norm, iterates: int) -> None:
        """Each metric gets time to gather `iterates`: ever more, lest they cycle."""
        self._age += 1
        self.is_wanted = False
        if iterates < 2 + self.new_metrics // _METRICS_PER_ITERATE:
            return
        if self._age & (self._age + 1) == 0 or self.is_far(x, norm):  # at 3, 7, 15, ...
            self.ask(x)

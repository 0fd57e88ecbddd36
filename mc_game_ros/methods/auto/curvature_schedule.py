"""When the agents measure their curvature. It is costly, and a new metric wipes the iterates."""

from __future__ import annotations

import numpy as np

from ...numerics.arrays import Array
from ...numerics.vi.newton import SMALLEST
from .norm import Norm
from .proposal import Flag

_FAR = 0.3  # of a block's size: after such a move, a cubic cost's curvature is a third off
_METRICS_PER_ITERATE = 4  # after so many new ones, the mixing keeps each for one more iterate

_FADING = 4  # new metrics in a row: by point 15, x is as a rule near a minimum that has curvature


class CurvatureSchedule:
    def __init__(self, x: Array) -> None:
        self.is_wanted = True  # at the present point
        self.new_metrics = 0
        self._measured_at = x
        self._age = 0  # points since the start
        self._changes = 0  # measurements in a row with a new metric, until they are enough

    @property
    def is_fading(self) -> bool:
        """As towards a flat minimum, where the last metric makes the way look far too short."""
        return self._changes >= _FADING

    def is_far(self, x: Array, norm: Norm) -> bool:
        """From where the curvature was last measured."""
        size = norm.block_sizes(np.maximum(np.abs(x), SMALLEST))
        return bool((norm.block_sizes(x - self._measured_at) > _FAR * size).any())

    def ask(self, x: Array) -> Array:
        """For a measurement at x, which it returns."""
        self.is_wanted = True
        self._measured_at = x
        return x

    def note_point(self, x: Array, norm: Norm, iterates: int, flags: Flag) -> None:
        """Each metric gets time to gather `iterates`: ever more, lest they cycle."""
        if self.is_wanted and not self.is_fading:
            self._changes = self._changes + 1 if Flag.NEW_METRIC in flags else 0
        self._age += 1
        self.is_wanted = False
        if iterates < 2 + self.new_metrics // _METRICS_PER_ITERATE:
            return
        if self._age & (self._age + 1) == 0 or self.is_far(x, norm):  # at 3, 7, 15, ...
            self.ask(x)

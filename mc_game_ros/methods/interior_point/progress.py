"""Whether an attempt goes on, takes its step back, has its answer, or is to be given up."""

from __future__ import annotations

import math
from enum import Enum, auto

from ...game.accuracy import WORST_ACCURACY
from ...numerics.interior.figures import Figures

_MARGIN = 0.1  # of the tolerance, so that a monitor, which measures otherwise, agrees
_NONLINEAR = 0.5  # of a step's energy: a linear model that misses more has led too far
_MOST_HALVINGS, _MOST_IF_UNDEFINED = 8, 40  # of one step; after the first, the model is at fault
_FLAT = 4  # iterations that do not halve an error which is already small: rounding has its say
# Signs that the limits cannot be met: multipliers that wind up to so many times the first gap, and
# so many short steps in a row.
_WOUND_UP, _SHORT, _MOST_SHORT = 100.0, 0.01, 4
_PATIENCE, _MOST_ITERATIONS = 30, 200  # with no progress, and in all


class Course(Enum):
    ON = auto()
    BACK = auto()
    DONE = auto()
    LOST = auto()


class Progress:
    def __init__(self, tolerance: float) -> None:
        self._tolerance = tolerance
        self.error = 1.0
        self.best = math.inf
        self._first_gap = self._gap = self._least_gap = math.inf
        self._iterations = self._halvings = self._flat = self._idle = self._short = 0

    def review(self, figures: Figures, length: float) -> Course:
        """`length` is that of the step which has led here."""
        is_too_far = figures.missed > _NONLINEAR * (figures.energy + self._gap)
        if figures.failures or (is_too_far and self._halvings < _MOST_HALVINGS):
            self._halvings += 1
            return Course.BACK if self._halvings <= _MOST_IF_UNDEFINED else Course.LOST
        self._short = self._short + 1 if 0 < length < _SHORT and not self._halvings else 0
        self._halvings, self._iterations = 0, self._iterations + 1
        self.error, self._gap = figures.error, figures.gap
        if self._iterations == 1:
            self._first_gap = max(figures.gap, figures.pressure)
        self._flat, self._idle = self._flat + 1, self._idle + 1
        if figures.error < self.best / 2:
            self.best, self._flat, self._idle = figures.error, 0, 0
        if figures.gap < self._least_gap / 2 and self.best > WORST_ACCURACY:
            self._least_gap, self._idle = figures.gap, 0
        if figures.error <= _MARGIN * self._tolerance:
            return Course.DONE
        if self._flat >= _FLAT and figures.error <= min(2 * self.best, WORST_ACCURACY):
            return Course.DONE
        is_wound_up = figures.pressure > _WOUND_UP * self._first_gap > 0
        is_stuck = self._short >= _MOST_SHORT or self._idle >= _PATIENCE
        is_lost = is_wound_up or is_stuck or self._iterations >= _MOST_ITERATIONS
        return Course.LOST if is_lost or not math.isfinite(figures.error) else Course.ON

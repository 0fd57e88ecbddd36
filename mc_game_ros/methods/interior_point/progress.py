"""Whether an attempt goes on, takes its step back, has its answer, or is to be given up."""

from __future__ import annotations

import math
from enum import Enum, auto

from ...numerics.interior.figures import Figures

_MARGIN = 0.1  # of the tolerance, so that a monitor, which measures otherwise, agrees
CUT = 3.0  # by which a step is shortened that has led too far
_NONLINEAR = 0.5  # of what a step was to gain: a linear model that misses more has led too far
_MOST_CUTS = 30  # of one step, which leave 1e-14 of it
# Where a cost flattens, Newton's direction leads far out, and a cut step gains little. These keep
# an entry's next move to about ten times its size, and at the most to a tenth of it.
_LEAST_DAMPING, _MOST_DAMPING = 0.1, 10.0
_USUAL = 1e-6  # a tolerance that rounding does not put out of reach
_FLAT = 4  # iterations that do not halve an error which is already small: rounding has its say
# Signs that the limits cannot be met: multipliers that wind up to so many times the first gap, and
# so many short steps in a row.
_WOUND_UP, _SHORT, _MOST_SHORT = 100.0, 0.01, 4
_CLOSED = 1e-40  # of the first gap: far less than a penalty needs, so a further fall is no progress
# Of a step's work. Towards the minimum of x^4 or a higher power, Newton's model misses 0.3 to 0.37
# of it at every step. Forces are then tiny long before x is near, so it goes on while that lasts.
_CREEPING = 0.2, 0.45
_MOST_CREEPS = 60  # such steps, which leave 1e-5 of the way at x^6
_PATIENCE, _MOST_ITERATIONS = 30, 200  # with no progress, and in all


class Course(Enum):
    ON = auto()
    BACK = auto()
    DONE = auto()
    LOST = auto()


class Progress:
    def __init__(self, tolerance: float, may_be_infeasible: bool) -> None:
        self._may_be_infeasible = may_be_infeasible
        self._tolerance = tolerance
        self.error = 1.0
        self.damping = 0.0  # see Price
        self.best = math.inf
        self._first_gap = self._gap = self._least_gap = math.inf
        self._iterations = self._cuts = self._flat = self._idle = self._short = self._creeps = 0

    def review(self, figures: Figures, length: float) -> Course:
        """`length` is that of the step which has led here."""
        gain = figures.energy / (length or 1.0) + self._gap * (length or 1.0)
        if figures.failures or figures.missed > _NONLINEAR * gain:
            self._cuts += 1
            if not figures.failures:
                self.damping = min(max(CUT * self.damping, _LEAST_DAMPING), _MOST_DAMPING)
            return Course.BACK if self._cuts <= _MOST_CUTS else Course.LOST
        self.damping /= 1.0 if self._cuts else CUT
        self._short = self._short + 1 if 0 < length < _SHORT and not self._cuts else 0
        self._cuts, self._iterations = 0, self._iterations + 1
        self.error, self._gap = figures.error, figures.gap
        if self._iterations == 1:
            self._first_gap = max(figures.gap, figures.pressure)
        self._flat, self._idle = self._flat + 1, self._idle + 1
        if figures.error < self.best / 2:
            self.best, self._flat, self._idle = figures.error, 0, 0
        if _CLOSED * self._first_gap < figures.gap < self._least_gap / 2 and self.best > _USUAL:
            self._least_gap, self._idle = figures.gap, 0
        is_creeping = _CREEPING[0] * figures.energy < figures.missed < _CREEPING[1] * figures.energy
        self._creeps = self._creeps + 1 if is_creeping else 0
        if figures.error <= _MARGIN * self._tolerance:
            return Course.ON if 1 < self._creeps < _MOST_CREEPS else Course.DONE
        if self._flat >= _FLAT and figures.error <= min(
            2 * self.best, max(self._tolerance, _USUAL)
        ):
            return Course.DONE
        is_wound_up = figures.pressure > _WOUND_UP * self._first_gap > 0
        is_suspect = self._may_be_infeasible and (is_wound_up or self._short >= _MOST_SHORT)
        is_lost = is_suspect or self._idle >= _PATIENCE or self._iterations >= _MOST_ITERATIONS
        return Course.LOST if is_lost or not math.isfinite(figures.error) else Course.ON

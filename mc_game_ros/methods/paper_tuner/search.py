"""Scores settings by running them, and walks to better ones on a grid."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from ...errors import CostError
from ...numerics.arrays import TINY
from ..base import DivergedError
from ..setup import Tuning

# For each step of a trial: the distance from the goal, and the size of the last move.
Trial = Callable[[Tuning], Iterator[tuple[float, float]]]
Change = Callable[[Tuning], Tuning]


_PER_DOUBLING = 8  # grid values 9% apart: far coarser than any rounding that differs between hosts
# Rounds to the nearest grid value. An exact 0.5 would put halves of a grid step on the boundary,
# where each host's rounding error would decide. Any odd number near 0.5 does as well.
_HALF = 0.4871
_CLEARLY_BETTER = 0.97  # of the best steps: a smaller gain may come from rounding, and so differ
_MOST_REPEATS = 12  # of one change: so many doublings span all likely steps
_BEST_REDUCTION = 1e-11  # of the first error: rounding allows no more, wherever the goal is
_BLOWN_UP = 1e4  # times the first error, and so much more: no transient of a stable step is as high
_NO_DECAY = 1e-9  # a rate for each step that rounding could explain


def on_grid(value: float) -> float:
    """The nearest grid value, in three digits so that a file holds it exactly."""
    place = math.floor(_PER_DOUBLING * math.log2(value) + _HALF)
    return float(f"{2 ** (place / _PER_DOUBLING):.3g}")


def scaled(key: str, factor: float) -> Change:
    def change(tuning: Tuning) -> Tuning:
        value = getattr(tuning, key)
        if key == "penalty":
            return replace(tuning, penalty=[on_grid(item * factor) for item in value])
        return replace(tuning, **{key: on_grid(value * factor)})  # type: ignore[arg-type]

    return change


class Search:
    """Keeps the best settings. One trial lasts `horizon` steps at most, and all `budget`."""

    def __init__(self, trial: Trial, goal: float, horizon: int, budget: int) -> None:
        self._trial = trial
        self._goal = goal
        self._horizon = horizon
        self._budget = budget
        self._tried: set[object] = set()
        self.best: Tuning | None = None
        self.steps = math.inf  # that the best needs, measured or extrapolated

    def attempt(self, tuning: Tuning) -> bool:
        """Try settings, and keep them if they are clearly the best so far."""
        if self.best is not None and self._budget <= 0:
            return False
        if (key := (tuning.step_size, tuning.dual_step, *tuning.penalty)) in self._tried:
            return False
        self._tried.add(key)
        steps = self._score(tuning)
        if not steps < _CLEARLY_BETTER * self.steps:
            return False
        self.best = tuning
        self.steps = steps
        return True

    def back_off(self, tuning: Tuning, factor: float, tries: int) -> None:
        """Shorten the step until some settings converge."""
        for _ in range(tries):
            if self.best is not None or self.attempt(tuning):
                return
            tuning = scaled("step_size", factor)(tuning)

    def climb(self, changes: Iterable[Change]) -> None:
        """Repeat each change for as long as it helps."""
        for change in changes:
            for _ in range(_MOST_REPEATS):
                if self.best is None or not self.attempt(change(self.best)):
                    break

    def _score(self, tuning: Tuning) -> float:
        history: list[tuple[float, float]] = []
        try:
            for error, move in self._trial(tuning):
                self._budget -= 1
                history.append((error, move))
                if error <= max(self._goal, _BEST_REDUCTION * history[0][0]):
                    return len(history)
                if not error < _BLOWN_UP * (history[0][0] + 1) or len(history) > self.steps:
                    return math.inf
                if _is_oscillating(history):
                    return math.inf
                if len(history) >= self._horizon:
                    break
        except (CostError, DivergedError):
            return math.inf
        # Moves show a slowly growing oscillation long before the error does.
        quarters = [part.max(axis=0) for part in np.array_split(np.array(history) + TINY, 4)]
        decay = np.log(quarters[2] / quarters[3]) / (len(history) / 4)
        # Under constraints the residual can stay level while x still travels at a steady pace.
        rate = decay.min() if decay[0] > _NO_DECAY else decay[1]
        if rate <= _NO_DECAY:
            return math.inf
        return float(len(history) + math.log(history[-1][0] / self._goal) / rate)


def _is_oscillating(history: list[tuple[float, float]]) -> bool:
    """Too long a step inside bounds never diverges: it makes large moves and no progress.

    The last quarter is compared with the second, as the first is a transient. The error must not
    have fallen by 1%, nor the moves by 10%, and the moves must be a tenth of the error or more.
    """
    count = len(history)
    if count < 16 or count % 8:  # four steps to a quarter; and the test is not free
        return False
    errors, moves = np.array(history).T
    stuck = errors[-count // 4 :].max() > 0.99 * errors[count // 4 : count // 2].max()
    return bool(
        stuck
        and moves[-count // 4 :].max()
        > max(0.1 * errors[-1], 0.9 * moves[count // 4 : count // 2].max())
    )

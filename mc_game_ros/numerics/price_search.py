"""A search for the prices at which several parties' answers meet common constraints.

Each party solves a small, strictly convex problem of its own at the given prices. A *sweep* sums
what they answer. The sum of their minima is the dual function, which is concave, and the right
prices are at its top. The search climbs it by Newton's steps, with a ridge and a line search for
where the parties' active constraints change. It knows nothing of who the parties are.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .arrays import Array

# Of the reach. It keeps dependent rows solvable, and changes a step in its tenth digit.
LEAST_RIDGE = 1e-10
_RELAXATION = 10.0  # of the ridge after a whole step: a factor of a million takes six sweeps
_MOST_RIDGE = 1e3  # the reach is only a guess, and may be this much too small
_ARMIJO = 0.1  # of the rise that the first slope promises: what a step past the top must gain
_SHORTEST_CUT, _LONGEST_CUT = 0.05, 0.7  # so that a cut neither creeps nor repeats its trial
_MOST_CUTS = 6  # in a row; after that the values are rounding error, or a party's problem changed


class Sweep(NamedTuple):
    price: Array
    excess: Array  # by how much the answers break each constraint: the dual function's gradient
    slope: Array  # how fast the excess falls as the prices rise, while the active constraints stay
    reach: Array  # about what the slope's diagonal would be with nothing active; positive
    value: float  # of the dual function


class _Line(NamedTuple):
    """A step that is on trial."""

    base: Sweep
    step: Array
    share: float  # of the step, at which the trial lies
    cuts: int


def unmet(price: Array, excess: Array, reach: Array, floor: Array) -> Array:
    """Each row's excess, or its slack as far as its price could close that. Zero at the top."""
    return np.maximum(excess, (floor - price) * reach)


def newton_step(sweep: Sweep, floor: Array, ridge: float = LEAST_RIDGE) -> Array:
    """The change of the prices to the top of the dual function's quadratic model."""
    units = sweep.reach**-0.5
    matrix = sweep.slope * np.outer(units, units) + ridge * np.eye(len(units))
    least = (floor - sweep.price) / units
    step = _bounded_minimum(matrix, sweep.excess * units, least)
    return np.where(step > least, step * units, floor - sweep.price)


class PriceSearch:
    """`floor` is 0 for the price of an inequality, and minus infinity for that of an equality."""

    def __init__(self, floor: Array) -> None:
        self.ridge = 1.0
        self._floor = floor
        self._line: _Line | None = None

    @property
    def choices(self) -> tuple[float, float]:
        """The ridge, and the share of the step on trial. Rounding changes neither, but at a tie."""
        return self.ridge, 0.0 if self._line is None else self._line.share

    def restart(self) -> None:
        """The parties' problems have changed. The ridge suits similar ones, and carries over."""
        self._line = None

    def next_price(self, sweep: Sweep) -> Array:
        """`sweep` is at the price that was last returned, or at any after a restart."""
        line = self._line
        if line is not None:
            cut = _cut(line, sweep)
            if cut < 1 and line.cuts < _MOST_CUTS:
                return self._try(line._replace(share=cut * line.share, cuts=line.cuts + 1))
            self.ridge = self._next_ridge(line)
        step = newton_step(sweep, self._floor, self.ridge)
        return self._try(_Line(sweep, step, 1.0, 0))

    def _next_ridge(self, line: _Line) -> float:
        if line.cuts:
            return min(_MOST_RIDGE, 2 * self.ridge / line.share)
        return max(LEAST_RIDGE, self.ridge / _RELAXATION)

    def _try(self, line: _Line) -> Array:
        self._line = line
        return np.maximum(line.base.price + line.share * line.step, self._floor)


def _cut(line: _Line, trial: Sweep) -> float:
    """The share of the way to `trial` at which the top lies; 1 if the trial is good enough."""
    way = line.share * line.step
    first, last = float(line.base.excess @ way), float(trial.excess @ way)
    rise = trial.value - line.base.value
    if last >= 0 or first <= 0 or rise >= _ARMIJO * first:
        return 1.0
    # The slope is taken to fall steadily over one stretch, and to be level elsewhere. The middle
    # of that stretch is where the two tangents meet.
    middle = min(max((rise - last) / (first - last), 0.0), 1.0)
    start, end = max(0.0, 2 * middle - 1), min(1.0, 2 * middle)
    top = start + (end - start) * first / (first - last)
    return round(min(max(top, _SHORTEST_CUT), _LONGEST_CUT), 2)


def _bounded_minimum(matrix: Array, pull: Array, least: Array) -> Array:
    """The s >= least that makes s' matrix s / 2 - pull' s least, by a primal active-set method.

    It starts from s = 0, which is allowed, so idle rows never enter a solve.
    """
    step = np.zeros(len(pull))
    free = least < 0
    for _ in range(10 * len(pull) + 10):  # each pass frees or fixes a row; rounding may cycle
        descent = pull - matrix @ step
        move = np.zeros(len(pull))
        move[free] = np.linalg.solve(matrix[np.ix_(free, free)], descent[free])
        blocked = np.flatnonzero(step + move < least)
        if len(blocked):
            shares = (least - step)[blocked] / move[blocked]
            first = blocked[shares.argmin()]
            step = np.maximum(step + shares.min() * move, least)
            step[first] = least[first]
            free[first] = False
            continue
        step += move
        terms = np.abs(pull) + np.abs(matrix) @ np.abs(step)
        wanted = np.where(free, 0.0, pull - matrix @ step - 1e-14 * terms)  # less its rounding
        if wanted.max() <= 0:
            break
        free[wanted.argmax()] = True
    return step

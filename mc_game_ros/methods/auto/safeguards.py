"""What keeps the mixing from a bad step, where the game is not affine.

The numbers come from trials, and are not critical. benchmarks/safeguards.py switches each
safeguard off in turn, and shows what needs it.
"""

from __future__ import annotations

import numpy as np

from ...numerics.arrays import Array, norm
from .anderson import Iterate

_OVER_DAMPING = 3  # times the secant step: the next mixing takes back an overshoot of this size
_STEADY = 0.3  # of a move, and of the last step: along a flat valley, the move changes by less
_OUTLIER = 1e3  # a move this many times the best is from too far out to tell anything
_EXTRAPOLATION = 4  # times the last displacement: crosses a factor of a million in ten steps
# The best move must shrink by this factor in so many steps. GMRES may stand still for a few.
_PROGRESS, _PATIENCE = 0.98, 12
# After a cost has failed, the shares of the way there to try. A cost is often undefined only on a
# bound, so the first is nearly all of it.
_BACKTRACKING = (0.9, 0.3, 0.1, *[0.03] * 12)
_MOST_FAILURES = 60  # four such searches with no progress: the equilibrium lies where a cost fails
_REVERSED = -0.3  # the cosine of 107 degrees: a move and a step so far apart are opposed
# A limit on the step grows by this factor, then by its square, and so on. It is gone in six steps.
_FIRST_GROWTH, _LAST_GROWTH = 1.2, 1e3


def secant_damping(before: Iterate, last: Iterate, weights: Array, otherwise: float) -> float:
    """For the part of the move that no iterate explains."""
    distance = float(norm((last.point - before.point) * weights))
    change = float(norm((last.move - before.move) * weights))
    return min(1.0, _OVER_DAMPING * distance / (change or distance)) if distance else otherwise


def is_backwards(iterate: Iterate, new: Array, weights: Array) -> bool:
    """Whether the step to `new` goes against the move, where a monotone game has no answer.

    Mixing does that along a flat valley on a face, where both ways are the same to it.
    """
    way, move = (new - iterate.point) * weights, iterate.move * weights
    return bool(iterate.face.any() and way @ move < _REVERSED * norm(way) * norm(move))


def is_drift(iterates: list[Iterate], new: Array, weights: Array) -> bool:
    """Whether the move is steady, and the step to `new` outruns it, within 60 degrees."""
    last = iterates[-1]
    way, move = (new - last.point) * weights, last.move * weights
    for before in iterates[-2:-1]:  # there is none after extrapolating, which shows as much
        distance = min(norm(move), norm((last.point - before.point) * weights))
        if norm(before.move * weights - move) >= _STEADY * distance:
            return False
    return bool(norm(way) > norm(move) and way @ move > norm(way) * norm(move) / 2)


def is_outlier(move: Array, best_move: Array, weights: Array) -> bool:
    return bool(norm(move * weights) > _OUTLIER * norm(best_move * weights))


def along_linear_cost(
    before: Iterate, last: Iterate, best: Iterate, weights: Array
) -> Array | None:
    """A longer step, if the last one left the move as it was, so that there is no slope to go by.

    The move must still point the way of the step, to 18 degrees, and be within a tenth of the best.
    Its change must be small both beside itself and beside the step.
    """
    displacement, move = (last.point - before.point) * weights, last.move * weights
    change = last.move - before.move
    distance, length = norm(displacement), norm(move)
    is_aligned = displacement @ move > 0.95 * distance * length
    is_unchanged = norm(change * weights) < min(0.03 * length, 1e-3 * distance)
    if not (is_aligned and is_unchanged and length < 1.1 * norm(best.move * weights)):
        return None
    steady = np.abs(change) < np.abs(last.move) / 2  # the rest converges
    stretch = np.where(steady, max(1.0, _EXTRAPOLATION * float(distance / length)), 1.0)
    return last.point + stretch * last.move


class Progress:
    """Whether the moves still get shorter."""

    def __init__(self) -> None:
        self.best: Iterate | None = None
        self.idle = 0  # steps since they did

    @property
    def has_stalled(self) -> bool:
        return self.idle >= _PATIENCE

    def note(self, iterate: Iterate, weights: Array) -> bool:
        """True if its move is progress."""
        best = self.best
        self.idle += 1
        if best is None or norm(iterate.move * weights) < _PROGRESS * norm(best.move * weights):
            self.best = iterate
            self.idle = 0
        return not self.idle

    def excuse(self) -> None:
        """The last step does not count. Earlier ones still do, or a cycle could go on for ever."""
        self.idle = max(0, self.idle - 1)


class Backtracking:
    """Counts the points at which a cost has failed."""

    def __init__(self) -> None:
        self._in_a_row = 0
        self._in_all = 0  # less one for each step that made progress

    @property
    def has_tries(self) -> bool:
        return self._in_a_row < len(_BACKTRACKING) and self._in_all < _MOST_FAILURES

    def fail(self) -> float:
        """The share of the way to the failed point that is to be tried next."""
        self._in_a_row += 1
        self._in_all += 1
        return _BACKTRACKING[min(self._in_a_row, len(_BACKTRACKING)) - 1]

    def succeed(self, is_progress: bool) -> None:
        self._in_a_row = 0
        self._in_all = max(0, self._in_all - is_progress)


class StepLimit:
    """Where slopes are no guide, a step that went too far limits the next to half of it."""

    def __init__(self) -> None:
        self.previous: Iterate | None = None
        self._longest: Array | None = None  # a displacement as long as the next may be
        self._growth = 1.0

    def observe(self, iterate: Iterate, weights: Array, lacks_slopes: bool) -> None:
        previous, self.previous = self.previous, iterate
        if previous is None:
            return
        way = iterate.point - previous.point
        displacement, then, now = way * weights, previous.move * weights, iterate.move * weights
        points_back = displacement @ now < _REVERSED * norm(displacement) * norm(now)
        if points_back and displacement @ then > 0 and (self._longest is not None or lacks_slopes):
            self._longest = way / 2
            self._growth = _FIRST_GROWTH
        elif self._longest is not None:
            self._longest = self._longest * self._growth
            self._growth **= 2
            if self._growth > _LAST_GROWTH:
                self._longest = None

    def apply(self, point: Array, new: Array, weights: Array) -> Array:
        if self._longest is None:
            return new
        distance, most = norm((new - point) * weights), norm(self._longest * weights)
        return new if distance <= most else point + (new - point) * (most / distance)

"""Anderson acceleration of the roots' proposals, with an extragradient method to fall back on.

An *iterate* is a point and the roots' target from there. Its *move* is the target less the point,
which is the fixed-point residual. The next point comes from the combination of iterates whose moves
cancel best. For an affine game this is GMRES, and needs no step size.

The safeguards' numbers come from trials, and are not critical. benchmarks/round_count.py and
benchmarks/campaign.py show what a change to one does.
"""

from __future__ import annotations

from enum import IntEnum, auto
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from ...numerics.arrays import TINY, Array

_MEMORY = 25  # iterates; 10 is too few for ill-conditioned games of 50 entries
_RIDGE = 1e-12  # on the Gram matrix of unit columns: a little above its rounding error
_ROUNDING = 1e-16  # of a squared displacement: a smaller change of the move is rounding error
_OVER_DAMPING = 3  # times the secant step: the next mixing takes back an overshoot of this size

# The best move must shrink by this factor in so many steps. GMRES may stand still for a few.
_PROGRESS, _PATIENCE = 0.98, 8
_TRUST = 100  # times the spread of the last three points: farther out, the slopes tell little
_OUTLIER = 1e3  # a move this many times the best is from too far out to tell anything
_AFTER_OUTLIER = 0.3  # of the way there: under a half, as such a cost grows faster than linearly

# After a cost has failed, the shares of the way there to try. A cost is often undefined only on a
# bound, so the first is nearly all of it.
_BACKTRACKING = (0.9, 0.3, 0.1, *[0.03] * 12)
_MOST_FAILURES = 60  # four such searches with no progress: the equilibrium lies where a cost fails

_EXTRAPOLATION = 4  # times the last displacement: crosses a factor of a million in ten steps
_REVERSED = -0.7  # the cosine of 135 degrees: a move that points so far back shows an overshoot
# A limit on the step grows by this factor, then by its square, and so on. It is gone in six steps.
_FIRST_GROWTH, _LAST_GROWTH = 1.2, 1e3

_FIRST_EXTRAGRADIENTS = 3  # steps after the first stall: enough for the line search to settle
# Their growth with each stall, so that in the end the sure method gets as many as it needs.
_MORE_EXTRAGRADIENTS, _MOST_STALLS = 1.5, 30
# Of step x local Lipschitz constant. The method converges below 1, so it aims at the first and
# refuses the second.
_AIMED, _REFUSED = 0.5, 0.8
SHORTEST_STEP, _LONGEST_STEP = 1e-9, 1e3  # against Newton's: only so that the step stays finite


class Rule(IntEnum):
    """What gave the last point."""

    START = auto()
    PLAIN = auto()  # a damped step, as there was nothing to mix with
    MIX = auto()
    EXTRAPOLATE = auto()  # along a linear cost
    OUTLIER = auto()  # back from a point that was too far out
    BACKTRACK = auto()  # back from a point at which a cost failed
    STALL = auto()  # back to the best point, for extragradient steps
    PREDICT = auto()  # the first half of one of those
    CORRECT = auto()  # the second half
    REJECT = auto()  # the step was too long
    STAY = auto()  # rounding leaves nothing to improve


class Iterate(NamedTuple):
    point: Array
    target: Array  # not yet raised to the floor
    face: Array  # which constraints the target lies on


class Anderson:
    """`floor` holds the least value of each entry of a target: 0 for an inequality's multiplier.

    Roots take a step of length `step` from `origin`, if that is set, and else from the point.
    """

    def __init__(self, damping: float, floor: Array) -> None:
        self.step = 1.0
        self.damping = damping
        self.rule = Rule.START
        self.origin: Array | None = None
        self.best_point: Array | None = None  # of those at which every cost worked
        self._floor = floor
        self._backtracks = self._failures = self._stalls = 0
        self._extragradient_steps = 0  # that are left to take
        self._extragradient_step = _AIMED
        self._previous: tuple[Array, Array] | None = None  # the last point and its move
        self._limit: Array | None = None  # a displacement as long as the next may be
        self._growth = 1.0  # of that limit
        self.forget()

    def __len__(self) -> int:
        return len(self._iterates)

    @property
    def is_extragradient(self) -> bool:
        return self._extragradient_steps > 0

    @property
    def can_backtrack(self) -> bool:
        has_tries = self._backtracks < len(_BACKTRACKING) and self._failures < _MOST_FAILURES
        return self.best_point is not None and has_tries

    def is_outlier(self, move: Array, weights: Array) -> bool:
        """Whether a point with this move will be given up."""
        best = self._best_move
        return best is not None and bool(norm(move * weights) > _OUTLIER * norm(best * weights))

    def forget(self) -> None:
        self._iterates: list[Iterate] = []
        self._best_move: Array | None = None
        self._since_progress = 0

    def revise(self, point: Array, target: Array, face: Array) -> None:
        """Costs have changed, and the last point has a new target. Slopes are taken to hold."""
        if not self._iterates or not np.array_equal(point, self._iterates[-1].point):
            return
        last = self._iterates[-1]
        if (shift := target - last.target).any():
            alike = [each for each in self._iterates if np.array_equal(each.face, last.face)]
            kept = alike if np.array_equal(face, last.face) else [last]
            self._iterates = [Iterate(each.point, each.target + shift, face) for each in kept]
            self._best_move = self._previous = self._limit = None
            self._since_progress = self._stalls = self._failures = 0

    def stay(self, iterate: Iterate) -> Array:
        """At a point that is right to within rounding, more steps would only spoil the memory."""
        if self.is_extragradient:
            self._extragradient_steps = 0
            self.origin = None
        if self._iterates and np.array_equal(iterate.point, self._iterates[-1].point):
            self._iterates.pop()
        self._iterates = [*self._iterates[-_MEMORY:], iterate]
        self._best_move = None
        self._since_progress = 0
        self.best_point = iterate.point
        self.rule = Rule.STAY
        return iterate.point

    def leave_outlier(self) -> Array:
        assert self.best_point is not None
        self.rule = Rule.OUTLIER
        self._previous = None
        return self.best_point

    def backtrack(self, point: Array) -> Array:
        """A cost has failed at `point`."""
        best = point if self.best_point is None else self.best_point
        share = _BACKTRACKING[min(self._backtracks, len(_BACKTRACKING) - 1)]
        self._backtracks += 1
        self._failures += 1
        self.rule = Rule.BACKTRACK
        if self.is_extragradient:
            self.step /= 2
            self.origin = None
            share = 0.0
        return best + share * (point - best)

    def advance(self, iterate: Iterate, weights: Array) -> Array:
        """The next point. `weights` give the norm."""
        self._backtracks = 0
        point = iterate.point
        target = np.maximum(iterate.target, self._floor)
        if self.is_extragradient:
            return self._extragradient(point, target, weights)
        self._update_limit(point, target - point, weights)
        new = self._accelerate(iterate, weights)
        if self._limit is not None and self.rule not in (Rule.OUTLIER, Rule.STALL):
            distance = norm((new - point) * weights)
            most = norm(self._limit * weights)
            if distance > most:
                return point + (new - point) * (most / distance)
        return new

    def _accelerate(self, iterate: Iterate, weights: Array) -> Array:
        self._iterates = [*self._iterates[-_MEMORY:], iterate]
        points, targets, faces = map(np.array, zip(*self._iterates, strict=True))
        moves = np.maximum(targets, self._floor) - points
        lengths = norm(moves * weights, axis=1)
        best = int(lengths.argmin())
        self.best_point = best_point = points[best]
        self._since_progress += 1
        if self._best_move is None or lengths[-1] < _PROGRESS * norm(self._best_move * weights):
            self._best_move = moves[-1]
            self._since_progress = 0
            self._failures = max(0, self._failures - 1)
        if len(points) == 1:
            self.rule = Rule.PLAIN
            return iterate.point + self.damping * moves[0]

        displacement = (points[-1] - points[-2]) * weights
        distance = float(norm(displacement))
        change = float(norm((moves[-1] - moves[-2]) * weights))
        if _is_linear(displacement, moves[-1] * weights, change, lengths[best]):
            self._iterates = [iterate]
            self._since_progress = 0
            self.rule = Rule.EXTRAPOLATE
            steady = np.abs(moves[-1] - moves[-2]) < np.abs(moves[-1]) / 2  # the rest converges
            stretch = np.where(steady, max(1.0, _EXTRAPOLATION * distance / lengths[-1]), 1.0)
            return np.maximum(iterate.point + stretch * moves[-1], self._floor)
        if self._since_progress >= _PATIENCE:
            self._start_extragradient()
            return best_point
        if lengths[-1] > _OUTLIER * lengths[best]:
            self._iterates.pop()
            self.rule = Rule.OUTLIER
            return best_point + _AFTER_OUTLIER * (iterate.point - best_point)

        if distance:  # for the part of the move that no iterate explains
            self.damping = min(1.0, _OVER_DAMPING * distance / (change or distance))
        way = self._combine(points, targets, faces, weights) - best_point
        spread = norm((points[-3:] - best_point) * weights, axis=1).max()
        excess = norm(way * weights) / (_TRUST * max(lengths[best], spread) or 1)
        self.rule = Rule.MIX
        return np.maximum(best_point + way / max(1.0, float(excess)), self._floor)

    def _update_limit(self, point: Array, move: Array, weights: Array) -> None:
        """Where slopes are no guide, a step that went too far limits the next to half of it.

        They are none after extrapolating, and after a new metric, which shows that the game is far
        from affine.
        """
        previous, self._previous = self._previous, (point, move)
        if previous is None:
            return
        displacement = (point - previous[0]) * weights
        then, now = previous[1] * weights, move * weights
        points_back = displacement @ now < _REVERSED * norm(displacement) * norm(now)
        has_overshot = points_back and displacement @ then > 0
        lacks_slopes = not self._iterates or self.rule == Rule.EXTRAPOLATE
        if has_overshot and (self._limit is not None or lacks_slopes):
            self._limit = (point - previous[0]) / 2
            self._growth = _FIRST_GROWTH
        elif self._limit is not None:
            self._limit = self._limit * self._growth
            self._growth **= 2
            if self._growth > _LAST_GROWTH:
                self._limit = None

    def _combine(self, points: Array, targets: Array, faces: Array, weights: Array) -> Array:
        """The least-squares step from the last iterate."""
        displacements = points[:-1] - points[-1]
        rounding = _ROUNDING * ((displacements * weights) ** 2).sum(axis=1)
        # An iterate from another face of the constraints follows other slopes, so it counts less.
        ridge = np.diag(_RIDGE + (faces[:-1] != faces[-1]).any(axis=1))
        free = targets[-1] > self._floor
        for _ in range(3):  # until the multipliers that are free stay the same; they may cycle
            moves = np.where(free, targets, self._floor) - points
            changes = moves[:-1] - moves[-1]
            columns = changes * weights
            sizes = np.sqrt((columns**2).sum(axis=1) + rounding) + TINY
            columns /= sizes[:, None]
            gram = columns @ columns.T + ridge
            shares = np.linalg.solve(gram, columns @ (moves[-1] * weights)) / sizes
            was_free = free
            free = targets[-1] - shares @ (targets[:-1] - targets[-1]) > self._floor
            if np.array_equal(was_free, free):
                break
        return points[-1] - shares @ displacements + self.damping * (moves[-1] - shares @ changes)

    def _start_extragradient(self) -> None:
        """Extragradient steps are slow, but converge on any monotone game."""
        growth = _MORE_EXTRAGRADIENTS ** min(self._stalls, _MOST_STALLS)
        self._extragradient_steps = int(_FIRST_EXTRAGRADIENTS * growth)
        self.step = min(self.step / 2, self._extragradient_step)
        self._stalls += 1
        self.rule = Rule.STALL
        self.forget()

    def _extragradient(self, point: Array, target: Array, weights: Array) -> Array:
        """Korpelevich's method. The step is right if the second target is near the first."""
        if self.origin is None:
            self.origin = self.best_point = point
            self.rule = Rule.PREDICT
            return target
        origin, self.origin = self.origin, None
        distance = float(norm((point - origin) * weights))
        change = float(norm((target - point) * weights))
        # One secant is a rough guide, so the step grows by 2 at most, and shrinks by 2 to 10.
        factor = _AIMED * distance / change if change else 2.0
        if change > _REFUSED * distance:
            self.step = max(self.step * min(max(factor, 0.1), 0.5), SHORTEST_STEP)
            self.rule = Rule.REJECT
            return origin
        self.step = min(self.step * min(max(factor, 1.0), 2.0), _LONGEST_STEP)
        self.rule = Rule.CORRECT
        self._extragradient_steps -= 1
        if not self.is_extragradient:
            self._extragradient_step = self.step
            self.step = min(1.0, 4 * self.step)  # mixing bears a longer step, and a stall halves it
        return target


def _is_linear(displacement: Array, move: Array, change: float, best_length: float) -> bool:
    """Whether the last step left the move as it was, so that there is no slope to go by.

    The move must still point the way of the step, to 18 degrees, and be within a tenth of the best.
    Its change must be small both beside itself and beside the step.
    """
    distance = norm(displacement)
    length = norm(move)
    is_aligned = displacement @ move > 0.95 * distance * length
    is_unchanged = change < min(0.03 * length, 1e-3 * distance)
    return bool(is_aligned and is_unchanged and length < 1.1 * best_length)

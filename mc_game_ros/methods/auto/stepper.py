"""From each iterate to the next point: mixing while it makes progress, and else the sure method.

                  no progress                  done, or within tolerance
        MIXING  -------------->  EXTRAGRADIENT  --------------------------->  MIXING

In either phase, a point at which a cost fails is backed away from, and one that is right to within
rounding is kept. `Rule` names what gave each point.
"""

from __future__ import annotations

from enum import IntEnum, auto

import numpy as np

from ...numerics.arrays import Array
from . import anderson, safeguards
from .anderson import Iterate
from .extragradient import AIMED, Extragradient
from .safeguards import Backtracking, Progress, StepLimit

_AFTER_OUTLIER = 0.3  # of the way there: under a half, as such a cost grows faster than linearly
_FIRST_EXTRAGRADIENTS = 3  # steps after the first stall: enough for the line search to settle
# Their growth with each stall, so that in the end the sure method gets as many as it needs.
_MORE_EXTRAGRADIENTS, _MOST_STALLS = 1.5, 30
_MIXING_STEP = 4  # times the sure method's step: mixing bears a longer one, and a stall halves it


class Rule(IntEnum):
    START = auto()
    PLAIN = auto()  # a damped step, as there was nothing to mix with
    MIX = auto()
    TURN = auto()  # the mixing's step, the other way
    EXTRAPOLATE = auto()  # along a linear cost
    OUTLIER = auto()  # back from a point that was too far out
    BACKTRACK = auto()  # back from a point at which a cost failed
    STALL = auto()  # back to the best point, for extragradient steps
    PREDICT = auto()  # the first half of one of those
    CORRECT = auto()  # the second half
    REJECT = auto()  # the step was too long
    RESUME = auto()  # back to mixing at the same point, as it is within the tolerance
    STAY = auto()  # rounding leaves nothing to improve


class Stepper:
    def __init__(self, damping: float) -> None:
        self.damping = damping
        self.rule = Rule.START
        self.best_point: Array | None = None  # of those at which every cost worked
        self.iterates: list[Iterate] = []
        self._extragradient: Extragradient | None = None  # None while mixing
        self._mixing_step = 1.0
        self._sure_step = AIMED
        self._stalls = 0
        self._progress = Progress()
        self._backtracking = Backtracking()
        self._limit = StepLimit()

    @property
    def step(self) -> float:
        """Of a proposal; 1 is Newton's."""
        return self._mixing_step if self._extragradient is None else self._extragradient.step

    @property
    def origin(self) -> Array | None:
        """From where the roots step, if not from the point."""
        return None if self._extragradient is None else self._extragradient.origin

    @property
    def has_stalled(self) -> bool:
        """At any time since the costs last changed."""
        return self._stalls > 0

    @property
    def refuge(self) -> Array | None:
        """The point to go back towards if a cost fails; None if that has been tried enough."""
        return self.best_point if self._backtracking.has_tries else None

    def is_outlier(self, move: Array, weights: Array) -> bool:
        """Whether a point with this move will be given up."""
        best = self._progress.best
        return best is not None and safeguards.is_outlier(move, best.move, weights)

    def forget(self) -> None:
        """Earlier targets say nothing about the next."""
        self.iterates = []
        self._progress = Progress()

    def revise(self, last: Iterate) -> None:
        """Costs have changed, and the last point has this target now."""
        self.iterates = anderson.revised(self.iterates, last)
        self._progress = Progress()
        self._backtracking = Backtracking()
        self._limit = StepLimit()
        self._stalls = 0

    def stay(self, iterate: Iterate) -> Array:
        """At a point that is right to within rounding, more steps would only spoil the memory."""
        self._mixing_step = self.step
        self._extragradient = None
        if self.iterates and np.array_equal(iterate.point, self.iterates[-1].point):
            self.iterates.pop()
        self.iterates = anderson.remember(self.iterates, iterate)
        self._progress = Progress()
        self.best_point = iterate.point
        self.rule = Rule.STAY
        return iterate.point

    def note_stop(self, at: Array, weights: Array) -> None:
        """A constraint has cut the last step short.

        If that ends a drift along a flat valley, the short moves there must not draw x back.
        """
        if safeguards.is_drift(self.iterates, at, weights):
            self.iterates = []

    def leave_outlier(self) -> Array:
        assert self.best_point is not None
        self.rule = Rule.OUTLIER
        self._limit.previous = None
        return self.best_point

    def backtrack(self, point: Array) -> Array:
        """A cost has failed at `point`."""
        best = point if self.best_point is None else self.best_point
        share = self._backtracking.fail()
        self.rule = Rule.BACKTRACK
        if self._extragradient is not None:
            self._extragradient.shorten()
            return best
        return best + share * (point - best)

    def polish(self, iterate: Iterate, weights: Array) -> Array:
        """The next point, from one that is within the tolerance.

        Rounding ends all progress here, and would shrink the sure method's step for ever.
        """
        self._progress.idle = 0
        if self._extragradient is None:
            return self.advance(iterate, weights)
        self._extragradient = None
        self._mixing_step = 1.0
        self.rule = Rule.RESUME
        return iterate.point

    def advance(self, iterate: Iterate, weights: Array) -> Array:
        """The next point. `weights` give the norm."""
        if self._extragradient is not None:
            self._backtracking.succeed(is_progress=False)
            return self._step_surely(self._extragradient, iterate, weights)
        # A new metric shows that the game is far from affine.
        self._limit.observe(iterate, weights, not self.iterates or self.rule == Rule.EXTRAPOLATE)
        self._backtracking.succeed(self._progress.note(iterate, weights))
        self.iterates = anderson.remember(self.iterates, iterate)
        self.rule, new = self._mix(weights)
        if self.rule in (Rule.OUTLIER, Rule.STALL):
            return new
        return self._limit.apply(iterate.point, new, weights)

    def _mix(self, weights: Array) -> tuple[Rule, Array]:
        iterates = self.iterates
        last = iterates[-1]
        moves = np.array([each.target for each in iterates]) - [each.point for each in iterates]
        best = iterates[np.sqrt(((moves * weights) ** 2).sum(axis=1)).argmin()]
        self.best_point = best.point
        if self._progress.has_stalled:
            if self._progress.best is not None and self.is_outlier(best.move, weights):
                best = self._progress.best  # it has left the iterates, and must not be lost
                self.best_point = best.point
            self._start_extragradient()
            return Rule.STALL, best.point
        if len(iterates) == 1:
            return Rule.PLAIN, last.point + self.damping * last.move
        if (far := safeguards.along_linear_cost(iterates[-2], last, best, weights)) is not None:
            self.iterates = [last]
            self._progress.excuse()
            return Rule.EXTRAPOLATE, far
        if safeguards.is_outlier(last.move, best.move, weights):
            iterates.pop()
            return Rule.OUTLIER, best.point + _AFTER_OUTLIER * (last.point - best.point)
        self.damping = safeguards.secant_damping(iterates[-2], last, weights, self.damping)
        mixed = anderson.mix(iterates, weights, self.damping)
        # Never twice in a row: the weights are only the metric's diagonal, and may mislead.
        if self.rule != Rule.TURN and safeguards.is_backwards(last, mixed, weights):
            return Rule.TURN, 2 * last.point - mixed
        return Rule.MIX, mixed

    def _start_extragradient(self) -> None:
        count = _FIRST_EXTRAGRADIENTS * _MORE_EXTRAGRADIENTS ** min(self._stalls, _MOST_STALLS)
        self._extragradient = Extragradient(min(self.step / 2, self._sure_step), int(count))
        self._stalls += 1
        self.forget()

    def _step_surely(self, method: Extragradient, iterate: Iterate, weights: Array) -> Array:
        left = method.left
        new = method.advance(iterate.point, iterate.target, weights)
        if method.origin is not None:
            self.rule = Rule.PREDICT
            self.best_point = iterate.point
        else:
            self.rule = Rule.REJECT if method.left == left else Rule.CORRECT
        if not method.left:
            self._sure_step = method.step
            self._mixing_step = min(1.0, _MIXING_STEP * method.step)
            self._extragradient = None
        return new

"""Finds the step for one entry of x, from five equally spaced values of a function at a time.

Their higher differences give the slope's error. The step grows while the differences drown in
noise, and shrinks while they show more than a smooth function's curvature. All this is in plain
floats, as most blocks have too few entries for arrays to pay.
"""

from __future__ import annotations

import math
from enum import Enum
from typing import NamedTuple

from ..arrays import EPSILON, FAR_ABOVE_ROUNDING, TINY
from .scales import FARTHEST, NOISE_MARGIN, PART, ROUNDINGS, ZERO

# The other four points, in steps from x. The outer two come first.
ONE_SIDED, CENTRAL = (4, 2, 3, 1), (2, -2, 1, -1)
LEAST_PART = 5e-4  # of an entry's size, as an exact function's step: its slope then errs by 1e-12
CLEAR = 50  # times the noise: a second difference so large gives the curvature to 2%
_ONE_SIDED_GAIN = 7  # by which that formula magnifies noise, where the central one does not
_INSIDE = 0.9  # of the way to a near bound, at which a function may have a pole
_HARMLESS = 1e-10  # of a slope: a truncation error that is not worth more calls
# Times the rounding error: a second difference so large is enough for any goal, as it puts the
# place where the slope vanishes to 1e-7 of a step.
_AMPLE = 1e7
_NEXT_ORDER = 0.1  # of a fourth difference: what the fifth may add to a slope over a long step
_VAST = 10  # times a value's terms: a second difference so large is far beyond the function's scale
_LEAST_FACTOR, _MOST_FACTOR = 1.5, 1e3  # by which a step is worth lengthening, and changes at once
_STRIDE = 3  # by which it grows for a coarse function: truncation then grows a hundredfold
_LONG_STRIDE = _STRIDE**3  # where it shows nothing: a search then reaches FARTHEST
_RETREAT = 0.03  # of a step at which the function failed: a search then reaches units of 1e-9


class Goal(Enum):
    """What the step is for, as the change over it that is enough, in rounding errors."""

    SLOPE = 1e9
    ROUGH_SLOPE = 1e6  # for a Jacobian that only guides Newton's steps
    CURVATURE = math.inf  # however plain the slope is


class Value(NamedTuple):
    """What is known of one value of the function, before it is differenced along an entry."""

    row: int
    terms: float  # the size of what it sums
    noise: float  # as measured; 0 if it is as exact as a double
    matters: bool  # if not, it gets no shorter step for a mere kink


class Estimate(NamedTuple):
    slope: float
    error: float
    rounding: float  # the part of that which is due to noise
    curvature: float
    factor: float  # by which the step should change; 0 if the value did not change at all
    has_crossed: bool  # a kink, so that any shorter step is better


class StepSearch:
    """Call the function at the `ends`, and `take` its changes, while that asks for more."""

    def __init__(
        self,
        entry: int,
        at: float,
        bounds: tuple[float, float],
        values: list[Value],
        length: float,
        goal: Goal,
    ) -> None:
        self.entry = entry
        self.values = values
        self.best: dict[int, Estimate] = {}  # by row
        self.read: set[int] = set()  # the rows that have changed, at some step
        self.is_plain = True  # nothing was seen that more noise might explain
        self._at = at
        self._lower, self._upper = bounds
        above, below = self._upper - at, at - self._lower
        self._side = 1 if above >= below else -1
        self._room, self._behind = (above, below) if above >= below else (below, above)
        self._enough, self._for_curvature = goal.value, goal is Goal.CURVATURE
        self._has_failed = False
        self._too_long = math.inf  # the last step that was rough
        self._length, self._is_central = self._fitted(length)
        self.best_step = self._side * self._length

    def ends(self) -> list[float]:
        at, step, lower, upper = self._at, self._side * self._length, self._lower, self._upper
        ends = [at + k * step for k in (CENTRAL if self._is_central else ONE_SIDED)]
        ends[0] = min(max(ends[0], lower), upper)  # rounding may take the farthest past a bound
        return ends

    def retreat(self) -> bool:
        """The function has failed. Whether there is no estimate yet, so that the search goes on."""
        if not self.best and (own := self._own_step()):
            self._length, self._is_central = self._fitted(own)
            return True
        length = _RETREAT * self._length
        # The edge of a function's domain may be a linear constraint, so each side is tried.
        if self._has_failed and 4 * length <= self._behind:
            self._side, self._room, self._behind = -self._side, self._behind, self._room
        self._has_failed = True
        self._length, self._is_central = self._fitted(length)
        return not self.best

    def take(self, changes: list[tuple[float, ...]]) -> bool:
        """From the four changes of each row. Whether another step is worth trying."""
        length, shortest, longest, has_improved = self._length, 1.0, 0.0, False
        is_longer = length > abs(self.best_step)
        for value in self.values:
            found, row = self._estimate(changes[value.row], value), value.row
            best = self.best.get(row)
            if best is not None and is_longer:  # differences can miss what a shorter step belies
                belied = abs(found.slope - best.slope) - best.error
                found = found._replace(error=max(found.error, belied))
            if (
                best is None
                or best.has_crossed
                or found.error < best.error
                or (is_longer and self._for_curvature and found.factor >= 1)
            ):
                self.best[row], has_improved = found, True
            if found.factor:
                self.read.add(row)
                shortest, longest = min(shortest, found.factor), max(longest, found.factor)
            elif value.matters:
                self.is_plain = False
        if has_improved:
            self.best_step = self._side * length
        if shortest < 1:
            self.is_plain, self._too_long = False, length
        if has_improved and shortest < 1:
            wanted = max(shortest * length, self._own_step())
            self._length, self._is_central = self._fitted(wanted)
            return True
        if (has_improved and longest == 1) or not (has_improved or shortest < 1):
            return False
        return self._lengthen(longest if has_improved else _MOST_FACTOR)

    def _lengthen(self, factor: float) -> bool:
        """The best step so far, by a `factor` that is 0 if nothing has changed over it."""
        length, reach = abs(self.best_step), FARTHEST
        if not factor and any(value.noise for value in self.values):  # it may be on a stair
            factor = _LONG_STRIDE
        elif not factor:  # it has no slope if it stays so for a part of the entry's size
            factor, reach = _MOST_FACTOR, FARTHEST if self._for_curvature else 0.25
        halfway = math.sqrt(length * self._too_long)
        wanted = min(factor * length, reach * max(abs(self._at), 1.0), halfway)
        self._length, self._is_central = self._fitted(wanted)
        return self._length > _LEAST_FACTOR * length and halfway > _STRIDE * length

    def _own_step(self) -> float:
        """The usual part of the entry, if this step is far longer, as a borrowed one can be."""
        own = PART * abs(self._at)
        return own if abs(self._at) > ZERO and self._length > _STRIDE * own else 0.0

    def _fitted(self, length: float) -> tuple[float, bool]:
        """The nearest that the bounds allow, and whether it is central, as that errs far less."""
        central = 0.0 if self._has_failed else _INSIDE * self._behind / 2
        one_sided = min(length, self._room / 4)
        if one_sided < _ONE_SIDED_GAIN * central:
            return min(length, central), True
        return one_sided, False

    def _estimate(self, changes: tuple[float, ...], value: Value) -> Estimate:
        a, b, c, d = changes
        length, (_, terms, measured, matters) = self._length, value
        # The derivatives times the step's powers. The second is over two steps, for less noise.
        if self._is_central:
            first, curve, gain = (b - a + 8 * (c - d)) / 12, (a + b) / 4, 1
            third, fourth = (a - b) / 2 - c + d, a + b - 4 * (c + d)
        else:
            first, curve, gain = 4 * d - 3 * b + 4 * c / 3 - a / 4, a / 4 - b / 2, _ONE_SIDED_GAIN
            third, fourth = a / 2 - c + d, a + 6 * b - 4 * (c + d)
        rise, second, largest = abs(first), abs(curve), max(abs(a), abs(b), abs(c), abs(d))
        # Far from x the values are larger, and x itself is rounded when a step is added to it.
        exact = EPSILON * max(terms, largest + rise * abs(self._at) / length)
        noise, bound = max(measured, exact), max(measured, ROUNDINGS * exact)
        rounding = gain * noise
        if not largest:
            return Estimate(0.0, rounding / length, rounding / length, 0.0, 0.0, False)
        # Less what noise can add to each: the sum of its weights.
        third, fourth = max(abs(third) - 3 * bound, 0.0), max(abs(fourth) - 16 * bound, 0.0)
        truncation = wobble = max(third, fourth)
        if wobble:
            # A smooth function's differences fall by about one ratio with each order. Not a kink's.
            ratio = min(max(third / (second + TINY), math.sqrt(fourth / (second + TINY))), 1e3)
            truncation = min(wobble, (second + bound) * ratio**3) / (4 if self._is_central else 1)
            if measured:  # over such long steps, one order may be small by chance
                truncation = max(truncation, gain * fourth * _NEXT_ORDER)

        if truncation > NOISE_MARGIN * rounding + _HARMLESS * (rise + second):
            factor = max((rounding / truncation) ** 0.2 / 1.5, 1 / _MOST_FACTOR)
        elif second > _VAST * max(terms, rise) and terms > TINY:  # large values, and their rounding
            factor = 1 / _MOST_FACTOR
        elif measured:
            factor = _coarse_growth(rise, second, noise, terms, truncation / rounding)
        else:
            shown = max(math.sqrt(second / (_AMPLE * noise)), rise / (self._enough * noise))
            factor = 1.0 if shown >= 1 else min(10 / (shown + TINY), _MOST_FACTOR)
        if factor < 1 and not (matters or truncation > LEAST_PART * terms):
            factor = 1.0
        # Less the share of the fourth derivative, lest a flat minimum pass for a sharp one.
        second -= fourth / 3
        is_curved = 4 * second > NOISE_MARGIN * bound  # over two steps, it is fourfold
        return Estimate(
            self._side * first / length,
            (rounding + truncation) / length,
            rounding / length,
            math.copysign(second, curve) / length / length if is_curved else 0.0,
            factor,
            factor < 1 and wobble > FAR_ABOVE_ROUNDING * terms,
        )


def best_part(noise: float, terms: float) -> float:
    """Of an entry's size, as its step: the fifth root of the noise balances it with truncation."""
    return min(max((noise / terms) ** 0.2 / 2, LEAST_PART), 0.2)


def _coarse_growth(rise: float, second: float, noise: float, terms: float, share: float) -> float:
    """Against much noise, a step grows for as long as truncation is a small `share` of that."""
    extent = max((rise + noise) / terms, math.sqrt((second + noise) / terms))  # 1 at the full scale
    part = best_part(noise, terms)
    leap = min(part / extent, _MOST_FACTOR) if extent < 4 * part**2 else 1.0
    if share * _STRIDE**3 > 1:
        return max(leap, 1.0)
    if max(rise, second) <= noise:  # nothing shows yet
        return max(leap, _LONG_STRIDE)
    return max(leap, _STRIDE if second < CLEAR * noise else min(1 / extent, _STRIDE), 1.0)

"""Finite differences that never leave the bounds, and find their own step in any units.

A step starts as a small part of the entry's value. It grows while the differences drown in
rounding error, and shrinks while they show more than a smooth function's curvature.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..errors import CostError
from .arrays import EPSILON, TINY, Array
from .polytope import Polytope

COARSE_PART = 0.1  # of each entry: a move whose effect on a coarse function is more than noise
_PART = 1e-3  # of an entry, as its first step: a fourth-order formula then errs by about 1e-12
_STEP_AT_ZERO = 1e-6  # for an entry with no size of its own
ZERO = 1e-12  # a smaller entry is more likely rounding error than a quantity
_GROWTH = 1e3  # of a step that showed nothing
FARTHEST = 1e6  # times the entry, or 1: far enough to see curvature in units of 1e8
SIGNIFICANT = 30  # times the rounding error of one value: more than a difference of five can hold
_SHRINKING = 30  # of a step that reached over a bend: about halfway back in a _GROWTH
GOLDEN = 0.6180339887  # its multiples never repeat, so a perturbation has no pattern
# Times the rounding error: a change so large gives a slope seven digits, and a curvature five.
_FOR_SLOPE, _FOR_CURVATURE = 1e7, 1e5


class _Line:
    """A function along one entry of x, within the bounds. It remembers its values."""

    def __init__(
        self, function: Callable[[Array], Any], x: Array, entry: int, domain: Polytope, centre: Any
    ) -> None:
        self._function = function
        self._point = x.copy()
        self._entry = entry
        self._at = at = float(x[entry])
        self.below, self.above = at - float(domain.lower[entry]), float(domain.upper[entry]) - at
        self.side = 1 if self.above >= self.below else -1
        self.room = max(self.below, self.above)
        self.size = max(1.0, abs(at))
        self.first_step = _PART * abs(at) if abs(at) > ZERO else _STEP_AT_ZERO
        self._centre = centre
        self._seen = {0.0: centre - centre}

    def __call__(self, offset: float) -> Any:
        """The function's change over `offset`."""
        if offset not in self._seen:
            self._point[self._entry] = self._at + offset
            self._seen[offset] = self._function(self._point) - self._centre
        return self._seen[offset]

    def widen(
        self, step: float, longest: float, is_significant: Callable[[float], bool], refine: int = 3
    ) -> float:
        """A signed step at which `is_significant`, or else the longest at which the function works.

        `refine` halvings take back an overshoot, which would measure a far-off bend.
        """
        failure = None
        # The edge of a cost's domain may be a linear constraint, so try both sides.
        for side, room in sorted([(1, self.above), (-1, self.below)], key=lambda s: -s[1]):
            good = 0.0
            most = min(longest, room / 4)  # a one-sided formula takes four steps
            length = min(step, most)
            try:
                while length > good and not is_significant(side * length):
                    good = length
                    length = min(_GROWTH * length, most)
                for _ in range(refine if 0 < good < length else 0):
                    middle = math.sqrt(good * length)
                    good, length = (
                        (good, middle) if is_significant(side * middle) else (middle, length)
                    )
                good = length
            except CostError as error:
                failure = failure or error
            if good:
                return side * good
        if failure is not None:
            raise failure
        return 0.0


def perturbation(x: Array, domain: Polytope, pattern: int = 1, part: float = _PART) -> Array:
    """A small move of every entry in proportion to its size, in no special direction."""
    move = 2 * part * _shares(len(x), pattern) * x
    if domain.is_free:
        return (x + move - x) / 2  # what rounding leaves of it
    inside = domain.clip(x + move) == x + move
    return (domain.clip(x + np.where(inside, move, -move)) - x) / 2


@cache
def _shares(size: int, pattern: int) -> Array:
    shares = 2 * (np.arange(1, size + 1) * pattern * GOLDEN % 1) - 1
    return np.copysign(0.5 + np.abs(shares) / 2, shares)


def magnitude(
    function: Callable[[Array], Any],
    x: Array,
    domain: Polytope,
    centre: Any,
    is_coarse: bool = False,
) -> Any:
    """The size of the terms that a value sums, which may cancel. It sets the rounding error."""
    part = COARSE_PART if is_coarse else _PART
    try:
        if np.ndim(centre):
            moves = [perturbation(x, domain, pattern, part) for pattern in (1, 2)]
            changes = [np.abs(function(x + move) - centre) for move in moves]
            return np.abs(centre) + np.maximum(*changes) / part
        move = perturbation(x, domain, part=part)
        near, far = function(x + move) - centre, function(x + 2 * move) - centre
        return abs(centre) + abs(near) / part + abs(far - 2 * near) / part**2
    except CostError:
        return abs(centre)


class _Estimate(NamedTuple):
    slope: float
    rounding: float  # its error from rounding
    error: float  # and from all causes
    factor: float  # by which to change the step; 1 if it is good


def _estimate(line: _Line, step: float, noise: float) -> _Estimate:
    """From five values, central if they fit between the bounds."""
    ways = [(step, -2)] if 2 * step <= min(line.below, line.above) else []
    ways += [(h, 0) for h, room in ((step, line.above), (-step, line.below)) if 4 * step <= room]
    for h, first in ways:
        try:
            a, b, c, d, e = (line(k * h) for k in range(first, first + 5))
            break
        except CostError:
            if (h, first) == ways[-1]:
                raise
    noise = max(noise, EPSILON * max(abs(a), abs(e)))
    rise = (a - e + 8 * (d - b)) / 12 if first else 4 * b - 3 * c + 4 * d / 3 - e / 4
    # The factors are those by which the two formulas magnify an error in the values.
    rounding = (1 if first else 6) * noise / step
    second = abs(b - 2 * c + d)
    third = abs(e - a + 2 * (b - d)) / 2
    fourth = abs(a + e - 4 * (b + d) + 6 * c)
    # For a smooth function, each order of difference is about a thousandth of the one before.
    rough = max(fourth - 1e-4 * second - 1e-9 * abs(rise), third - 0.03 * second - 1e-4 * abs(rise))
    if rough > SIGNIFICANT * noise:
        return _Estimate(rise / h, rounding, rounding + max(fourth, rough) / step, 1 / _SHRINKING)
    # Good enough: the slope to nine digits, or the place where it vanishes to 1e-7 of a step.
    wanted = min(1e9 * noise / (abs(rise) or TINY), math.sqrt(1e7 * noise / (second or TINY)))
    return _Estimate(rise / h, rounding, rounding, 1 if wanted <= 1 else min(10 * wanted, _GROWTH))


def _derivative(line: _Line, noise: float) -> tuple[float, float]:
    if line.room <= 0:
        return 0.0, 0.0
    signed = line.widen(
        line.first_step, line.size, lambda h: abs(line(h)) > _FOR_SLOPE * noise, refine=0
    )
    if not line(signed):  # the function does not depend on this entry
        return 0.0, 0.0
    step = abs(signed)
    best = None
    too_short, too_long = 0.0, math.inf
    longest = min(FARTHEST * line.size, line.room / 4)
    for _ in range(7):  # enough to cross the whole range of steps
        try:
            found = _estimate(line, step, noise)
        except CostError:
            if best is None and step < 1e-4 * abs(signed):  # so the function fails right beside x
                raise
            too_long = step
            step /= _SHRINKING
            if best is None:
                continue
            break
        # A longer step that disagrees has reached over a bend.
        if best and step > too_short > 0 and abs(found.slope - best.slope) > 4 * best.error:
            found = found._replace(error=math.inf, factor=1 / _SHRINKING)
        best = found if best is None or found.error < best.error else best
        if found.factor == 1 or (found.factor > 1 and step >= longest):
            break
        too_short, too_long = (step, too_long) if found.factor > 1 else (too_short, step)
        if too_long < 10 * too_short:  # no step in between would be much better
            break
        bracketed = too_short and too_long < math.inf
        step = math.sqrt(too_short * too_long) if bracketed else min(step * found.factor, longest)
    assert best is not None
    return best.slope, best.rounding


def gradient(
    function: Callable[[Array], float], x: Array, entries: Sequence[int], domain: Polytope
) -> tuple[Array, Array]:
    """The derivatives in `entries`, and their rounding errors."""
    centre = function(x)
    noise = EPSILON * magnitude(function, x, domain, centre)
    pairs = [_derivative(_Line(function, x, entry, domain, centre), noise) for entry in entries]
    slopes, errors = np.array(pairs).T
    return slopes, errors


def jacobian(
    function: Callable[[Array], Array],
    x: Array,
    columns: Sequence[int],
    domain: Polytope,
    affine: bool = False,
) -> Array:
    """Forward differences of a vector function. An `affine` one can take long, exact steps."""
    centre = function(x)
    terms = magnitude(function, x, domain, centre)
    # Of the terms: an affine slope is then right to 1e-13, and any other to 1e-9.
    significant = (1e-3 if affine else 1e-7) * terms
    found = np.zeros((len(columns), len(centre)))
    for place, entry in enumerate(columns):
        line = _Line(function, x, entry, domain, centre)
        step = line.widen(
            line.size if affine else line.first_step / 10,
            FARTHEST * line.size,
            lambda h, line=line: bool((np.abs(line(h)) > significant).any()),  # type: ignore[misc]
        )
        if step:
            found[place] = line(step) * (np.abs(line(step)) > SIGNIFICANT * EPSILON * terms) / step
    return found.T


class Hessian:
    """Second differences of a scalar function. Each entry off the diagonal costs one call."""

    def __init__(
        self, function: Callable[[Array], float], x: Array, entries: Sequence[int], domain: Polytope
    ) -> None:
        self._function = function
        self._x = x
        self._entries = entries
        self._centre = function(x)
        self._noise = EPSILON * magnitude(function, x, domain, self._centre)
        self._steps, self._rises, self.diagonal = np.array(
            [self._along(_Line(function, x, entry, domain, self._centre)) for entry in entries]
        ).T

    def _along(self, line: _Line) -> tuple[float, float, float]:
        def second_difference(step: float, margin: float) -> float:
            second = line(2 * step) - 2 * line(step)
            noise = max(self._noise, EPSILON * abs(line(2 * step)))
            return second if abs(second) > margin * noise else 0.0

        step = line.widen(
            line.first_step,
            FARTHEST * line.size,
            lambda h: bool(second_difference(h, _FOR_CURVATURE)),
        )
        return (
            (step, line(step), second_difference(step, SIGNIFICANT) / step**2)
            if step
            else (0.0, 0.0, 0.0)
        )

    def rows(self, places: Sequence[int]) -> Array:
        """The rows for these places among the entries."""
        entries = self._entries
        steps = self._steps.tolist()
        rises = self._rises.tolist()
        found = np.diag(self.diagonal)
        done = set()
        for i in places:
            done.add(i)
            for j in (j for j in range(len(entries)) if j not in done and steps[i] and steps[j]):
                point = self._x.copy()
                point[entries[i]] += steps[i]
                point[entries[j]] += steps[j]
                try:
                    both = self._function(point) - self._centre
                except CostError:  # the corner lies outside the cost's domain
                    continue
                mixed_difference = both - rises[i] - rises[j]
                terms = abs(both) + abs(rises[i]) + abs(rises[j])
                if abs(mixed_difference) > SIGNIFICANT * max(self._noise, EPSILON * terms):
                    found[i, j] = found[j, i] = mixed_difference / steps[i] / steps[j]
        return found[list(places)]

"""How far the equilibrium may be where a cost's curvature vanishes at its minimum, as that of x^4.

Newton's step and its error both rest on a Jacobian, which there shows far more curvature than there
is. So the step is tried from beside the answer. Along whatever it does not bring back, the
equilibrium is bracketed by the signs of the true slope, which need no curvature.
"""

from __future__ import annotations

import contextlib
import math
from bisect import bisect_left
from collections.abc import Callable, Iterable
from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np

from ..errors import CostError
from ..numerics.arrays import FAR_ABOVE_ROUNDING, Array, max_norm
from ..numerics.derivatives.scales import NOISE_MARGIN, ROUNDINGS, shares
from ..numerics.region import Region
from ..numerics.vi.sqp import SqpSolver

_ASIDE = 10  # times an entry's error: from so far, noise is a small part of the step back
_FARTHER = 3  # is the second try: a wrong Jacobian may fit one distance by chance, but not both
_LEFT = 0.01  # of that way: a valley at a slant to it keeps more, and a sound step leaves less
REACH = 0.5  # of an entry, or of 1: a slope that stays hidden for so far is that of a tie
_RUNG = 2**0.5  # between the distances that are tried: a bracket is too wide by at most this
_FINEST = 0.1  # of the accuracy that is wanted: a narrower bracket adds little to the distance
_WELL_BEYOND = 8  # times a bracket's width: from there, it hardly matters where in it the answer is
_MOST_LINES = 8  # each takes about 20 gradients, so more entries than this share them
_STRAY = 1e-4  # of a line: noise may turn it by so much, into a bound that it only runs along
_STEEPENS = 3  # a slope's growth over twice the distance: 2 for x^2, and 8 for x^4
_WALL = 1e4  # likewise: 512 for x^10, or a few times that from beside its minimum
# Times the slope or the noise at the centre. At twice a bracket's width, even x^10 has risen less.
# So a slope that has risen more is that outside a dead band, all of which is a tie.
_SUDDEN = 1e6
# A lower power has risen by no more than its growth over so many: from where the slope shows,
# one to the bracket's width, half a one for its rung, and one to twice that.
_DOUBLINGS = 2.5
_PLAIN = 30  # times its noise, which varies tenfold along a line: such a slope has a shape

_T = TypeVar("_T")
_R = TypeVar("_R")
Measure = Callable[[Array], tuple[Array, Array]]  # the mapping at a point, and its noise


class UnmeasuredError(Exception):
    """From a `Measure` that must first ask other agents. Its `args` are the points."""


def side_by_side(function: Callable[[_T], _R], items: Iterable[_T]) -> list[_R]:
    """So that the points that these lack are asked for together."""
    found, points = [], list[Array]()
    for item in items:
        try:
            found.append(function(item))
        except UnmeasuredError as error:
            points += error.args
    if points:
        raise UnmeasuredError(*points)
    return found


class Bracket(NamedTuple):
    """The default tells that no cost is flat."""

    widths: Array | float = 0.0  # how far each entry may be from where Newton's step ends
    has_slope: bool = False  # that shows above the noise, so that x can yet get better


class _Slope(NamedTuple):
    value: float
    noise: float  # a bound on its error

    @property
    def is_seen(self) -> bool:
        return abs(self.value) > self.noise


class _Side(NamedTuple):
    """Half of a line through the centre. Distances count in the accuracy that is wanted."""

    slope: Callable[[float], _Slope]  # along the whole line
    sign: int
    room: float

    def rise(self, distance: float) -> float:
        """The slope outwards. Beyond the `room`, it is that at its end."""
        return self.sign * self.slope(self.sign * min(distance, self.room)).value

    def rises_at(self, distance: float) -> bool:
        return self.rise(distance) > self.slope(self.sign * distance).noise

    def is_plain_at(self, distance: float) -> bool:
        return self.rise(distance) > _PLAIN * self.slope(self.sign * distance).noise

    def end(self) -> float:
        """No equilibrium lies beyond it."""
        if not self.rises_at(self.room):
            return self.room
        count = math.ceil(math.log(max(self.room / _FINEST, 1), _RUNG))
        rungs = [self.room / _RUNG**k for k in range(count, -1, -1)]
        end = rungs[bisect_left(rungs, True, key=self.rises_at)]
        # Near the minimum of x^6, differences can have the wrong sign. Such a rise does not last.
        while _WELL_BEYOND * end < self.room and not self.is_plain_at(_WELL_BEYOND * end):
            end *= 2
        return end

    def growth(self, width: float) -> float:
        """Of the slope over twice the distance, beyond a bracket of this width. It is 0 if no
        slope shows there, or if that meets the end of a dead band."""
        far = min(_WELL_BEYOND * width, self.room)
        if not self.is_plain_at(far):
            return 0.0
        before = self.rise(far / 2)
        return self.rise(far) / before if self.rise(far) < _WALL * before else 0.0


class FlatSearch:
    """Round `centre`, where the steps of `solver` end. It works on that `region`."""

    def __init__(
        self, measure: Measure, is_coarse: bool, region: Region, solver: SqpSolver, centre: Array
    ) -> None:
        self._measure, self._is_coarse = measure, is_coarse
        self._region = region
        self._solver = solver
        self._centre = region.polytope.clip(centre)
        self._reach = REACH * np.maximum(np.abs(centre), 1.0)
        self._margin = 1 if is_coarse else NOISE_MARGIN  # measured noise is a bound
        self._lefts: dict[bytes, tuple[Array, Array]] = {}  # as a search may be begun many times

    def bracket(self, wanted: Array, errors: Array) -> Bracket:
        """`wanted` is the accuracy that would do, and `errors` are those of Newton's step."""
        aside = np.minimum(np.maximum(wanted, _ASIDE * errors), self._reach)
        offset = aside * shares(len(aside), 1)
        # A coarse cost's errors are bounds, one for each of two steps. Others are only estimates.
        in_noise = 2 * errors * self._is_coarse
        widths, has_slope = np.zeros(len(aside)), False
        with contextlib.suppress(CostError):  # the answer is on the edge of a cost's domain
            is_left = np.zeros(len(aside), dtype=bool)
            ways = np.abs(offset), -_FARTHER * offset
            lefts = [left for left, _ in side_by_side(self._left, ways)]
            for way, left in zip(ways, lefts, strict=True):
                is_left |= np.abs(left) > np.maximum(_LEFT * np.abs(way), in_noise)
            entries = np.flatnonzero(is_left)
            valley = max((left / self._reach for left in lefts), key=max_norm)
            if not len(entries) or all(
                side_by_side(self._is_affine, [shares(len(aside), 2), valley])
            ):
                return Bracket()

            def along(group: Array) -> Bracket:
                part = np.zeros(len(aside))
                part[group] = offset[group]
                with contextlib.suppress(CostError):
                    return self._along(part, aside, np.minimum(wanted, aside))
                return Bracket()

            groups = np.array_split(entries, min(len(entries), _MOST_LINES))
            for found in side_by_side(along, groups):
                widths, has_slope = np.maximum(widths, found.widths), has_slope or found.has_slope
        return Bracket(widths, has_slope)

    def _left(self, offset: Array) -> tuple[Array, Array]:
        """What Newton's step leaves of a move from the centre, and the rows' force after it.

        A step that is not verified, as happens in a narrow valley, still shows where to look.
        """
        if (key := offset.tobytes()) not in self._lefts:
            polytope = self._region.polytope
            at = polytope.clip(self._centre + offset)
            step = self._solver.step(at, *self._measure(at))
            rows = np.vstack([polytope.a_ub, polytope.a_eq])
            left = polytope.clip(at + step.move) - self._centre
            self._lefts[key] = left, step.multipliers[: len(rows)] @ rows
        return self._lefts[key]

    def _is_affine(self, way: Array) -> bool:
        """Along this line. If so, what is left lies along ties. Noise may hide that it is not."""
        if self._is_coarse:
            return False
        move = self._region.polytope.clip(self._centre + self._reach * way / max_norm(way))
        move -= self._centre
        try:
            points = (self._centre + part * move for part in (0, 0.5, 1))
            values, noises = zip(*side_by_side(self._measure, points), strict=True)
        except CostError:
            return False
        second = np.abs(values[0] - 2 * values[1] + values[2])
        return bool((second <= NOISE_MARGIN * ROUNDINGS * np.max(noises, axis=0)).all())

    def _along(self, offset: Array, aside: Array, wanted: Array) -> Bracket:
        """On the line that is left of `offset`: it keeps to the valley and the active rows."""
        lefts = side_by_side(self._left, (offset, -offset))
        way, force = max(lefts, key=lambda each: max_norm(each[0] / aside))
        if not (length := max_norm(way / aside)) > _LEFT:
            return Bracket()
        way = way * (np.abs(way) > FAR_ABOVE_ROUNDING * length * aside) / max_norm(way / wanted)
        weighted = way * self._solver.weights / self._solver.units
        absolute = self._region.abs_cost

        @cache
        def slope(distance: float) -> _Slope:
            at = self._region.polytope.clip(self._centre + distance * way)
            value, noise = self._measure(at)
            value = value + force + absolute.weight * np.sign(at - absolute.centre)
            return _Slope(float(value @ weighted), float(self._margin * noise @ np.abs(weighted)))

        farthest = 1 / max_norm(way / self._reach)
        sides = [
            _Side(slope, sign, min(self._room(sign * way, wanted), farthest)) for sign in (1, -1)
        ]
        if any(side_by_side(lambda s: s.room == farthest and not s.rises_at(farthest), sides)):
            return Bracket()
        width = max(side_by_side(_Side.end, sides))
        here = slope(0.0)
        beyond = max(side_by_side(lambda side: side.rise(2 * width), sides))
        growth = max(side_by_side(lambda side: side.growth(width), sides))
        is_band = beyond > min(_PLAIN * growth**_DOUBLINGS, _SUDDEN) * max(map(abs, here))
        if is_band or growth <= _STEEPENS:
            return Bracket()
        return Bracket(width * np.abs(way), here.is_seen)

    def _room(self, way: Array, wanted: Array) -> float:
        """How many times this move, which is as long as `wanted`, fits before an inequality."""
        rows, rhs = self._region.polytope.inequalities
        rates = rows @ way
        meets = rates > _STRAY * (np.abs(rows) @ wanted)
        rooms = np.maximum(rhs - rows @ self._centre, 0)[meets] / rates[meets]
        return float(rooms.min(initial=np.inf))

"""How far the equilibrium may be where a cost's curvature vanishes at its minimum, as that of x^4.

Newton's step and its error both rest on a Jacobian, which there shows far more curvature than there
is. So the step is tried from beside the answer. Along whatever it does not bring back, the
equilibrium is bracketed by the signs of the true slope, which need no curvature.
"""

from __future__ import annotations

import contextlib
import math
from bisect import bisect_left
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ..errors import CostError
from ..numerics.arrays import FAR_ABOVE_ROUNDING, Array, max_norm
from ..numerics.derivatives.scales import NOISE_MARGIN, ROUNDINGS, shares
from ..numerics.region import Region
from ..numerics.vi.sqp import SqpSolver
from .game import Game

_ASIDE = 10  # times an entry's error: from so far, noise is a small part of the step back
_FARTHER = 3  # is the second try: a wrong Jacobian may fit one distance by chance, but not both
_LEFT = 0.01  # of that way: a valley at a slant to it keeps more, and a sound step leaves less
_REACH = 0.5  # of an entry, or of 1: a slope that stays hidden for so far is that of a tie
_RUNG = 2**0.5  # between the distances that are tried: a bracket is too wide by at most this
_FINEST = 0.1  # of the accuracy that is wanted: a narrower bracket adds little to the distance
_WELL_BEYOND = 8  # times a bracket's width: from there, it hardly matters where in it the answer is
_MOST_LINES = 8  # each takes about 20 gradients, so more entries than this share them
_STEEPENS = 3  # a slope's growth over twice the distance: 2 for x^2, and 8 for x^4
# Times the slope or the noise at the centre. At twice a bracket's width, even x^10 has risen less.
# So a slope that has risen more is that outside a dead band, all of which is a tie.
_SUDDEN = 1e6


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

    def end(self) -> float:
        """No equilibrium lies beyond it."""
        if not self.rises_at(self.room):
            return self.room
        count = math.ceil(math.log(max(self.room / _FINEST, 1), _RUNG))
        rungs = [self.room / _RUNG**k for k in range(count, -1, -1)]
        return rungs[bisect_left(rungs, True, key=self.rises_at)]

    def steepens(self, width: float) -> bool:
        """Whether the slope rises ever faster, beyond a bracket of this width."""
        far = min(_WELL_BEYOND * width, self.room)
        return self.rises_at(far) and self.rise(far) > _STEEPENS * self.rise(far / 2)


class FlatSearch:
    """Round `centre`, where the steps of `solver` end. It works on that `region`."""

    def __init__(self, game: Game, region: Region, solver: SqpSolver, centre: Array) -> None:
        self._game = game
        self._region = region
        self._solver = solver
        self._centre = region.polytope.clip(centre)
        self._reach = _REACH * np.maximum(np.abs(centre), 1.0)
        self._margin = 1 if game.coarse_agents else NOISE_MARGIN  # measured noise is a bound

    def bracket(self, wanted: Array, errors: Array) -> Bracket:
        """`wanted` is the accuracy that would do, and `errors` are those of Newton's step."""
        aside = np.minimum(np.maximum(wanted, _ASIDE * errors), self._reach)
        offset = aside * shares(len(aside), 1)
        # A coarse cost's errors are bounds, one for each of two steps. Others are only estimates.
        in_noise = 2 * errors * bool(self._game.coarse_agents)
        widths, has_slope = np.zeros(len(aside)), False
        with contextlib.suppress(CostError):  # the answer is on the edge of a cost's domain
            is_left = np.zeros(len(aside), dtype=bool)
            for way in (np.abs(offset), -_FARTHER * offset):
                allowed = np.maximum(_LEFT * np.abs(way), in_noise)
                is_left |= np.abs(self._left(way)[0]) > allowed
            entries = np.flatnonzero(is_left)
            if not len(entries) or self._is_affine():
                return Bracket()
            for group in np.array_split(entries, min(len(entries), _MOST_LINES)):
                part = np.zeros(len(aside))
                part[group] = offset[group]
                found = self._along(part, aside, np.minimum(wanted, aside))
                widths, has_slope = np.maximum(widths, found.widths), has_slope or found.has_slope
        return Bracket(widths, has_slope)

    def _left(self, offset: Array) -> tuple[Array, Array]:
        """What Newton's step leaves of a move from the centre, and the rows' force after it."""
        polytope = self._region.polytope
        at = polytope.clip(self._centre + offset)
        step = self._solver.step(at, *self._game.measure(at))
        rows = np.vstack([polytope.a_ub, polytope.a_eq])
        left = polytope.clip(at + step.move) - self._centre
        return step.verified * left, step.multipliers[: len(rows)] @ rows

    def _is_affine(self) -> bool:
        """If so, what is left lies along ties. Noise may hide that it is not."""
        if self._game.coarse_agents:
            return False
        move = self._region.polytope.clip(self._centre + self._reach * shares(len(self._reach), 2))
        move -= self._centre
        try:
            values, noises = zip(
                *(self._game.measure(self._centre + part * move) for part in (0, 0.5, 1)),
                strict=True,
            )
        except CostError:
            return False
        second = np.abs(values[0] - 2 * values[1] + values[2])
        return bool((second <= NOISE_MARGIN * ROUNDINGS * np.max(noises, axis=0)).all())

    def _along(self, offset: Array, aside: Array, wanted: Array) -> Bracket:
        """On the line that is left of `offset`: it keeps to the valley and the active rows."""
        lefts = [self._left(side * offset) for side in (1, -1)]
        way, force = max(lefts, key=lambda each: max_norm(each[0] / aside))
        if not (length := max_norm(way / aside)) > _LEFT:
            return Bracket()
        way = way * (np.abs(way) > FAR_ABOVE_ROUNDING * length * aside) / max_norm(way / wanted)
        weighted = way * self._solver.weights / self._solver.units
        absolute = self._region.abs_cost

        @cache
        def slope(distance: float) -> _Slope:
            at = self._region.polytope.clip(self._centre + distance * way)
            value, noise = self._game.measure(at)
            value = value + force + absolute.weight * np.sign(at - absolute.centre)
            return _Slope(float(value @ weighted), float(self._margin * noise @ np.abs(weighted)))

        farthest = 1 / max_norm(way / self._reach)
        sides = [_Side(slope, sign, min(self._room(sign * way), farthest)) for sign in (1, -1)]
        if any(side.room == farthest and not side.rises_at(farthest) for side in sides):
            return Bracket()
        width = max(side.end() for side in sides)
        here = slope(0.0)
        is_band = max(side.rise(2 * width) for side in sides) > _SUDDEN * max(map(abs, here))
        if is_band or not any(side.steepens(width) for side in sides):
            return Bracket()
        return Bracket(width * np.abs(way), here.is_seen)

    def _room(self, way: Array) -> float:
        """How many times this move fits before the next inequality."""
        rows, rhs = self._region.polytope.inequalities
        rates = rows @ way
        meets = rates > FAR_ABOVE_ROUNDING * (np.abs(rows) @ np.abs(way))
        rooms = np.maximum(rhs - rows @ self._centre, 0)[meets] / rates[meets]
        return float(rooms.min(initial=np.inf))

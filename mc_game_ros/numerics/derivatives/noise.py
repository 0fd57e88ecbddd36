"""Measures the noise of a coarse function: float32, rounded results or inputs, an inner solver.

Such a function has jumps. A search closes in on the roughest place of a line, and what it finds
there shrinks fast if the function is smooth, in proportion at a kink, and not at all at a jump.
One or two jumps may be meant, as in the gradient of an absolute value. More are noise.
"""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...errors import CostError
from ..arrays import FAR_ABOVE_ROUNDING, TINY, Array
from ..polytope import Polytope
from .scales import FARTHEST, GOLDEN, ZERO, threshold

Function = Callable[[Array], Any]

REACH = 0.4  # of each entry's size, to either side: wide, as an inner solver's jumps are few
DENSE = 0.02  # a reach so short that several jumps of a derivative in it are not kinks
_HARMLESS = 1e-11  # of a function's change over an entry's size: less does not disturb differences
_JUMPS = 3  # as two may be the walls of a domain, or the ends of a dead band
_HALVINGS = 24  # of a search: it ends at 1e-7 of its line, where no smooth function is still steep
_STEADY, _FALL = 10, 20  # over the last halvings a kink falls by about 1,000, and a jump by under 5
_HALF_A_JUMP = 1.3  # times the roughness there, which is about 0.4 of its height
_APART = 0.01  # of the line: nearer jumps count as one, like the kinks that meet at an answer
_SAMPLES = 20  # on a line, for the spread of its noise to within a third
_CLOSER, _LINES = 8, 6  # each such line is so much shorter than the last: down to 1e-5 of the first
_BOUND = 2.5  # times the spread: noise is a sum of a few roundings, and so has short tails
_RETREATS = 12  # from where the function fails, each _CLOSER: enough for entries in units of 1e-9
_SMALL = 0.01  # of the size that an entry could have: it may be less than one of its own stairs
_OUTWARDS = 30  # between looks for the end of a flat stretch
_BISECTIONS = 30  # of such an end: a function that leaves it gently then shows next to nothing
_WIDE = 0.01  # of an entry's size: such a stair hides x even if it is only the rounding of a double


def measure(
    function: Function, x: Array, domain: Polytope, reach: float = REACH, is_suspect: bool = False
) -> Any:
    """A bound on the error of one value near x, or of each entry of a vector value.

    It is zero for a function that is as exact as double precision allows. That takes 9 calls to
    tell for a cubic, and about 30 for others. A coarse function takes about 400. For one that
    `is_suspect`, as it was coarse elsewhere, a single jump counts.
    """
    least_jumps = 1 if is_suspect else _JUMPS

    def within(sizes: Array) -> Any:
        for retreat in range(_RETREATS):
            with contextlib.suppress(CostError), np.errstate(all="ignore"):
                return _Segment(function, x, domain, reach / _CLOSER**retreat, sizes).noise(
                    least_jumps
                )
        return 0.0

    own = np.where(np.abs(x) > ZERO, np.abs(x), 0.0)
    width = domain.upper - domain.lower
    possible = np.where(np.isfinite(width), width, 1.0)
    possible *= own < _SMALL * possible
    noise = within(own) if own.any() else 0.0
    if np.any(noise) or not possible.any():
        return noise
    noise = within(np.maximum(own, possible))
    # In small units that was far out, where the values are large and so is their rounding.
    while np.any(noise):
        possible = _SMALL * possible
        nearer = within(np.maximum(own, possible))
        if not 0 < np.max(nearer) < np.max(noise) / _CLOSER or possible.max() < ZERO:
            break
        noise = nearer
    return noise


def along(function: Function, x: Array, entry: int, domain: Polytope, distance: float) -> Any:
    """A quick `measure` of a function that is known to be coarse, in one entry and about so far."""
    sizes = np.zeros(len(x))
    sizes[entry] = distance / _shares(len(x))[entry]
    with contextlib.suppress(CostError), np.errstate(all="ignore"):
        return _Segment(function, x, domain, 1.0, sizes).worst_jump()
    return 0.0


def stair(
    function: Callable[[Array], float],
    x: Array,
    entries: Sequence[int],
    domain: Polytope,
    counts_rounding: bool = False,
) -> float:
    """For entries in which the slope reads as zero: the height of a stair that x stands on.

    It is zero if the function does not depend on them, or leaves its flat stretch with no jumps.
    `counts_rounding` takes in wide stairs that come from double precision itself.
    """
    if not entries:
        return 0.0
    centre = function(x)
    sizes = np.maximum(np.abs(x), 1.0)
    shares = _shares(len(x))

    def change(group: Sequence[int], distance: float) -> float:
        point = x.copy()
        point[group] += distance * (shares * sizes)[group]
        return function(domain.clip(point)) - centre

    def height(group: Sequence[int]) -> float:
        with contextlib.suppress(CostError):
            distances = (1.0, FARTHEST**0.5, FARTHEST)
            if not any(change(group, side * d) for d in distances for side in (1, -1)):
                return 0.0
        if len(group) > 1:
            return height(group[: len(group) // 2]) or height(group[len(group) // 2 :])
        least = threshold(abs(centre))
        narrowest = FAR_ABOVE_ROUNDING * max(abs(x[group[0]]), ZERO) / sizes[group[0]]
        return _stair_height(
            lambda distance: change(group, distance), least, narrowest, counts_rounding
        )

    with np.errstate(all="ignore"):
        return height(list(entries))


def _stair_height(
    change: Callable[[float], float], least: float, narrowest: float, counts_rounding: bool
) -> float:
    """Follows the flat stretches outwards from x, for as long as each ends in a jump."""
    heights = []
    for side in (1, -1):
        with contextlib.suppress(CostError):
            start = level = 0.0
            for _ in range(_JUMPS):
                edge, new = _edge(change, side, start, level, narrowest)
                height = abs(new - level)
                is_flat = height and change(side * edge * (1 + _APART)) == new
                if not (is_flat and (height > least or (counts_rounding and edge > _WIDE))):
                    break
                if new < level:  # x is no minimum, however few the stairs
                    return height
                heights.append(height)
                start, level = edge, new
        if len(heights) >= _JUMPS:
            return float(np.median(heights))
    return 0.0


def _edge(
    change: Callable[[float], float], side: int, start: float, level: float, narrowest: float
) -> tuple[float, float]:
    """The distance at which the function leaves `level`, and its value just beyond."""
    near, far = start, 2 * start or 1 / FARTHEST
    while not start and change(side * far):
        if (far := far / _OUTWARDS) < narrowest:
            return far, level
    while (value := change(side * far)) == level:
        if far >= FARTHEST:
            return far, level
        near, far = far, min(_OUTWARDS * far, FARTHEST)
    for _ in range(_BISECTIONS):
        middle = (near + far) / 2
        if (there := change(side * middle)) == level:
            near = middle
        else:
            far, value = middle, there
    return far, value


def _shares(count: int) -> Array:
    """All positive, so that a sum moves, and all different, so that a difference does."""
    return 1 - 0.6 * (np.arange(count) * GOLDEN % 1)


def _roughness(places: Array, values: Array) -> Array:
    """Fourth differences of each five neighbours, scaled so that noise keeps its spread."""
    windows = np.arange(len(places) - 4)[:, None] + np.arange(5)
    at = (places[windows] - places[0]) / (places[-1] - places[0])
    weights = 1 / (at[:, :, None] - at[:, None, :] + np.eye(5)).prod(axis=2)
    weights /= np.linalg.norm(weights, axis=1)[:, None]
    return np.abs(np.einsum("wk,wkc->wc", weights, values[windows] - values[0]))


class _Segment:
    """A function on a straight line past x, from place 0 to place 1, strictly inside the bounds."""

    def __init__(
        self, function: Function, x: Array, domain: Polytope, reach: float, sizes: Array
    ) -> None:
        self._function = function
        self._x = x
        self._reach = reach
        move = reach * sizes * _shares(len(x))
        inside = 0.9  # of the way to a bound, at which a cost may have a pole
        self._back = np.minimum(move, inside * (x - domain.lower))
        self._length = self._back + np.minimum(move, inside * (domain.upper - x))
        # Equal spacing can fall in step with the stairs, and then shows none of them.
        self._jitter = (0.35 + 0.3 * (k * k * GOLDEN % 1) for k in itertools.count(1))
        self._shape: tuple[int, ...] = ()

    def noise(self, least_jumps: int) -> Any:
        heights: list[Array] = []
        stretches = [(0.0, 1.0)]
        while stretches and len(heights) < _JUMPS:
            low, high = stretches.pop(0)
            if high - low > _APART and (found := self._jump(low, high)):
                place, height = found
                heights.append(height)
                stretches += [(low, place - _APART), (place + _APART, high)]
        if len(heights) < least_jumps:
            return 0.0
        return self._shaped(np.maximum(np.median(heights, axis=0), _BOUND * self._spread()))

    def worst_jump(self) -> Any:
        found = self._jump(0.0, 1.0, halvings=_STEADY + 2)
        return self._shaped(found[1]) if found else 0.0

    def _shaped(self, noise: Array) -> Any:
        return noise.reshape(self._shape) if self._shape else float(noise[0])

    def _values(self, places: Array, scale: float = 1.0) -> Array:
        points = self._x + scale * (places[:, None] * self._length - self._back)
        values = np.array([self._function(point) for point in points])
        self._shape = values.shape[1:]
        return values.reshape(len(places), -1)

    def _places(self, low: float, high: float, count: int) -> Array:
        gaps = np.cumsum([0.0, *itertools.islice(self._jitter, count - 1)])
        return low + (high - low) * gaps / gaps[-1]

    def _floor(self, values: Array, length: float) -> Array:
        """The roughness that is harmless, or that double precision explains."""
        change = np.ptp(values, axis=0) / (length * self._reach)
        return threshold(np.abs(values).max(axis=0)) + _HARMLESS * change + TINY

    def _jump(
        self, low: float, high: float, halvings: int = _HALVINGS
    ) -> tuple[float, Array] | None:
        """The place of one, and half its height, which is how far rounding errs."""
        places = self._places(low, high, 9)
        values = self._values(places)
        floor = self._floor(values, high - low)
        history = []
        while True:
            roughness = _roughness(places, values)
            first = int((roughness / floor).max(axis=1).argmax())
            if not (roughness[first] > floor).any():
                return None
            history.append(roughness[first])
            if len(history) > halvings:
                break
            kept = slice(first, first + 5)
            shares = np.array(list(itertools.islice(self._jitter, 4)))
            between = places[kept][:-1] + shares * np.diff(places[kept])
            values = np.insert(values[kept], range(1, 5), self._values(between), axis=0)
            places = np.insert(places[kept], range(1, 5), between)
        is_jump = (history[-1] > floor) & (_FALL * history[-1] > history[-1 - _STEADY])
        height = _HALF_A_JUMP * np.median(history[-_STEADY:], axis=0) * is_jump
        return (float(places[4]), height) if is_jump.any() else None

    def _spread(self) -> Array:
        """Of all sources of noise together: the most roughness that a shorter line has too."""
        spreads = []
        for line in range(_LINES):
            places = self._places(0.0, 1.0, _SAMPLES)
            values = self._values(places, _CLOSER**-line)
            spreads.append(np.sqrt((_roughness(places, values) ** 2).mean(axis=0)))
        longer, shorter = np.array(spreads[:-1]), np.array(spreads[1:])
        is_steady = shorter > longer / 3  # a kink's falls by _CLOSER
        return (is_steady * (longer + np.minimum(shorter, longer)) / 2).max(axis=0)

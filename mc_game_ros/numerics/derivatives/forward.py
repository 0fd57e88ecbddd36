"""Forward differences of a gradient that is as exact as a double: as a rule, one call a column.

Such a Jacobian only guides Newton's steps, so it needs none of the error estimates of `stencils`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from ...errors import CostError
from ..arrays import Array
from ..polytope import Polytope
from .scales import FARTHEST, PART, ZERO, magnitude, threshold

_STEP_AT_ZERO = 1e-6  # for an entry with no size of its own
_SHORTER = 10  # than a step that shows curvature, which is a forward difference's error
_GROWTH = 1e3  # of a step that showed nothing
_HALVINGS = 3  # that take back an overshoot, which would measure a far-off curvature


def jacobian(
    function: Callable[[Array], Array],
    x: Array,
    columns: Sequence[int],
    domain: Polytope,
    affine: bool = False,
) -> Array:
    """An `affine` function can take long, exact steps."""
    centre = function(x)
    terms = magnitude(function, x, domain, centre)
    # Of the terms: an affine slope is then right to 1e-13, and any other to 1e-9.
    enough, least = (1e-3 if affine else 1e-7) * terms, threshold(terms)

    def column(entry: int) -> Array | float:
        at, point = float(x[entry]), x.copy()

        @cache
        def change(step: float) -> Array:
            point[entry] = at + step
            return function(point) - centre

        size, usual = max(1.0, abs(at)), PART * abs(at) if abs(at) > ZERO else _STEP_AT_ZERO
        step = _lengthen(
            size if affine else usual / _SHORTER,
            {1: float(domain.upper[entry]) - at, -1: at - float(domain.lower[entry])},
            FARTHEST * size,
            lambda step: bool((np.abs(change(step)) > enough).any()),
        )
        return step and change(step) * (np.abs(change(step)) > least) / step

    found = np.zeros((len(columns), len(centre)))
    for place, entry in enumerate(columns):
        found[place] = column(entry)
    return found.T


def _lengthen(
    step: float, rooms: dict[int, float], longest: float, is_enough: Callable[[float], bool]
) -> float:
    """A signed step that `is_enough`, or else the longest at which the function works."""
    failure = None
    # The edge of a cost's domain may be a linear constraint, so try both sides.
    for side in sorted(rooms, key=lambda side: -rooms[side]):
        good = 0.0
        most = min(longest, rooms[side] / 4)  # well clear of a bound, at which there may be a pole
        length = min(step, most)
        try:
            while length > good and not is_enough(side * length):
                good, length = length, min(_GROWTH * length, most)
            for _ in range(_HALVINGS if 0 < good < length else 0):
                middle = math.sqrt(good * length)
                good, length = (good, middle) if is_enough(side * middle) else (middle, length)
            good = length
        except CostError as error:
            failure = failure or error
        if good:
            return side * good
    if failure is not None:
        raise failure
    return 0.0

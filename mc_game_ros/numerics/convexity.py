"""Looks for evidence that a user's constraints leave no point, or are not convex."""

from __future__ import annotations

import contextlib
import itertools

import numpy as np

from ..errors import CostError
from .arrays import Array
from .projection import Projector
from .proximal import Proximal
from .region import Region

_SPREADS = (0.01, 0.3, 1.0, 3.0, 30.0)  # of the samples, in sizes of an entry
_CLEAR = 1e-9  # of a function's values: far above their rounding error


def feasible_point(region: Region, guess: Array) -> Array | None:
    """None if there is none."""
    units = _units(region, guess)
    point = Proximal(region.without_costs(), np.diag(units**-2))(guess)
    # A projection on functions ends at 1e-8, where its steps may be noise.
    is_inside = region.polytope.holds(point, 1e-8, 1e-10 * units)
    return point if is_inside and region.meets_functions(point, 1e-8) else None


def above_a_chord(region: Region, centre: Array) -> tuple[int, Array] | None:
    """A function's row, and a point at which it shows that it is not convex.

    The chords join seeded samples round `centre` that meet the bounds and the linear constraints.
    """
    convex = region.convex
    units = _units(region, centre)
    project = Projector.in_own_units(region.polytope)
    draw = np.random.RandomState(0)
    moves = [spread * units * draw.uniform(-1, 1, len(centre)) for spread in 3 * _SPREADS]
    for a, b in itertools.combinations([centre, *(project(centre + move) for move in moves)], 2):
        with contextlib.suppress(CostError):  # far out, it may overflow
            ends = np.array([convex.values(a), convex.values(b)])
            middle = (a + b) / 2
            values = convex.values(middle)
            above = values - ends.mean(axis=0) - _CLEAR * np.abs(ends).max(axis=0)
            if (above > 0).any() and (above > _CLEAR * convex.terms(middle, values)).any():
                return int(above.argmax()), middle
    return None


def _units(region: Region, x: Array) -> Array:
    stated = region.polytope.units
    return np.where(np.isfinite(stated), stated, np.abs(x).max() or 1.0)

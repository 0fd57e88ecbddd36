"""Looks for evidence that a user's constraints leave no point, or are not convex."""

from __future__ import annotations

import contextlib
import itertools

import numpy as np

from ..errors import CostError
from .arrays import TINY, Array
from .derivatives.scales import NOISE_MARGIN
from .qp.projection import Projector
from .region import Region
from .vi.proximal import Proximal

_SPREADS = (0.01, 0.3, 1.0, 3.0, 30.0)  # of the samples, in sizes of an entry
_APPROACH = 1e-7  # of each entry: ten times the step at which a projection may end
_CLEAR = 1e-9  # of a function's terms: far above their rounding error


def feasible_point(region: Region, guess: Array) -> Array | None:
    """None if there is none."""
    units = _units(region, guess)
    point = Proximal(region.without_costs(), np.diag(units**-2))(guess)
    # A projection on functions ends at 1e-8, where its steps may be noise.
    is_inside = region.polytope.holds(point, 1e-8, 1e-10 * units)
    if not is_inside:
        return None
    if region.meets_functions(point, 1e-8, doubts=True):
        return point
    # A function that leaves 0 with no slope, like max(0, x) ** 2, is only ever approached.
    convex = region.convex
    reach = _APPROACH * np.abs(convex.jacobian(point)) @ np.abs(point)
    return point if (convex.values(point) <= reach).all() else None


def above_a_chord(region: Region, centre: Array) -> tuple[int, Array] | None:
    """A function's row, and a point at which it shows that it is not convex.

    The chords join seeded samples round `centre` that meet the bounds and the linear constraints.
    """
    convex = region.convex
    units = _units(region, centre)
    project = Projector.in_own_units(region.polytope)
    draw = np.random.RandomState(0)
    moves = [spread * units * draw.uniform(-1, 1, len(centre)) for spread in 3 * _SPREADS]
    samples = []
    for point in [centre, *(project(centre + move) for move in moves)]:
        with contextlib.suppress(CostError):  # far out, it may overflow
            values = convex.values(point)
            samples.append((point, values, convex.terms(point, values)))
    noise, coarseness = np.zeros((2, convex.count))  # the least that was measured, and its share
    for (a, at_a, terms_a), (b, at_b, terms_b) in itertools.combinations(samples, 2):
        with contextlib.suppress(CostError):
            middle = (a + b) / 2
            terms = np.maximum(terms_a, terms_b)
            above = convex.values(middle) - (at_a + at_b) / 2 - _CLEAR * terms
            if (above <= NOISE_MARGIN * np.maximum(noise, coarseness * terms)).all():
                continue
            found = np.max([convex.noise(point, doubts=True) for point in (a, middle, b)], axis=0)
            if (is_bent := above > NOISE_MARGIN * found).any():
                return int(is_bent.argmax()), middle
            # Each measurement is costly. Noise is as a rule constant, or in step with the terms.
            share = found / (terms + TINY)
            noise, coarseness = _least(noise, found), _least(coarseness, share)
    return None


def _least(known: Array, found: Array) -> Array:
    """Zero stands for none."""
    return np.where((known > 0) & (found > 0), np.minimum(known, found), known + found)


def _units(region: Region, x: Array) -> Array:
    stated = region.polytope.units
    return np.where(np.isfinite(stated), stated, np.abs(x).max() or 1.0)

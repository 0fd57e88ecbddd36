"""Looks for evidence that a constraint's Jacobian is not that of its function."""

from __future__ import annotations

import contextlib
from typing import NamedTuple

import numpy as np

from ..errors import CostError
from .arrays import Array
from .convex import ConstraintFunction
from .derivatives import Differenced
from .polytope import Polytope

_SPREADS = (0.01, 0.3, 1.0, 3.0, 10.0)  # of the samples, in sizes of an entry
_INSIDE = 0.9  # of the way to a bound, at which a function may bend sharply
_CLEAR = 1e-4  # of a slope: far above the error of differences, and far below that of a wrong term
_LOST = 1e-6  # of a row's largest term: what single precision loses where terms cancel
_ERROR_MARGIN = 4  # times the estimated errors, which are bounds that may be half out


class WrongSlope(NamedTuple):
    at: Array
    row: int
    column: int
    given: float
    measured: float


def wrong_slope(piece: ConstraintFunction, domain: Polytope, centre: Array) -> WrongSlope | None:
    """From seeded samples round `centre`. A fault must show twice, as one may be a kink's."""
    if piece.jacobian is None:
        return None
    box, centre = piece.box(domain), domain.clip(centre)[piece.part]
    stated, numerical = piece.derivatives(domain), Differenced(piece, piece.count, box)
    sizes = np.abs(centre) + (np.abs(centre).max() or 1.0) * _SPREADS[1]
    whole = slice(0, len(centre))

    def fault_at(point: Array) -> WrongSlope | None:
        given, measured = (each.tangents(point, block=whole) for each in (stated, numerical))
        slopes = np.maximum(np.abs(given.rows), np.abs(measured.rows))
        allowed = _ERROR_MARGIN * (given.errors + measured.errors) + _CLEAR * slopes
        allowed += _LOST * (slopes * sizes).max(axis=1, keepdims=True) / sizes
        excess = (np.abs(given.rows - measured.rows) - allowed) * (box.lower < box.upper) * sizes
        if not excess.max() > 0:
            return None
        row, column = divmod(int(excess.argmax()), len(point))
        return WrongSlope(point, row, column, given.rows[row, column], measured.rows[row, column])

    draw = np.random.RandomState(0)

    def near(point: Array, spread: float) -> Array:
        ends = box.clip(point - spread * sizes), box.clip(point + spread * sizes)
        return point + _INSIDE * (draw.uniform(*ends) - point)

    for spread in _SPREADS:
        point = near(centre, spread)
        with contextlib.suppress(CostError):  # far out, it may overflow
            if (fault := fault_at(point)) and fault_at(near(point, _SPREADS[0])):
                return fault
    return None

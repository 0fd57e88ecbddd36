"""Looks for evidence that a derivative which a user gave is not that of its function."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...errors import CostError
from ..arrays import Array, shorten
from ..convex import ConstraintFunction, ConvexConstraints
from ..lines import entry_sizes
from ..polytope import Polytope
from ..user_function import UserJacobian
from .constraints import Differenced
from .scales import NOISE_MARGIN

# Of the samples, in sizes of an entry: beside an answer, and all round a start.
NEAR = (1e-3,)
AROUND = (0.01, 0.3, 1.0, 3.0, 10.0)
_INSIDE = 0.9  # of the way to a bound, at which a function may curve sharply
_CLEAR = 1e-4  # of a slope: far above the error of differences, and far below that of a wrong term
_LOST = 1e-6  # of a row's largest term: what single precision loses where terms cancel


class WrongSlope(NamedTuple):
    at: Array
    row: int
    column: int
    given: float
    measured: float


def find_wrong_slope(
    compare: Callable[[Array, Array], WrongSlope | None],
    box: Polytope,
    centre: Array,
    spreads: Sequence[float],
) -> WrongSlope | None:
    """From seeded samples round `centre`. A fault must show twice, as one may be a kink's.

    `compare` is given a point and the sizes of its entries.
    """
    centre = box.clip(centre)
    sizes = entry_sizes(centre, box)
    draw = np.random.RandomState(0)

    def near(point: Array, spread: float) -> Array:
        ends = box.clip(point - spread * sizes), box.clip(point + spread * sizes)
        return point + _INSIDE * (draw.uniform(*ends) - point)

    for spread in spreads:
        point = near(centre, spread)
        with contextlib.suppress(CostError), np.errstate(all="ignore"):  # far out, it may overflow
            if (fault := compare(point, sizes)) and compare(near(point, spreads[0]), sizes):
                return fault
    return None


def check_jacobians(convex: ConvexConstraints, x: Array, spreads: Sequence[float]) -> None:
    """Raises CostError."""
    for piece in convex.pieces:
        jacobian = piece.jacobian
        if isinstance(jacobian, UserJacobian) and (
            fault := _wrong_slope(piece, convex.domain, x, spreads)
        ):
            raise CostError(
                piece.name,
                f"its jacobian {jacobian.own_name} does not match it: at {shorten(fault.at)}, row "
                f"{fault.row}, column {fault.column} is {fault.given:.6g}, and the function's "
                f"slope is {fault.measured:.6g}",
                is_constraint=True,
            )


def _wrong_slope(
    piece: ConstraintFunction, domain: Polytope, x: Array, spreads: Sequence[float]
) -> WrongSlope | None:
    box = piece.box(domain)
    stated, numerical = piece.derivatives(domain), Differenced(piece, piece.count, box)
    whole = slice(0, box.size)

    def compare(point: Array, sizes: Array) -> WrongSlope | None:
        given, measured = (each.tangents(point, block=whole) for each in (stated, numerical))
        slopes = np.maximum(np.abs(given.rows), np.abs(measured.rows))
        allowed = NOISE_MARGIN * (given.errors + measured.errors) + _CLEAR * slopes
        allowed += _LOST * (slopes * sizes).max(axis=1, keepdims=True) / sizes
        excess = (np.abs(given.rows - measured.rows) - allowed) * (box.lower < box.upper) * sizes
        if not excess.max() > 0:
            return None
        row, column = divmod(int(excess.argmax()), len(point))
        return WrongSlope(point, row, column, given.rows[row, column], measured.rows[row, column])

    return find_wrong_slope(compare, box, x[piece.part], spreads)

"""Compares the gradients that a user gave with their costs."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from ..errors import CostError
from ..numerics.arrays import TINY, Array, shorten
from ..numerics.derivatives.given_slopes import NEAR, WrongSlope, find_wrong_slope
from ..numerics.derivatives.scales import NOISE_MARGIN, threshold
from ..numerics.derivatives.stencils import Stencils
from .cost import LARGE_BLOCK, Cost

# Of a gradient's terms. A smaller fault moves x by less than the tolerance, and one below the first
# figure may be the error of differences.
_LEAST_FAULT, _MOST_EXCUSED = 1e-6, 1e-2
_LINE_PART = 1e-4  # of each entry's size: thousands move at once, and their truncation adds up
AT_START = (0.3,)  # the spread of the one sample there: the answer may be anywhere


def check_start(costs: Iterable[Cost], x: Array, tolerance: float) -> None:
    """Of some agents, with their other parts. Raises CostError."""
    common = {}
    for cost in costs:
        check_gradient(cost, x, tolerance, AT_START)
        if (term := cost.own_term) and not cost.is_excluded:
            lower, upper = term.domain.lower, term.domain.upper
            inset = np.minimum(upper - lower, 1.0) / 4  # as it may be undefined on a bound
            check_gradient(term, np.clip(0, lower + inset, upper - inset), tolerance, AT_START)
        if cost.of_cluster is not None:
            common[cost.agent.cluster] = cost.of_cluster
    for cost in common.values():
        check_gradient(cost, x, tolerance, AT_START)


def check_gradient(cost: Cost, x: Array, tolerance: float, spreads: Sequence[float] = NEAR) -> None:
    """Raises CostError."""
    if cost.game_type.gradient is None or cost.game_type.affine:
        return
    share = min(max(tolerance, _LEAST_FAULT), _MOST_EXCUSED)
    widths = (cost.domain.upper - cost.domain.lower)[cost.entries]

    def compare(point: Array, sizes: Array) -> WrongSlope | None:
        value = cost.value(point)
        given, its_error = cost.measure(point)
        if len(given) > LARGE_BLOCK and _fits_a_line(cost, point, sizes, given, its_error):
            return None
        measured, error = cost.numerical_gradient(point)
        terms = np.maximum(cost.magnitude(point, given), np.abs(measured))
        sizes = sizes[cost.entries]
        allowed = NOISE_MARGIN * (its_error + error) + share * terms
        # A slope reads as exactly zero if rounding hides all that it does within reach.
        allowed += threshold(abs(value)) / (np.minimum(sizes, widths) + TINY)
        excess = np.where(widths > 0, (np.abs(given - measured) - allowed) * sizes, 0.0)
        if not excess.max() > 0 or cost.value(point) != value:  # it may read a sensor
            return None
        entry = int(excess.argmax())
        return WrongSlope(point, 0, entry, given[entry], measured[entry])

    if fault := find_wrong_slope(compare, cost.domain, x, spreads):
        raise CostError(
            cost.agent.name,
            f"its gradient does not match its cost: at {cost.variable} = {shorten(fault.at)}, "
            f"entry {fault.column} is {fault.given:.9g}, and the cost's slope is "
            f"{fault.measured:.9g}",
            kind=cost.agent.kind,
        )


def _fits_a_line(cost: Cost, x: Array, sizes: Array, given: Array, errors: Array) -> bool:
    """Whether the slope along one move of all the entries is right, so that none needs a look."""
    if cost.is_coarse:
        return False
    stencils = Stencils(cost.value, x, cost.domain)
    rows = np.zeros((3, 1, len(x)))
    rows[:, 0, cost.entries] = given, errors, sizes[cost.entries]
    line = stencils.line(stencils.fitted(_LINE_PART * rows[2, 0]))
    return line.confirms_slopes(rows[0], rows[1])

"""Finite differences that never leave the bounds."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import CostError
from .arrays import Array
from .polytope import Polytope

# Fourth-order stencils as (offset, weight). Their wide step keeps rounding error near 1e-12 of
# the cost, where the usual two-point formula would swamp a tolerance of 1e-6.
_CENTRAL = ((-2, 1 / 12), (-1, -8 / 12), (1, 8 / 12), (2, -1 / 12))
_ONE_SIDED = ((0, -25 / 12), (1, 4.0), (2, -3.0), (3, 4 / 3), (4, -1 / 4))
_STEP = 1e-3


def derivative(function: Callable[[Array], float], x: Array, entry: int, domain: Polytope) -> float:
    at = float(x[entry])
    below, above = at - float(domain.lower[entry]), float(domain.upper[entry]) - at
    if below + above <= 0:
        return 0.0
    wide = _STEP * max(1.0, abs(at))
    # Costs tend to bend sharply near a bound (roots, logarithms), so the step shrinks there.
    step = min(wide, max(min(below, above) / 50, wide / 100), (below + above) / 10)
    point, failure = x.copy(), None
    for size in (step, step / 100):
        for stencil, h in ((_CENTRAL, size), (_ONE_SIDED, size), (_ONE_SIDED, -size)):
            if not all(-below <= k * h <= above for k in (stencil[0][0], stencil[-1][0])):
                continue
            total = 0.0
            try:
                for offset, weight in stencil:
                    point[entry] = at + offset * h
                    total += weight * function(point)
            except CostError as error:
                # The edge of the cost's domain may be a linear constraint: try the other side.
                # A failure at x itself, or one that does not come back, is the function's own.
                function(x)
                try:
                    function(point)
                except CostError:
                    failure = failure or error
                    continue
                raise
            return total / h
    raise failure or AssertionError("a stencil always fits between the bounds")


def jacobian(function: Callable[[Array], Any], x: Array, domain: Polytope) -> Array:
    """Forward differences of a vector function, towards the side that has room."""
    centre = function(x)
    columns = np.zeros((len(x), len(centre)))
    for entry, at in enumerate(x):
        below, above = at - domain.lower[entry], domain.upper[entry] - at
        step = min(_STEP * max(1.0, abs(at)), max(below, above) / 2)
        if step <= 0:
            continue
        point = x.copy()
        sides = [h for h in (step, -step) if -below <= h <= above]
        for h in sides:
            point[entry] = at + h
            try:
                columns[entry] = (function(point) - centre) / h
                break
            except CostError:
                if h == sides[-1]:
                    raise
    return columns.T

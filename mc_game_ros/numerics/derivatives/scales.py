"""The sizes that differences go by: of steps, of a value's terms, and of what noise explains."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from ...errors import CostError
from ..arrays import EPSILON, Array
from ..polytope import Polytope

NOISE_MARGIN = 4  # times a bound on errors, which may be half out, and counts for two values
ROUNDINGS = 8  # times EPSILON of its terms: a bound on the error of a value that is a double
COARSE_PART = 0.1  # of each entry: a move whose effect on a coarse function is more than noise
PART = 1e-3  # and one that shows the slope and the curvature of an exact function
ZERO = 1e-12  # a smaller entry is more likely rounding error than a quantity
FARTHEST = 1e6  # times the entry, or 1: far enough to see curvature in units of 1e8
GOLDEN = 0.6180339887  # its multiples never repeat, so a perturbation has no pattern


def threshold(terms: Any, noise: Any = 0.0) -> Any:
    """A difference of values with these `terms` and this measured `noise` is real if it is more."""
    return NOISE_MARGIN * np.maximum(noise, ROUNDINGS * EPSILON * terms)


def perturbation(x: Array, domain: Polytope, pattern: int = 1, part: float = PART) -> Array:
    """A small move of every entry in proportion to its size, in no special direction."""
    move = 2 * part * shares(len(x), pattern) * x
    if domain.is_free:
        return (x + move - x) / 2  # what rounding leaves of it
    inside = domain.clip(x + move) == x + move
    return (domain.clip(x + np.where(inside, move, -move)) - x) / 2


@cache
def shares(size: int, pattern: int) -> Array:
    """Between a half and 1 in size, with signs in no special order."""
    spread = 2 * (np.arange(1, size + 1) * pattern * GOLDEN % 1) - 1
    return np.copysign(0.5 + np.abs(spread) / 2, spread)


def magnitude(
    function: Callable[[Array], Any],
    x: Array,
    domain: Polytope,
    centre: Any,
    is_coarse: bool = False,
) -> Any:
    """The size of the terms that a value sums, which may cancel. It sets the rounding error."""
    part = COARSE_PART if is_coarse else PART
    try:
        if np.ndim(centre):
            moves = [perturbation(x, domain, pattern, part) for pattern in (1, 2)]
            changes = [np.abs(function(x + move) - centre) for move in moves]
            return np.abs(centre) + np.maximum(*changes) / part
        move = perturbation(x, domain, part=part)
        near, far = function(x + move) - centre, function(x + 2 * move) - centre
        return abs(centre) + abs(near) / part + abs(far - 2 * near) / part**2
    except CostError:
        return abs(centre)

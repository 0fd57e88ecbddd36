"""Whether a Jacobian that was measured earlier still holds, by one more call of its function."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..polytope import Polytope
from .scales import GOLDEN, PART, threshold

# Of a value's change. A measured slope errs by far less, and a function that is not affine misses
# by about the probe's own relative length, which is ten times this.
_SAME = 1e-4
_LEAST_SIZE = 0.1  # of an entry's range, or of 1 if that is less: the size of one that is near 0


def confirms(
    function: Callable[[Array], Array],
    jacobian: Array,
    x: Array,
    columns: slice,
    domain: Polytope,
    value: Array,
    noise: Array,
) -> bool:
    """The `jacobian` is in those `columns`. At x, the function has that `value` and `noise`."""
    least = _LEAST_SIZE * np.minimum(domain.upper - domain.lower, 1.0)
    shares = np.arange(1, len(x) + 1) * GOLDEN % 1 - 0.5
    move = np.zeros(len(x))
    move[columns] = (PART * (shares + np.sign(shares) / 2) * np.maximum(np.abs(x), least))[columns]
    point = domain.clip(x + np.where(domain.clip(x + move) == x + move, move, -move))
    move, magnitudes = (point - x)[columns], np.abs(jacobian)
    terms = np.abs(value) + magnitudes @ np.abs(x[columns])
    allowed = _SAME * magnitudes @ np.abs(move) + threshold(terms, noise)
    return bool((np.abs(function(point) - value - jacobian @ move) <= allowed).all())

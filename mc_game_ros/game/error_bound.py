"""How far the noise of coarse costs leaves x uncertain, and whether that is still an answer."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array, max_norm
from ..numerics.polytope import Polytope
from ..numerics.vi.newton import sizes

WORST_COARSE_ACCURACY = 1e-2  # of an entry's size: a point that is more uncertain is no answer
_BORROWED = 0.1  # of its natural unit: the size of an entry that noise can hardly tell from zero
_SIZE_OF_ZERO = 0.01  # of the largest entry: the least size of one that may well be zero


class ErrorBound(NamedTuple):
    """In the worst entry. The default is that of an exact game."""

    absolute: float = 0.0
    relative: float = 0.0

    @classmethod
    def of(cls, errors: Array, sizes: Array) -> ErrorBound:
        return cls(max_norm(errors), max_norm(errors / sizes))

    def is_useful(self, tolerance: float) -> bool:
        return self.relative <= max(WORST_COARSE_ACCURACY, 2 * tolerance)


def sizes_under_noise(x: Array, errors: Array, natural_units: Array, domain: Polytope) -> Array:
    """What each entry's uncertainty is relative to."""
    borrowed = _BORROWED * natural_units * (_BORROWED * np.abs(x) <= errors)
    may_be_zero = np.abs(x) <= 2 * errors
    largest = np.minimum(max_norm(x[~may_be_zero]) or 1.0, domain.upper - domain.lower)
    of_zero = _SIZE_OF_ZERO * largest * may_be_zero
    return np.maximum(sizes(x, natural_units), np.maximum(borrowed, of_zero))

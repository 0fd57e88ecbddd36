"""A Hessian that is too large to send, from its diagonal and a few of its rows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .arrays import Array

# Entries. With more, to factorise a dense metric takes longer than all the steps that it saves.
MOST_COUPLED = 1000
_GOLDEN = 0.618  # of the size, as a stride: its multiples spread evenly, however many are taken
_DEPENDENT = 1e-5  # of a unit diagonal: a smaller eigenvalue may be the error of differences


class HessianRows(NamedTuple):
    diagonal: Array
    rows: Array

    @classmethod
    def of(cls, jacobian: Array, places: Sequence[int]) -> HessianRows:
        """From the Jacobian of a gradient, which differences leave not quite symmetric."""
        chosen = list(places)
        return cls(np.diag(jacobian).copy(), (jacobian[chosen] + jacobian[:, chosen].T) / 2)


def spread(size: int, count: int) -> list[int]:
    """Places all over a block. The stride has no factor in common with the size, so in a block of
    several schedules, 24 of them fall on 24 different hours."""
    stride = next(s for s in range(int(_GOLDEN * size), 2 * size) if math.gcd(s, size) == 1)
    return [k * stride % size for k in range(count)]


def complete(known: HessianRows, places: Sequence[int]) -> Array:
    """Nystrom's completion: the other entries are coupled as far as these rows show, and no more.

    It has the known diagonal and rows, and is positive semidefinite if the Hessian is. A very
    large one is left diagonal.
    """
    diagonal, rows = known
    chosen = list(places)
    if len(diagonal) > MOST_COUPLED or np.count_nonzero(rows) == np.count_nonzero(diagonal[chosen]):
        return np.diag(diagonal)
    scales = np.sqrt(np.where(diagonal != 0, np.abs(diagonal), 1.0))
    unitless = rows / np.outer(scales[chosen], scales)
    values, vectors = np.linalg.eigh(unitless[:, chosen])
    kept = values > _DEPENDENT
    factor = (vectors[:, kept] / np.sqrt(values[kept])).T @ unitless
    # Rows of a cost that is not convex, or noisy ones, may explain more than there is.
    factor *= (diagonal != 0) * scales / np.maximum(np.linalg.norm(factor, axis=0), 1.0)
    whole = factor.T @ factor
    np.fill_diagonal(whole, diagonal)
    return whole

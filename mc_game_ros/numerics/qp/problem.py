"""What every QP solver takes and gives.

A problem is a batch of small, strictly convex QPs of one shape, and arrays have a row for each.
It is solved again and again with other linear terms, so a solver keeps its warm start.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ..abs_cost import AbsCost
from ..arrays import SUM_ERROR, Array
from ..polytope import Polytope

KKT_ERROR = 100 * SUM_ERROR  # allowed in an answer: a solver scales its rows otherwise than we do


class Problem(NamedTuple):
    """Each QP makes u' hessian u / 2 + linear . u + abs_cost(u) least, within its polytope."""

    hessians: Array  # here and below: matrices, or else the vectors of their diagonals
    polytopes: Sequence[Polytope]
    sizes: Array  # about those of u's entries
    abs_costs: Sequence[AbsCost] | None = None


class Solution(NamedTuple):
    u: Array  # NaN where no answer meets the optimality conditions, as when there is none
    # From the matrices (None for identities) to how far the sum of matrix @ u falls for a unit of
    # a price on it. It holds until the solver's next call.
    slope: Callable[[Array | None], Array]

    @property
    def failures(self) -> list[int]:
        """The places of the QPs that have no answer."""
        return np.flatnonzero(np.isnan(self.u[:, 0])).tolist()


class Solver(Protocol):
    def solve(self, linear: Array) -> Solution: ...


def times(hessians: Array, vectors: Array) -> Array:
    return hessians * vectors if hessians.ndim == 2 else (hessians @ vectors[..., None])[..., 0]


def as_matrices(hessians: Array) -> Array:
    return hessians[..., None] * np.eye(hessians.shape[1]) if hessians.ndim == 2 else hessians


def diagonals(hessians: Array) -> Array:
    return hessians if hessians.ndim == 2 else np.diagonal(hessians, axis1=1, axis2=2)

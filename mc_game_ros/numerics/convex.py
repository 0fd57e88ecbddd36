"""Smooth convex constraints g(x) <= 0, given as a user's functions, and their derivatives."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from ..errors import CostError
from .arrays import Array, is_diagonal
from .derivatives.constraints import Differenced, Smooth, Tangents, WithJacobian
from .polytope import Polytope

JACOBIAN_ERROR = 1e-12  # of a row: the usual one, for a function that is as exact as a double


@dataclass(frozen=True)
class ConstraintFunction:
    """One function, which gives `count` values from a part of the vector."""

    name: str
    function: Callable[[Array], Array]
    part: slice
    count: int
    jacobian: Callable[[Array], Array] | None = None
    params: Mapping[str, Any] = field(default_factory=dict, compare=False)  # its own, as stated
    # For the last bounds that were asked for. Shifted copies share it.
    _known: dict[bytes, Smooth] = field(default_factory=dict, repr=False, compare=False)

    def __call__(self, values: Array) -> Array:
        answer = self.function(values)
        if len(answer) != self.count:
            problem = f"it returned {len(answer)} numbers, and before that {self.count}"
            raise CostError(self.name, problem, is_constraint=True)
        return answer

    def shifted(self, offset: int) -> ConstraintFunction:
        return replace(self, part=slice(self.part.start + offset, self.part.stop + offset))

    def box(self, domain: Polytope) -> Polytope:
        """The bounds of its part."""
        lower, upper = domain.lower[self.part], domain.upper[self.part]
        return replace(Polytope.free(len(lower)), lower=lower, upper=upper)

    def derivatives(self, domain: Polytope) -> Smooth:
        box = self.box(domain)
        key = box.lower.tobytes() + box.upper.tobytes()
        if (found := self._known.get(key)) is None:
            found = (
                Differenced(self, self.count, box)
                if self.jacobian is None
                else WithJacobian(self, self.jacobian, self.count, box)
            )
            self._known.clear()
            self._known[key] = found
        return found


class ConvexConstraints:
    """The functions are called only inside the bounds of `domain`."""

    def __init__(self, pieces: Sequence[ConstraintFunction], domain: Polytope) -> None:
        self.pieces = tuple(pieces)
        self.domain = domain
        ends = list(accumulate([0, *(piece.count for piece in pieces)]))
        self.count = ends[-1]
        self._rows = [slice(*pair) for pair in pairwise(ends)]

    def __bool__(self) -> bool:
        return bool(self.count)

    def names(self, marked: Array) -> list[str]:
        """Of the functions that give the marked values."""
        pairs = zip(self.pieces, self._rows, strict=True)
        return list(dict.fromkeys(piece.name for piece, rows in pairs if marked[rows].any()))

    def values(self, x: Array) -> Array:
        x = self.domain.clip(x)
        return np.concatenate([np.zeros(0), *(piece(x[piece.part]) for piece in self.pieces)])

    def terms(self, x: Array, values: Array) -> Array:
        """The size of what each value sums, in its own unit."""
        x, found = self.domain.clip(x), np.zeros(self.count)
        for smooth, rows, part, _ in self._each():
            found[rows] = smooth.terms(x[part], values[rows])
        return found

    def noise(self, x: Array, doubts: bool = False) -> Array:
        """A bound on each value's error near x; zero for one that is as exact as a double.

        A function that is exact at a typical point is trusted, unless the caller `doubts` it.
        """
        x, found = self.domain.clip(x), np.zeros(self.count)
        for smooth, rows, part, _ in self._each():
            found[rows] = smooth.noise(x[part], doubts)
        return found

    def jacobian(self, x: Array, wanted: Array | None = None, block: slice | None = None) -> Array:
        """Rows that are not `wanted`, and columns outside `block`, are left at zero."""
        return self.tangents(x, wanted, block).rows

    def tangents(
        self, x: Array, wanted: Array | None = None, block: slice | None = None
    ) -> Tangents:
        """The same, with its errors and the noise of the values."""
        x = self.domain.clip(x)
        wanted = np.ones(self.count, dtype=bool) if wanted is None else wanted
        slopes, errors = np.zeros((2, self.count, len(x)))
        noise = np.zeros(self.count)
        for smooth, rows, part, columns in self._each(block):
            if wanted[rows].any():
                found = smooth.tangents(x[part], block=columns)
                slopes[rows, part], errors[rows, part], noise[rows] = found
        slopes[~wanted] = errors[~wanted] = noise[~wanted] = 0.0
        return Tangents(slopes, errors, noise)

    def hessian(self, x: Array, multipliers: Array, block: slice | None = None) -> Array:
        """Of the multipliers' sum of the functions, and never negative in any direction."""
        x, found = self.domain.clip(x), np.zeros((len(x), len(x)))
        for smooth, rows, part, columns in self._each(block):
            if multipliers[rows].any():
                second = smooth.hessian(x[part], multipliers[rows], columns)
                found[part, part][columns, columns] += _semidefinite(second[columns, columns])
        return found

    def given(self, x: Array, block: slice, domain: Polytope) -> ConvexConstraints:
        """On `block`, with the rest as in x. A constraint that x breaks may get no worse."""
        names = ", ".join(piece.name for piece in self.pieces)
        piece = _SectionFunction(names, _Section(self, x, block), slice(0, domain.size), self.count)
        return ConvexConstraints([piece] * bool(self), domain)

    @cached_property
    def _derivatives(self) -> list[Smooth]:
        return [piece.derivatives(self.domain) for piece in self.pieces]

    def _each(self, block: slice | None = None) -> Iterator[tuple[Smooth, slice, slice, slice]]:
        """The functions that reach into `block`: their rows, part, and `block` within that part."""
        first, last, _ = (block or slice(None)).indices(self.domain.size)
        for piece, smooth, rows in zip(self.pieces, self._derivatives, self._rows, strict=True):
            part = piece.part
            start, stop = max(part.start, first), min(part.stop, last)
            if start < stop:
                yield smooth, rows, part, slice(start - part.start, stop - part.start)


class _Section:
    """Functions of one block, with the rest as in x. They keep the derivatives of the whole."""

    def __init__(self, whole: ConvexConstraints, x: Array, block: slice) -> None:
        self._whole = whole
        self._x = x.copy()
        self._block = block
        self._excess = np.maximum(whole.values(x), 0.0)

    def __call__(self, own: Array) -> Array:
        return self._whole.values(self._joined(own)) - self._excess

    def terms(self, x: Array, values: Array) -> Array:
        joined = self._joined(x)
        return self._whole.terms(joined, self._whole.values(joined))

    def noise(self, x: Array, doubts: bool = False) -> Array:
        return self._whole.noise(self._joined(x), doubts)

    def tangents(self, x: Array, *, block: slice) -> Tangents:
        rows, errors, noise = self._whole.tangents(self._joined(x), block=self._within(block))
        return Tangents(rows[:, self._block], errors[:, self._block], noise)

    def hessian(self, x: Array, weights: Array, block: slice) -> Array:
        whole = self._whole.hessian(self._joined(x), weights, self._within(block))
        return whole[self._block, self._block]

    def _within(self, block: slice) -> slice:
        return slice(self._block.start + block.start, self._block.start + block.stop)

    def _joined(self, own: Array) -> Array:
        whole = self._x.copy()
        whole[self._block] = own
        return whole


class _SectionFunction(ConstraintFunction):
    function: _Section

    def derivatives(self, domain: Polytope) -> Smooth:
        return self.function


def _semidefinite(matrix: Array) -> Array:
    if is_diagonal(matrix):
        return np.maximum(matrix, 0.0)
    scales = np.sqrt(np.maximum(np.diag(matrix), 0.0))
    scaling = np.outer(scales, scales)
    values, vectors = np.linalg.eigh(matrix / np.where(scaling > 0, scaling, np.inf))
    return (vectors * np.maximum(values, 0.0)) @ vectors.T * scaling

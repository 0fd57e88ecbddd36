"""Smooth convex constraints g(x) <= 0, given as a user's functions, and their derivatives."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from ..errors import CostError
from ..source_lines import line_of_error, line_of_result
from . import differences
from .arrays import Array, shorten
from .polytope import Polytope

JACOBIAN_ERROR = 1e-12  # of a row: that of `differences.gradient`


@dataclass(frozen=True, eq=False)
class UserFunction:
    """`function(values, params)`, checked on every call."""

    name: str
    function: Callable[[Array, Mapping[str, Any]], Any]
    params: Mapping[str, Any]

    def __call__(self, values: Array) -> Array:
        try:
            answer = np.asarray(self.function(values.copy(), self.params))
        except (Exception, SystemExit) as error:
            problem = f"{type(error).__name__}: {error} ({line_of_error(self.function, error)})"
            raise CostError(self.name, problem, is_constraint=True) from error
        if answer.dtype.kind in "fiu" and np.isfinite(answer).all():
            return answer.astype(float).ravel()
        point = shorten(values)
        place = line_of_result(self.function, values.copy(), self.params)
        problem = f"it returned {answer.tolist()!r:.60} at {point} ({place})"
        if answer.dtype.kind == "b":
            problem += "; return a number that is at most 0 where the constraint holds"
        raise CostError(self.name, problem, is_constraint=True)


@dataclass(frozen=True)
class ConstraintFunction:
    """One function, which gives `count` values from a part of the vector."""

    name: str
    function: Callable[[Array], Array]
    part: slice
    count: int

    def __call__(self, values: Array) -> Array:
        answer = self.function(values)
        if len(answer) != self.count:
            problem = f"it returned {len(answer)} numbers, and before that {self.count}"
            raise CostError(self.name, problem, is_constraint=True)
        return answer

    def shifted(self, offset: int) -> ConstraintFunction:
        return replace(self, part=slice(self.part.start + offset, self.part.stop + offset))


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

    def values(self, x: Array) -> Array:
        x = self.domain.clip(x)
        return np.concatenate([np.zeros(0), *(piece(x[piece.part]) for piece in self.pieces)])

    def terms(self, x: Array, values: Array) -> Array:
        """The size of what each value sums, in its own unit."""
        return differences.magnitude(self.values, self.domain.clip(x), self.domain, values)

    def jacobian(self, x: Array, wanted: Array | None = None, block: slice | None = None) -> Array:
        """Rows that are not `wanted`, and columns outside `block`, are left at zero."""
        x, found = self.domain.clip(x), np.zeros((self.count, len(x)))
        for piece, rows in zip(self.pieces, self._rows, strict=True):
            chosen = np.arange(piece.count) if wanted is None else np.flatnonzero(wanted[rows])
            at = x[piece.part]
            box = self._box(piece)
            columns = _columns(piece, block)
            if not (len(chosen) and columns):
                continue
            evaluate = _remembering(piece)
            used = np.ones((piece.count, len(columns)), dtype=bool)
            if piece.count > 1:  # each row of many has few entries, as a rule
                used = differences.jacobian(evaluate, at, columns, box) != 0
            for row in chosen[used[chosen].any(axis=1)]:
                entries = np.array(columns)[used[row]]
                slopes = differences.gradient(partial(_item, evaluate, row), at, entries, box)[0]
                found[rows.start + row, piece.part.start + entries] = slopes
        return found

    def hessian(self, x: Array, multipliers: Array, block: slice | None = None) -> Array:
        """Of the multipliers' sum of the functions, and never negative in any direction."""
        found = np.zeros((len(x), len(x)))
        x = self.domain.clip(x)
        for piece, rows in zip(self.pieces, self._rows, strict=True):
            if multipliers[rows].any() and (columns := _columns(piece, block)):
                total = partial(_weighted, piece, multipliers[rows])
                second = differences.Hessian(total, x[piece.part], columns, self._box(piece))
                places = piece.part.start + np.array(columns)
                found[np.ix_(places, places)] += _semidefinite(second.rows(range(len(columns))))
        return found

    def given(self, x: Array, block: slice, domain: Polytope) -> ConvexConstraints:
        """On `block`, with the rest as in x. A constraint that x breaks may get no worse."""
        excess = np.maximum(self.values(x), 0.0)

        def function(own: Array) -> Array:
            whole = x.copy()
            whole[block] = own
            return self.values(whole) - excess

        names = ", ".join(piece.name for piece in self.pieces)
        piece = ConstraintFunction(names, function, slice(0, domain.size), self.count)
        return ConvexConstraints([piece] * bool(self), domain)

    def _box(self, piece: ConstraintFunction) -> Polytope:
        lower, upper = self.domain.lower[piece.part], self.domain.upper[piece.part]
        return replace(Polytope.free(len(lower)), lower=lower, upper=upper)


def _columns(piece: ConstraintFunction, block: slice | None) -> range:
    """The entries of `block`, counted within the piece's part."""
    part = piece.part
    block = block or piece.part
    return range(max(part.start, block.start) - part.start, min(part.stop, block.stop) - part.start)


def _remembering(piece: ConstraintFunction) -> Callable[[Array], Array]:
    """The differences of its rows mostly ask for the same points."""
    from_bytes = cache(lambda point: piece(np.frombuffer(point)))
    return lambda values: from_bytes(values.tobytes())


def _item(function: Callable[[Array], Array], row: int, values: Array) -> float:
    return float(function(values)[row])


def _weighted(piece: ConstraintFunction, weights: Array, values: Array) -> float:
    return float(weights @ piece(values))


def _semidefinite(matrix: Array) -> Array:
    scales = np.sqrt(np.maximum(np.diag(matrix), 0.0))
    scaling = np.outer(scales, scales)
    values, vectors = np.linalg.eigh(matrix / np.where(scaling > 0, scaling, np.inf))
    return (vectors * np.maximum(values, 0.0)) @ vectors.T * scaling

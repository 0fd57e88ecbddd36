"""Many programs end to end, so that each operation is done once for all."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Array, dense, is_sparse
from .program import Matrix, Program

VAST = 1e8  # a range so wide may only stand for none, and tells nothing of an entry's size
# An entry's accuracy is relative to the largest of its u. If all are near zero, it is relative to
# this share of its size, and at most to the second figure.
_LEAST_SHARE, _MOST_LEAST = 0.01, 10.0


class Group(NamedTuple):
    """Programs of one shape, with their matrices stacked; or a single one that is sparse."""

    entries: slice
    rows: slice
    a: Matrix
    q: Matrix | None  # if it is no diagonal


class Batch:
    """Its vectors have the programs in `order`, which puts those of one shape together."""

    def __init__(self, programs: Sequence[Program], dim: int) -> None:
        shapes: dict[object, list[int]] = {}
        for place, p in enumerate(programs):
            is_alone = is_sparse(p.rows) or is_sparse(p.q)
            shapes.setdefault(place if is_alone else (p.rows.shape, p.q.ndim), []).append(place)
        self.order = [place for places in shapes.values() for place in places]
        self.programs = ordered = [programs[place] for place in self.order]
        self.dim = dim
        self.starts = np.cumsum([0, *(p.size for p in ordered)])
        self.row_starts = np.cumsum([0, *(len(p.ends) for p in ordered)])
        self.r, self.lower, self.upper, self.ends = (
            _joined([getattr(p, key) for p in ordered]) for key in ("r", "lower", "upper", "ends")
        )
        self.is_free = self.lower < self.upper
        counts = np.diff(self.row_starts)
        firsts = self.row_starts[:-1] + np.array([p.inequalities for p in ordered], dtype=int)
        self.is_equality = np.arange(len(self.ends)) >= np.repeat(firsts, counts)
        self.offset = sum((p.offset for p in ordered), np.zeros(dim))
        self.weight, self.centre = np.zeros((2, len(self.r)))
        for p, start in zip(ordered, self.starts.tolist(), strict=False):
            if p.abs_cost is not None:
                own = slice(start, start + p.size)
                self.weight[own], self.centre[own] = p.abs_cost.weight, p.abs_cost.centre
        ends = np.cumsum([0, *map(len, shapes.values())]).tolist()
        self.groups = list(map(self._group, ends[:-1], ends[1:]))
        self.diagonal = _joined([p.q if p.q.ndim == 1 else p.q.diagonal() for p in ordered])
        self.rows = _block_diagonal([group.a for group in self.groups])
        self.matrix = _side_by_side(ordered, self.starts, dim)

    @cached_property
    def q(self) -> Matrix:
        blocks = [
            diagonal(self.diagonal[group.entries]) if group.q is None else group.q
            for group in self.groups
        ]
        return _block_diagonal(blocks)

    @cached_property
    def columns(self) -> Matrix:
        """The transpose of `matrix`, with a row for each entry of u."""
        return self.matrix.T.tocsr()

    @cached_property
    def group_columns(self) -> list[Matrix]:
        return [self.columns[group.entries] for group in self.groups]

    @cached_property
    def magnitudes(self) -> tuple[Matrix, Matrix, Matrix]:
        """Of the entries of `q`, `rows` and `matrix`."""
        return abs(self.q), abs(self.rows), abs(self.matrix)

    @cached_property
    def transposed_magnitudes(self) -> tuple[Matrix, Matrix]:
        """Of `rows` and `matrix`."""
        return self.magnitudes[1].T.tocsr(), abs(self.columns)

    @cached_property
    def sizes(self) -> Array:
        """Of each entry, by its range or else by its rows; NaN if those do not tell."""
        width = self.upper - self.lower
        if (width < VAST).all():
            return width
        told = np.where((self.ends != 0) & (np.abs(self.ends) < VAST), np.abs(self.ends), np.inf)
        implied = least_quotients(self.transposed_magnitudes[0], told)
        return np.where(width < VAST, width, np.where(np.isinf(implied), np.nan, implied))

    def scales(self, u: Array, sizes: Array) -> Array:
        """What each entry's accuracy is relative to."""
        largest = self.spread(np.maximum.reduceat(np.abs(u), self.starts[:-1])) if len(u) else u
        scales = accuracy_scales(largest, sizes, self.upper - self.lower)
        return np.where(self.is_free, scales, np.maximum(np.abs(u), 1e-100))

    def spread(self, values: Array) -> Array:
        """From one value for each program to one for each entry."""
        return np.repeat(values, np.diff(self.starts))

    def split(self, values: Array, starts: Array) -> list[Array]:
        """The part of each program, in the order in which they were given."""
        ends = starts.tolist()
        return [values[ends[k] : ends[k + 1]] for k in np.argsort(self.order).tolist()]

    def join(self, values: Sequence[Array]) -> Array:
        return _joined([values[place] for place in self.order])

    def _group(self, first: int, end: int) -> Group:
        programs = self.programs[first:end]
        places = (slice(each[first], each[end]) for each in (self.starts, self.row_starts))
        one = programs[0]
        if is_sparse(one.rows) or is_sparse(one.q):
            q = None if one.q.ndim == 1 else sparse.csr_array(one.q)
            return Group(*places, sparse.csr_array(one.rows), q)  # type: ignore[call-arg]
        q = None if one.q.ndim == 1 else np.array([p.q for p in programs])
        return Group(*places, np.array([p.rows for p in programs]), q)  # type: ignore[call-arg]


def accuracy_scales(largest: Array, sizes: Array, widths: Array) -> Array:
    """Of entries, from the largest in each one's vector."""
    return np.minimum(widths, np.maximum(largest, np.minimum(_LEAST_SHARE * sizes, _MOST_LEAST)))


def diagonal(values: Array) -> Matrix:
    places = np.arange(len(values) + 1)
    return sparse.csr_array((values, places[:-1], places), shape=(len(values),) * 2)


def least_quotients(magnitudes: Matrix, values: Array) -> Array:
    """For each row of a CSR matrix, the least of values / row; infinite for a row of zeros."""
    with np.errstate(divide="ignore"):
        quotients = np.append(values[magnitudes.indices] / magnitudes.data, np.inf)
    starts = magnitudes.indptr
    least = np.fmin.reduceat(quotients, starts[:-1]) if len(starts) > 1 else np.zeros(0)
    return np.where(starts[1:] > starts[:-1], least, np.inf)


def _joined(vectors: Sequence[Array]) -> Array:
    return np.concatenate([np.zeros(0), *vectors])


def _block_diagonal(blocks: Sequence[Matrix]) -> Matrix:
    """Each block is sparse, or a stack of dense ones."""
    parts, top, left = [], 0, 0
    for block in blocks:
        if is_sparse(block):
            found, (height, width) = block.tocoo(), block.shape
            rows, columns, values = found.row, found.col, found.data
        else:
            (count, height, width), places = block.shape, block.nonzero()
            rows, columns = places[0] * height + places[1], places[0] * width + places[2]
            values, height, width = block[places], count * height, count * width
        parts.append((values, rows + top, columns + left))
        top, left = top + height, left + width
    return _assembled(parts, (top, left))


def _side_by_side(programs: Sequence[Program], starts: Array, dim: int) -> Matrix:
    kinds: dict[object, list[int]] = {}
    for place, p in enumerate(programs):
        shape = place if is_sparse(p.matrix) else getattr(p.matrix, "shape", ())
        kinds.setdefault(shape, []).append(place)
    parts = []
    for kind, places in kinds.items():
        if isinstance(kind, int):
            found = sparse.coo_array(programs[kind].matrix)
            parts.append((found.data, found.row, found.col + starts[kind]))
        elif kind == ():
            factors = np.repeat([programs[k].matrix for k in places], dim)
            columns = (starts[places][:, None] + np.arange(dim)).ravel()
            parts.append((factors, np.tile(np.arange(dim), len(places)), columns))
        else:
            stack = np.array([dense(programs[k].matrix) for k in places])
            member, row, column = at = stack.nonzero()
            parts.append((stack[at], row, starts[places][member] + column))
    return _assembled(parts, (dim, int(starts[-1])))


def _assembled(parts: Sequence[tuple[Array, Array, Array]], shape: tuple[int, int]) -> Matrix:
    if not parts:
        return sparse.csr_array(shape)
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    found = sparse.csr_array((values, (rows, columns)), shape=shape)
    found.eliminate_zeros()
    return found

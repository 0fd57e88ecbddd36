"""The Newton systems of a batch of programs, at a given price:

    (Q + diag(extra)) du + A' dz = load,    A du - compliance dz = target

Small programs are stacked by shape, and a large sparse one is factorised by itself.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ..arrays import EPSILON, TINY, Array, dense, is_sparse
from ..triangle import to_triangle
from .batch import Batch, Group, diagonal
from .program import Matrix
from .slope import Entries, Slope

# Of a diagonal. Near the answer a slope is the small difference of large terms, and this much
# more keeps rounding from making it negative. It slows no step that the arithmetic can show.
RIDGE = 16 * EPSILON
_WORTH_A_CALL = 16  # rows, from which inverting a triangle as such outweighs a loop in Python
_RIDGES = (RIDGE, 1e-12, 1e-9, 1e-6)  # to try in turn, where rows depend on each other


class Systems:
    def __init__(
        self, batch: Batch, extra: Array, compliance: Array, hessians: Sequence[Matrix | None]
    ) -> None:
        """`hessians` are each group's whole Q, or None where `extra` is all of the curvature."""
        self._batch = batch
        self._parts = [
            (_Sparse if is_sparse(group.a) else _Stack)(
                group, q, extra[group.entries], compliance[group.rows], batch.is_free[group.entries]
            )
            for group, q in zip(batch.groups, hessians, strict=True)
        ]

    def solve(self, load: Array, target: Array) -> tuple[Array, Array]:
        du, dz = np.empty_like(load), np.empty_like(target)
        for (entries, rows, _, _), part in zip(self._batch.groups, self._parts, strict=True):
            du[entries], dz[rows] = part.solve(load[entries], target[rows])
        return du, dz

    def slope(self) -> Slope:
        batch, size = self._batch, self._batch.dim
        columns = batch.columns
        gains, factors, whole = np.zeros(len(batch.r)), [np.zeros((0, size))], None
        for group, part, own in zip(batch.groups, self._parts, batch.group_columns, strict=True):
            gain, factor, rest = part.slope(own)
            gains[group.entries] = gain
            factors.append(factor)
            whole = rest if whole is None else whole if rest is None else whole + rest
        scaled = columns.copy()
        scaled.data *= np.repeat(gains, np.diff(columns.indptr))
        found = (batch.matrix @ scaled).tocoo()
        is_upper = found.row <= found.col
        row, column = found.row[is_upper].astype(int), found.col[is_upper]
        values = found.data[is_upper] * (1 + RIDGE * (row == column))
        triangle = Entries(row * size - row * (row + 1) // 2 + column, values)
        if whole is not None:
            triangle = triangle.plus(Entries(None, to_triangle(whole)))
        stacked = np.concatenate(factors)
        return Slope(triangle, stacked[stacked.any(axis=1)].ravel()).shortest(size)


_Slopes = tuple[Array | float, Array, Array | None]  # a diagonal in u; factors; any further matrix


class _Stack:
    """With H = L L', the rows become A / L', and the system one of the rows alone."""

    def __init__(
        self, group: Group, q: Array | None, extra: Array, compliance: Array, is_free: Array
    ) -> None:
        count, rows, size = group.a.shape
        extra, is_free = extra.reshape(count, size), is_free.reshape(count, size)
        if q is None:
            self._half = is_free / np.sqrt(extra)
            self._a = group.a * self._half[:, None]
        else:
            hessians = q * is_free[:, None] * is_free[:, :, None]
            self._half = _inverse_factor(hessians, extra) * is_free[:, None]
            self._a = group.a @ self._half.swapaxes(1, 2)
        grams = self._a @ self._a.swapaxes(1, 2)
        self._of_rows = _inverse_factor(grams, compliance.reshape(count, rows))

    def solve(self, load: Array, target: Array) -> tuple[Array, Array]:
        half, a, of_rows = self._half, self._a, self._of_rows
        count, rows, size = a.shape
        load = load.reshape(count, size)
        free = half * load if half.ndim == 2 else _times(half, load)
        dz = _times(of_rows, _times(of_rows, _times(a, free) - target.reshape(count, rows)), True)
        free -= _times(a, dz, True)
        return (half * free if half.ndim == 2 else _times(half, free, True)).ravel(), dz.ravel()

    def slope(self, columns: Matrix) -> _Slopes:
        half, taken = self._half, self._of_rows @ self._a
        if half.ndim == 2:
            return half.ravel() ** 2, _through(taken * half[:, None], columns), None
        free = _through(half, columns)
        whole = free.T @ free
        return 0.0, _through(taken @ half, columns), whole + RIDGE * np.diag(whole.diagonal())


class _Sparse:
    def __init__(
        self, group: Group, q: Matrix | None, extra: Array, compliance: Array, is_free: Array
    ) -> None:
        from scipy.sparse.linalg import splu  # slow to import, and few games need it

        self._units = units = is_free / np.sqrt(extra if q is None else extra + q.diagonal())
        scaling = diagonal(units)
        a = group.a @ scaling
        lengths = a.multiply(a) @ np.ones(len(units))
        self._row_units = (lengths + compliance + TINY) ** -0.5
        a = diagonal(self._row_units) @ a
        hessian = diagonal(np.where(is_free, extra * units**2, 1.0))
        if q is not None:
            hessian = hessian + scaling @ q @ scaling
        corner = diagonal(-(compliance + TINY) * self._row_units**2 - RIDGE)
        self._factors = splu(sparse.bmat([[hessian, a.T], [a, corner]], format="csc"))

    def solve(self, load: Array, target: Array) -> tuple[Array, Array]:
        found = self._factors.solve(np.concatenate([load * self._units, target * self._row_units]))
        return found[: len(load)] * self._units, found[len(load) :] * self._row_units

    def slope(self, columns: Matrix) -> _Slopes:
        scaled = diagonal(self._units) @ columns
        loads = np.zeros((len(self._units) + len(self._row_units), columns.shape[1]), order="F")
        loads[: len(self._units)] = scaled.toarray()
        whole = scaled.T @ self._factors.solve(loads)[: len(self._units)]
        reach = np.ones(len(self._units)) @ scaled.multiply(scaled)
        return 0.0, np.zeros((0, len(whole))), (whole + whole.T) / 2 + RIDGE * np.diag(reach)


def _times(matrices: Array, vectors: Array, transposed: bool = False) -> Array:
    if transposed:
        return (vectors[:, None] @ matrices)[:, 0]
    return (matrices @ vectors[:, :, None])[:, :, 0]


def _through(stack: Array, columns: Matrix) -> Array:
    """Each program's rows in u, times its `columns`, as rows in the sum."""
    count, rows, size = stack.shape
    if count == 1:
        return stack[0] @ columns
    places = np.broadcast_to(np.arange(count * size).reshape(count, 1, size), stack.shape)
    parts = stack.ravel(), places.ravel(), size * np.arange(count * rows + 1)
    return dense(sparse.csr_array(parts, shape=(count * rows, count * size)) @ columns)


def _inverse_factor(matrices: Array, added: Array) -> Array:
    """The inverse of Cholesky's L, for each matrix with `added` on its diagonal."""
    size = added.shape[1]
    units = (np.einsum("kii->ki", matrices) + added + TINY) ** -0.5
    if size <= 1:
        return units.reshape(len(units), size, size)
    scaled = matrices * units[:, None] * units[:, :, None]
    for ridge in _RIDGES:
        scaled[:, range(size), range(size)] = 1 + ridge
        try:
            factors = np.linalg.cholesky(scaled)
        except np.linalg.LinAlgError:
            continue
        if size < _WORTH_A_CALL:
            return np.linalg.inv(factors) * units[:, None]
        return np.array([lapack.dtrtri(each.T)[0].T for each in factors]) * units[:, None]
    return np.full_like(scaled, np.nan)  # as only numbers that have overflowed can cause this

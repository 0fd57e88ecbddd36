"""Makes use of the zeros in a large matrix, as with constraints by agent."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .arrays import Array

_FEWEST_COLUMNS = 256  # with fewer, dense algebra on the whole is quicker than a loop over blocks
_FULLEST = 0.1  # the share of entries that are not zero, up to which a sparse product is quicker


class Block(NamedTuple):
    rows: Array
    columns: Array

    def of(self, matrix: Array) -> Array:
        return matrix[np.ix_(self.rows, self.columns)]


def compact(matrix: Array) -> Any:
    """For products by `@`: in a sparse form if it is large and mostly zero, or else as it is."""
    if matrix.shape[1] < _FEWEST_COLUMNS or np.count_nonzero(matrix) > _FULLEST * matrix.size:
        return matrix
    from scipy import sparse  # slow to import, and most agents never need it

    return sparse.csr_array(matrix)


def independent_blocks(matrix: Array) -> list[Block]:
    """Blocks that share no row or column. Empty unless the matrix is large and has several.

    Its columns of zeros make one block, with its rows of zeros. Without the former, the latter are
    in none.
    """
    count, size = matrix.shape
    if size < _FEWEST_COLUMNS:
        return []
    from scipy import sparse  # slow to import, and most agents never need it
    from scipy.sparse.csgraph import connected_components

    rows, columns = np.nonzero(matrix)
    edges = np.ones(len(rows), dtype=bool), (rows, count + columns)
    labels = connected_components(sparse.coo_matrix(edges, (count + size,) * 2), directed=False)[1]
    labels[np.bincount(labels)[labels] == 1] = -1
    found = [
        Block(np.flatnonzero(labels[:count] == label), np.flatnonzero(labels[count:] == label))
        for label in np.unique(labels[count:])
    ]
    return found if len(found) > 1 else []


def inverse_and_null_space(rows: Array, tolerance: float) -> tuple[Array, Any]:
    """The pseudo-inverse, and an orthonormal basis, which is sparse if the rows are."""
    if not len(rows):
        return rows.T, np.eye(rows.shape[1])
    if blocks := independent_blocks(rows):
        from scipy import sparse  # slow to import, and most agents never need it

        inverse, bases = np.zeros(rows.shape[::-1]), []
        for block in blocks:
            own, basis = inverse_and_null_space(block.of(rows), tolerance)
            inverse[np.ix_(block.columns, block.rows)] = own
            bases.append(sparse.coo_matrix(basis))
        order = np.argsort(np.concatenate([block.columns for block in blocks]))
        return inverse, sparse.block_diag(bases, "csr")[order]
    left, values, right = np.linalg.svd(rows)
    rank = int((values > tolerance).sum())
    return right[:rank].T / values[:rank] @ left[:, :rank].T, right[rank:].T

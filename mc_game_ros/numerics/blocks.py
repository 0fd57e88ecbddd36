"""Splits a large matrix into blocks that share no row or column, as with constraints by agent."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .arrays import Array

_FEWEST_COLUMNS = 256  # with fewer, dense algebra on the whole is quicker than a loop over blocks


class Block(NamedTuple):
    rows: Array
    columns: Array

    def of(self, matrix: Array) -> Array:
        return matrix[np.ix_(self.rows, self.columns)]


def independent_blocks(matrix: Array) -> list[Block]:
    """Empty unless the matrix is large and has several.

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

"""A symmetric matrix as its upper triangle, row by row."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from .arrays import Array


def triangle_length(size: int) -> int:
    return size * (size + 1) // 2


def to_triangle(matrix: Array) -> Array:
    return matrix.take(_places(len(matrix))[0])


def from_triangle(triangle: Array, size: int) -> Array:
    return triangle.take(_places(size)[1])


@lru_cache(maxsize=8)
def _places(size: int) -> tuple[Array, Array]:
    """Of the triangle's entries in the matrix, and of the matrix's in the triangle."""
    rows, columns = np.ogrid[:size, :size]
    first, last = np.minimum(rows, columns), np.maximum(rows, columns)
    return np.flatnonzero(rows <= columns), first * size - first * (first + 1) // 2 + last

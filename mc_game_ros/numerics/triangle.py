"""A symmetric matrix as its upper triangle, row by row."""

from __future__ import annotations

from functools import cache

import numpy as np

from .arrays import Array


def triangle_length(size: int) -> int:
    return size * (size + 1) // 2


def to_triangle(matrix: Array) -> Array:
    return matrix[_upper(len(matrix))]


def from_triangle(triangle: Array, size: int) -> Array:
    matrix = np.zeros((size, size))
    matrix[_upper(size)] = matrix.T[_upper(size)] = triangle
    return matrix


@cache
def _upper(size: int) -> tuple[Array, ...]:
    return (np.arange(size)[:, None] <= np.arange(size)).nonzero()  # triu_indices is slower

"""The array type used throughout, and small helpers for numbers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
EPSILON = float(np.finfo(float).eps)  # the relative rounding error of one operation
# A relative size that no build-up of rounding error explains. It lets a test say no cheaply.
FAR_ABOVE_ROUNDING = 1e-9
SUM_ERROR = 1e-13  # of the terms of a long sum or a linear solve: some hundreds of EPSILON
TINY = 1e-300  # added to a divisor that may be zero; too small to change any other


def norm(vector: Array) -> np.float64:
    """As `np.linalg.norm`, whose checks cost more than the sum does in a short vector."""
    return np.sqrt(vector.dot(vector))


def max_norm(values: Array) -> float:
    return float(np.maximum.reduce(np.abs(values), axis=None)) if values.size else 0.0


def is_diagonal(matrix: Array) -> bool:
    return bool(np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal()))


def is_sparse(matrix: Any) -> bool:
    """Whether it is SciPy's, which is slow to import."""
    return hasattr(matrix, "toarray")


def dense(matrix: Any) -> Array:
    return np.asarray(matrix.toarray() if is_sparse(matrix) else matrix)


def shorten(x: Array) -> str:
    """A point, for a message."""
    return np.array2string(x, precision=4, threshold=12, separator=", ")


def are_numbers(value: Any) -> bool:
    """Whether this is a list of plain numbers, such as a row, which needs no look at each."""
    return isinstance(value, list) and set(map(type, value)) <= {int, float}


def as_lists(value: Any) -> Any:
    """A copy of plain data, with lists in place of its arrays."""
    if isinstance(value, dict):
        return {key: as_lists(item) for key, item in value.items()}
    if isinstance(value, list):
        return [as_lists(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray) else value

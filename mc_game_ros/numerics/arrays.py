"""The array type used throughout, and small helpers for numbers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
EPSILON = float(np.finfo(float).eps)  # the relative rounding error of one operation


def max_norm(values: Array) -> float:
    return float(np.maximum.reduce(np.abs(values), axis=None)) if values.size else 0.0


def as_lists(value: Any) -> Any:
    """A copy of plain data, with lists in place of its arrays."""
    if isinstance(value, dict):
        return {key: as_lists(item) for key, item in value.items()}
    if isinstance(value, list):
        return [as_lists(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray) else value


def as_floats(value: Any) -> Any:
    """Plain data in which 250 and 250.0 are the same, for a checksum."""
    if isinstance(value, dict):
        return {key: as_floats(item) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        return value.astype(float).tolist()
    if isinstance(value, list):
        return [as_floats(item) for item in value]
    return float(value) if isinstance(value, int) else value

"""The array type used throughout, and its largest magnitude."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def peak(values: Array) -> float:
    return float(np.maximum.reduce(np.abs(values), axis=None)) if values.size else 0.0

"""The array type used throughout, and its largest magnitude."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def peak(values: Array) -> float:
    return float(np.abs(values).max()) if values.size else 0.0

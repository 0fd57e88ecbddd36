"""NumPy's .npy format. Nothing in it is unpickled."""

from __future__ import annotations

import io
import math

import numpy as np

from ...errors import ScenarioError
from ...numerics.arrays import Array

MAGIC = b"\x93NUMPY"


def read_npy(data: bytes) -> Array:
    stream = io.BytesIO(data)
    try:
        is_first = np.lib.format.read_magic(stream) == (1, 0)
        formats = np.lib.format
        header = formats.read_array_header_1_0 if is_first else formats.read_array_header_2_0
        shape, _, kind = header(stream)
    except Exception as error:  # NumPy's parser of headers raises many kinds
        raise ScenarioError("not a sound .npy file: its header cannot be read") from error
    if kind.kind not in "fiub":
        what = "Python objects, which are never unpickled" if kind.hasobject else f"type {kind}"
        raise ScenarioError(f"it holds {what}; save an array of real numbers")
    if min(shape, default=0) < 0 or math.prod(shape) * kind.itemsize > len(data) - stream.tell():
        raise ScenarioError(f"it is cut short, for an array of shape {shape}")
    array = np.load(io.BytesIO(data), allow_pickle=False)
    return np.asarray(array, dtype=kind.newbyteorder("="), order="C")


def write_npy(array: Array) -> bytes:
    stream = io.BytesIO()
    np.save(stream, array, allow_pickle=False)
    return stream.getvalue()

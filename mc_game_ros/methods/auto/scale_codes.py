"""The scales and marks that a root publishes, as whole numbers that stand for four entries each."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...numerics.arrays import Array

# A scale is a power of 2^(1/4), from 2^-128 to 2^128. Three more bits hold the entry's `Mark`.
_PER_CODE, _BITS, _MIDDLE, _MARKS = 4, 13, 512, 8
_SHIFTS = _BITS * np.arange(_PER_CODE)


def code_count(size: int) -> int:
    return -(-size // _PER_CODE)


def encode_scales(scales: Array, marks: Array) -> Array:
    """Of one block."""
    levels = np.clip(np.round(4 * np.log2(scales)) + _MIDDLE, 0, 2 * _MIDDLE - 1)
    fields = np.zeros(code_count(len(scales)) * _PER_CODE, dtype=np.int64)
    fields[: len(scales)] = _MARKS * levels + marks
    return (fields.reshape(-1, _PER_CODE) << _SHIFTS).sum(axis=1).astype(float)


def decode_scales(codes: Array, sizes: Sequence[int]) -> tuple[Array, Array]:
    """Each entry's scale and its mark, from the codes of blocks of these sizes, end to end."""
    whole = np.minimum(np.maximum(codes, 0), 2.0**52).astype(np.int64)
    is_entry = [k < size for size in sizes for k in range(code_count(size) * _PER_CODE)]
    fields = ((whole[:, None] >> _SHIFTS) % 2**_BITS).ravel()[is_entry]
    return 2 ** ((fields // _MARKS - _MIDDLE) / 4), fields % _MARKS

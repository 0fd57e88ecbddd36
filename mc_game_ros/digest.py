"""Checksums by which agents tell whether they hold the same data."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

_NUMBER = (int, float, np.number, np.bool_)


def digest(data: Any) -> int:
    """The same for plain data that are the same: see `canonical`."""
    return checksum(canonical(data))


def checksum(data: bytes) -> int:
    """48 bits, which a double holds."""
    return int.from_bytes(hashlib.sha256(data).digest()[:6], "big")


def canonical(data: Any) -> bytes:
    """Plain data, less all that depends on how it was written or read.

    So 250 is 250.0, -0.0 is 0, lists, tuples and arrays are alike, and keys have no order.
    """
    if isinstance(data, str):
        return ascii(str(data)).encode()
    if type(data) is tuple and len(data) == 2 and type(data[0]) is type(data[1]) is str:
        return b"[%a%a]" % data  # as below, but a large game has a great many edges
    if isinstance(data, np.ndarray) and not data.ndim:
        return canonical(data.item())
    if isinstance(data, _NUMBER):
        return b"=" + _doubles(data)
    if isinstance(data, Mapping):
        return b"{%b}" % b"".join(sorted(canonical(k) + canonical(v) for k, v in data.items()))
    if not isinstance(data, (list, tuple, np.ndarray)):
        return b"<%a>" % (data,)
    is_vector = isinstance(data, np.ndarray) and data.ndim == 1 and data.dtype.kind in "fiub"
    if is_vector or all(isinstance(item, _NUMBER) for item in data):
        return b"#%d:%b" % (len(data), _doubles(data))
    return b"[%b]" % b"".join(map(canonical, data))


def _doubles(numbers: Any) -> bytes:
    values = np.array(numbers, dtype=float, ndmin=1) + 0.0
    values[np.isnan(values)] = np.nan  # which has many bit patterns
    return values.astype("<f8").tobytes()

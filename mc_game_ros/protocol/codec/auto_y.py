"""The y body of `method: auto`.

    subtotal      version, history, checksum of the absent, notices | measurement
                  | earlier gradient | gradient
    measurement   noise | dependence | the Hessian's triangle, or its diagonal and some rows

The measurement is there only while it is wanted, and the earlier gradient only in async mode.
"""

from __future__ import annotations

import struct
from functools import cache

import numpy as np

from ...game.space import Cluster
from ...methods.auto.subtotal import Gradients, Measurement, Notice, Subtotal, hessian_places
from ...methods.mode import Mode
from ...numerics.arrays import Array
from ...numerics.sketch import HessianRows
from ...numerics.triangle import from_triangle, to_triangle, triangle_length
from .bodies import Body, BodyCodec

_HEAD = struct.Struct("<4d")
_NOTICE_VALUES = 2 * max(Notice)
_notices_of = cache(Notice)  # an enum is slow to look up


class AutoYCodec(BodyCodec[Subtotal]):
    def __init__(self, cluster: Cluster, mode: Mode) -> None:
        self._size = size = cluster.size
        rows = len(hessian_places(size, mode))
        self._is_dense = rows == size
        self._has_earlier = mode.follows_changes
        least = _HEAD.size // 8 + size * (1 + self._has_earlier)
        hessian = triangle_length(size) if self._is_dense else size * (1 + rows)
        self.sizes = [least, least + 2 * size + hessian]

    def encode(self, message: Subtotal) -> Body:
        version, history, absent_checksum, (notices, gradient, earlier, measurement) = message
        vectors = [gradient] if earlier is None else [earlier, gradient]
        if measurement is not None:
            noise, dependence, (diagonal, rows) = measurement
            hessian = [to_triangle(rows)] if self._is_dense else [diagonal, rows]
            vectors = [noise, dependence, *hessian, *vectors]
        head = _HEAD.pack(version, history, absent_checksum, notices)
        whole = b"".join([head, *map(np.ndarray.tobytes, vectors)])
        return Body(whole, (whole,))

    def decode(self, body: bytes) -> Subtotal | None:
        if len(body) / 8 not in self.sizes:
            return None
        version, history, absent_checksum, notices = _HEAD.unpack_from(body)
        numbers, size = np.frombuffer(body, float, -1, _HEAD.size), self._size
        end = len(numbers) - size * (1 + self._has_earlier)  # of the measurement
        gradients = Gradients(
            _notices_of(int(notices) % _NOTICE_VALUES),
            numbers[-size:],
            numbers[end:-size] if self._has_earlier else None,
            self._decode_measurement(numbers[:end]) if end else None,
        )
        return Subtotal(version, history, absent_checksum, gradients)

    def _decode_measurement(self, numbers: Array) -> Measurement:
        size = self._size
        stated = numbers[2 * size :]
        if self._is_dense:
            rows = from_triangle(stated, size)
            hessian = HessianRows(rows.diagonal(), rows)
        else:
            hessian = HessianRows(stated[:size], stated[size:].reshape(-1, size))
        return Measurement(numbers[:size], numbers[size : 2 * size], hessian)

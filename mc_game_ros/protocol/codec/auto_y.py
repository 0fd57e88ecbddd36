"""The y body of `method: auto`: a subtotal, and in a sum an announcement and a reply before it.

    announcement  serial number, curvature, entry and amount of a shortfall | price | level
    reply         checksum, or -1 and zeros | value, worth, restless, pulled | amount | lasting
                  | the slope's triangle
    subtotal      version, history, checksum of the absent, notices | measurement
                  | earlier gradient | gradient
    measurement   noise | dependence | the Hessian's triangle, or its diagonal and some rows

The measurement is there only while it is wanted, and the earlier gradient only in async mode.
"""

from __future__ import annotations

import struct
from functools import cache, lru_cache

import numpy as np

from ...game.members import ProximalWeight
from ...game.response import Response
from ...game.space import Cluster
from ...methods.auto.branch import Announcement, Reply
from ...methods.auto.method import YMessage
from ...methods.auto.pricing import Call, Shortfall
from ...methods.auto.subtotal import Gradients, Measurement, Notice, Subtotal, hessian_places
from ...methods.mode import Mode
from ...numerics.arrays import Array
from ...numerics.sketch import HessianRows
from ...numerics.triangle import from_triangle, to_triangle, triangle_length
from .bodies import Body, BodyCodec

_HEAD = struct.Struct("<4d")  # of a subtotal, or of an announcement
_REPLY_HEAD = struct.Struct("<5d")
_INCOMPLETE = -1.0  # no checksum is negative
_NOTICE_VALUES = 2 * max(Notice)
_notices_of = cache(Notice)  # an enum is slow to look up


class AutoYCodec(BodyCodec[YMessage]):
    def __init__(self, cluster: Cluster, mode: Mode) -> None:
        self._size = size = cluster.size
        rows = len(hessian_places(size, mode))
        self._is_dense = rows == size
        self._has_earlier = mode.follows_changes
        self._reply_start = self._subtotal_start = 0
        if cluster.is_sum:
            response = size + Response(size).lasting.size + triangle_length(size)
            self._reply_start = _HEAD.size + 16 * size
            self._subtotal_start = self._reply_start + _REPLY_HEAD.size + 8 * response
        least = (self._subtotal_start + _HEAD.size) // 8 + size * (1 + self._has_earlier)
        hessian = triangle_length(size) if self._is_dense else size * (1 + rows)
        self.sizes = [least, least + 2 * size + hessian]
        self._announcement = lru_cache(2)(self._decode_announcement)  # the old, and the new

    def encode(self, message: YMessage) -> Body:
        parts = [self._encode_subtotal(message.subtotal)]
        if message.announcement is not None:
            parts[:0] = (
                _encode_announcement(message.announcement),
                self._encode_reply(message.reply),
            )
        return Body(b"".join(parts), parts)

    def decode(self, body: bytes) -> YMessage | None:
        if len(body) / 8 not in self.sizes:
            return None
        subtotal = self._decode_subtotal(body[self._subtotal_start :])
        if not self._reply_start:
            return YMessage(subtotal)
        announcement = self._announcement(body[: self._reply_start])
        return YMessage(subtotal, announcement, self._decode_reply(body))

    def _encode_subtotal(self, subtotal: Subtotal) -> bytes:
        version, history, absent_checksum, (notices, gradient, earlier, measurement) = subtotal
        vectors = [gradient] if earlier is None else [earlier, gradient]
        if measurement is not None:
            noise, dependence, (diagonal, rows) = measurement
            hessian = [to_triangle(rows)] if self._is_dense else [diagonal, rows]
            vectors = [noise, dependence, *hessian, *vectors]
        head = _HEAD.pack(version, history, absent_checksum, notices)
        return b"".join([head, *map(np.ndarray.tobytes, vectors)])

    def _decode_subtotal(self, data: bytes) -> Subtotal:
        version, history, absent_checksum, notices = _HEAD.unpack_from(data)
        numbers, size = np.frombuffer(data, float, -1, _HEAD.size), self._size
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

    def _decode_announcement(self, data: bytes) -> Announcement:
        serial, curvature, entry, amount = _HEAD.unpack_from(data)
        price, level = np.frombuffer(data, offset=_HEAD.size).reshape(2, self._size)
        shortfall = Shortfall(int(entry), amount) if amount else None
        return Announcement(serial, Call(price, ProximalWeight(curvature, level), shortfall))

    def _encode_reply(self, reply: Reply | None) -> bytes:
        if reply is None:
            head = _REPLY_HEAD.pack(_INCOMPLETE, 0, 0, 0, 0)
            return head.ljust(self._subtotal_start - self._reply_start, b"\0")
        *scalars, amount, lasting, slope = reply
        return b"".join(
            [_REPLY_HEAD.pack(*scalars), *map(np.ndarray.tobytes, (amount, lasting, slope))]
        )

    def _decode_reply(self, body: bytes) -> Reply | None:
        checksum, value, worth, restless, pulled = _REPLY_HEAD.unpack_from(body, self._reply_start)
        if checksum == _INCOMPLETE:
            return None
        size, start = self._size, self._reply_start + _REPLY_HEAD.size
        numbers = np.frombuffer(body, float, (self._subtotal_start - start) // 8, start)
        end = len(numbers) - triangle_length(size)
        vectors = numbers[:size], numbers[size:end].reshape(-1, size), numbers[end:]
        return Reply(checksum, value, worth, restless, pulled, *vectors)


def _encode_announcement(announcement: Announcement) -> bytes:
    price, (curvature, level), shortfall = announcement.call
    head = _HEAD.pack(announcement.serial, curvature, *(shortfall or (0, 0)))
    return head + price.tobytes() + level.tobytes()

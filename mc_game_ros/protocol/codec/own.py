"""The bodies of a user's method. No message is an empty body, and a vector of doubles is itself.

Any other has a head, in one double:

    head | the shape, unless it is a vector | in async mode, the serial | a note | bits | the array

Frames hold only finite doubles, and the bytes of an array may read as others. The lowest bit of the
top byte of each double is then cleared, and kept among the `bits`.
"""

from __future__ import annotations

import math
import struct

import numpy as np

from ...methods.mode import Mode
from ...methods.own.parcel import Parcel
from . import header
from .bodies import Body, BodyCodec

_HEAD = struct.Struct("<IBB?B")  # the number of entries, the dtype, the axes, any bits, the mark
_MARK = 0x7E  # as a top byte it means over 1e298, so few vectors need a head for that reason
_DTYPES = (
    "", "|b1", "|i1", "<i2", "<i4", "<i8", "|u1", "<u2", "<u4", "<u8",
    "<f2", "<f4", "<f8", "<f16", "<c8", "<c16", "<c32",
)  # fmt: skip
_BITS = 32  # in one double, as a whole number


class ParcelCodec(BodyCodec[Parcel]):
    sizes = (0,)

    def __init__(self, mode: Mode) -> None:
        self._has_serial = not mode.waits_for_edges

    def encode(self, message: Parcel) -> Body:
        array, serial, note = message
        after = b"" if note is None else note.tobytes()
        if array is None:
            body = after and _HEAD.pack(0, 0, 0, False, _MARK) + after
            return Body(body, (body,))
        dtype = array.dtype.newbyteorder("<")
        data = array.astype(dtype, copy=False).tobytes()
        is_vector = array.ndim == 1
        is_plain = is_vector and dtype.str == "<f8" and data and data[7] != _MARK
        if is_plain and not (after or self._has_serial) and header.is_finite(data):
            return Body(data, (data,))
        data += bytes(-len(data) % 8)
        bits = b""
        if not header.is_finite(data):
            bits, data = _escape(data)
        head = _HEAD.pack(array.size, _DTYPES.index(dtype.str), array.ndim, bool(bits), _MARK)
        numbers = [*(() if is_vector else array.shape), *[serial] * self._has_serial]
        parts = head + np.array(numbers, dtype=float).tobytes() + after, bits + data
        return Body(b"".join(parts), parts)

    def decode(self, body: bytes) -> Parcel | None:
        if not body or body[7] != _MARK:
            return Parcel(np.frombuffer(body) if body else None)
        try:
            return self._decode(body)
        except (IndexError, TypeError, ValueError):
            return None

    def _decode(self, body: bytes) -> Parcel | None:
        count, code, axes, has_bits, _ = _HEAD.unpack_from(body)
        numbers = np.frombuffer(body)
        if not code:
            return Parcel(note=numbers[1:])
        dtype = np.dtype(_DTYPES[code])
        shape = [count] if axes == 1 else list(map(int, numbers[1 : 1 + axes]))
        note_at = 1 + axes * (axes != 1) + self._has_serial
        doubles = math.ceil(count * dtype.itemsize / 8)
        data_at = len(numbers) - doubles
        bits_at = data_at - has_bits * math.ceil(doubles / _BITS)
        if bits_at < note_at:
            return None
        data = body[8 * data_at :]
        data = _restore(numbers[bits_at:data_at], data) if has_bits else data
        array = np.frombuffer(data, dtype, count).reshape(shape)
        serial = float(numbers[note_at - 1]) if self._has_serial else 0.0
        note = numbers[note_at:bits_at] if bits_at > note_at else None
        return Parcel(array, serial, note) if np.isfinite(array).all() else None


def _escape(data: bytes) -> tuple[bytes, bytes]:
    """The bits, and the data without them."""
    octets = np.frombuffer(data, np.uint8).copy()
    bits = np.pad(octets[7::8] & 1, (0, -(len(data) // 8) % _BITS))
    octets[7::8] &= 0xFE
    return np.packbits(bits).view("<u4").astype(float).tobytes(), octets.tobytes()


def _restore(words: np.ndarray, data: bytes) -> bytes:
    octets = np.frombuffer(data, np.uint8).copy()
    packed = words.clip(0, 2**_BITS - 1).astype("<u4").view(np.uint8)
    octets[7::8] |= np.unpackbits(packed, count=len(data) // 8)
    return octets.tobytes()

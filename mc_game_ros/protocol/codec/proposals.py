"""A root's proposal, as doubles.

    version, history, flags, damping | scale codes | point | target | shift | bid

The shift is there only in async mode, and the bid only with shared constraints. A bid is:

    checksum, value, number of prices or -1 | their rows | the prices | triangle
"""

from __future__ import annotations

import struct
from functools import cache

import numpy as np

from ...methods.auto.bid import Bid, SparsePrice
from ...methods.auto.proposal import Flag, Proposal
from ...methods.auto.scale_codes import code_count
from ...numerics.arrays import Array

_HEAD, _BID_HEAD = struct.Struct("<4d"), struct.Struct("<3d")
_FLAG_VALUES = 2 * max(Flag)
_flags_of = cache(Flag)  # an enum is slow to look up


def least_length(size: int, has_shift: bool) -> int:
    """Of a proposal with no bid, in bytes."""
    return _HEAD.size + 8 * (code_count(size) + size * (2 + has_shift))


def encode_proposal(proposal: Proposal) -> bytes:
    version, history, flags, damping, codes, point, target, shift, bid = proposal
    vectors = (each.tobytes() for each in (codes, point, target, shift) if each is not None)
    return b"".join([_HEAD.pack(version, history, flags, damping), *vectors, encode_bid(bid)])


def decode_proposal(data: bytes, size: int, has_shift: bool, shared_count: int) -> Proposal:
    """`data` has at least the least length. A malformed bid counts as none."""
    version, history, flags, damping = _HEAD.unpack_from(data)
    numbers = np.frombuffer(data, float, -1, _HEAD.size)
    point = code_count(size)
    target, shift = point + size, point + 2 * size
    bid = shift + size * has_shift
    return Proposal(
        version,
        history,
        _flags_of(int(flags) % _FLAG_VALUES),
        damping,
        numbers[:point],
        numbers[point:target],
        numbers[target:shift],
        numbers[shift:bid] if has_shift else None,
        _decode_bid(numbers[bid:], shared_count) if shared_count else None,
    )


def encode_bid(bid: Bid | None) -> bytes:
    if bid is None:
        return b""
    head = _BID_HEAD.pack(bid.checksum, bid.value, -1 if bid.price is None else len(bid.price.rows))
    return head + np.concatenate([*(bid.price or ()), bid.triangle]).tobytes()


def _decode_bid(numbers: Array, shared_count: int) -> Bid | None:
    start = _BID_HEAD.size // 8
    if len(numbers) < start:
        return None
    checksum, value, stated = numbers[:start].tolist()
    if stated < 0:
        return Bid(checksum, value, None, numbers[start:])
    end = start + 2 * int(stated)
    if end > len(numbers):
        return None
    rows, prices = numbers[start:end].reshape(2, -1)
    if not ((rows >= 0) & (rows < shared_count)).all():
        return None
    return Bid(checksum, value, SparsePrice(rows.astype(int), prices), numbers[end:])

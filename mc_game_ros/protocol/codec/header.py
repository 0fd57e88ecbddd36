"""How every frame starts. Frames are little-endian doubles, the `data` of a Float64MultiArray.

    wire version, scenario digest, run, sequence number, termination count | body

The body ends with the payload proper, x or the cluster's y. What a mode or a method puts before
the payload counts as header on the topic. docs/ros.md has the whole layout.
"""

from __future__ import annotations

import struct

from ..messages import Drop, Header

VERSION = 5
LARGEST = 2**24  # doubles in a body: more than any scenario within the limits needs
_PREFIX, _COUNTERS = struct.Struct("<3d"), struct.Struct("<2d")
LENGTH = _PREFIX.size + _COUNTERS.size  # in bytes
_LONGEST = LENGTH + 8 * LARGEST


def prefix(digest: int, run: int) -> bytes:
    return _PREFIX.pack(VERSION, digest, run)


def encode(ours: bytes, header: Header) -> bytes:
    return ours + _COUNTERS.pack(*header)


def decode(ours: bytes, frame: bytes) -> Header | Drop:
    """`ours` is the prefix of this run."""
    if fault := find_fault(ours, frame):
        return fault
    sequence, termination_count = _COUNTERS.unpack_from(frame, _PREFIX.size)
    if not 0 <= sequence < 2**53:  # the whole numbers that a double holds
        return Drop.OUT_OF_STEP
    return Header(int(sequence), termination_count)


def peek(frame: bytes) -> tuple[float, float]:
    """The sequence number and termination count that a frame states, before any check."""
    return _COUNTERS.unpack_from(frame, _PREFIX.size) if len(frame) >= LENGTH else (0.0, 0.0)


def find_fault(ours: bytes, frame: bytes) -> Drop | None:
    """Any that can be told without knowing the body."""
    if len(frame) < LENGTH:
        return Drop.WRONG_SIZE
    if not frame.startswith(ours):
        reasons = Drop.OTHER_VERSION, Drop.OTHER_SCENARIO, Drop.OTHER_RUN
        pairs = zip(_PREFIX.unpack_from(frame), _PREFIX.unpack(ours), reasons, strict=True)
        return next((reason for got, wanted, reason in pairs if got != wanted), Drop.OTHER_RUN)
    return find_body_fault(frame)


def find_body_fault(frame: bytes) -> Drop | None:
    """Of a frame whose prefix is right."""
    if (size := len(frame)) % 8 or size > _LONGEST:
        return Drop.WRONG_SIZE
    return None if is_finite(frame) else Drop.NOT_FINITE


def is_finite(doubles: bytes) -> bool:
    """False for NaN, infinity and anything past 1e303, all of which show in the top byte alone."""
    tops = doubles[7::8]
    return 0x7F not in tops and 0xFF not in tops

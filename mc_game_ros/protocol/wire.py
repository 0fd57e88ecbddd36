"""Frames: little-endian doubles, laid out as the `data` of a Float64MultiArray.

    wire version, scenario digest, run, sequence number, termination count | body

The body ends with the payload proper, x or the cluster's y. What a mode or a method puts before
the payload counts as header on the topic. docs/ros.md has the whole layout.
"""

from __future__ import annotations

import struct
from collections import Counter
from collections.abc import Container

from ..topology.topology import Edge

VERSION = 4
HEAD = 5  # doubles before the body
BODY = slice(8 * HEAD, None)
LARGEST = 2**24  # doubles in a body: more than any scenario within the limits needs
COUNTERS = struct.Struct("<2d")
_LONGEST_GAP, _GAP_DECAY = 30, 0.999  # even an outage is forgotten within some 3,000 frames
_PREFIX = struct.Struct("<3d")


def prefix(digest: int, run: int) -> bytes:
    return _PREFIX.pack(VERSION, digest, run)


def sequence_in(frame: bytes) -> int:
    return int(COUNTERS.unpack_from(frame, _PREFIX.size)[0])


def count_in(frame: bytes) -> float:
    """The termination count that a frame states, before any check."""
    return COUNTERS.unpack_from(frame, _PREFIX.size)[1] if len(frame) >= 8 * HEAD else 0.0


def is_finite(doubles: bytes) -> bool:
    """False for NaN, infinity and anything past 1e303, all of which show in the top byte alone."""
    tops = doubles[7::8]
    return 0x7F not in tops and 0xFF not in tops


def rejection_reason(frame: bytes, ours: bytes) -> str:
    """Why a frame does not start with `ours`."""
    if len(frame) < 8 * HEAD:
        return "wrong size"
    reasons = ("another wire version", "another scenario", "another run")
    pairs = zip(_PREFIX.unpack_from(frame), _PREFIX.unpack(ours), reasons, strict=True)
    return next((reason for got, wanted, reason in pairs if got != wanted), "another run")


class Port:
    """The receiving end of one edge: it checks frames, and keeps count."""

    def __init__(
        self, edge: Edge, ours: bytes, body_sizes: Container[int], is_open: bool = False
    ) -> None:
        self._is_open = is_open  # then frames of the charter before or after are no fault
        self.source = edge.source
        self.dropped: Counter[str] = Counter()
        self.received = 0
        self.lost = 0  # gaps in the sequence numbers
        self.gap = 1.0  # the longest lately between two frames that arrived, in frames sent
        self.heard_at: float | None = None
        self.sequence = -1  # the highest so far
        self.termination_count = 0.0  # as stated by the frame with that number
        self._ours = ours
        self._sizes = body_sizes

    def open(self, frame: bytes) -> tuple[int, float] | None:
        """The sequence number and termination count of a sound frame. Any other is dropped."""
        if not frame.startswith(self._ours):
            reason = rejection_reason(frame, self._ours)
            return None if self._is_open and reason == "another scenario" else self.drop(reason)
        if len(frame) % 8 or len(frame) // 8 - HEAD not in self._sizes:
            return self.drop("wrong size")
        if not is_finite(frame):
            return self.drop("not finite")
        sequence, termination_count = COUNTERS.unpack_from(frame, _PREFIX.size)
        if not 0 <= sequence < 2**53:  # the whole numbers that a double holds
            return self.drop("out of step")
        return int(sequence), termination_count

    def drop(self, reason: str) -> tuple[int, float] | None:
        self.dropped[reason] += 1
        return None

    def accept(self, sequence: int, termination_count: float, now: float) -> bool:
        """Note a frame's arrival; true if it is the newest."""
        self.received += 1
        self.heard_at = now
        if sequence <= self.sequence:
            return False
        gap = sequence - self.sequence
        if self.sequence >= 0 and (gap > 1 or self.gap > 1):
            self.lost += gap - 1
            self.gap = max(min(gap, _LONGEST_GAP), _GAP_DECAY * self.gap)
        self.sequence = sequence
        self.termination_count = termination_count
        return True

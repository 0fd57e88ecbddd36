"""Frames: little-endian doubles, laid out as the `data` of a Float64MultiArray.

    wire version, scenario digest, run, sequence number, calm | body

The body ends with the payload proper, x or the cluster's y. What a mode or a method puts before
the payload counts as header on the topic. docs/ros.md has the whole layout.
"""

from __future__ import annotations

import struct
from collections import Counter

import numpy as np

from ..topology.topology import Edge

VERSION = 1
HEAD = 5  # doubles before the body
COUNTERS = struct.Struct("<2d")
_PREFIX = struct.Struct("<3d")


def prefix(digest: int, run: int) -> bytes:
    return _PREFIX.pack(VERSION, digest, run)


def foreign(frame: bytes, ours: bytes) -> str:
    """Why a frame does not start with `ours`."""
    if len(frame) < 8 * HEAD:
        return "wrong size"
    reasons = ("another wire version", "another scenario", "another run")
    pairs = zip(_PREFIX.unpack_from(frame), _PREFIX.unpack(ours), reasons, strict=True)
    return next((reason for got, wanted, reason in pairs if got != wanted), "another run")


class Port:
    """The receiving end of one edge: it checks frames, and keeps count."""

    def __init__(self, edge: Edge, ours: bytes, body_size: int) -> None:
        self.edge = edge
        self.dropped: Counter[str] = Counter()
        self.received = 0
        self.lost = 0  # gaps in the sequence numbers
        self.heard_at: float | None = None
        self.sequence = -1  # the highest so far
        self.calm = 0.0  # as stated by the frame with that number
        self._ours = ours
        self._length = 8 * (HEAD + body_size)
        self._checked = b""

    def open(self, frame: bytes) -> tuple[int, float, bytes] | None:
        """The sequence number, calm and body of a sound frame. Any other is counted as dropped."""
        if not frame.startswith(self._ours):
            return self.drop(foreign(frame, self._ours))
        if len(frame) != self._length:
            return self.drop("wrong size")
        sequence, calm = COUNTERS.unpack_from(frame, 24)
        body = frame[8 * HEAD :]
        if body != self._checked:
            if not np.isfinite(np.frombuffer(body)).all():
                return self.drop("not finite")
            self._checked = body
        if not (0 <= sequence < 2**53 and 0 <= calm < 2**53):
            return self.drop("not finite")
        return int(sequence), calm, self._checked

    def drop(self, reason: str) -> tuple[int, float, bytes] | None:
        self.dropped[reason] += 1
        return None

    def accept(self, sequence: int, calm: float, now: float) -> bool:
        """Note a frame's arrival; true if it is the newest."""
        self.received += 1
        self.heard_at = now
        if sequence <= self.sequence:
            return False
        if self.sequence >= 0:
            self.lost += sequence - self.sequence - 1
        self.sequence, self.calm = sequence, calm
        return True

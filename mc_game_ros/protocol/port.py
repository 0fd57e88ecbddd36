"""The receiving end of one edge."""

from __future__ import annotations

from collections import Counter

from .messages import Drop, Header

_LONGEST_GAP, _GAP_DECAY = 30, 0.999  # even an outage is forgotten within some 3,000 frames


class Port:
    """It keeps count of what has come."""

    def __init__(self, source: str, is_open: bool) -> None:
        self._is_open = is_open  # then frames of the charter before or after are no fault
        self.source = source
        self.dropped: Counter[Drop] = Counter()
        self.received = 0
        self.lost = 0  # gaps in the sequence numbers
        self.gap = 1.0  # the longest lately between two frames that arrived, in frames sent
        self.heard_at: float | None = None
        self.sequence: float = -1  # the highest so far
        self.termination_count = 0.0  # as stated by the frame with that number

    def drop(self, reason: Drop) -> None:
        if not (self._is_open and reason is Drop.OTHER_SCENARIO):
            self.dropped[reason] += 1

    def accept(self, header: Header, now: float) -> bool:
        """Note a frame's arrival; true if it is the newest."""
        self.received += 1
        self.heard_at = now
        gap = header.sequence - self.sequence
        if gap <= 0:
            return False
        if self.sequence >= 0 and (gap > 1 or self.gap > 1):
            gap = max(1, int(header.sequence) - int(self.sequence))  # plans' news has no gaps
            self.lost += gap - 1
            self.gap = max(min(gap, _LONGEST_GAP), _GAP_DECAY * self.gap)
        self.sequence, self.termination_count = header
        return True

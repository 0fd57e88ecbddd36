"""How late odometry is, by stamps that may come from a clock which is set differently."""

from __future__ import annotations

_LONGEST = 30.0  # seconds: no queue holds a message for longer, so this must be another clock
_JITTER = 0.15  # seconds by which one message may be slower than the last, with nothing wrong


class Lateness:
    """A message that is late and a clock that is behind look alike, and count as the former."""

    def __init__(self) -> None:
        self._lag = 0.0
        self._offset = 0.0  # the part of a lag that is put down to the clocks

    @property
    def seconds(self) -> float:
        return self._lag - self._offset

    def take(self, lag: float) -> None:
        """`lag` is this host's time at a message's arrival, less its stamp."""
        self._lag = lag
        # Simulated time is far from real time, and also runs at a rate of its own.
        is_drift = abs(self._offset) > _LONGEST and self.seconds < _JITTER
        if 0 <= lag < _JITTER:
            self._offset = 0.0
        elif is_drift or not 0 <= self.seconds <= _LONGEST:
            self.blame_clock()

    def blame_clock(self) -> None:
        self._offset = self._lag

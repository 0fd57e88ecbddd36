"""How often an async agent steps, beats and reports."""

from __future__ import annotations

from ...methods.setup import Setup
from ..reports import ASYNC_STRIDE

_LONGEST_REPORT_PERIOD = 0.2  # seconds, so that a monitor also keeps up with agents at a low rate


class Cadence:
    def __init__(self, setup: Setup, name: str, now: float) -> None:
        self._algorithm = algorithm = setup.algorithm
        self.busy_period = 1 / setup.network.rates.get(name, algorithm.rate)
        self.idle_period = algorithm.idle_period
        self.ticked_at = self.beat_at = self._reported_at = now

    def period(self, is_idle: bool) -> float:
        if self._algorithm.continuous and is_idle:
            return max(self.idle_period, self.busy_period)
        return self.busy_period

    def allow_for(self, gap: float) -> None:
        """Idle so briefly that such a run of losses hardly ever makes the agent seem silent."""
        algorithm = self._algorithm
        self.idle_period = min(algorithm.idle_period, algorithm.suspect_after / (2 * gap))

    def is_pulse_due(self, now: float) -> bool:
        return now - self.beat_at >= 0.9 * self.idle_period  # a timer may be early

    def is_report_due(self, now: float) -> bool:
        period = (ASYNC_STRIDE - 0.5) * self.busy_period  # likewise
        return now - self._reported_at >= min(period, _LONGEST_REPORT_PERIOD)

    def note_report(self, now: float) -> None:
        self._reported_at = now

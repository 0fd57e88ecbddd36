"""Shows on stderr that a command is at work."""

from __future__ import annotations

import contextlib
import os
import signal
import time
from typing import Any

from ..runs.metrics_log import Row

_FIRST = 0.7  # seconds, which with the imports is about as long as anyone waits in silence
_TERMINAL_PERIOD, _LOG_PERIOD = 0.2, 5.0


class Progress:
    """A terminal has one line that changes. A log gets a line now and then, if the wait is long.

    It runs on a timer signal and not a thread, so that `mc-game run` may still fork.
    """

    def __init__(self, doing: str = "starting") -> None:
        self._text = doing
        self._began = time.monotonic()
        self._is_terminal = os.isatty(2)
        self._handler: Any = None

    def __call__(self, row: Row) -> None:
        figures = f"residual {row.residual:.2e}  consensus error {row.consensus_error:.2e}"
        self._text = f"{row.label}  {figures}"
        if self._is_terminal:
            self._show()

    def __enter__(self) -> Progress:
        try:
            self._handler = signal.signal(signal.SIGALRM, self._show)
        except (AttributeError, ValueError):  # Windows, or not the main thread
            return self
        periods = (_TERMINAL_PERIOD,) * 2 if self._is_terminal else (_FIRST, _LOG_PERIOD)
        self._timer = signal.setitimer(signal.ITIMER_REAL, *periods)
        return self

    def __exit__(self, *_: object) -> None:
        if self._handler is not None:
            signal.setitimer(signal.ITIMER_REAL, *self._timer)
            signal.signal(signal.SIGALRM, self._handler)
        if self._is_terminal:
            os.write(2, b"\r\x1b[K")

    def _show(self, *_: object) -> None:
        line = f"{self._text}  ({time.monotonic() - self._began:.0f} s)"
        with contextlib.suppress(OSError):  # the reader has gone
            os.write(2, (f"\r\x1b[K{line}" if self._is_terminal else f"{line}\n").encode())

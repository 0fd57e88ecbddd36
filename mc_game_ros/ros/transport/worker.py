"""A thread for all that calls a user's cost, so that the executor never waits for one."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable
from queue import SimpleQueue

import numpy as np

from ...game.cost import ON_CALL
from ...numerics.blas import ONE_BLAS_THREAD

_SLOW_JOB, _SLOW_MEMORY = 0.1, 10.0  # seconds: what a robot's control loop can bear; for how long


class Worker:
    """Jobs run one at a time, in order, so a cost need not be thread-safe.

    The standard library's pool would not do: a cost that hangs would keep the process from ending.
    """

    def __init__(self) -> None:
        self._jobs: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        self._failure: BaseException | None = None
        self._moved_at = math.inf  # when the present job, or its present call of a cost, began
        self._slow_at = -math.inf
        threading.Thread(target=self._run, name="cost", daemon=True).start()

    @property
    def stuck_for(self) -> float:
        """Seconds in one call."""
        return time.monotonic() - self._moved_at

    @property
    def is_slow(self) -> bool:
        return self.stuck_for > _SLOW_JOB or time.monotonic() - self._slow_at < _SLOW_MEMORY

    def submit(self, job: Callable[[], None]) -> None:
        """Raises what an earlier job has raised."""
        if (failure := self._failure) is not None:
            self._failure = None
            raise failure
        self._jobs.put(job)

    def close(self) -> None:
        self._jobs.put(None)

    def _note_progress(self) -> None:
        self._moved_at = time.monotonic()

    def _run(self) -> None:
        ON_CALL.set(self._note_progress)
        np.seterr(all="ignore")  # for this thread
        for job in iter(self._jobs.get, None):
            self._moved_at = began = time.monotonic()
            try:
                with ONE_BLAS_THREAD:
                    job()
            except BaseException as failure:
                self._failure = failure
            self._moved_at = math.inf
            if time.monotonic() - began > _SLOW_JOB:
                self._slow_at = time.monotonic()

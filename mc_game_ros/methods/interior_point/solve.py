"""One root's solve: attempts, until one has the answer or shows that there is none.

If the limits cannot be met, a live game is solved with each loosened by its least excess.
"""

from __future__ import annotations

import numpy as np

from ...numerics.interior.figures import Tactics
from .attempt import Attempt, Sweeps, Task
from .clearing import Clearing
from .messages import Answer

# The method finds an answer within its start far more surely than one beyond it. But a cost that
# flattens far out needs a tight start, and dependent rows need a ridge to keep their digits.
_TACTICS = Tactics(), Tactics(1e3, 1e-7), Tactics(1e-3, 1e-7), Tactics(1e6)
_ELASTIC_TOLERANCE = 1e-6  # whatever the game's: it tells an excess of 1e-8 of a limit from none


class Solve:
    def __init__(self, task: Task, number: int) -> None:
        self._task, self._number = task, number
        self.attempt = Attempt(task, _TACTICS[0], False)

    def run(self) -> Sweeps:
        """Returns the `Answer`."""
        task = self._task
        answer = yield from self._attempts(task)
        if task.is_live and len(excess := answer.excess):
            loose = task._replace(excess=excess, clearing=Clearing(task.space, excess))
            answer = yield from self._attempts(loose)
        return answer

    def _attempts(self, task: Task) -> Sweeps:
        excess = task.excess
        for tactics in _TACTICS:
            self.attempt = attempt = Attempt(task, tactics, False)
            if (yield from attempt.run()):
                found = attempt.x, attempt.marks, attempt.shared_multipliers
                return Answer(self._number, *found, attempt.progress.error, excess)
            if tactics == _TACTICS[0] and not len(excess):
                known = task._replace(marks=attempt.marks, tolerance=_ELASTIC_TOLERANCE)
                self.attempt = least = Attempt(known, tactics, True)
                if (yield from least.run()) and len(least.excess):
                    excess = least.excess
                    break
        none = np.zeros(task.clearing.rows.count)
        return Answer(self._number, None, attempt.marks, none, 1.0, excess)

"""What the shortcuts count in place of the agents' ledgers."""

from collections import Counter, deque

import numpy as np

from ..numerics.arrays import Array
from ..protocol.reports import STRIDE


class Traffic:
    """The doubles that frames have beyond their least, and the gradient calls, by round."""

    def __init__(self) -> None:
        self.doubles: Counter[int] = Counter()
        self.calls: Counter[int] = Counter()
        self.round = -1
        self._totals = deque([(0, 0)], maxlen=STRIDE)

    def advance(self) -> None:
        """To the next round, which follows from the frames of the last."""
        doubles, calls = self._totals[-1]
        doubles += self.doubles.pop(self.round, 0)
        self.round += 1
        self._totals.append((doubles, calls + self.calls.pop(self.round, 0)))

    def until(self, round_: int) -> tuple[int, int]:
        """The totals, as of one of the last few rounds."""
        return self._totals[round_ - self.round - 1]


def by_round(rounds: Array, amounts: Array) -> dict[int, int]:
    """The sum of the amounts in each."""
    first = int(rounds.min())
    totals = np.bincount(rounds - first, amounts).tolist()
    return {first + k: int(total) for k, total in enumerate(totals)}

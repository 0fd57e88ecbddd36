"""Notices estimates that keep moving and get no better, as they do round a kink."""

from __future__ import annotations

import math

from .convergence import Sample

# Samples with no progress: if x moves, for several of the method's own stalls; and if it does not.
_MOVES, _SAMPLES = 60, 300
_IF_COARSE = 0.2  # of those: noise needs no more time to show than one such stall


class Stagnation:
    def __init__(self) -> None:
        self._best = math.inf
        self._best_round = 0
        self._moves = self._samples = 0
        self._last = b""
        self._patience = 1

    def is_new(self, sample: Sample, error: float, is_coarse: bool) -> bool:
        """True now and then while it lasts, and ever more rarely."""
        if error < self._best / 2 or not sample.may_end:
            self._best = min(error, self._best)
            self._best_round = sample.round
            self._moves = self._samples = 0
        self._samples += 1
        self._moves += self._last != (point := sample.estimates[0].tobytes())
        self._last = point
        patience = self._patience * (_IF_COARSE if is_coarse else 1)
        is_long = max(self._moves / _MOVES, self._samples / _SAMPLES) >= patience
        # A slow descent has long flat stretches too, but not three times all that went before.
        if is_long and sample.round >= 4 * self._best_round:
            self._patience *= 2
            return True
        return False

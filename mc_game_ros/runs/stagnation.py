"""Notices the end of progress, and estimates that hover, as they do round a kink."""

from __future__ import annotations

import math

import numpy as np

from ..methods.setup import Algorithm
from ..numerics.arrays import SUM_ERROR, max_norm
from ..verify.evidence import Stage
from ..verify.sample import Sample

# Progress has ended when the error has not halved in so many samples, nor while the rounds grew by
# this factor. A linear rate that has come this far would have halved it several times.
_FLAT_SAMPLES, _FLAT_ROUNDS = 2, 1.3
_DISTURBED = 1e3  # times the best error: an event or a new cost has begun the descent again
# Samples with no progress: if x moves, for several of the method's own stalls; and if it does not.
_MOVES, _SAMPLES = 60, 300
_IF_COARSE = 0.2  # of those: noise needs no more time to show than one such stall
# At this share of the tolerance in so many rounds, the default `max_rounds` would gain just one.
_STILL, _STILL_ROUNDS = 0.01, 1000


class Progress:
    def __init__(self, algorithm: Algorithm) -> None:
        self._algorithm = algorithm
        self._best = math.inf
        self._best_round = self._samples = 0

    def stage(self, sample: Sample, error: float) -> Stage:
        """For the run's samples in order."""
        self._samples += 1
        if error < self._best / 2 or error > _DISTURBED * self._best:
            self._best, self._best_round, self._samples = error, sample.round, 0
        is_over = self._samples >= _FLAT_SAMPLES and sample.round >= _FLAT_ROUNDS * self._best_round
        is_hopeless = not sample.error_bound.is_useful(self._algorithm.tolerance)
        is_hopeless &= sample.mapping is not None  # a monitor with the costs judges for itself
        # Under `auto`, a slow network looks like this too, but the agents know the difference.
        is_over &= sample.locally_converged or self._algorithm.method != "auto" or is_hopeless
        return Stage.STAGNANT if is_over or sample.at_precision_limit else Stage.MOVING


class Standstill:
    """A user's method may come to rest anywhere, and would then run until `max_rounds`."""

    def __init__(self, algorithm: Algorithm) -> None:
        self._share = _STILL * algorithm.tolerance
        self._estimates = np.zeros(0)
        self.since = 0  # the round

    def has_lasted(self, sample: Sample) -> bool:
        old, new = self._estimates, sample.estimates
        is_still = old.shape == new.shape and np.allclose(
            new, old, rtol=self._share, atol=SUM_ERROR * max_norm(old)
        )
        if not (is_still and sample.may_end and self._share):
            self._estimates, self.since = new, sample.round
        return sample.round - self.since >= max(_STILL_ROUNDS, self.since)


class Hovering:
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

"""The evidence in a game with sums, which includes the members' decisions."""

from __future__ import annotations

import math

import numpy as np

from ..errors import CostError
from ..game.accuracy import Accuracy, ErrorEstimator
from ..game.game import Game
from ..game.metrics import consensus_error
from ..game.priced_game import PricedGame, sum_entries
from ..methods.setup import Algorithm
from ..numerics.arrays import Array, max_norm
from .evidence import Distance, Errors
from .sample import Sample
from .verifier import Verifier


class SumVerifier(Verifier):
    """The residual takes the members at their word. The distance solves their problems again."""

    def __init__(self, game: Game, algorithm: Algorithm, held: Array | None = None) -> None:
        super().__init__(game, algorithm, held)
        self._entries = sum_entries(game.space)
        self._held_with_prices = None if held is None else np.pad(held, (0, len(self._entries)))
        self._priced: tuple[Sample, PricedGame] | None = None
        self._verified: tuple[bytes, Accuracy, float] | None = None

    def errors(self, sample: Sample) -> Errors:
        mean = sample.mean
        value = self._mapping_at(mean) if sample.mapping is None else sample.mapping
        residual = self.metrics.residual(mean, value - self._prices(sample, value))
        unmatched = max_norm(self._unmatched(sample, mean))
        return Errors(max(residual, unmatched), consensus_error(sample.estimates, mean), unmatched)

    def multipliers(self, sample: Sample) -> Array:
        return self._verify(sample)[0].multipliers

    def nash_gap(self, sample: Sample) -> float:
        try:
            return self._priced_game(sample).nash_gap(self._with_prices(sample))
        except CostError:  # a trial point; or the run has failed, and its message says why
            return math.nan

    def _distance(self, sample: Sample, is_coarse: bool) -> Distance:
        accuracy, unrest = self._verify(sample)
        found = accuracy.distances(sample.mean, sample.estimates)
        return Distance(found, accuracy.rounding, accuracy.sizes, unrest)

    def _prices(self, sample: Sample, otherwise: Array) -> Array:
        """As a vector like x. A sum with no members has no price, and any would do."""
        space = self._game.space
        known = sample.prices(space)
        prices = np.zeros(space.size)
        for cluster in space.sums:
            prices[cluster.block] = known.get(cluster.name, otherwise[cluster.block])
        return prices

    def _unmatched(self, sample: Sample, x: Array) -> Array:
        """By how much each sum in x differs from that of its members' parts."""
        given, left = sample.members, x.copy()
        for cluster in self._game.space.sums:
            parts = [given[name].part for name in cluster.agents if name in given]
            left[cluster.block] -= np.sum(parts, axis=0)
        return left[self._entries]

    def _with_prices(self, sample: Sample) -> Array:
        mean = sample.mean
        return np.concatenate([mean, self._prices(sample, self._mapping_at(mean))[self._entries]])

    def _priced_game(self, sample: Sample) -> PricedGame:
        if self._priced is None or self._priced[0].members is not sample.members:
            x, tolerance = sample.mean, self._algorithm.tolerance
            self._priced = sample, PricedGame(self._game, x, sample.members, tolerance)
        return self._priced[1]

    def _verify(self, sample: Sample) -> tuple[Accuracy, float]:
        """How far x is from the equilibrium; and the farthest member, relative to its size."""
        z = self._with_prices(sample)
        key = z.tobytes() + b"".join(each.decision.tobytes() for each in sample.members.values())
        if self._verified is None or self._verified[0] != key:
            game = self._priced_game(sample)
            whole = ErrorEstimator(game, self._held_with_prices, game.least_sizes).measure(
                z, *game.measure(z)
            )
            unrest = math.inf
            if np.isfinite(whole.move).all():
                game.responses(z + whole.move)
                unrest = max(some.unrest for some in game.members)
            x = slice(self._game.space.size)
            accuracy = Accuracy(whole.move[x], whole.rounding[x], whole.sizes[x], whole.multipliers)
            self._verified = key, accuracy, unrest
        return self._verified[1:]

"""Whether the estimates and the members' decisions are the equilibrium of a game with sums."""

from __future__ import annotations

import math

import numpy as np

from ..errors import CostError
from ..game_model.accuracy import WORST_ACCURACY, Accuracy, ErrorEstimator
from ..game_model.blur import Blur
from ..game_model.game import Game
from ..game_model.kinks import suspected_kink
from ..game_model.metrics import consensus_error
from ..game_model.priced_game import PricedGame, sum_entries
from ..methods.setup import Algorithm
from ..numerics.arrays import Array, max_norm
from .convergence import ROUNDING_BUILD_UP, Assessment, Convergence, Sample
from .noise_limit import explain_noise, verdict


def cluster_prices(game: Game, sample: Sample) -> dict[str, Array]:
    """Of each sum that has a member in the sample. Once all agree, any member has the price."""
    given = sample.members
    firsts = {c.name: next(filter(given.__contains__, c.agents), None) for c in game.space.sums}
    return {name: given[first].price for name, first in firsts.items() if first is not None}


class SumConvergence(Convergence):
    """The residual takes the members at their word. The verdict does not: it solves each one's
    problem again, which is why it waits until the agents themselves see nothing left to do."""

    def __init__(self, game: Game, algorithm: Algorithm, held: Array | None = None) -> None:
        super().__init__(game, algorithm, held)
        self._entries = sum_entries(game.space)
        self._held_with_prices = None if held is None else np.pad(held, (0, len(self._entries)))
        self._priced: tuple[Sample, PricedGame] | None = None
        self._verified: tuple[bytes, Accuracy, float] | None = None

    def measure(self, sample: Sample) -> Assessment:
        mean = sample.mean
        value = self._mapping_at(mean) if sample.mapping is None else sample.mapping
        residual = self.metrics.residual(mean, value - self._prices(sample, value))
        residual = max(residual, max_norm(self._unmatched(sample, mean)))
        return Assessment(residual, consensus_error(sample.estimates, mean))

    def assess(self, sample: Sample, stagnant: bool = False) -> Assessment:
        found = self.measure(sample)
        tolerance = self._algorithm.tolerance
        met = found.error <= tolerance
        mean = sample.mean
        if not (tolerance and sample.locally_converged and (met or stagnant)):
            return found
        if sample.mapping is not None:
            allowed = max(tolerance, sample.blur.relative) * max(1.0, max_norm(mean))
            is_matched = max_norm(self._unmatched(sample, mean)) <= allowed
            return self._assess_without_costs(sample, found, met, stagnant) if is_matched else found
        accuracy, unrest = self._verify(sample)
        distances = accuracy.distances(mean, sample.estimates)
        wanted = tolerance * accuracy.sizes
        if self._game.is_numerical and (kink := suspected_kink(self._game, mean, only_joint=met)):
            return found._replace(status="stalled", note=kink)
        if (distances + accuracy.rounding <= wanted).all() and unrest <= tolerance and met:
            return found._replace(status="converged")
        if not (stagnant and np.isfinite(distances).all()):
            return found
        if self._game.coarse_agents:
            blur = Blur.of(distances + accuracy.rounding, accuracy.sizes)
            blur = blur._replace(relative=max(blur.relative, unrest))
            status, note = verdict(self._game, mean, blur, tolerance)
            return found._replace(status=status, note=note)
        reachable = np.maximum(wanted, ROUNDING_BUILD_UP * accuracy.rounding)
        blurred = max_norm(reachable / accuracy.sizes)
        if not ((distances <= reachable).all() and unrest <= min(blurred, WORST_ACCURACY)):
            return found
        status, note = self._conclude(mean, accuracy, distances, met)
        return found._replace(status=status, note=note)

    def blame_noise(self, sample: Sample) -> Assessment:
        note = explain_noise(self._game, sample.mean)
        return self.measure(sample)._replace(status="stalled" if note else "", note=note)

    def multipliers(self, sample: Sample) -> Array:
        return self._verify(sample)[0].multipliers

    def nash_gap(self, sample: Sample) -> float:
        try:
            return self._priced_game(sample).nash_gap(self._with_prices(sample))
        except CostError:  # a trial point; or the run has failed, and its message says why
            return math.nan

    def _prices(self, sample: Sample, otherwise: Array) -> Array:
        """As a vector like x. A sum with no members has no price, and any would do."""
        space = self._game.space
        known = cluster_prices(self._game, sample)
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

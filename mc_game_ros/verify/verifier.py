"""Gathers the evidence that a verdict asks for, and no more: it takes calls of the costs."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import CostError
from ..game.accuracy import WORST_ACCURACY, ErrorEstimator
from ..game.confirmation import find_deviations, find_flatness
from ..game.flatness import Bracket
from ..game.game import Game
from ..game.kinks import explain_kink, explain_uncertainty, suspected_kink
from ..game.metrics import Metrics, consensus_error
from ..game.remainder import remainder
from ..methods.setup import Algorithm
from ..numerics.arrays import EPSILON, Array, max_norm
from ..numerics.convex import JACOBIAN_ERROR
from .evidence import (
    Confirmation,
    Distance,
    Errors,
    Evidence,
    Floor,
    Need,
    NoiseSources,
    Stage,
    Testimony,
)
from .sample import Sample
from .verdict import UNDECIDED, Verdict, judge

_PROJECTION_ERROR = 1e-12  # of an entry's size: what the rounding of a projection leaves
_NEARBY = 0.01  # of x: over such a move, the terms that are rounded keep their size


class Verifier:
    """Entries marked by `held` are not decided."""

    def __init__(self, game: Game, algorithm: Algorithm, held: Array | None = None) -> None:
        self._whole = game  # with the constraints of absent agents too
        self._game = game = game if held is None else game.with_space(remainder(game.space, held))
        self._algorithm = algorithm
        self._held = held
        self._is_numerical = game.is_numerical
        self.error_estimator = ErrorEstimator(game, held)
        self._measured_at = b""
        self._residual = math.nan
        self._value = np.zeros(0)
        self._noise: Array | None = None
        self._gap: tuple[bytes, float] | None = None  # the last, and where
        self._last_floor: tuple[Array, Floor] | None = None  # where, and what it was
        self._last_distance: Distance | None = None

    @cached_property
    def metrics(self) -> Metrics:
        return Metrics(self._game, self._held)

    def errors(self, sample: Sample) -> Errors:
        x = sample.mean
        if sample.mapping is not None:
            residual = self.metrics.residual(x, sample.mapping)
        else:
            value = self._mapping_at(x)
            if math.isnan(self._residual):
                self._residual = self.metrics.residual(x, value)
            residual = self._residual
        return Errors(residual, consensus_error(sample.estimates, x))

    def verdict(self, sample: Sample, errors: Errors, stage: Stage) -> Verdict:
        return self.examine(sample, errors, stage)[0]

    def examine(self, sample: Sample, errors: Errors, stage: Stage) -> tuple[Verdict, Evidence]:
        """The verdict, and all that it rests on."""
        return self._judge(sample, self._evidence(sample, errors, stage))

    def earlier_verdict(self, sample: Sample, later: Evidence) -> Verdict:
        """On a round shortly before a verdict, whose equilibrium is not sought again."""
        evidence = self._evidence(sample, self.errors(sample), Stage.MOVING)
        distance = later.distance and later.distance.of(sample.estimates)
        known = replace(evidence, floor=later.floor, distance=distance, confirmation=Confirmation())
        known = replace(known, bracket=later.bracket or Bracket(), flatness=later.flatness)
        return self._judge(sample, known)[0]

    def multipliers(self, sample: Sample) -> Array:
        """Of the shared constraints, at the nearest equilibrium."""
        if not self._game.space.shared_count:
            return np.zeros(0)
        x = sample.mean
        return self.error_estimator.measure(x, *self._game.measure(x)).multipliers

    def nash_gap(self, sample: Sample) -> float:
        x = sample.mean
        if self._gap is None or self._gap[0] != x.tobytes():  # samples often share their x
            self._gap = x.tobytes(), self.metrics.nash_gap(x, self.error_estimator.jacobian)
        return self._gap[1]

    def _evidence(self, sample: Sample, errors: Errors, stage: Stage) -> Evidence:
        """That which takes no calls."""
        testimony = Testimony(sample.error_bound, sample.is_confirmed, sample.flatness)
        return Evidence(
            sample.mean,
            errors,
            self._algorithm.tolerance,
            stage,
            is_settled=sample.locally_converged,
            has_sums=bool(self._game.space.sums),
            is_numerical=self._is_numerical,
            testimony=None if sample.mapping is None else testimony,
        )

    def _judge(self, sample: Sample, evidence: Evidence) -> tuple[Verdict, Evidence]:
        while isinstance(found := judge(evidence), Need):
            evidence = replace(evidence, **{found.value: self._gather(found, sample, evidence)})
        return found, evidence

    def _gather(self, need: Need, sample: Sample, evidence: Evidence) -> Any:
        game, x = self._game, sample.mean
        match need:
            case Need.FLOOR:
                return self._floor(x, is_due=evidence.is_met or evidence.is_stagnant)
            case Need.DISTANCE:
                is_coarse = bool(evidence.floor and evidence.floor.is_coarse)
                least = None if is_coarse else self._too_spread(sample, evidence)
                return least or self._distance(sample, is_coarse)
            case Need.BRACKET:
                assert evidence.distance is not None
                return self._bracket(evidence.distance)
            case Need.FLATNESS:
                tolerance, prices = self._algorithm.tolerance, sample.multipliers
                return find_flatness(game, x, prices, sample.members, self._held, tolerance)
            case Need.KINK_AT_X:
                return suspected_kink(game, x, only_joint=evidence.is_met)
            case Need.KINK_NEARBY:
                return explain_kink(self._whole, x)
            case Need.KINK_IN_NOISE:
                return explain_uncertainty(game, x)
            case Need.NOISE:
                return NoiseSources(game.coarse_agents, game.space.region.coarse_functions(x)[0])
            case Need.VALUE_NOISE:
                return self._value_noise(x)
            case Need.IS_DROWNED:
                value, noise = game.measure(x)
                return not max_norm(noise) < WORST_ACCURACY * max_norm(value)
            case Need.IS_FEASIBLE:
                return self._is_feasible(sample)
            case Need.CONFIRMATION:
                return self._confirmation(sample)

    def _floor(self, x: Array, is_due: bool) -> Floor:
        """Until a verdict is due, the floor only tells when one is, and one from nearby will do."""
        last = None if is_due or self._is_numerical else self._last_floor
        if last and max_norm(x - last[0]) <= _NEARBY * max_norm(x):
            return last[1]
        value, noise = self._measure(x)
        terms = max_norm(value) + max_norm(x)
        level = max_norm(noise) + EPSILON * terms
        region = self._game.space.region
        coarse_functions, coarseness = region.coarse_functions(x)
        if region.convex:
            level += JACOBIAN_ERROR * max_norm(value) + coarseness * terms
        self._last_floor = x, Floor(level, bool(self._game.coarse_agents or coarse_functions))
        return self._last_floor[1]

    def _distance(self, sample: Sample, is_coarse: bool) -> Distance:
        x, estimator = sample.mean, self.error_estimator
        measure = estimator.measure_coarse if is_coarse else estimator.measure
        accuracy = measure(x, *self._measure(x))
        found, nearest = accuracy.distances(x, sample.estimates), x + accuracy.move
        self._last_distance = Distance(found, accuracy.rounding, accuracy.sizes, 0.0, nearest)
        return self._last_distance

    def _bracket(self, distance: Distance) -> Bracket:
        wanted = self._algorithm.tolerance * distance.sizes
        return self.error_estimator.bracket(np.array(distance.equilibrium), wanted, distance.error)

    def _too_spread(self, sample: Sample, evidence: Evidence) -> Distance | None:
        """Wherever the equilibrium is, some estimate is half their spread from it. If that much
        rules out a verdict, as it does while a new x passes through the graph, it is not sought."""
        last = self._last_distance
        if last is None or evidence.is_stagnant:
            return None
        if not (np.abs(evidence.x - last.equilibrium) <= _NEARBY * last.sizes).all():
            return None
        least = Distance(np.ptp(sample.estimates, axis=0) / 2, last.error, last.sizes)
        return least if judge(replace(evidence, distance=least)) is UNDECIDED else None

    def _value_noise(self, x: Array) -> NoiseSources:
        try:
            agents = [c.agent.name for c in self._game.all_terms if c.is_coarse or c.value_noise(x)]
        except CostError:
            return NoiseSources()
        return NoiseSources(agents, self._game.space.region.coarse_functions(x)[0])

    def _is_feasible(self, sample: Sample) -> bool:
        x, region, algorithm = sample.mean, self._game.space.region, self._algorithm
        noise = sample.error_bound.relative * (algorithm.method == "paper")
        margin = max(algorithm.tolerance, _PROJECTION_ERROR, noise)
        return region.polytope.holds(x, margin, margin) and region.meets_functions(x, margin)

    def _confirmation(self, sample: Sample) -> Confirmation:
        x, tolerance = sample.mean, self._algorithm.tolerance
        try:
            savings = find_deviations(self._game, x, sample.members, self._held, tolerance)
        except CostError as error:
            return Confirmation(error=error)
        return Confirmation(savings)

    def _measure(self, x: Array) -> tuple[Array, Array]:
        """The game mapping, and its rounding error."""
        value = self._mapping_at(x)
        if self._noise is None:
            self._noise = self._game.measure(x)[1]
        return value, self._noise

    def _mapping_at(self, x: Array) -> Array:
        """Samples often share their x. A numerical gradient brings its rounding error for free."""
        game = self._game
        if self._measured_at != x.tobytes():
            self._value, self._noise = (
                game.measure(x) if self._is_numerical else (game.mapping(x), None)
            )
            self._residual = math.nan
            self._measured_at = x.tobytes()
        return self._value

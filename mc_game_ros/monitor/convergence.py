"""Whether the agents' estimates are the equilibrium, in any units."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..game_model.accuracy import WORST_ACCURACY, Accuracy, ErrorEstimator
from ..game_model.blur import Blur
from ..game_model.confirmation import find_deviations
from ..game_model.game import Game
from ..game_model.kinks import explain_blur, suspected_kink
from ..game_model.members import Contribution
from ..game_model.metrics import Metrics, consensus_error
from ..methods.setup import Algorithm
from ..numerics.arrays import EPSILON, Array, max_norm
from ..numerics.convex import JACOBIAN_ERROR
from ..numerics.vi.newton import SMALLEST
from ..protocol.wording import explain
from .noise_limit import NoiseLimit, agents_verdict, explain_noise, verdict

# Times the rounding error of one evaluation. An iteration's own error can build up to this.
ROUNDING_BUILD_UP = 1e3
_ROUNDING_MARGIN = 3  # times that error, which is only an estimate: as near as x can be shown to be
_CLEARLY = 10  # a figure this many times another differs from it by more than such an estimate errs
_BEST_ACCURACY = 1e-11  # relative: a numerical gradient leaves about this, whatever the estimate
_SIZE_OF_ZERO = 0.01  # for an entry that rounding cannot tell from zero, and so has no size
# Progress has ended when the error has not halved in so many samples, nor while the rounds grew by
# this factor. A linear rate that has come this far would have halved it several times.
_FLAT_SAMPLES, _FLAT_ROUNDS = 2, 1.3
_DISTURBED = 1e3  # times the best error: an event or a new cost has begun the descent again


@dataclass(frozen=True, eq=False)
class Sample:
    round: int
    time: float
    agents: Sequence[str]
    estimates: Array
    multipliers: Array
    absent: frozenset[str] = frozenset()
    may_end: bool = True
    mapping: Array | None = None  # the agents' own gradients, where their costs are not known
    held: Array | None = None  # entries that stay as their leavers left them
    locally_converged: bool = False  # no agent sees anything left to do
    at_precision_limit: bool = False  # and x will move no more
    blur: Blur = field(default_factory=Blur)  # the worst that an agent reports
    members: Mapping[str, Contribution] = field(default_factory=dict)  # of sums, that take part
    is_confirmed: bool = False  # the agents have checked their functions, and tried far moves

    @cached_property
    def mean(self) -> Array:
        return self.estimates.mean(axis=0)


class Assessment(NamedTuple):
    residual: float
    consensus_error: float
    status: str = ""  # converged, or stalled if rounding hides the answer; empty while under way
    note: str = ""
    saving: float = 0.0  # by moves far from x, which the Nash gap of gradients does not show

    @property
    def error(self) -> float:
        return max(self.residual, self.consensus_error)


class Convergence:
    """The residual and the consensus error must meet the tolerance, where rounding allows. So must
    each entry's distance from the equilibrium, relative to its size."""

    def __init__(self, game: Game, algorithm: Algorithm, held: Array | None = None) -> None:
        self._game = game
        self._algorithm = algorithm
        self._held = held
        self.metrics = Metrics(game, held)
        self.error_estimator = ErrorEstimator(game, held)
        self._measured_at = b""
        self._residual = math.nan
        self._value = np.zeros(0)
        self._noise: Array | None = None
        self._gap: tuple[bytes, float] | None = None  # the last, and where
        self._best = math.inf
        self._best_round = 0
        self._samples_since = 0

    def measure(self, sample: Sample) -> Assessment:
        mean = sample.mean
        if sample.mapping is not None:
            residual = self.metrics.residual(mean, sample.mapping)
        else:
            residual = self._residual_at(mean)
        return Assessment(residual, consensus_error(sample.estimates, mean))

    def follow(self, sample: Sample) -> Assessment:
        """`assess` for the run's samples in order, which also notices the end of progress."""
        found = self.measure(sample)
        self._samples_since += 1
        if found.error < self._best / 2 or found.error > _DISTURBED * self._best:
            self._best = found.error
            self._best_round = sample.round
            self._samples_since = 0
        if not sample.may_end:
            return found
        is_over = (
            self._samples_since >= _FLAT_SAMPLES and sample.round >= _FLAT_ROUNDS * self._best_round
        )
        # Under `auto`, a slow network looks like this too, but the agents know the difference.
        paper = self._algorithm.method == "paper"
        is_hopeless = not sample.blur.is_useful(self._algorithm.tolerance)
        is_hopeless &= sample.mapping is not None  # a monitor with the costs judges for itself
        may_be_over = sample.locally_converged or paper or is_hopeless
        stagnant = sample.at_precision_limit or (is_over and may_be_over)
        return self.assess(sample, stagnant)

    def could_agree(self, sample: Sample) -> bool:
        """A first test that calls no cost."""
        mean = sample.mean
        limit = max(self._algorithm.tolerance, ROUNDING_BUILD_UP * EPSILON * max_norm(mean))
        return consensus_error(sample.estimates, mean) <= limit

    def assess(self, sample: Sample, stagnant: bool = False) -> Assessment:
        found = self.measure(sample)
        tolerance = self._algorithm.tolerance
        met = found.error <= tolerance
        mean = sample.mean
        if not tolerance:  # the way to ask for a run that does not end
            return found
        if sample.mapping is not None:
            return self._assess_without_costs(sample, found, met, stagnant)
        if self._noise is None:
            self._noise = self._game.measure(mean)[1]
        value = self._value
        noise = self._noise
        floor = max_norm(noise) + EPSILON * (max_norm(value) + max_norm(mean))
        region = self._game.space.region
        coarse_functions, coarseness = region.coarse_functions(mean)
        if region.convex:
            floor += JACOBIAN_ERROR * max_norm(value)
            floor += coarseness * (max_norm(value) + max_norm(mean))
        if not (met or stagnant or found.error <= ROUNDING_BUILD_UP * floor):
            return found
        if self._game.coarse_agents or coarse_functions:
            return self._assess_coarse(sample, found, noise, stagnant)
        accuracy = self.error_estimator.measure(mean, value, noise)
        distances = accuracy.distances(mean, sample.estimates)
        wanted = tolerance * accuracy.sizes
        reachable = _ROUNDING_MARGIN * accuracy.rounding
        if stagnant:
            reachable = np.maximum(
                ROUNDING_BUILD_UP * accuracy.rounding, _BEST_ACCURACY * accuracy.sizes
            )
        if met:
            reachable = np.maximum(reachable, wanted)
        elif stagnant and sample.locally_converged:
            # Beside a pole at zero, every step is tiny. The residual shows that it is no answer.
            reachable = np.maximum(reachable, wanted * (accuracy.sizes > SMALLEST))
        elif not stagnant and floor < _CLEARLY * tolerance:  # the tolerance may yet be met
            return found
        if not (distances <= reachable).all():
            return found
        needs_kink_test = self._game.is_numerical or not met
        if needs_kink_test and (kink := suspected_kink(self._game, mean, only_joint=met)):
            return found._replace(status="stalled", note=kink)
        status, note = self._conclude(mean, accuracy, distances, met)
        return found._replace(status=status, note=note)

    def confirm(self, sample: Sample, found: Assessment) -> Assessment:
        """The last test of `converged`. A function that proves wrong raises CostError."""
        if found.status != "converged":
            return found
        if sample.mapping is not None:
            return found if sample.is_confirmed else found._replace(status="", note="")
        tolerance = self._algorithm.tolerance
        moves = find_deviations(self._game, sample.mean, sample.members, self._held, tolerance)
        if not moves:
            return found
        return found._replace(
            status="stalled", note="\n".join(map(explain, moves)), saving=sum(moves.values())
        )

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

    def blame_noise(self, sample: Sample) -> Assessment:
        """For estimates that get no better. It has no status unless noise can explain that."""
        found = self.measure(sample)
        mean = sample.mean
        if not (note := explain_noise(self._game, mean)):
            return found
        if self._game.has_noise(mean):
            found = self.assess(replace(sample, locally_converged=True), stagnant=True)
            value, noise = self._game.measure(mean)
            if found.status or max_norm(noise) < WORST_ACCURACY * max_norm(value):
                return found
        return found._replace(status="stalled", note=note)

    def _assess_coarse(
        self, sample: Sample, found: Assessment, noise: Array, stagnant: bool
    ) -> Assessment:
        """Measured noise is a bound, and too large for the margins that rounding is given."""
        game = self._game
        tolerance = self._algorithm.tolerance
        mean = sample.mean
        accuracy = self.error_estimator.measure(mean, self._value, noise)
        distances = accuracy.distances(mean, sample.estimates)
        is_final = stagnant and sample.locally_converged  # x will get no better
        limit = NoiseLimit.at(game, self.error_estimator, accuracy, mean, self._value, noise)
        best, actual = limit.blur(), limit.blur(distances)
        if found.error <= tolerance and actual.relative <= 2 * tolerance:
            return found._replace(status="converged")
        margin = ROUNDING_BUILD_UP if is_final else _ROUNDING_MARGIN if stagnant else 1
        # An entry with no noise of its own need not be more accurate than the others can be.
        share = min(best.relative, max(tolerance, WORST_ACCURACY))
        if not (distances <= np.maximum(margin * limit.errors, share * limit.sizes)).all():
            return found
        if best.is_useful(tolerance) and not (actual.is_useful(tolerance) or is_final):
            return found
        if best.relative < tolerance / _CLEARLY and not stagnant:  # it may yet be met
            return found
        kink = suspected_kink(game, mean, only_joint=found.error <= tolerance)
        if kink := kink or ("" if actual.is_useful(tolerance) else explain_blur(game, mean)):
            return found._replace(status="stalled", note=kink)
        status, note = verdict(game, mean, actual, tolerance)
        return found._replace(status=status, note=note)

    def _conclude(
        self, x: Array, accuracy: Accuracy, distances: Array, met: bool
    ) -> tuple[str, str]:
        tolerance = self._algorithm.tolerance
        uncertainty = distances + accuracy.rounding
        may_be_zero = np.abs(x) <= _CLEARLY * uncertainty
        size = np.where(may_be_zero, np.maximum(accuracy.sizes, _SIZE_OF_ZERO), accuracy.sizes)
        relative = max_norm(uncertainty / size)
        if relative > max(WORST_ACCURACY, 2 * tolerance):
            return "stalled", (
                f"Rounding error leaves x uncertain by {relative:.1g} of its size. Give a "
                "`gradient`, or take large constants out of the cost."
            )
        note = (
            f"Rounding error puts the tolerance of {tolerance:g} out of reach. Each entry of x is "
            f"right to {relative:.1g} of its size."
        )
        return "converged", "" if met and relative <= 2 * tolerance else note

    def _assess_without_costs(
        self, sample: Sample, found: Assessment, met: bool, stagnant: bool
    ) -> Assessment:
        """With no costs to call, the distance is the agents' own finding."""
        mean = sample.mean
        tolerance = self._algorithm.tolerance
        blur = sample.blur
        if stagnant and not blur.is_useful(tolerance):
            return found._replace(status="stalled", note=agents_verdict(blur, tolerance))
        margin = max(tolerance, 1e-12)  # the rounding of a projection
        margin = max(margin, blur.relative * (self._algorithm.method == "paper"))
        region = self._game.space.region
        if not (sample.locally_converged and region.polytope.holds(mean, margin, margin)):
            return found
        if not region.meets_functions(mean, margin):
            return found
        if blur.relative > 2 * tolerance and found.consensus_error <= blur.absolute:
            return found._replace(status="converged", note=agents_verdict(blur, tolerance))
        if met:
            return found._replace(status="converged")
        if stagnant and self.could_agree(sample):
            note = "Rounding error puts the tolerance out of reach. The agents have settled."
            return found._replace(status="converged", note=note)
        return found

    def _residual_at(self, x: Array) -> float:
        value = self._mapping_at(x)
        if math.isnan(self._residual):
            self._residual = self.metrics.residual(x, value)
        return self._residual

    def _mapping_at(self, x: Array) -> Array:
        """Samples often share their x. A numerical gradient brings its rounding error for free."""
        game = self._game
        if self._measured_at != x.tobytes():
            self._value, self._noise = (
                game.measure(x) if game.is_numerical else (game.mapping(x), None)
            )
            self._residual = math.nan
            self._measured_at = x.tobytes()
        return self._value

"""The verdict on a point, as a pure function of the evidence.

The residual and the consensus error must meet the tolerance, where rounding and noise allow. So
must each entry's distance from the equilibrium, relative to its size, even at a flat
minimum. No kink may be deceiving the gradients, and no cluster may gain by a far move.
"""

from __future__ import annotations

import math
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from ..game.accuracy import WORST_ACCURACY, relative_uncertainty
from ..game.error_bound import ErrorBound
from ..numerics.arrays import EPSILON, Array, max_norm
from ..numerics.vi.newton import SMALLEST
from .evidence import Distance, Evidence, Floor, Need, Stage, Testimony

# Times the rounding error of one evaluation. An iteration's own error can build up to this.
_BUILD_UP = 1e3
_MARGIN = 3  # times that error, which is only an estimate: as near as x can be shown to be
_CLEARLY = 10  # a figure this many times another differs from it by more than such an estimate errs
_BEST_ACCURACY = 1e-11  # relative: a numerical gradient leaves about this, whatever the estimate


class Status(Enum):
    """How a run ends. Users see the values."""

    CONVERGED = "converged"
    COMPLETED = "completed"  # a plant has taken all its steps
    STALLED = "stalled"
    MAX_ROUNDS = "max_rounds"
    DIVERGED = "diverged"
    FAILED = "failed"
    INTERRUPTED = "interrupted"


class Cause(Enum):
    """Why x misses the tolerance. Each is followed by the facts that go with it."""

    ROUNDING = auto()  # the relative uncertainty
    FLAT = auto()  # the same, and whether gradients are numerical; None if that is not known
    NOISE = auto()  # the NoiseSources, whether gradients are numerical, the ErrorBound
    HOVERS_IN_NOISE = auto()  # the first two of those
    AGENTS_ROUNDING = auto()
    AGENTS_NOISE = auto()  # the ErrorBound
    KINK = auto()  # its description
    BETTER_MOVES = auto()  # the saving for each Reason
    WRONG_FUNCTION = auto()  # the CostError


class Verdict(NamedTuple):
    status: Status | None = None  # None while the run should go on
    cause: Cause | None = None
    facts: tuple[Any, ...] = ()

    @property
    def saving(self) -> float:
        """By moves far from x, which the Nash gap of gradients does not show."""
        return sum(self.facts[0].values()) if self.cause is Cause.BETTER_MOVES else 0.0


UNDECIDED, _CONVERGED = Verdict(), Verdict(Status.CONVERGED)


def judge(e: Evidence) -> Verdict | Need:
    """The verdict, or else the piece of evidence that it needs next."""
    found = _assess(e) if e.stage in (Stage.MOVING, Stage.STAGNANT) else _blame(e)
    if isinstance(found, Need) or found.status is not Status.CONVERGED:
        return found
    if e.testimony is not None:
        return _if_flat(e, found, e.testimony.flatness) if e.testimony.is_confirmed else UNDECIDED
    if e.confirmation is None:
        return Need.CONFIRMATION
    savings, error = e.confirmation
    if error is not None:
        return Verdict(Status.FAILED, Cause.WRONG_FUNCTION, (error,))
    if savings:
        return Verdict(Status.STALLED, Cause.BETTER_MOVES, (savings,))
    if not e.has_sums:
        return found
    if e.flatness is None:
        return Need.FLATNESS
    if not e.flatness.is_answer(e.tolerance):
        return Verdict(Status.STALLED, Cause.FLAT, (e.flatness.relative, None))
    return _if_flat(e, found, e.flatness.relative)


def _if_flat(e: Evidence, converged: Verdict, flatness: float) -> Verdict:
    """With the figure of a flat minimum, where that is more than it would state."""
    stated = e.tolerance
    if converged.cause in (Cause.NOISE, Cause.AGENTS_NOISE):
        stated = converged.facts[-1].relative
    elif converged.cause is Cause.ROUNDING:
        stated = converged.facts[0]
    if flatness <= stated:
        return converged
    return Verdict(Status.CONVERGED, Cause.FLAT, (flatness, None))


def could_agree(x: Array, consensus_error: float, tolerance: float) -> bool:
    return consensus_error <= max(tolerance, _BUILD_UP * EPSILON * max_norm(x))


def _assess(e: Evidence) -> Verdict | Need:
    """Whether x is as near to the equilibrium as is asked for, or as can be had."""
    if not e.tolerance:  # the way to ask for a run that does not end
        return UNDECIDED
    is_due = e.is_met or e.is_stagnant
    if e.has_sums and not (is_due and e.is_settled):  # only then have members an answer
        return UNDECIDED
    if e.testimony is not None:
        return _by_testimony(e, e.testimony)
    if e.has_sums:
        return Need.DISTANCE if e.distance is None else _with_members(e, e.distance)
    if (floor := e.floor) is None:
        return Need.FLOOR
    if not (is_due or e.errors.worst <= _BUILD_UP * floor.level):
        return UNDECIDED
    if (distance := e.distance) is None:
        return Need.DISTANCE
    is_near = _is_in_noise(e, distance) if floor.is_coarse else _is_in_reach(e, distance, floor)
    if not (is_near or (floor.is_coarse and _is_met_in_noise(e, distance))):
        return UNDECIDED
    if e.bracket is None:
        return Need.BRACKET
    widths, has_slope = e.bracket
    is_beyond = distance.found + widths > e.tolerance * distance.sizes
    is_flat = bool((is_beyond & (widths > distance.error)).any())
    if is_flat and has_slope and not e.is_stagnant:
        return UNDECIDED
    distance = distance._replace(error=np.maximum(distance.error, widths))
    if floor.is_coarse and _is_met_in_noise(e, distance):
        return _CONVERGED
    if (e.is_numerical or floor.is_coarse or not e.is_met) and e.kink_at_x != "":
        return _kink(e.kink_at_x, Need.KINK_AT_X)
    if not floor.is_coarse:
        return _by_rounding(e, distance, is_flat)
    if not distance.error_bound.is_useful(e.tolerance) and e.kink_in_noise != "":
        return _kink(e.kink_in_noise, Need.KINK_IN_NOISE)
    return _by_noise(e, distance)


def _is_in_reach(e: Evidence, distance: Distance, floor: Floor) -> bool:
    """Whether x is within the tolerance, or within rounding where that hides the tolerance."""
    wanted = e.tolerance * distance.sizes
    reach = _MARGIN * distance.error
    if e.is_stagnant:
        reach = np.maximum(_BUILD_UP * distance.error, _BEST_ACCURACY * distance.sizes)
    if e.is_met:
        reach = np.maximum(reach, wanted)
    elif e.is_final:
        # Beside a pole at zero, every step is tiny. The residual shows that it is no answer.
        reach = np.maximum(reach, wanted * (distance.sizes > SMALLEST))
    elif not e.is_stagnant and floor.level < _CLEARLY * e.tolerance:  # it may yet be met
        return False
    return bool((distance.found <= reach).all())


def _is_met_in_noise(e: Evidence, distance: Distance) -> bool:
    return e.is_met and distance.error_bound.relative <= 2 * e.tolerance


def _is_in_noise(e: Evidence, distance: Distance) -> bool:
    """Measured noise is a bound, and too large for the margins that rounding is given."""
    best = ErrorBound.of(distance.error, distance.sizes)
    if best.is_useful(e.tolerance) and not (
        distance.error_bound.is_useful(e.tolerance) or e.is_final
    ):
        return False
    if best.relative < e.tolerance / _CLEARLY and not e.is_stagnant:  # it may yet be met
        return False
    margin = _BUILD_UP if e.is_final else _MARGIN if e.is_stagnant else 1
    # An entry with no noise of its own need not be more accurate than the others can be.
    share = min(best.relative, max(e.tolerance, WORST_ACCURACY))
    reach = np.maximum(margin * distance.error, share * distance.sizes)
    return bool((distance.found <= reach).all())


def _with_members(e: Evidence, distance: Distance) -> Verdict | Need:
    """In a game with sums, the distance is the error in the KKT conditions."""
    if e.is_numerical and e.kink_at_x != "":
        return _kink(e.kink_at_x, Need.KINK_AT_X)
    relative = distance.error_bound.relative
    reached = max(relative, distance.members_rounding)
    if e.is_met and reached <= e.tolerance:
        return _CONVERGED
    if not (e.is_stagnant and np.isfinite(distance.found).all()):
        return UNDECIDED
    if e.noise is None or e.noise.agents:
        return _by_noise(e, distance)
    is_near = relative <= WORST_ACCURACY
    return Verdict(Status.CONVERGED, Cause.ROUNDING, (reached,)) if is_near else UNDECIDED


def _by_rounding(e: Evidence, distance: Distance, is_flat: bool) -> Verdict:
    relative = relative_uncertainty(e.x, distance.found + distance.error, distance.sizes)
    if e.is_met and relative <= 2 * e.tolerance and not is_flat:
        return _CONVERGED
    is_hidden = relative > max(WORST_ACCURACY, 2 * e.tolerance)
    status = Status.STALLED if is_hidden else Status.CONVERGED
    if is_flat:
        return Verdict(status, Cause.FLAT, (relative, e.is_numerical))
    return Verdict(status, Cause.ROUNDING, (relative,))


def _by_noise(e: Evidence, distance: Distance) -> Verdict | Need:
    if e.noise is None:
        return Need.NOISE
    status = Status.CONVERGED if distance.error_bound.is_useful(e.tolerance) else Status.STALLED
    return Verdict(status, Cause.NOISE, (e.noise, e.is_numerical, distance.error_bound))


def _by_testimony(e: Evidence, testimony: Testimony) -> Verdict | Need:
    """With no costs to call, the distance is the agents' own finding."""
    error_bound = testimony.error_bound
    allowed = max(e.tolerance, error_bound.relative) * max(1.0, max_norm(e.x))
    if not e.errors.unmatched <= allowed:
        return UNDECIDED
    if e.is_stagnant and not error_bound.is_useful(e.tolerance):
        return Verdict(Status.STALLED, Cause.AGENTS_NOISE, (error_bound,))
    if not (e.is_settled and e.is_feasible):
        return Need.IS_FEASIBLE if e.is_settled and e.is_feasible is None else UNDECIDED
    if error_bound.relative > 2 * e.tolerance and e.errors.consensus <= error_bound.absolute:
        return Verdict(Status.CONVERGED, Cause.AGENTS_NOISE, (error_bound,))
    if e.is_met:
        return _CONVERGED
    if e.is_stagnant and could_agree(e.x, e.errors.consensus, e.tolerance):
        return Verdict(Status.CONVERGED, Cause.AGENTS_ROUNDING)
    return UNDECIDED


def _blame(e: Evidence) -> Verdict | Need:
    """For an x that gets no better. A run that hovers goes on, unless a kink or noise is why."""
    is_hovering = e.stage is Stage.HOVERING
    status = Status.STALLED if is_hovering else Status.MAX_ROUNDS
    unexplained = UNDECIDED if is_hovering else Verdict(status)
    if e.testimony is not None or not e.tolerance:
        return unexplained
    if e.kink_nearby != "":
        return _kink(e.kink_nearby, Need.KINK_NEARBY, status)
    if e.stage is Stage.OUT_OF_ROUNDS or (is_hovering and math.isnan(e.errors.worst)):
        return unexplained
    if e.value_noise is None:
        return Need.VALUE_NOISE
    if not any(e.value_noise):
        return unexplained
    if is_hovering and not e.has_sums:  # x may be as good as the noise allows, or yet become so
        if e.floor is None:
            return Need.FLOOR
        if e.floor.is_coarse and (found := _assess(e)) is not UNDECIDED:
            return found
        if e.floor.is_coarse and not e.is_drowned:
            return Need.IS_DROWNED if e.is_drowned is None else UNDECIDED
    return Verdict(status, Cause.HOVERS_IN_NOISE, (e.value_noise, e.is_numerical))


def _kink(kink: str | None, need: Need, status: Status = Status.STALLED) -> Verdict | Need:
    """For a kink that is not ruled out: it was found, or has not been looked for."""
    return need if kink is None else Verdict(status, Cause.KINK, (kink,))

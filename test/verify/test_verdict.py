"""The verdict, on evidence that is written out. x is [1], of size 1, and the tolerance is 1e-6."""

from dataclasses import replace

import numpy as np
import pytest

from mc_game_ros.errors import CostError
from mc_game_ros.game.error_bound import ErrorBound
from mc_game_ros.game.flat_response import Flatness
from mc_game_ros.game.flatness import Bracket
from mc_game_ros.reasons import Cause as Why
from mc_game_ros.reasons import Reason
from mc_game_ros.verify import evidence
from mc_game_ros.verify.evidence import (
    Confirmation,
    Distance,
    Errors,
    Evidence,
    Floor,
    Need,
    NoiseSources,
    Stage,
)
from mc_game_ros.verify.verdict import Cause, Status, judge
from mc_game_ros.verify.wording import words


def off(found, error=1e-15, unrest=0.0):
    return {"distance": Distance(np.array([found]), np.array([error]), np.ones(1), unrest)}


def residual(figure, consensus=0.0, unmatched=0.0):
    return {"errors": Errors(figure, consensus, unmatched)}


def flat(width, has_slope=False):
    return {"bracket": Bracket(np.array([width]), has_slope)}


def told(error_bound=0.0, is_confirmed=True, flatness=0.0):
    bound = ErrorBound(error_bound, error_bound)
    return {"testimony": evidence.Testimony(bound, is_confirmed, flatness), "is_settled": True}


NO_FAULT = Evidence(
    np.ones(1), Errors(1e-7, 0.0), 1e-6, floor=Floor(1e-15, False), **off(1e-7),
    bracket=Bracket(), kink_at_x="", kink_nearby="", kink_in_noise="", noise=NoiseSources(),
    value_noise=NoiseSources(), is_drowned=False, is_feasible=True, confirmation=Confirmation(),
    flatness=Flatness(),
)  # fmt: skip
NOISY = {"noise": NoiseSources(["a"]), "value_noise": NoiseSources(["a"])}
COARSE = NOISY | {"floor": Floor(1e-4, True)} | residual(1e-4)
ROUNDED = {"floor": Floor(1e-4, False)} | residual(1e-5)
SUMS = {"has_sums": True, "is_settled": True}
FINAL = {"stage": Stage.STAGNANT, "is_settled": True}
HOVERS = {"stage": Stage.HOVERING} | residual(0.1) | off(0.1)
SPENT, GIVEN_UP = (HOVERS | {"stage": each} for each in (Stage.OUT_OF_ROUNDS, Stage.GIVEN_UP))
KINK = {"kink_at_x": "a kink", "kink_nearby": "a kink"}
BETTER = Reason.of(Why.BETTER_MOVE)
CONVERGED, STALLED, MAX_ROUNDS = Status.CONVERGED, Status.STALLED, Status.MAX_ROUNDS

CASES = {
    "within the tolerance": ({}, CONVERGED, None),
    "a tolerance of 0": ({"tolerance": 0.0} | residual(0) | off(0) | FINAL, None, None),
    "a large residual": (residual(1e-3), None, None),
    "agents that disagree": (residual(0, consensus=1e-3), None, None),
    "a small residual, far away": (off(1e-3), None, None),
    "no equilibrium nearby": (off(np.inf) | FINAL, None, None),
    "rounding hides the tolerance": (ROUNDED | off(1e-5, 1e-5), CONVERGED, Cause.ROUNDING),
    "rounding hides the answer": (ROUNDED | off(1e-3, 1e-3), STALLED, Cause.ROUNDING),
    "rounding builds up": (ROUNDED | off(1e-5, 1e-7) | FINAL, CONVERGED, Cause.ROUNDING),
    "but not while x moves": (ROUNDED | off(1e-5, 1e-7), None, None),
    "a flat minimum within the tolerance": (flat(5e-7), CONVERGED, None),
    "a flat minimum hides the tolerance": (flat(1e-5), CONVERGED, Cause.FLAT),
    "a flat minimum hides the answer": (flat(1e-3), STALLED, Cause.FLAT),
    "on the way down to a flat minimum": (flat(1e-5, has_slope=True), None, None),
    "stuck on that way": (flat(1e-3, has_slope=True) | FINAL, STALLED, Cause.FLAT),
    "noise hides a flat minimum": (COARSE | off(1e-4, 1e-4) | flat(0.1), STALLED, Cause.NOISE),
    "a kink under differences": (KINK | {"is_numerical": True}, STALLED, Cause.KINK),
    "a kink under a true subgradient": (KINK, CONVERGED, None),
    "noise below the tolerance": (COARSE | residual(0) | off(1e-7, 1e-7), CONVERGED, None),
    "noise above it": (COARSE | off(1e-4, 1e-3), CONVERGED, Cause.NOISE),
    "outside the noise": (COARSE | off(5e-3, 1e-3), None, None),
    "noise hides the answer": (COARSE | off(0.1, 0.1), STALLED, Cause.NOISE),
    "a kink reads as noise": (COARSE | off(0.1, 0.1) | {"kink_in_noise": "k"}, STALLED, Cause.KINK),
    "a sum": (SUMS, CONVERGED, None),
    "members still at work": (SUMS | {"is_settled": False}, None, None),
    "a member off its answer": (SUMS | FINAL | off(1e-7, unrest=1e-3), None, None),
    "a sum with a kink": (SUMS | KINK | {"is_numerical": True}, STALLED, Cause.KINK),
    "a sum in rounding": (SUMS | FINAL | off(1e-5, 1e-7), CONVERGED, Cause.ROUNDING),
    "a sum in noise": (SUMS | FINAL | NOISY | off(1e-4, 1e-3), CONVERGED, Cause.NOISE),
    "a sum at a flat minimum": (SUMS | {"flatness": Flatness(1e-5)}, CONVERGED, Cause.FLAT),
    "which hides its answer": (SUMS | {"flatness": Flatness(1e-3)}, STALLED, Cause.FLAT),
    "unless it is coarse": (SUMS | {"flatness": Flatness(1e-3, True)}, CONVERGED, Cause.FLAT),
    "the agents' flat minimum": (told(flatness=1e-5), CONVERGED, Cause.FLAT),
    "the agents' word": (told(), CONVERGED, None),
    "not yet given": (told() | {"is_settled": False}, None, None),
    "outside the constraints": (told() | {"is_feasible": False}, None, None),
    "parts that do not add up": (told() | SUMS | FINAL | residual(1, unmatched=1), None, None),
    "their rounding": (told() | FINAL | residual(1e-3), CONVERGED, Cause.AGENTS_ROUNDING),
    "their noise": (told(1e-3) | residual(1e-3), CONVERGED, Cause.AGENTS_NOISE),
    "too much of it": (told(0.5) | FINAL, STALLED, Cause.AGENTS_NOISE),
    "hovers for no known cause": (HOVERS, None, None),
    "hovers at a kink": (HOVERS | KINK, STALLED, Cause.KINK),
    "hovers with no costs": (HOVERS | KINK | told(), None, None),
    "hovers in noisy values": (HOVERS | NOISY, STALLED, Cause.HOVERS_IN_NOISE),
    "hovers at a trial point": (HOVERS | NOISY | residual(np.nan), None, None),
    "hovers as near as can be": (HOVERS | COARSE | off(1e-3, 1e-4), CONVERGED, Cause.NOISE),
    "hovers in slight noise": (HOVERS | COARSE, None, None),
    "hovers, drowned": (HOVERS | COARSE | {"is_drowned": True}, STALLED, Cause.HOVERS_IN_NOISE),
    "out of rounds": (SPENT, MAX_ROUNDS, None),
    "out of rounds at a kink": (SPENT | KINK, MAX_ROUNDS, Cause.KINK),
    "the solver gives up in noise": (GIVEN_UP | NOISY, MAX_ROUNDS, Cause.HOVERS_IN_NOISE),
}


def gathered(changes):
    """The verdict from only the evidence that it asks for, and what that was."""
    whole = replace(NO_FAULT, **changes)
    known, needs = replace(whole, **{need.value: None for need in Need}), []
    while isinstance(found := judge(known), Need):
        assert found not in needs
        needs.append(found)
        known = replace(known, **{found.value: getattr(whole, found.value)})
    assert found == judge(whole)
    return found, needs


@pytest.mark.parametrize("name", CASES)
def test_status_and_cause(name):
    changes, status, cause = CASES[name]
    verdict, _ = gathered(changes)
    assert (verdict.status, verdict.cause) == (status, cause)
    assert bool(words(verdict, 1e-6)) == (cause is not None)


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case[1] is CONVERGED])
def test_nothing_converges_unconfirmed(name):
    changes = CASES[name][0]
    if "testimony" in changes:
        unconfirmed = changes["testimony"]._replace(is_confirmed=False)
        assert gathered(changes | {"testimony": unconfirmed})[0].status is None
        return
    verdict, _ = gathered(changes | {"confirmation": Confirmation({BETTER: 2.0})})
    assert (verdict.status, verdict.cause, verdict.saving) == (STALLED, Cause.BETTER_MOVES, 2.0)
    wrong = Confirmation(error=CostError("a", "its gradient is wrong"))
    assert gathered(changes | {"confirmation": wrong})[0].status is Status.FAILED


@pytest.mark.parametrize(
    ("name", "needs"),
    [
        ("a large residual", [Need.FLOOR]),
        ("a small residual, far away", [Need.FLOOR, Need.DISTANCE]),
        ("within the tolerance", [Need.FLOOR, Need.DISTANCE, Need.BRACKET, Need.CONFIRMATION]),
        ("members still at work", []),
        ("the agents' word", [Need.IS_FEASIBLE]),
    ],
)
def test_slow_evidence_is_asked_for_only_when_it_can_decide(name, needs):
    assert gathered(CASES[name][0])[1] == needs

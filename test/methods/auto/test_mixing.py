"""The parts of `method: auto` that choose the next point, each alone."""

import numpy as np
import pytest
from oracles import assert_near

from mc_game_ros import make_scenario
from mc_game_ros.methods.auto import anderson, safeguards
from mc_game_ros.methods.auto.anderson import Iterate
from mc_game_ros.methods.auto.extragradient import Extragradient
from mc_game_ros.methods.auto.norm import Norm
from mc_game_ros.methods.auto.projector import ScaledProjector
from mc_game_ros.methods.auto.stepper import Rule, Stepper
from mc_game_ros.numerics.sketch import HessianRows, complete, spread

NO_FACE = np.zeros(0, dtype=bool)
ROTATION = np.array([[0.0, 3], [-3, 0]])


def at(point, move):
    return Iterate(np.array(point, float), np.add(point, move), NO_FACE)


def test_mixing_solves_an_affine_game_in_a_step_for_each_entry():
    draw = np.random.RandomState(0)
    slope, answer = np.eye(5) + draw.normal(size=(5, 5)), draw.normal(size=5)
    iterates = [at(x, slope @ (answer - x)) for x in draw.normal(size=(6, 5))]
    assert_near(anderson.mix(iterates, np.ones(5), 1.0), answer, 1e-8)


def test_revised_iterates_lead_to_the_changed_answer():
    iterates = [at([x], [2 * (1 - x)]) for x in (0.0, 3.0)]
    revised = anderson.revised(iterates, at([3.0], [2 * (7 - 3.0)]))
    assert_near(anderson.mix(revised, np.ones(1), 1.0), [7], 1e-9)


def test_extragradient_steps_find_their_length_and_the_centre_of_a_rotation():
    method, x = Extragradient(step=50.0, count=200), np.array([1.0, 2.0])
    while method.left:
        origin = x if method.origin is None else method.origin
        x = method.advance(x, origin - method.step * ROTATION @ x, np.ones(2))
    assert_near(x, 0, 1e-8)
    assert method.step == pytest.approx(0.5 / 3)


def test_a_linear_cost_is_crossed_in_ever_longer_steps():
    stepper, x = Stepper(damping=1.0), np.zeros(1)
    for _ in range(11):
        x = stepper.advance(at(x, [1.0]), np.ones(1))
    assert stepper.rule == Rule.EXTRAPOLATE
    assert x[0] > 1e6


def test_with_no_progress_the_stepper_goes_back_and_takes_sure_steps_and_then_mixes_again():
    stepper, draw, rules = Stepper(damping=1.0), np.random.RandomState(0), []
    stepper.advance(at([5, 5], [1, 0]), np.ones(2))
    while stepper.rule != Rule.STALL:
        x = stepper.advance(at(draw.normal(size=2), 2 + draw.uniform(size=2)), np.ones(2))
    assert_near(x, [5, 5], 0)
    while not stepper.iterates:
        origin = x if stepper.origin is None else stepper.origin
        x = stepper.advance(Iterate(x, origin - stepper.step * ROTATION @ x, NO_FACE), np.ones(2))
        rules.append(stepper.rule.name)
    assert rules == ["PREDICT", "REJECT", *["PREDICT", "CORRECT"] * 3, "PLAIN"]


def test_the_stepper_backs_away_from_a_failing_cost_and_gives_up_in_the_end():
    stepper = Stepper(damping=1.0)
    assert stepper.refuge is None
    x, tried = stepper.advance(at([1], [-1]), np.ones(1)), []
    while stepper.refuge is not None:
        tried.append((x := stepper.backtrack(x))[0])
    assert tried == sorted(tried)
    assert_near([tried[0], tried[-1]], [0.1, 1], 1e-9)


def test_a_step_that_went_too_far_halves_the_next():
    limit = safeguards.StepLimit()
    for iterate in (at([0], [8]), at([8], [-100])):
        limit.observe(iterate, np.ones(1), lacks_slopes=True)
    assert_near(limit.apply(np.array([8.0]), np.array([-92.0]), np.ones(1)), [4], 1e-12)


def test_the_projector_stops_a_step_at_the_first_constraint_that_it_would_cross():
    team = {"agents": {"a": {}}, "dim": 2, "constraints": {"lower": 0, "upper": 3}}
    shared = {"A_ub": [[1, 1]], "b_ub": [4]}
    space = make_scenario({"p": team}, lambda x, a: x @ x, shared_constraints=shared).game.space
    projector = ScaledProjector(space, Norm(space, np.ones(2)))

    def stop(point, target, wanted):
        return projector.first_stop(*np.array([point, target, wanted], float))

    assert_near(stop([1, 1], [1.1, 1.1], [9, 9]), [2, 2], 1e-12)
    assert_near(stop([1, 1], [0.9, 1], [-3, 2]), [0, 1.25], 1e-12)
    assert stop([1, 1], [1.1, 1], [1.5, 0.5]) is None
    # It slides along one that it is already on, or all but on.
    assert stop([0, 1], [0, 1.1], [-1, 2]) is None
    assert stop([2 - 1e-7, 2], [2.001, 1.999], [2.6, 1.5]) is None
    assert_near(projector.inside(np.array([-1.0, 2])), [0, 2], 0)


def test_a_few_rows_complete_a_hessian_of_schedules_that_are_coupled_hour_by_hour():
    units = np.geomspace(1e-4, 1e4, 240)
    whole = np.kron(np.ones((10, 10)), np.eye(24)) * np.outer(units, units)
    places = spread(240, 24)
    found = complete(HessianRows.of(whole, places), places)
    np.testing.assert_allclose(
        found / np.outer(units, units), whole / np.outer(units, units), atol=1e-9
    )


@pytest.mark.parametrize("least", [0.1, -3.0], ids=["convex", "not convex"])
def test_a_completed_hessian_keeps_its_diagonal_and_is_never_indefinite(least):
    draw = np.random.RandomState(0)
    vectors = np.linalg.qr(draw.normal(size=(40, 40)))[0]
    whole = vectors * np.linspace(least, 10, 40) @ vectors.T
    found = complete(HessianRows.of(whole, spread(40, 16)), spread(40, 16))
    assert_near(np.diag(found), np.diag(whole), 1e-12)
    assert np.linalg.eigvalsh(found)[0] > -1e-9

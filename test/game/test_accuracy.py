"""Games that are flat or degenerate: `converged` means near to an equilibrium, and to any."""

import campaign
import numpy as np
import pytest
from judge import equilibrium_near
from market import Market, Row
from market_kinds import draw_market, linear_tariff
from oracles import ANSWERS, PROBLEMS, assert_near

from mc_game_ros import load_scenario, make_scenario, simulate, solve
from mc_game_ros.game.accuracy import ErrorEstimator

TOLERANCE = 1e-6
with_and_without_gradient = pytest.mark.parametrize("has_gradient", [True, False])


def distance(game, x):
    """From the nearest equilibrium, beyond rounding, and relative to the entries' sizes."""
    x = np.array(x, dtype=float)
    found = ErrorEstimator(game).measure(x, *game.measure(x))
    return np.max((np.abs(found.move) - found.rounding) / found.sizes)


def scenario_of(market):
    return make_scenario(**market.arguments())


def supply(prices, curvature=0.0, has_gradient=True):
    """Three sellers of up to 1 each meet a demand of 1.5, which is stated twice."""
    rows = [Row(-np.ones(3), -1.5), Row(-2 * np.ones(3), -3)]
    slope = curvature * np.eye(3)
    return Market([1] * 3, [1] * 3, slope, np.array(prices), 0, 1, rows, has_gradient=has_gradient)


@pytest.mark.parametrize("name", ["two_plants", "p2p4", "mix5", "linear_tariff"])
def test_solve_finds_the_markets_answers(name):
    result, answer = solve(load_scenario(PROBLEMS / f"{name}.yaml")), ANSWERS[name]
    assert result.converged
    assert_near(answer.get("view", np.eye(len(result.x))) @ result.x, answer["x"], 1e-5)


@pytest.mark.parametrize("way", [solve, simulate])
@pytest.mark.parametrize("seed", range(3))
def test_plants_that_cost_the_same(way, seed):
    result = way(load_scenario(PROBLEMS / "two_plants.yaml", {"algorithm.seed": seed}))
    assert result.converged
    assert_near(ANSWERS["two_plants"]["view"] @ result.x, ANSWERS["two_plants"]["x"], 1e-3)


@pytest.mark.parametrize("first", [(90, 0), (60, 30), (40, 50), (70, 10), (40, 0.001)])
def test_any_share_between_the_plants_will_do_if_they_can_make_it(first):
    game = load_scenario(PROBLEMS / "two_plants.yaml").game
    x = np.tile([*first, 100 - first[0], 50 - first[1]], 2)
    is_feasible = sum(first) == 90  # both plants are full, as the totals sum to their capacity
    draw = np.random.RandomState(0)
    for error in (0, 1e-9, 1e-8, 1e-7):
        near = x * (1 + error * draw.uniform(-1, 1, 8))
        assert (distance(game, near) <= TOLERANCE) == is_feasible


@pytest.mark.parametrize(
    ("kind", "seed"),
    [
        *[("degenerate", seed) for seed in (3, 6, 7, 12)],
        *[("all_tight", seed) for seed in (1, 2, 7)],
        *[("two_plants", seed) for seed in (8, 15, 29, 43, 1052)],
        *[("mixed_units", seed) for seed in (14, 18)],
        *[(kind, 0) for kind in ("linear", "skew", "dependent_rows", "dispatch", "prosumers")],
    ],
)
def test_points_beside_the_answer_of_a_drawn_market(kind, seed):
    market = draw_market(kind, seed)
    scenario = make_scenario(**market.arguments(), algorithm={"seed": seed})
    result, draw = solve(scenario), np.random.RandomState(seed)
    assert result.converged
    assert equilibrium_near(market, result.x / market.units, 1e-5) is not None
    for error in (1e-9, 1e-7, 1e-3):
        x = result.x * (1 + error * draw.uniform(-1, 1, market.size))
        x = scenario.game.space.local.clip(x)
        is_right = equilibrium_near(market, x / market.units, 1e-4) is not None
        assert (distance(scenario.game, x) <= TOLERANCE) == is_right


@with_and_without_gradient
@pytest.mark.parametrize("gap", [1e-3, 1e-6, 1e-9])
def test_a_near_tie_is_no_tie(gap, has_gradient):
    scenario = scenario_of(supply([2, 2 + gap, 3], has_gradient=has_gradient))
    for wrong in ([0.5, 1, 0], [0.75, 0.75, 0], [0.999, 0.501, 0]):
        assert distance(scenario.game, wrong) > 100 * TOLERANCE
    result = solve(scenario)
    assert result.converged
    assert_near(result.x, [1, 0.5, 0], 1e-9)


@pytest.mark.parametrize("seed", [1, 25])
def test_many_near_ties_at_once(seed):
    draw = np.random.RandomState(seed)
    market = linear_tariff(draw)
    market.offset = market.offset.round() + 1e-8 * draw.normal(size=market.size)
    result = solve(scenario_of(market))
    assert result.converged
    assert equilibrium_near(market, result.x, 1e-5) is not None


@with_and_without_gradient
def test_a_tie_is_accepted_only_where_it_is_feasible(has_gradient):
    game = scenario_of(supply([2, 2, 3], has_gradient=has_gradient)).game
    for first in (0.5, 0.5 + 1e-7, 0.8, 1):
        for excess in (0, -1e-8, 1e-8):
            assert distance(game, [first, min(1, 1.5 - first + excess), 0]) <= TOLERANCE
        assert distance(game, [first, 1.5 - first - 1e-5, 0]) > TOLERANCE


@pytest.mark.parametrize(
    ("curvature", "has_gradient"),
    [(1e-4, False), (1e-6, False), (1e-6, True), (1e-8, True), (1e-10, True)],
)
def test_far_along_a_nearly_flat_valley(curvature, has_gradient):
    slope = np.array([[1, -1], [-1, 1]]) + curvature * np.eye(2)
    market = Market([2], [1], slope, -curvature, -np.inf, np.inf, has_gradient=has_gradient)
    scenario = scenario_of(market)
    for along in (-0.5, 0.01, 3):
        assert distance(scenario.game, [1 + along] * 2) > 100 * TOLERANCE
    result = solve(scenario)
    assert result.converged
    assert_near(result.x, [1, 1], 1e-4)


@with_and_without_gradient
def test_differences_that_show_too_much_curvature_deceive_no_one(has_gradient):
    gradient = (lambda x, _: 4 * (x - 1) ** 3) if has_gradient else None
    scenario = make_scenario({"a": {"agents": {"a1": {}}}}, lambda x, _: (x - 1) ** 4, gradient)
    assert distance(scenario.game, [1 + 2e-5]) > TOLERANCE
    result = solve(scenario)
    assert result.converged
    assert_near(result.x, [1], 1e-5)


@pytest.mark.parametrize("seed", [0, 3, 15])
def test_solve_is_not_lost_on_the_flat_tail_of_a_logistic_loss(seed):
    assert campaign.play(campaign.Run("lasso", seed, "solve")).outcome == "right"


@with_and_without_gradient
@pytest.mark.parametrize("curvature", [0, 1])
def test_a_slope_with_no_end_has_no_equilibrium(curvature, has_gradient):
    slope = curvature * np.array([[1.0, -1], [-1, 1]])
    market = Market([2], [1], slope, np.array([1, 0]), -np.inf, np.inf, has_gradient=has_gradient)
    assert not solve(scenario_of(market)).converged

"""A large joint block takes far fewer calls than one for each entry and agent."""

from collections import Counter

import numpy as np
import pytest
from joint_scale import HOURS, MOST_POWER, PRICE_SLOPE, TARIFF, vehicles
from oracles import assert_near

from mc_game_ros import ScenarioError, make_scenario, simulate, solve
from mc_game_ros.game.given_gradient import check_start
from mc_game_ros.numerics.sketch import spread

COUNT = 12
SIZE = COUNT * HOURS


def test_the_vehicles_reach_their_optimum_in_few_calls():
    calls = Counter()
    stated = vehicles(COUNT, 1, calls)
    result = simulate(make_scenario(**stated))
    assert result.converged
    assert calls["cost"] < 2 * COUNT * SIZE  # one numerical gradient of each would take twice that
    assert calls["gradient"] < 4 * COUNT * SIZE
    # No vehicle charges in an hour that is dearer at the margin than one in which it has room.
    power = result.x.reshape(COUNT, HOURS)
    agents = stated["clusters"]["d0"]["agents"].values()
    margins = TARIFF + 2 * PRICE_SLOPE * power.mean(axis=0)
    for own, agent in zip(power, agents, strict=True):
        margin = margins + 2 * agent["wear"] * own
        assert margin[own > 1e-5].max() < margin[own < MOST_POWER - 1e-5].min() + 1e-6
        assert_near(own.sum(), agent["constraints"]["b_eq"][0], 1e-6)


def test_a_hessian_is_taken_only_where_the_cost_is_curved():
    calls = Counter()
    cost = make_scenario(**vehicles(COUNT, 1, calls)).game.costs["v0_3"]
    x, places = np.linspace(1, 6, SIZE), spread(SIZE, 16)
    own = np.arange(SIZE) // HOURS == 3
    coupling = PRICE_SLOPE / COUNT * own * np.tile(np.eye(HOURS), (COUNT, COUNT))
    expected = coupling + coupling.T + np.diag(2 * cost.agent.params["wear"] * own)
    found = None
    for most in (SIZE // 2, 2 * (HOURS + len(places))):  # the second time, it knows where
        cost.measure(x)
        calls.clear()
        found = cost.hessian_rows(x, places, found)
        assert calls["gradient"] <= most
        assert_near(found.diagonal, np.diag(expected), 1e-8)
        assert_near(found.rows, expected[places], 1e-8)


def test_an_entry_that_becomes_curved_is_found():
    def gradient(x, _):
        return 2 * np.maximum(x - 5, 0)

    clusters = {"p": {"agents": {"a": {}}, "dim": 200}}
    cost = make_scenario(clusters, lambda x, a: sum(gradient(x, a) ** 2) / 4, gradient).game.costs
    x, found = np.ones(200), None
    for entry in (7, 150):
        x[entry] = 9
        found = cost["a"].hessian_rows(x, (), found)
        assert_near(found.diagonal, 2.0 * (x > 5), 1e-6)


def test_a_right_gradient_is_checked_in_a_few_calls():
    calls = Counter()
    game = make_scenario(**vehicles(COUNT, 1, calls)).game
    calls.clear()
    check_start(game.costs.values(), np.full(SIZE, 2.0), 1e-6)
    assert calls["cost"] <= 10 * COUNT


@pytest.mark.parametrize("fault", [[1e-4], [1e-3, -1e-3]])
def test_one_wrong_entry_among_hundreds_is_named(fault):
    stated = vehicles(COUNT, 1, Counter())
    right, wrong = stated["gradient"], np.pad(fault, (200, SIZE - 200 - len(fault)))
    stated["gradient"] = lambda x, agent: right(x, agent) + wrong
    with pytest.raises(ScenarioError, match=r"(?s)does not match its cost.* entry 20[01] is"):
        simulate(make_scenario(**stated))


def test_solve_finds_the_agents_answer():
    scenario = make_scenario(**vehicles(2 * COUNT, 2, Counter()))
    central = solve(scenario)
    assert central.converged
    assert_near(central.x, simulate(scenario).x, 1e-4)

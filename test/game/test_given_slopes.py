"""A `gradient` or a `jacobian` that is not the slope of its function never gives a verdict."""

import itertools

import numpy as np
import pytest
from live_game import LIVE, Live
from oracles import assert_near

from mc_game_ros import CostError, ScenarioError, make_scenario, simulate, solve

FIRMS = {"north": {"agents": {"n": {}}}, "south": {"agents": {"s": {}}}}


def market(fault, unit=1.0, **algorithm):
    """Each firm makes 20 units. `fault` is added to the gradient."""

    def cost(x, agent):
        own = x[agent.block][0] / unit
        return own**2 - own * (100 - x.sum() / unit)

    def gradient(x, agent):
        own = x[agent.block] / unit
        return (3 * own - 100 + x.sum() / unit + fault(own)) / unit

    return make_scenario(FIRMS, cost, gradient, algorithm=algorithm)


def only_near_the_answer(own):
    return 2 * np.maximum(0, 3 - abs(own - 20))


@pytest.mark.parametrize("run", [simulate, solve])
@pytest.mark.parametrize("unit", [1e-4, 1, 1e6])
@pytest.mark.parametrize("share", [1, 1e-3])
def test_a_missing_term_is_refused_at_the_start(run, unit, share):
    with pytest.raises(ScenarioError, match="agent n: its gradient does not match its cost"):
        run(market(lambda own: -share * own, unit, initial=5 * unit))


@pytest.mark.parametrize("mode", ["lockstep", "async"])
def test_a_gradient_that_is_wrong_only_at_the_answer(mode):
    result = simulate(market(only_near_the_answer, mode=mode))
    assert result.status == "failed"
    assert "gradient does not match" in result.message
    with pytest.raises(CostError, match="gradient does not match"):
        solve(market(only_near_the_answer))


@pytest.mark.parametrize("fault", [np.negative, only_near_the_answer])
def test_agents_compare_for_themselves(fault, monkeypatch):
    """As they must where no one has every cost, and so no one can refuse the game beforehand."""
    monkeypatch.setattr("mc_game_ros.sim.simulation.refuse_wrong_gradients", lambda _: None)
    game = Live(market(fault, **LIVE))
    game.run_until(lambda: any("gradient does not match" in a.trouble for a in game.everyone))
    failing = next(agent for agent in game.everyone if "gradient" in agent.trouble)
    for _ in range(50):
        game.advance(0.013)
        assert failing.estimate is None
        assert not any(agent.settled for agent in game.everyone)


@pytest.mark.parametrize("wrong", ["own_gradient", "cluster_gradient"])
def test_the_gradients_of_sums(wrong):
    functions = {
        "own_cost": lambda u, _: u[0] ** 2,
        "own_gradient": lambda u, _: 2 * u,
        "cluster_cost": lambda x, _: (x[0] - 4) ** 2,
        "cluster_gradient": lambda x, _: 2 * (x - 4),
        wrong: lambda x, _: x,
    }
    scenario = make_scenario({"d": {"block": "sum", "agents": {"v": {}}}}, **functions)
    with pytest.raises(ScenarioError, match="gradient does not match"):
        simulate(scenario)


def test_a_cost_that_changes_between_calls_is_not_blamed():
    sensor = itertools.count()
    scenario = make_scenario(
        {"c": {"agents": {"a": {}}}},
        lambda x, _: (x[0] - 2) ** 2 - 1e-3 * next(sensor),
        lambda x, _: 2 * (x - 2),
        algorithm=LIVE,
    )
    Live(scenario).settles_at([2])


def ellipse(jacobian, **algorithm):
    function = {"name": lambda x, _: x[0] ** 2 + 4 * x[1] ** 2 - 1e4, "jacobian": jacobian}
    site = {"dim": 2, "agents": {"a": {}}, "constraints": {"function": function}}
    return make_scenario(
        {"site": site}, lambda x, _: ((x - [120, 0]) ** 2).sum(), algorithm=algorithm
    )


def test_a_wrong_jacobian_is_refused_on_loading():
    with pytest.raises(ScenarioError, match=r"does not match it: .* row 0, column 1"):
        ellipse(lambda x, _: 2 * x)


def test_a_jacobian_that_is_wrong_only_at_the_answer():
    def jacobian(x, params):
        return [2 * x[0], 8 * x[1] + 20 * (x[0] > 90)]

    assert_near(simulate(ellipse(lambda x, _: x * [2, 8])).x, [100, 0], 1e-4)
    result = simulate(ellipse(jacobian))
    assert result.status == "failed"
    assert "does not match it" in result.message
    game = Live(ellipse(jacobian, **LIVE))
    game.run_until(lambda: "does not match it" in game.everyone[0].trouble)

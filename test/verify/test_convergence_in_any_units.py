"""`converged` and `settled` mean the same in any units, and rest on no single solver."""

import numpy as np
import pytest
import scipy.optimize
from oracles import ANSWERS, PROBLEMS, assert_near
from random_games import in_other_units, random_game, random_units

from mc_game_ros import Simulation, load_scenario, make_scenario, simulate, solve
from mc_game_ros.numerics.qp.projection import Projector

ODD = ["flat_routes", "watts_musd", "tiny_x", "watts", "team_watts", "big_cost", "svm_slack"]
ONE = {"p": {"agents": {"a": {}}}}


def assert_is_the_answer(x, name):
    answer = np.array(ANSWERS[name]["x"])
    assert_near(x, answer, 1e-5 * np.abs(answer).max())


@pytest.mark.parametrize("name", ODD)
@pytest.mark.parametrize("how", [simulate, solve])
def test_problems_in_odd_units(name, how):
    result = how(load_scenario(PROBLEMS / f"{name}.yaml"))
    assert result.converged
    assert result.rounds < 100
    assert_is_the_answer(result.x, name)


@pytest.mark.parametrize("name", ODD[:-1])
def test_the_papers_method_in_odd_units(name):
    result = simulate(load_scenario(PROBLEMS / f"{name}.yaml", {"algorithm.method": "paper"}))
    assert result.converged
    assert_is_the_answer(result.x, name)


@pytest.mark.parametrize(
    "seed", [*range(10, 14), *(pytest.param(k, marks=pytest.mark.slow) for k in range(14, 18))]
)
@pytest.mark.parametrize("gradient", [True, False], ids=["gradient", "numerical"])
def test_rescaling_changes_neither_the_answer_nor_much_the_rounds(seed, gradient):
    game = random_game(seed, constrained=seed % 2)
    (units, weights), answer = random_units(game, seed), game.equilibrium()
    sections = in_other_units(game, units, weights, gradient)
    scenario = make_scenario(**sections, algorithm={"max_rounds": 2000})
    for found in (simulate(scenario), solve(scenario)):
        assert found.converged
        assert_near(found.x / units, answer, 1e-4 * np.abs(answer).max())
    # From the same point. A random start is up to 1e7 sizes away in these units, and 10 in those.
    rescaled = simulate(make_scenario(**sections, algorithm={"initial": 0}))
    assert rescaled.converged
    assert rescaled.rounds <= 2 * simulate(game.scenario(algorithm={"initial": 0})).rounds + 20


@pytest.mark.parametrize("name", ["flat_routes", "watts_musd"])
def test_a_step_too_short_to_move_is_neither_converged_nor_settled(name):
    algorithm = {"method": "paper", "step_size": 0.1, "max_rounds": 200}
    result = simulate(load_scenario(PROBLEMS / f"{name}.yaml", {"algorithm": algorithm}))
    assert result.status == "max_rounds"
    assert "not yet at the equilibrium" in result.message
    assert not any(agent.settled for agent in live(name, 3, **algorithm))


def live(name, seconds, **algorithm):
    algorithm |= {"mode": "async", "continuous": True}
    scenario = load_scenario(PROBLEMS / f"{name}.yaml", {"algorithm": algorithm})
    world = Simulation(scenario)
    for time in np.arange(0, seconds, 0.05):
        world.advance(time - world.time)
        for agent in (agents := world.agents.values()):
            if agent.settled:
                assert_is_the_answer(agent.estimate, name)
    return agents


@pytest.mark.parametrize("name", ODD[:-1])
@pytest.mark.parametrize("method", ["auto", "paper"])
def test_agents_settle_in_odd_units_and_only_at_the_answer(name, method):
    assert all(agent.settled for agent in live(name, 15, method=method))


@pytest.mark.parametrize("start", [1e-17, 1e7])
def test_an_auction_that_starts_beside_its_pole_or_far_from_it(start):
    result = simulate(load_scenario(PROBLEMS / "kelly.yaml", {"algorithm.initial": start}))
    assert result.converged
    assert_is_the_answer(result.x, "kelly")


def test_where_rounding_forbids_the_tolerance_the_result_says_so():
    result = simulate(load_scenario(PROBLEMS / "big_cost.yaml"))
    assert result.converged
    assert "Rounding error" in result.message


def test_where_rounding_hides_the_answer_there_is_no_verdict():
    result = simulate(make_scenario(ONE, lambda x, a: 1e15 + np.cosh(x[0] - 3)))
    assert not result.converged or abs(result.x[0] - 3) < 3e-4


@pytest.mark.parametrize("unit", [1e-6, 1, 1e8])
@pytest.mark.parametrize("at", [0, 1e-9, 0.7, 40])
def test_numerical_gradients_find_their_own_step(unit, at):
    scenario = make_scenario(ONE, lambda x, a: 5 + (x[0] / unit - 1) ** 2 + np.sin(x[0] / unit))
    slope = scenario.game.mapping(np.array([at * unit])) * unit
    assert_near(slope, 2 * (at - 1) + np.cos(at), 1e-7 * (1 + at))


def wrong_nnls(system, target, **_):
    return np.ones(system.shape[1]), 0.0


def raising_nnls(*_, **__):
    raise RuntimeError("Maximum number of iterations reached.")


@pytest.mark.parametrize("nnls", [scipy.optimize.nnls, wrong_nnls, raising_nnls])
@pytest.mark.parametrize("how", [simulate, solve])
def test_polytopes_whatever_nnls_does(monkeypatch, nnls, how):
    monkeypatch.setattr(scipy.optimize, "nnls", nnls)
    result = how(load_scenario(PROBLEMS / "polytope.yaml"))
    assert result.converged
    assert_is_the_answer(result.x, "polytope")


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_a_faulty_projector_cannot_vouch_for_itself(monkeypatch, method):
    monkeypatch.setattr(Projector, "__call__", lambda self, v, anchor=None: np.clip(v, -1, 1))
    algorithm = {"method": method, "max_rounds": 400}
    assert not simulate(
        load_scenario(PROBLEMS / "polytope.yaml", {"algorithm": algorithm})
    ).converged

"""`method: auto` finds its own steps, from nothing but what travels on the edges."""

import numpy as np
import pytest
import safeguards
from cores import methods_of, step_all
from oracles import ANSWERS, PROBLEMS, ROOT, assert_near
from scipy.optimize import fsolve, linprog

from mc_game_ros import load_scenario, make_scenario, simulate, solve
from mc_game_ros.game.cost import Cost
from mc_game_ros.verify.prepare import prepare

LOSSY = {"algorithm": {"mode": "async", "rate": 50}, "network": {"loss": 0.3, "delay": 0.02}}


def test_markets_take_fewer_rounds_than_with_central_tuning():
    files = ["cournot", "cournot_leader"]
    files += [
        ROOT / f"benchmarks/scenarios/cournot_{n}.yaml" for n in ("30_ring", "30_mesh", "50_mesh")
    ]
    rounds = [simulate(load_scenario(file, {"algorithm.initial": 0})).rounds for file in files]
    assert (np.array(rounds) / [82, 65, 203, 121, 343]).max() < 0.7


@pytest.mark.parametrize("name", ["kelly", "zs_rps", "fk_a5", "logistic", "svm_slack"])
def test_the_same_through_loss_and_a_restart_of_the_root(name):
    events = [{"at": 0.5, "restart": "a0"}]
    result = simulate(load_scenario(PROBLEMS / f"{name}.yaml", {**LOSSY, "network.events": events}))
    assert result.converged
    assert_near(result.x, ANSWERS[name]["x"], 1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_matrix_games_reach_the_minimax_value(seed):
    table = np.random.RandomState(seed).normal(size=(4, 4))
    simplex = {"lower": 0, "A_eq": [[1] * 4], "b_eq": [1]}
    clusters = {p: {"agents": {p * 2: {}}, "dim": 4, "constraints": simplex} for p in "pq"}
    sign = {"p": 1, "q": -1}
    result = simulate(make_scenario(clusters, lambda x, a: sign[a.cluster] * x[:4] @ table @ x[4:]))
    best = linprog(
        [0, 0, 0, 0, 1], np.column_stack([table.T, -np.ones(4)]), np.zeros(4),
        [[1, 1, 1, 1, 0]], [1], bounds=[(0, 1)] * 4 + [(None, None)],
    )  # fmt: skip
    assert result.converged
    assert (result.x[:4] @ table).max() == pytest.approx(best.fun, abs=1e-5)


@pytest.mark.parametrize("mode", ["lockstep", "async"])
def test_a_saddle_with_no_curvature_at_all(mode):
    clusters = {p: {"agents": {p * 2: {"sign": s}}} for p, s in (("p", 1), ("q", -1))}
    scenario = make_scenario(
        clusters, lambda x, a: a.params["sign"] * (x[0] - 2) * (x[1] + 1), algorithm={"mode": mode}
    )
    assert_near(simulate(scenario).x, [2, -1], 1e-5)


@pytest.mark.parametrize("step", [1e-6, 9, 1e200])
def test_a_numeric_step_is_only_the_first(step):
    result = simulate(load_scenario("cournot", {"algorithm.step_size": step}))
    assert result.converged
    assert result.rounds < 60


def test_starting_and_splitting_call_no_users_cost(cli, tmp_path):
    cli("new", "g")
    (tmp_path / "g.py").write_text("def cost(x, agent):\n    raise RuntimeError('private')\n")
    assert prepare(load_scenario("g.yaml", {"algorithm.mode": "async"})).scenario.tuning is not None
    assert cli("split", "g.yaml", "--out", "parts")[0] == 0
    code, result, _ = cli("sim", "g.yaml")
    assert (code, result["status"]) == (1, "failed")
    assert "g.py, line 2" in result["message"]


@pytest.mark.parametrize("network", [{}, {"delay": 0.01}], ids=["fast", "agents"])
def test_a_cost_that_fails_where_the_equilibrium_lies_is_reported(network):
    def cost(x, agent):
        assert x[0] < 2
        return (x[0] - 5) ** 2

    team = {"p": {"agents": {"a": {}, "b": {}}, "dim": 1}}
    result = simulate(make_scenario(team, cost, algorithm={"initial": 0}, network=network))
    assert result.status == "failed"
    assert "assert x[0] < 2" in result.message


@pytest.mark.slow
def test_a_large_numerical_game_is_thrifty_with_calls(monkeypatch):
    calls, plain, first = [], Cost.value, []
    monkeypatch.setattr(Cost, "value", lambda *arguments: calls.append(0) or plain(*arguments))
    scenario = load_scenario(PROBLEMS / "slow_tuning_ev.yaml")
    result = simulate(scenario, out="run", progress=lambda row: first.append(len(calls)))
    assert result.converged
    assert_near(result.x, ANSWERS["slow_tuning_ev"]["x"], 1e-4)
    assert first[0] < 10_000
    assert len(calls) < 2_327_406 / 4  # what central tuning took


def test_a_built_in_game_with_costs_in_other_units_is_not_refused():
    slope = np.array([[2.0, 1], [1, 2]])
    clusters = {
        name: {"agents": {name * 2: {"Q": unit * slope, "r": [-3 * unit] * 2}}}
        for name, unit in (("p", 1e-6), ("q", 1e6))
    }
    scenario = make_scenario(clusters, game={"type": "quadratic"})
    assert_near([simulate(scenario).x, solve(scenario).x], 1, 1e-5)


@pytest.mark.parametrize("start", [3, 1e3, 1e7])
def test_a_gradient_that_saturates_far_from_the_answer(start):
    scenario = make_scenario(
        {"p": {"agents": {"a": {}}}},
        lambda x, agent: np.logaddexp(0, x[0] - 1) + np.logaddexp(0, 1 - x[0]),
        algorithm={"initial": start, "max_rounds": 150},
    )
    result = simulate(scenario)
    assert result.converged
    assert_near(result.x, [1], 1e-5)


@pytest.mark.parametrize("seed", [112, 247])  # few seeds lead to such a point
def test_a_trial_point_whose_target_overflows_is_backed_away_from(seed):
    arguments = safeguards.curved("exponential", seed)
    result = simulate(make_scenario(**{**arguments, "algorithm": {"seed": seed}}))
    draw = np.random.RandomState(seed)
    gains, coupling = 3 * draw.uniform(1, 5, draw.randint(1, 7)), draw.choice([0, 0.3])
    answer = fsolve(lambda x: np.exp(x) - gains + coupling * (x + x.sum()), np.ones(len(gains)))
    assert result.converged
    assert_near(result.x, answer, 1e-5)


@pytest.mark.parametrize("seed", [0, 5, 10])
def test_a_trial_far_up_an_exponential_is_given_up(seed):
    draw = np.random.RandomState(seed)
    count = draw.randint(2, 7)
    gains = 3 * draw.uniform(1, 5, count)

    def cost(x, agent):
        own = x[place := agent.block.start]
        return np.exp(own) - gains[place] * own + 0.3 * own * x.sum()

    clusters = {f"p{i}": {"agents": {f"a{i}": {}}} for i in range(count)}
    result = simulate(make_scenario(clusters, cost, algorithm={"seed": seed}))
    answer = fsolve(lambda x: np.exp(x) - gains + 0.3 * (x + x.sum()), np.ones(count))
    assert result.converged
    assert_near(result.x, answer, 1e-5)


def test_a_root_has_a_y_to_plot_in_every_round_though_it_proposes_as_soon_as_it_has_the_sum():
    scenario = load_scenario("cournot", {"algorithm.tolerance": 0})
    methods = methods_of(scenario)
    for round_ in range(100):
        step_all(methods, scenario.topology)
        for method in methods.values():
            assert round_ < len(methods) or method.plotted_y() is not None
    for graph in scenario.topology.y.values():
        assert_near(methods[graph.root].plotted_y(), 0, 1e-6)

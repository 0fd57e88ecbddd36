import csv
import random

import numpy as np
import pytest
from cores import cores_of, deliver, methods_of, step_all, tick
from oracles import COURNOT, assert_near, bundled, matrix_of, paper_iterates
from random_games import random_game

from mc_game_ros import load_scenario, make_scenario, simulate, solve
from mc_game_ros.verify.prepare import prepare

PAPER = {"algorithm.method": "paper", "algorithm.step_size": 0.1, "algorithm.initial": 0}


@pytest.mark.parametrize("name", ["cournot", "cournot_leader"])
@pytest.mark.parametrize("method", ["auto", "paper"])
def test_reaches_the_closed_form(name, method):
    result = simulate(load_scenario(name, {"algorithm.method": method}))
    assert result.converged
    assert_near(matrix_of(result.estimates), np.tile(COURNOT, (10, 1)), 1e-5)
    assert max(result.residual, result.consensus_error) <= 1e-6


def test_solve_gives_the_closed_form():
    assert_near(solve(load_scenario("cournot")).x, COURNOT, 1e-9)


@pytest.mark.parametrize("name", ["cournot", "cournot_leader"])
def test_sim_equals_the_matrix_form(name):
    result = simulate(load_scenario(name, {**PAPER, "algorithm.max_rounds": 57}))
    assert (result.status, result.rounds) == ("max_rounds", 57)
    assert_near(matrix_of(result.estimates), paper_iterates(bundled(name), 0.1, 57), 1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_any_order_of_delivery_gives_the_matrix_form(seed):
    agents = cores_of(load_scenario("cournot", {**PAPER, "algorithm.max_rounds": 40}))
    flying, draw = [send for a in agents.values() for send in tick(a)], random.Random(seed)
    while flying:
        edge, frame = flying.pop(draw.randrange(len(flying)))
        flying += deliver(agents, edge, frame)
    estimates = [agent.snapshot.standing.handout.estimate for agent in agents.values()]
    assert_near(estimates, paper_iterates(bundled("cournot"), 0.1, 40), 1e-9)


def test_the_rate_is_linear():
    simulate(load_scenario("cournot", PAPER), out="run")
    with open("run/metrics.csv") as file:
        rows = [(int(r["round"]), float(r["residual"])) for r in csv.DictReader(file)]
    rounds, residuals = np.array([row for row in rows if row[0] > 200]).T
    line = np.polyfit(rounds, np.log(residuals), 1)
    assert line[0] < -0.01
    assert_near(np.polyval(line, rounds), np.log(residuals), 0.1)


@pytest.mark.parametrize("seed", range(8))
def test_trackers_sum_to_the_gradients_in_every_round(seed):
    game = random_game(seed)
    scenario = game.scenario(algorithm={"method": "paper", "step_size": 0.02, "seed": seed})
    methods = methods_of(scenario)
    for _ in range(30):
        step_all(methods, scenario.topology)
        for cluster in scenario.game.space.clusters:
            total = sum(game.slopes[a] @ methods[a].x + game.offsets[a] for a in cluster.agents)
            assert_near(sum(methods[a].y for a in cluster.agents), total[cluster.block], 1e-9)


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_one_cluster_is_plain_distributed_least_squares(method):
    draw = np.random.RandomState(0)
    rows, ends = draw.normal(size=(5, 4, 3)), draw.normal(size=(5, 4))
    agents = {f"a{i}": {"Q": a.T @ a, "r": -a.T @ ends[i]} for i, a in enumerate(rows)}
    scenario = make_scenario(
        {"all": {"agents": agents, "dim": 3}},
        game={"type": "quadratic"},
        algorithm={"method": method},
    )
    assert_near(
        simulate(scenario).x, np.linalg.lstsq(np.vstack(rows), ends.ravel(), rcond=None)[0], 1e-5
    )


@pytest.mark.parametrize("mode", ["lockstep", "async"])
@pytest.mark.parametrize("method", ["auto", "paper"])
def test_a_single_agent(method, mode):
    scenario = make_scenario(
        {"alone": {"agents": {"me": {}}}},
        lambda x, agent: (x[0] - 3) ** 2,
        algorithm={"method": method, "mode": mode},
        network={"delay": 0.01},
    )
    assert_near(simulate(scenario).x, [3], 1e-5)


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(k, marks=pytest.mark.slow) for k in range(4, 8))]
)
@pytest.mark.parametrize("method", ["auto", "paper"])
def test_the_fast_simulation_equals_the_agents_own_code(method, seed):
    game = random_game(seed, constrained=seed % 2)
    step = 0.02 if method == "paper" else 0.2
    algorithm = {"method": method, "step_size": step, "max_rounds": 31 + seed}
    fast = prepare(game.scenario(algorithm=algorithm)).scenario
    data = {key: value for key, value in fast.as_data().items() if key != "version"}
    # Any fault at all makes the simulator run the agents themselves.
    slow = simulate(make_scenario(**data, network={"delay": 1e-6}))
    fast = simulate(fast)
    assert_near(matrix_of(slow.estimates), matrix_of(fast.estimates), 1e-9)
    assert (slow.rounds, slow.messages) == (fast.rounds, fast.messages)
    assert slow.bytes == pytest.approx(fast.bytes, rel=0.02)


def test_an_agent_holds_no_other_cost():
    import gc
    import types

    from mc_game_ros.game.cost import Cost

    seen, queue = {}, [cores_of(load_scenario("cournot"))["b2"]]
    for item in queue:
        if id(item) not in seen and not isinstance(
            item, (type, types.ModuleType, types.FunctionType)
        ):
            seen[id(item)] = item
            queue += gc.get_referents(item)
    assert [item.agent.name for item in seen.values() if isinstance(item, Cost)] == ["b2"]

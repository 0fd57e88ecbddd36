"""No verdict at a point from which a cluster can do better, though no gradient shows it."""

import re
from dataclasses import replace

import numpy as np
import pytest
from live_game import LIVE, Live
from oracles import assert_near

from mc_game_ros import CostError, make_scenario, simulate, solve
from mc_game_ros.numerics.lines import Lines, moves_within
from mc_game_ros.numerics.polytope import Polytope
from mc_game_ros.runs.monitor import Monitor
from mc_game_ros.sim.network import VirtualNetwork
from mc_game_ros.verify.prepare import prepare

PAPER = {"method": "paper", "step_size": 0.05}
SETTINGS = [{}, {"mode": "async"}, PAPER, {"mode": "async", **PAPER}]


def surcharged(x, agent):
    """Without the surcharge, each firm makes 20. Three agents share the first firm's cost."""
    own, p = x[agent.block][0], agent.params
    return p["share"] * (own**2 - own * (100 - x.sum())) + p["surcharge"] * (own > 15)


def firms(surcharge, **algorithm):
    box = {"dim": 1, "constraints": {"lower": 0, "upper": 50}}
    north = {name: {"share": 1 / 3} for name in ("n1", "n2", "n3")}
    north["n2"]["surcharge"] = surcharge
    clusters = {"north": {"agents": north, **box}, "south": {"agents": {"s": {}}, **box}}
    params = {"share": 1, "surcharge": 0}
    return make_scenario(clusters, surcharged, game={"params": params}, algorithm=algorithm)


def named_move(message):
    found = re.search(r"would save (\S+) by moving x\[0\] from (\S+) to (\S+)\. ", message)
    return [float(number) for number in found.groups()]


def assert_names_a_true_move(message):
    saving, start, end = named_move(message)
    assert start == 20
    assert end <= 15
    assert saving == pytest.approx(300 - 2 * (20 - end) ** 2, rel=0.01)


@pytest.mark.parametrize("settings", SETTINGS)
def test_a_jump_withholds_the_verdict_and_the_move_is_named(settings):
    result = simulate(firms(300, initial=25, **settings))
    assert result.status == "stalled"
    assert_names_a_true_move(result.message)
    assert 200 < result.nash_gap <= 250


def test_solve_names_the_move_too():
    result = solve(firms(300, initial=25))
    assert result.status == "stalled"
    assert_names_a_true_move(result.message)


@pytest.mark.parametrize("settings", SETTINGS)
def test_a_jump_that_is_not_worth_the_way_changes_nothing(settings):
    result = simulate(firms(40, initial=25, **settings))  # the way to 15 costs 50
    assert result.converged
    assert_near(result.x, [20, 20], 1e-4)


@pytest.mark.parametrize("surcharge", [40, 300])
@pytest.mark.parametrize("settings", SETTINGS)
def test_a_monitor_with_no_costs_waits_for_the_agents_own_test(settings, surcharge):
    scenario = prepare(firms(surcharge, initial=25, **settings)).scenario
    blind = Monitor(replace(scenario, game=scenario.game.without(scenario.agents)))
    VirtualNetwork(scenario, blind).run()
    assert blind.result.residual_is_estimate
    assert blind.result.converged == (surcharge == 40)
    if surcharge == 300:
        assert_names_a_true_move(blind.result.message)


@pytest.mark.parametrize("settings", [{}, PAPER])
def test_live_members_withhold_while_a_far_move_is_better(settings):
    game = Live(firms(0, initial=25, **LIVE, **settings))
    game.settles_at([20, 20])
    game.agents["n2"].set_params({"surcharge": 300})  # which changes no gradient
    game.run_until(lambda: all(agent.trouble for agent in game.everyone[:3]))
    game.advance(3)
    assert not any(agent.settled for agent in game.everyone)
    for agent in game.everyone[:3]:
        assert agent.estimate is None
        assert_names_a_true_move(agent.trouble)
    game.agents["n2"].set_params({"surcharge": 0})
    game.settles_at([20, 20])


def one_cluster(cost, size, constraints, start, **sections):
    cluster = {"agents": {"a": {}}, "dim": size, "constraints": constraints}
    return make_scenario({"c": cluster}, cost, algorithm={"initial": start}, **sections)


@pytest.mark.filterwarnings("ignore:the game does not look monotone")
@pytest.mark.parametrize("run", [simulate, solve])
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_economies_of_scale_in_any_units(run, unit):
    def cost(x, agent):
        return 8 * x[0] / unit - (x[0] / unit) ** 2

    result = run(one_cluster(cost, 1, {"lower": 0, "upper": 10 * unit}, 0))
    assert result.status == "stalled"
    assert named_move(result.message) == pytest.approx([20, 0, 10 * unit], rel=0.01)


@pytest.mark.filterwarnings("ignore:the game does not look monotone")
@pytest.mark.parametrize(
    ("cost", "constraints", "start"),
    [
        # A saddle, which curves upwards along each entry.
        (lambda x, _: x @ x - 3 * x[0] * x[2], {"lower": -1, "upper": 1}, 0),
        # One of three suppliers gets the order, and the third gives the best discount.
        (
            lambda x, _: x @ [1, 2, 3] - x**2 @ [0, 0, 2.5],
            {"lower": 0, "A_eq": [[1, 1, 1]], "b_eq": [1]},
            [1, 0, 0],
        ),
    ],
)
def test_moves_of_several_entries(cost, constraints, start):
    result = solve(one_cluster(cost, 3, constraints, start))
    assert result.status == "stalled"
    assert "moving x[0, " in result.message


@pytest.mark.filterwarnings("ignore:the game does not look monotone")
@pytest.mark.parametrize(
    "sections",
    [
        {"shared_constraints": {"A_ub": [[1]], "b_ub": [7]}},
        {"shared_constraints": {"function": lambda x, params: x[0] ** 2 - 49}},
    ],
)
def test_a_move_that_a_constraint_forbids_does_not_count(sections):
    box = {"lower": 0, "upper": 10}
    result = simulate(one_cluster(lambda x, _: 8 * x[0] - x[0] ** 2, 1, box, 0, **sections))
    assert result.converged
    assert result.x == [0]


def test_a_cost_need_not_be_defined_far_out():
    def cost(x, agent):
        if abs(x[0] - 3) > 2:
            raise ValueError("off the map")
        return (x[0] - 3) ** 2

    assert simulate(one_cluster(cost, 1, {}, 3.5)).converged


def depot(least, peak_fee, start_fee, **algorithm):
    """Each of three vans would draw 2 on its own."""
    return make_scenario(
        {"d": {"block": "sum", "agents": {"v1": {"fee": start_fee}, "v2": {}, "v3": {}}}},
        own_problem=lambda van: {"Q": 1, "r": -4, "lower": least, "upper": 5},
        own_cost=lambda u, van: u[0] ** 2 / 2 + van.params["fee"] * (u[0] > 1),
        cluster_cost=lambda x, _: peak_fee * (x[0] > 2),
        game={"params": {"fee": 0}},
        algorithm=algorithm,
    )


def test_the_members_of_a_sum_move_together():
    result = simulate(depot(0, 10, 0))  # going from 6 to 2 costs them 16 / 3
    assert result.status == "stalled"
    saving, start, end = named_move(result.message)
    assert start == 6
    assert 0 < saving <= 10 - (6 - end) ** 2 / 3
    game = Live(depot(0, 10, 0, **LIVE))
    game.run_until(lambda: all("would save" in agent.trouble for agent in game.everyone))


@pytest.mark.parametrize(("least", "fee"), [(1, 10), (0, 5)])
def test_a_move_that_the_members_cannot_make_or_afford_does_not_count(least, fee):
    assert_near(solve(depot(least, fee, 0)).x, [6], 1e-5)
    assert solve(depot(least, fee, 0)).converged
    Live(depot(least, fee, 0, **LIVE)).settles_at([6])


def test_a_jump_in_a_members_own_cost_is_named():
    with pytest.raises(CostError, match=r"agent v1.*own_cost has a jump.*u\[0\] from 2 to"):
        solve(depot(0, 0, 3))


@pytest.mark.parametrize("seed", range(20))
def test_every_move_is_feasible_and_follows_the_point_smoothly(seed):
    draw = np.random.RandomState(seed)
    size = draw.randint(1, 7)
    x = draw.uniform(0, 5, size) * draw.randint(0, 2, size)
    rows, equal = draw.normal(size=(3, size)), draw.normal(size=(seed % 2 * (size > 2), size))
    ends = rows @ x + draw.uniform(0, 2, 3) * [0, 1, 1]
    polytope = Polytope(np.zeros(size), np.full(size, 6.0), rows, ends, equal, equal @ x)
    lines, beside = (
        Lines(at, polytope, moves_within(polytope, at)) for at in (x, x + 1e-9 * draw.rand(size))
    )
    assert_near(beside.ways, lines.ways, 1e-5)
    for end in x + lines.ways:
        assert_near(polytope.clip(end), end, 1e-9)
        assert polytope.holds(end, absolute=1e-7)

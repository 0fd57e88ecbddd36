"""Edges that die, lag and come back, and agents that leave, in virtual time."""

import itertools
import random

import numpy as np
import pytest
import schedules
from live_game import Live
from oracles import COURNOT, assert_near, cournot_equilibrium, fleet_equilibrium
from random_games import cournot

from mc_game_ros import ScenarioError, load_scenario, make_scenario, simulate

SIX = {**cournot(2, 3, graph="complete"), "links": "complete"}
ANSWER = cournot_equilibrium(SIX)
NAMES = [name for cluster in SIX["clusters"].values() for name in cluster["agents"]]
# What is left is one ring through all, and a ring in each cluster: f0_1 has no edge to its root.
RINGS = {(f"f{c}_{i}", f"f{c}_{(i + 1) % 3}") for c in (0, 1) for i in range(3)}
SPARE = sorted(set(itertools.permutations(NAMES, 2)) - RINGS - {("f0_0", "f1_0"), ("f1_0", "f0_0")})


def six(network, **algorithm):
    return make_scenario(**SIX, algorithm={"mode": "async", **algorithm}, network=network)


def run_until(world, condition):
    return world.run_until(condition, every=0.01)


@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.parametrize(
    "dead",
    [[("f0_1", "f0_0")], [("f0_1", "f0_0"), ("f0_0", "f0_1")], SPARE],
    ids=["one", "both", "most"],
)
def test_dead_edges_are_routed_around(method, dead):
    result = simulate(six({"events": [{"at": 0, "cut": dead}]}, method=method))
    assert (result.status, result.absent) == ("converged", ())
    assert_near(result.x, ANSWER, 1e-5)


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_the_dead_edges_may_keep_changing(method):
    draw, events = random.Random(0), []
    for turn in range(100):
        dead = draw.sample(SPARE, 12)
        events += [{"at": 0.4 * turn, "cut": dead}, {"at": 0.4 * turn + 0.39, "mend": dead}]
    world = Live(six({"events": events}, method=method, continuous=True))
    assert run_until(world, world.all_settled) < 39
    for agent in world.everyone:
        assert_near(agent.estimate, ANSWER, 1e-5)


def test_an_edge_that_comes_back_is_used_again():
    first, second = [("f0_1", "f0_0")], [("f0_1", "f0_2")]
    events = [{"at": 0, "cut": first}, {"at": 1, "mend": first}, {"at": 1, "cut": second}]
    world = Live(six({"events": events}, continuous=True))
    world.advance_to(5)
    world.agents["f0_1"].set_params({"b": 0})
    run_until(world, world.all_settled)
    assert world.agents["f0_0"].estimate[1] > ANSWER[1] + 1


@pytest.mark.parametrize("fault", [{"delay": 0.5}, {"delay": 5}, {"loss": 0.97}], ids=str)
def test_a_bad_edge_with_a_good_way_round_costs_little(fault):
    result = simulate(six({"edges": [{"from": "f0_1", "to": "f0_0", **fault}]}))
    assert result.converged
    assert result.time < simulate(six({})).time + 1
    assert not result.pace


def test_heavy_loss_changes_no_iterate():
    """So nothing flaps: the agents go through the very points that they would with no loss."""

    def points(network):
        world, seen = Live(six(network)), {}
        while len(seen) < 6:
            x = world.insides["f0_1"].outcome.x
            seen[x.tobytes()] = x
            world.advance(1, until=lambda x=x: world.insides["f0_1"].outcome.x is not x)
        return list(seen.values())

    clean, lossy = points({}), points({"loss": 0.7})
    assert_near(lossy[5], clean[5], 1e-9)


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_with_no_way_round_the_report_names_the_edges_that_would_mend_it(method):
    dead = [("f0_1", "f0_0"), ("f0_1", "f0_2")]
    scenario = six(
        {"events": [{"at": 0, "cut": dead}]}, method=method, stall_after=2, leave_after=2
    )
    result = simulate(scenario)
    assert result.status == "stalled"
    line = next(line for line in result.message.splitlines() if "no way round" in line)
    assert {"f0_1 -> f0_0 (y)", "f0_1 -> f0_2 (y)"} == set(
        line[:-1].split("Mend ")[1].split(" or ")
    )


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_agents_cut_off_from_a_teammates_gradient_do_not_settle_wrongly(method):
    dead = [("f0_1", "f0_0"), ("f0_1", "f0_2")]
    world = Live(six({"events": [{"at": 0.02, "cut": dead}]}, method=method, continuous=True))
    for time in np.arange(0, 8, 0.05):
        world.advance_to(time)
        assert not any(agent.settled for agent in world.everyone)


@pytest.mark.parametrize(
    ("network", "words"),
    [
        ({"events": [{"at": 1, "cut": [["a2", "a1"]]}]}, "no edge from a2 to a1"),
        ({"events": [{"at": 1, "mend": [["a2", "a9"]]}]}, "unknown agent 'a9'"),
        ({"range": 3}, "needs a `robots` section"),
    ],
)
def test_bad_faults_are_refused(network, words):
    with pytest.raises(ScenarioError, match=words):
        load_scenario("cournot", {"network": network})


def test_a_radio_range_follows_the_robots():
    far = simulate(load_scenario("fleet", {"network.range": 5.0}))
    assert far.converged
    assert_near(far.x, np.ravel(list(fleet_equilibrium().values())), 1e-3)
    short = simulate(load_scenario("fleet", {"network.range": 0.5}))  # they start 0.8 m apart
    assert short.status == "stalled"


@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.parametrize("leavers", [["f0_0"], ["f0_0", "f0_1", "f1_0", "f1_1"]], ids=len)
def test_after_a_goodbye_the_rest_go_on_at_once(method, leavers):
    events = [{"at": 30, "leave": leavers}]
    world = Live(six({"events": events}, method=method, continuous=True, leave_after=20))
    world.advance_to(30)
    assert world.all_settled()
    run_until(world, lambda: world.insides.keys().isdisjoint(leavers))
    rest = world.insides.values()
    assert run_until(world, lambda: all(a.absent == set(leavers) for a in rest)) < 0.1
    assert not any(agent.is_stale for agent in rest)
    run_until(world, world.all_settled)


def test_a_lost_goodbye_falls_back_to_the_timeout_and_a_leaver_may_return():
    out = [("f0_0", name) for name in NAMES[1:]]
    events = [{"at": 0.1, "cut": out}, {"at": 0.2, "leave": "f0_0"}]
    assert simulate(six({"events": events}, leave_after=2)).absent == ("f0_0",)
    back = simulate(six({"events": [events[1], {"at": 1, "start": "f0_0"}]}))
    assert back.absent == ()
    assert_near(back.x, ANSWER, 1e-5)


def sensing(reading, method):
    def cost(x, agent):
        return (
            x[agent.block][agent.index] - (reading[0] if agent.name == "a" else 1)
        ) ** 2 + 0.1 * x @ x

    clusters = {"p": {"agents": {"a": {}, "b": {}}}, "q": {"agents": {"c": {}}}}
    algorithm = {"mode": "async", "continuous": True, "method": method}
    return Live(make_scenario(clusters, cost, algorithm=algorithm, links="complete"))


@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.parametrize(("bad", "seconds"), [(np.nan, 0.3), (None, 8)])
def test_a_bad_reading_is_not_fatal(method, bad, seconds):
    reading = [6.0]
    world = sensing(reading, method)
    run_until(world, world.all_settled)
    agent, reading[0] = world.agents["a"], bad
    assert run_until(world, lambda: agent.trouble) <= 0.2
    assert not agent.settled
    world.advance(seconds)
    assert "agent a" in agent.trouble
    reading[0] = 12.0
    run_until(world, lambda: agent.settled)
    assert not agent.trouble
    assert_near(agent.estimate[:2], np.array([12, 1]) / 1.2, 1e-5)


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_an_agent_notices_that_its_own_cost_has_changed(method):
    reading = [6.0]
    world = sensing(reading, method)
    agent = world.agents["a"]
    for pause in (0, 0.13, 3.31):
        run_until(world, world.all_settled)
        assert_near(agent.estimate[0], reading[0] / 1.2, 1e-5)
        before = world.messages
        world.advance(pause)
        assert world.messages - before <= 8 * (2 * pause + 1)  # looking sends nothing
        reading[0] += 5
        assert run_until(world, lambda: not agent.settled) <= 0.2


def test_check_names_what_a_game_cannot_lose(cli):
    ring = cli("check", "cournot", "--set", "algorithm.mode=async")[1]
    assert len(ring["vital_agents"]) == 10
    assert len([edge for edge in ring["vital_edges"] if edge[2] == "y"]) == 10
    assert [edge for edge in ring["vital_edges"] if edge[2] == "x"] == [["a3", "a4", "x"]]
    mesh = cli("check", "fleet")[1]
    assert mesh["vital_agents"] == mesh["vital_edges"] == []


@pytest.mark.parametrize(
    ("network", "culprit", "witness"),
    [
        ({"rates": {"b2": 2}}, "agent b2, at 2 steps", "a1"),
        ({"edges": [{"from": "a3", "to": "a4", "delay": 0.5}]}, "edge a3 -> a4", "a4"),
        ({"edges": [{"from": "a3", "to": "a4", "loss": 0.96}]}, "edge a3 -> a4", "a4"),
    ],
    ids=["slow agent", "delay", "loss"],
)
def test_whoever_sets_the_pace_is_named(network, culprit, witness):
    scenario = load_scenario(
        "cournot",
        {
            "algorithm": {
                "mode": "async",
                "tolerance": 0,
                "max_rounds": 3000 if "rates" in network else 600,
            },
            "network": network,
        },
    )
    result = simulate(scenario)
    assert_near(result.x, COURNOT, 1e-5)
    assert result.pace.startswith(culprit)
    world = Live(scenario)
    run_until(world, lambda: world.health(witness).pace.startswith(culprit[:13]))


def tight_pair(events, **algorithm):
    """Both want 0, but must sum to 3, and `a` alone can give only 1. The answer is (1, 2)."""
    clusters = {
        "A": {"agents": {"a": {"Q": [[1, 0], [0, 0]]}}, "constraints": {"upper": 1}},
        "B": {"agents": {"b": {"Q": [[0, 0], [0, 1]]}}},
    }
    return make_scenario(
        clusters,
        game={"type": "quadratic"},
        shared_constraints={"A_ub": [[-1, -1]], "b_ub": [-3]},
        algorithm={"mode": "async", "initial": 0, "continuous": True, **algorithm},
        network={"events": events},
    )


def test_a_shared_constraint_that_cannot_be_met_for_a_while():
    world = Live(tight_pair([{"at": 0.001, "stop": "b"}, {"at": 20, "start": "b"}]))
    for now in np.arange(0.25, 20, 0.25):
        world.advance_to(now)
        assert not world.agents["a"].settled
    world.advance_to(20.1)
    agents = world.everyone
    assert run_until(world, lambda: all(agent.settled for agent in agents)) < 3
    for agent in agents:
        assert_near(agent.estimate, [1, 2], 1e-5)


def test_two_halves_that_both_play_on_are_named():
    result = simulate(six({"events": [{"at": 0.05, "partition": NAMES[:3]}]}, stall_after=5))
    assert result.status == "stalled"
    assert "as seen by f0_0, f0_1, f0_2: the game goes on apart at f1_0" in result.message


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(2558, id="paper, with no delay, as agents step in turn"),
        pytest.param(2857, id="paper, when a whole cluster leaves and comes back"),
        pytest.param(2880, id="auto, when losses often make agents seem silent"),
        pytest.param(5217, id="paper, when equalities in tiny units leave one point"),
        pytest.param(8766, id="paper, when a restart makes the residual of huge costs leap"),
        pytest.param(
            9819,
            id="paper, when the tuner's first step swings between the bounds",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_hard_schedules_of_the_campaign(seed):
    assert schedules.run(schedules.curved_trial(seed)).outcome in ("right", "settled right")

"""Sums in async mode: members that change, leave and restart, and what the frames hold."""

import random

import numpy as np
import pytest
from depots import depots
from live_game import LIVE, Live
from oracles import assert_near

from mc_game_ros import ScenarioError, Simulation, load_scenario, make_scenario, simulate
from mc_game_ros.game.graphs.graph import Graph
from mc_game_ros.game.graphs.named import named_graph
from mc_game_ros.game.graphs.weak_points import vital_agents, vital_edges
from mc_game_ros.protocol.codec.heartbeats import ShortHeartbeats


def yards(when_absent="hold", **network):
    """Each van spreads its need over the hours that it has, at a price that is the total."""

    def own_problem(van):
        upper = 5 * (np.arange(2) < van.params["leave"])
        return {"Q": 1, "lower": 0, "upper": upper, "A_eq": [1, 1], "b_eq": van.params["need"]}

    def vans(*names):
        agents = {name: {"need": 4, "leave": 2} for name in names}
        return {
            "block": "sum",
            "dim": 2,
            "agents": agents,
            "params": {"rate": 1},
            "when_absent": when_absent,
        }

    return make_scenario(
        {"big": vans("a", "b", "c", "d"), "small": vans("e")},
        own_problem=own_problem,
        cluster_cost=lambda x, yard: yard.params["rate"] * x[yard.block] @ (x[:2] + x[2:]),
        algorithm=LIVE,
        network=network,
    )


def settles_at(game, x, without=()):
    names = game.agents.keys() - without

    def is_settled(name):
        return game.agents[name].settled and set(without) >= game.insides[name].absent

    game.run_until(lambda: all(map(is_settled, names)))
    for name in names:
        assert_near(game.agents[name].estimate, x, 1e-5)


# If b takes (4, 0), the three others of its yard and e move d and e from the first hour, where
# 2 d + 2 (6 d - 4) + 2 e = 0 and 2 e + (6 d - 4) + 4 e = 0.
D, E = 5 / 9, 1 / 9
EARLY = [10 - 3 * D, 6 + 3 * D, 2 - E, 2 + E]


def test_a_van_that_must_leave_early_and_then_too_early():
    game = Live(yards(loss=0.3))
    settles_at(game, [8, 8, 2, 2])
    game.agents["b"].set_params({"leave": 1})
    assert_near(game.agents["b"].own, [4, 0], 1e-9)
    settles_at(game, EARLY)
    assert_near(game.agents["c"].own, [2 - D, 2 + D], 1e-5)
    game.run_until(lambda: game.monitor.error < 1e-5)
    game.agents["b"].set_params({"leave": 0})
    game.run_until(lambda: not game.everyone[0].settled)
    settles_at(game, [6, 6, 2, 2], without=["b"])
    assert not game.everyone[1].settled
    assert game.everyone[1].trouble.startswith("Infeasible: b.")
    game.agents["b"].set_params({"leave": 2})
    settles_at(game, [8, 8, 2, 2])


@pytest.mark.parametrize(
    ("how", "when_absent"),
    [("stop", "hold"), ("stop", 0), pytest.param("leave", "hold", marks=pytest.mark.slow)],
)
@pytest.mark.parametrize(
    ("name", "x"),
    [
        ("a", [6, 6, 2, 2]),
        pytest.param("c", [6, 6, 2, 2], marks=pytest.mark.slow),
        ("e", [8, 8, 0, 0]),
    ],
    ids=["the root", "a leaf", "a whole sum"],
)
def test_a_member_that_has_gone_adds_nothing_unless_its_share_is_held(how, when_absent, name, x):
    events = [{"at": 3, how: name}, {"at": 20, "start": name}]
    game = Live(yards(when_absent, loss=0.2, events=events))
    game.advance_to(12)
    settles_at(game, [8, 8, 2, 2] if (how, when_absent) == ("stop", "hold") else x, without=[name])
    game.advance_to(20.5)
    settles_at(game, [8, 8, 2, 2])


def test_a_limit_that_the_members_cannot_meet_stops_the_last_of_them_until_it_is_lifted():
    game = Live(yards())
    settles_at(game, [8, 8, 2, 2])
    game.agents["c"].set_limits({"upper": 7})
    game.run_until(lambda: [name for name, a in game.agents.items() if a.own is None] == ["d"])
    game.advance(3)
    assert not any(agent.settled for agent in game.everyone)
    assert "least excess is 2 in all" in game.agents["d"].trouble
    assert_near(game.agents["a"].own, [2, 2], 1e-5)
    game.agents["c"].set_limits({"upper": [7, 20]})
    settles_at(game, [7, 9, 2 + 1 / 3, 2 - 1 / 3])


def test_a_parameter_that_cluster_cost_reads_is_refused_and_not_ignored():
    game = Live(load_scenario("charging", {f"algorithm.{key}": v for key, v in LIVE.items()}))
    with pytest.raises(ScenarioError, match="price_slope: cluster_cost reads it"):
        game.agents["n1"].set_params({"price_slope": 1.0})
    game.agents["n1"].set_params({"wear": 1.0})


def test_own_is_only_ever_a_finished_answer_though_changes_keep_coming():
    """Van b's need swings at every tenth of a second, far faster than a solve."""
    handed = []
    game = Simulation(yards(loss=0.1), on_change=lambda name: handed.append(game.agents["c"].own))
    for tick in range(80):
        game.agents["b"].set_params({"leave": 1 + (tick % 7 < 4)})
        game.advance(0.1)
    owns = np.array([own for own in handed if own is not None])
    is_late, is_early = (
        np.abs(owns - each).max(axis=1) < 1e-5 for each in ([2, 2], [2 - D, 2 + D])
    )
    assert (is_late | is_early).all()
    assert np.diff(is_late).sum() >= 2


def test_a_decision_is_moved_into_new_constraints_at_once_and_no_further():
    game = Live(yards())
    settles_at(game, [8, 8, 2, 2])
    game.agents["b"].set_params({"need": 7})
    assert_near(game.agents["b"].own, [3.5, 3.5], 1e-8)
    assert_near(game.agents["c"].own, [2, 2], 1e-6)


def frames(scenario, seconds):
    game, sent = Live(scenario), []
    deliver = game._network._deliver
    game._network._deliver = lambda edge, frame: (sent.append((edge, frame)), deliver(edge, frame))
    game.advance_to(seconds)
    return game, sent


def test_nothing_of_a_member_nor_its_price_is_on_an_x_edge():
    game, sent = frames(depots("vans", 9, hours=6).scenario(algorithm=LIVE), 3)
    assert all(agent.settled for agent in game.everyone)
    on_x = np.frombuffer(b"".join(frame for edge, frame in sent if edge.kind == "x"))
    on_y = np.frombuffer(b"".join(frame for edge, frame in sent if edge.kind == "y"))
    for agent in game.insides.values():
        u, _, price, _ = agent.outcome.contribution
        problem = agent.outcome.cost.own
        inside = u[(u > 0) & (u < problem.upper)]
        is_alone = np.isclose(inside[:, None], agent.outcome.x, rtol=1e-6).any(axis=1)
        secrets = [*inside[~is_alone], *problem.ends, *problem.q[:1], *price]
        assert not np.isclose(np.array(secrets)[:, None], np.unique(on_x), 1e-11, 0).any()
        assert np.isin(price, on_y).all()
    cluster_of = game.monitor.scenario.game.space.cluster_of
    assert all(cluster_of[e.source] is cluster_of[e.target] for e, _ in sent if e.kind == "y")


def test_a_frame_grows_by_under_2_bytes_for_each_agent():
    def longest(count):
        game = depots("vans", count, hours=3)
        game.feeder = None
        sent = frames(game.scenario(algorithm=LIVE), 0.03)[1]
        return np.array([max(len(f) for edge, f in sent if edge.kind == kind) for kind in "xy"])

    assert (longest(240) - longest(60) < 2 * 180).all()


def test_short_heartbeats_are_never_too_high_and_soon_exact():
    draw, names = random.Random(0), [f"n{k}" for k in range(50)]
    graph = Graph(names, named_graph("ring", names))
    receiver, table, flying = ShortHeartbeats(graph, "n1", 7), np.zeros(50), []
    sender, highest = ShortHeartbeats(graph, "n0", 1), np.zeros(50)
    for sequence in range(1, 2000):
        if is_rough := sequence < 1900:
            if draw.random() < 0.005:  # a restart
                sender, table = ShortHeartbeats(graph, "n0", sequence), np.zeros(50)
            table[draw.randrange(50)] += draw.choice([0, 0.5, 127, 128, 10**6])
        table = table + 1
        highest = np.maximum(highest, table)
        flying.append((sequence, sender.pack(table, sequence)))
        if is_rough and draw.random() < 0.5:
            continue
        number, body = flying.pop(draw.randrange(len(flying)) if is_rough else -1)
        heard = receiver.unpack("n0", number, body)
        assert (heard <= highest).all()
    assert heard.tolist() == table.tolist()


@pytest.mark.parametrize("count", [2, 3, 9, 10, 11, 74, 300])
def test_the_default_graph_is_shallow_and_survives_any_one_loss(count):
    topology = depots("vans", 2 * count, hours=3, clusters=2).scenario().topology
    graph = topology.y["depot0"]
    assert max(graph.hops_from(graph.root).values()) <= np.ceil(np.log(count) / np.log(8))
    assert vital_agents(topology) == []
    assert count == 2 or vital_edges(topology) == []


@pytest.mark.slow
def test_loss_and_restarts_of_a_root_an_inner_member_and_a_whole_sum():
    game = depots("mix", 36, hours=6)
    names = list(game.members["depot0"])
    events = [{"at": 0.3, "restart": names[0]}, {"at": 0.9, "restart": names[1]}]
    network = {"loss": 0.3, "delay": 0.01, "events": [*events, {"at": 1.4, "restart": "depot2"}]}
    result = simulate(game.scenario(algorithm={"mode": "async"}, network=network))
    assert result.converged
    assert_near(result.x, simulate(game.scenario()).x, 1e-4)

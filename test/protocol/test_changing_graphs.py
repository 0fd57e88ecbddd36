"""Graphs that change each round, against a matrix recursion that shares no code with them."""

import random
from pathlib import Path

import numpy as np
import pytest
from cores import cores_of, deliver, tick
from oracles import assert_near, matrix_of
from own_methods import PushPull

from mc_game_ros import ScenarioError, Simulation, load_scenario, make_scenario, simulate
from mc_game_ros.scenario.split import split
from mc_game_ros.verify.central.check import check
from mc_game_ros.verify.prepare import prepare

NAMES = "abcde"
A, B = np.array([2.0, 1.5, 1.0, 2.5, 1.2]), np.array([10.0, 12, 9, 7, 11])
SAME = np.array([[(i < 3) == (j < 3) for j in range(5)] for i in range(5)])
ANSWER = np.linalg.solve(np.diag(2 * A) + SAME + 1, 250 - B)
# No round's graph is connected, one is empty, and together they repeat after twelve rounds.
NORTH = [[["a", "b"], ["a", "c"]], [["b", "c"]], [["c", "a"]]]
SOUTH = [[["d", "e"]], [], [["e", "d"]], []]
LINKS = [[["c", "d"]], [["e", "a"], ["e", "b"]]]
PAPER = {"method": "paper", "step_size": 0.02}
OWN = {"method": PushPull, "options": {"alpha": 0.02}}
METHODS = pytest.mark.parametrize("method", [PAPER, OWN], ids=["paper", "own"])
FAULTS = {"loss": 0.3, "delay": 0.02, "jitter": 0.015, "duplicate": 0.1}


def game(algorithm, north=NORTH, south=SOUTH, **sections):
    agents = [(name, {"a": a, "b": b}) for name, a, b in zip(NAMES, A, B, strict=True)]
    clusters = {
        "north": {"agents": dict(agents[:3]), "graph": north},
        "south": {"agents": dict(agents[3:]), "graph": south},
    }
    return make_scenario(
        clusters,
        game={"type": "cournot", "params": {"price_intercept": 250}},
        algorithm={"initial": 0, **algorithm},
        **({} if "x_graph" in sections else {"links": LINKS}) | sections,
    )


def recursion(rounds):
    """X, and the messages that it took."""

    def adjacency(links):
        matrix = np.eye(5)
        for source, target in links:
            matrix[NAMES.index(target), NAMES.index(source)] = 1
        return matrix

    def gradients(x):
        own = np.diag(x)
        return SAME * own[:, None] + np.diag(2 * A * own + B - 250 + x.sum(axis=1))

    x, messages = np.zeros((5, 5)), 0
    y = gradients(x)
    for k in range(rounds):
        inner = NORTH[k % 3] + SOUTH[k % 4]
        r, c = adjacency(inner + LINKS[k % 2]), adjacency(inner)
        new = r / r.sum(axis=1, keepdims=True) @ (x - 0.02 * y)
        x, y = new, c / c.sum(axis=0) @ y + gradients(new) - gradients(x)
        messages += 2 * len(inner) + len(LINKS[k % 2])
    return x, messages


@METHODS
@pytest.mark.parametrize("network", [{}, {"delay": 1e-6}, FAULTS], ids=["perfect", "late", "bad"])
def test_the_iterates_are_those_of_the_recursion(method, network):
    result = simulate(game({**method, "max_rounds": 53}, network=network))
    x, messages = recursion(53)
    assert (result.status, result.rounds) == ("max_rounds", 53)
    assert_near(matrix_of(result.estimates), x, 1e-9)
    if network is not FAULTS:
        assert result.messages == messages
        assert result.bytes == simulate(game({**OWN, "max_rounds": 53})).bytes


@pytest.mark.parametrize("seed", range(3))
def test_any_order_of_delivery_gives_the_recursion_and_no_frame_is_dropped(seed):
    agents = cores_of(game({**PAPER, "max_rounds": 40}))
    flying, draw = [send for a in agents.values() for send in tick(a)], random.Random(seed)
    while flying:
        flying += deliver(agents, *flying.pop(draw.randrange(len(flying))))
    estimates = [agent.snapshot.standing.handout.estimate for agent in agents.values()]
    assert_near(estimates, recursion(40)[0], 1e-9)
    assert not any(edge.dropped for agent in agents.values() for edge in agent.health(0).edges)


def test_the_step_is_tuned_for_them_and_split_files_keep_them():
    scenario = game({"method": "paper"})
    result, facts = simulate(scenario), check(scenario)
    assert result.converged
    assert_near(result.x, ANSWER, 1e-5)
    # Each of its two edges halves a disagreement, once in four rounds.
    assert facts["y_graphs"]["south"]["mixing_rate"] == pytest.approx(0.25 ** (1 / 4))
    split(prepare(scenario).scenario, Path("parts"))
    assert load_scenario("parts/a.yaml").digest == scenario.digest
    assert game({"method": "paper"}, north=NORTH[::-1]).digest != scenario.digest


@METHODS
def test_agents_settle_only_at_the_answer_and_see_no_loss(method):
    sim = Simulation(game({**method, "tolerance": 1e-4}))
    agents = sim.agents.values()
    assert sim.advance(100, until=lambda: any(agent.settled for agent in agents))
    assert_near([agent.estimate for agent in agents], [ANSWER] * 5, 1e-3)
    assert sim.advance(5, until=lambda: all(agent.settled for agent in agents))
    assert not any(e.lost for core in sim._network.cores.values() for e in core.health(0).edges)


def test_a_list_may_hold_named_and_random_graphs():
    draws = [{"type": "random", "extra": 0.5}] * 4
    scenario = game({"method": "paper"}, ["ring", "star"], "ring", x_graph=draws)
    assert len({turn.x.links for turn in scenario.topology.turns}) == 4
    assert_near(simulate(scenario).x, ANSWER, 1e-5)
    assert simulate(game({"method": "paper"}, links=["leader", []])).converged


def test_names_and_seeds_in_a_file_keep_their_types():
    Path("g.yaml").write_text(
        "version: 1\ngame: {type: cournot, params: {price_intercept: 9, a: 1, b: 1}}\n"
        "clusters: {c: {agents: {1: {}, no: {}}, graph: [[[1, no]], {type: random, seed: 3}]}}\n"
        "algorithm: {method: paper}"
    )
    assert simulate(load_scenario("g.yaml")).converged


@pytest.mark.parametrize(
    ("algorithm", "graphs", "words"),
    [
        ({}, {}, "need method: paper, or a method of your own"),
        ({**PAPER, "mode": "async"}, {}, "need mode: lockstep"),
        (
            PAPER,
            {"north": NORTH[:2]},
            "north.graph: .* not strongly connected: b, c cannot reach a",
        ),
        (PAPER, {"links": [LINKS[0], []]}, "x graph is not strongly connected"),
        (PAPER, {"north": [["a", "b"], "ring"]}, r"graph\[0\]: this is one edge"),
        (PAPER, {"north": ["ring", "rnig"]}, "did you mean 'ring'"),
        (PAPER, {"north": ["ring", [["a", "z"]]]}, r"graph\[1\]\[0\]: unknown agent 'z'"),
        (PAPER, {"north": ["ring"] * 37, "south": ["ring"] * 41}, "only after 3,034 rounds"),
    ],
)
def test_refusals(algorithm, graphs, words):
    with pytest.raises(ScenarioError, match=words):
        game(algorithm, **graphs)

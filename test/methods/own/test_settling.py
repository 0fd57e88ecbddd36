"""What a live agent says under a user's method, which may do anything."""

from dataclasses import replace

import numpy as np
import pytest
from oracles import assert_near
from own_methods import Gossip, PushPull, Still

from mc_game_ros import Simulation, make_scenario
from mc_game_ros.game.game import Game
from mc_game_ros.runs.monitor import Monitor
from mc_game_ros.sim.network import VirtualNetwork
from mc_game_ros.verify.prepare import prepare

MODES = pytest.mark.parametrize("mode", ["lockstep", "async"])
WANTS = {"a": 1, "b": 2, "c": 6, "d": 0}


def cost(x, agent):
    mine = x[agent.block][agent.index]
    return (mine - agent.params["want"]) ** 2


def game(method, mode, network=None, graph="complete", north=None, **algorithm):
    agents = {name: {"want": want} for name, want in WANTS.items()}
    clusters = {
        "north": {"agents": {n: agents[n] for n in "abc"}, "graph": graph, **(north or {})},
        "south": {"agents": {"d": agents["d"]}},
    }
    algorithm = {"method": method, "mode": mode, "continuous": mode == "async", **algorithm}
    return make_scenario(
        clusters, cost, links="complete", algorithm=algorithm, network=network or {}
    )


def settles(sim, seconds=30, names=WANTS):
    return sim.advance(seconds, until=lambda: all(sim.agents[name].settled for name in names))


def anyone_settles(sim, seconds=4):
    return sim.advance(seconds, until=lambda: any(a.settled for a in sim.agents.values()))


@MODES
def test_it_settles_at_the_answer_and_follows_new_params(mode):
    sim = Simulation(game(Gossip, mode, {"loss": 0.2}))
    assert settles(sim)
    assert_near(sim.agents["d"].estimate, [1, 2, 6, 0], 1e-6)
    sim.agents["b"].set_params({"want": 4})
    assert not sim.agents["b"].settled
    assert settles(sim)
    assert_near(sim.agents["b"].own, [4], 1e-6)
    assert_near(sim.agents["a"].decision, [1, 4, 6], 1e-6)


@MODES
@pytest.mark.parametrize(
    "initial",
    [[1, 2, 6.001, 0], {name: [1, 2, 6, 0] if name != "d" else [1, 2, 5, 0] for name in WANTS}],
    ids=["wrong", "apart"],
)
def test_standing_still_is_not_settling(mode, initial):
    assert not anyone_settles(Simulation(game(Still, mode, graph="ring", initial=initial)))


@MODES
def test_a_method_that_ignores_new_params_never_settles_again(mode):
    """The old approval is still on its way round the slow y edges."""
    slow = [{"from": a, "to": b, "kind": "y", "delay": 0.04 + 0.4 * (mode == "async")}
            for a, b in ("ab", "bc", "ca")]  # fmt: skip
    sim = Simulation(game(Still, mode, {"edges": slow}, graph="ring", initial=[1, 2, 6, 0]))
    assert settles(sim)
    sim.agents["b"].set_params({"want": 4})
    assert not sim.advance(4, until=lambda: sim.agents["b"].settled)
    assert not any(agent.settled for agent in sim.agents.values())


@MODES
def test_a_leap_from_the_answer_ends_settling_at_once(mode):
    class Leaper(Still):
        is_due = False

        def step(self, xs, ys):
            self.x += self.is_due

    sim = Simulation(game(Leaper, mode, initial=[1, 2, 6, 0]))
    assert settles(sim)
    Leaper.is_due = True
    agent = sim.agents["a"]
    assert sim.advance(2, until=lambda: agent.own[0] != 1)
    assert not agent.settled


@MODES
def test_a_decision_meets_the_constraints_whatever_the_method_does(mode):
    class Wild(Still):
        def step(self, xs, ys):
            self.x = np.full(4, 9.0)

    north = {"constraints": {"A_ub": [[1, 1, 1]], "b_ub": [6]}}
    sim = Simulation(game(Wild, mode, north=north))
    assert not anyone_settles(sim, 1)
    assert_near(sim.agents["a"].decision, [2, 2, 2], 1e-9)


def test_it_settles_where_the_answer_is_zero():
    scenario = make_scenario(
        {"pair": {"agents": {"a": {"want": 0}, "b": {"want": 0}}}},
        cost,
        lambda x, agent: 2 * x * (np.arange(2) == agent.index),
        algorithm={"method": PushPull, "options": {"alpha": 0.2}},
    )
    sim = Simulation(scenario)
    assert settles(sim, names="ab")
    assert_near(sim.agents["a"].decision, [0, 0], 1e-11)


@pytest.mark.parametrize(
    "noisy",
    [np.float32, np.float16, lambda value: round(value, 1), lambda value: value + 1e14],
    ids=["float32", "float16", "rounded", "offset"],
)
def test_noise_in_a_cost_does_not_excuse_a_wrong_point(noisy):
    scenario = make_scenario(
        {"pair": {"agents": {"a": {"want": 1}, "b": {"want": 2}}}},
        lambda x, agent: noisy(cost(x, agent) + 5),
        algorithm={"method": Still, "initial": [1.05, 2]},
    )
    assert not anyone_settles(Simulation(scenario), 2)


def test_it_follows_new_limits():
    sim = Simulation(game(Gossip, "async", north={"constraints": {"upper": 9}}))
    assert settles(sim)
    sim.agents["a"].set_limits({"upper": 3})
    assert settles(sim)
    assert_near(sim.agents["d"].estimate, [1, 2, 3, 0], 1e-6)


@pytest.mark.parametrize(("when_absent", "value"), [("hold", 6), (0, 0)])
def test_a_leavers_entries_are_held_for_it(when_absent, value):
    sim = Simulation(game(Gossip, "async", north={"when_absent": when_absent}, tolerance=0.01))
    assert settles(sim)
    sim.agents["c"].close()
    sim.agents["a"].set_params({"want": 3})
    assert settles(sim, names="abd")
    assert_near(sim.agents["d"].estimate, [3, 2, value, 0], 0.01)
    sim.restart("c")
    assert settles(sim)
    assert_near(sim.agents["d"].estimate, [3, 2, 6, 0], 0.01)


@pytest.mark.parametrize(
    ("method", "options", "status"),
    [(PushPull, {"alpha": 0.2}, "converged"), (Still, {}, "max_rounds")],
)
def test_a_monitor_without_the_costs_takes_the_agents_test(method, options, status):
    scenario = prepare(game(method, "lockstep", options=options, max_rounds=900)).scenario
    monitor = Monitor(replace(scenario, game=Game(scenario.game.space, {})))
    VirtualNetwork(scenario, monitor).run()
    assert monitor.result.status == status
    assert (np.abs(monitor.result.x - [1, 2, 6, 0]).max() < 1e-6) == (status == "converged")

"""What only a `Simulation` has. test/live has the members of its agents."""

import json

import numpy as np
import pytest
from live_game import LIVE, plant
from open_world import market, outputs
from oracles import assert_near

from mc_game_ros import ScenarioError, Simulation, make_scenario


def team(network=None):
    """They settle on the mean of the wants of those who play."""
    agents = {"p": {"want": 1}, "q": {"want": 2}, "r": {"want": 6}}
    return make_scenario(
        {"team": {"agents": agents, "dim": 1, "graph": "complete"}},
        lambda x, agent: (x[0] - agent.params["want"]) ** 2,
        algorithm=LIVE,
        network=network or {},
    )


def settles_at(sim, name, own):
    agent = sim.agents[name]
    assert sim.advance(30, until=lambda: agent.settled and abs(agent.own[0] - own) < 1e-4)


def test_time_passes_only_in_advance_and_stops_where_the_condition_holds():
    sim = Simulation(team())
    assert (sim.time, sim.advance(0.015), sim.time) == (0, False, 0.015)
    assert sim.advance(9, until=lambda: True)
    assert sim.time == 0.015
    assert sim.advance(9, until=lambda: sim.agents["p"].settled)
    settled_at = sim.time
    again = Simulation(team())
    assert not again.advance(settled_at - 1e-9, until=lambda: again.agents["p"].settled)
    assert again.advance(2e-9, until=lambda: again.agents["p"].settled)


@pytest.mark.parametrize("seconds", [-1, np.inf, np.nan])
def test_a_bad_time_is_refused(seconds):
    with pytest.raises(ScenarioError, match="finite number"):
        Simulation(team()).advance(seconds)


def test_on_change_hears_of_every_own_and_only_in_advance():
    told = {}

    def note(name):
        own = sim.agents[name].own
        assert not np.array_equal(own, told.get(name))
        told[name] = own

    def is_untold():
        return any(not np.array_equal(a.own, told.get(n)) for n, a in sim.agents.items())

    sim = Simulation(plant({"loss": 0.3}), on_change=note)
    assert not sim.advance(2, until=is_untold)
    sim.agents["g1"].set_limits({"upper": {0: 2}})
    sim.crash("r")
    assert_near([*told["g1"], *told["r"]], [3, 3], 1e-4)
    assert not sim.advance(0, until=is_untold)
    assert (told["g1"][0], told["r"]) == (pytest.approx(2), None)


def test_a_controller_can_close_the_loop_in_on_change():
    def follow(name):
        if name == "p" and (own := sim.agents["p"].own) is not None:
            sim.agents["p"].set_params({"want": own[0]})

    sim = Simulation(team(), on_change=follow)
    settles_at(sim, "q", 4)


def test_advance_is_not_for_callbacks():
    sim = Simulation(team(), on_change=lambda _: sim.advance(1))
    with pytest.raises(RuntimeError, match="on_change"):
        sim.advance(1)


def test_a_crash_is_noticed_late_and_a_restart_keeps_what_was_set():
    sim = Simulation(team())
    agent = sim.agents["r"]
    agent.set_params({"want": 9})
    settles_at(sim, "p", 4)
    sim.crash("r")
    assert (agent.own, agent.trouble) == (None, "The agent is not running.")
    began = sim.time
    settles_at(sim, "p", 1.5)
    assert sim.time - began > 4
    sim.restart("r")
    assert agent.params == {"want": 9}
    settles_at(sim, "r", 4)


@pytest.mark.parametrize("names", ["r", ["r"], ("p", "q"), [["p", "q"], ["r"]]])
def test_a_partition_outlasts_a_restart(names):
    sim = Simulation(team())
    settles_at(sim, "p", 3)
    sim.partition(names)
    sim.restart("r")
    settles_at(sim, "p", 1.5)
    assert sim.agents["r"].own is None
    sim.heal()
    settles_at(sim, "r", 3)


def test_the_scenarios_own_events_happen_too():
    sim = Simulation(team({"events": [{"at": 2, "leave": "r"}]}))
    settles_at(sim, "p", 3)
    settles_at(sim, "p", 1.5)
    assert sim.time < 3


def test_newcomers_come_by_a_call_or_an_event_and_come_back():
    new = {"a": 2, "b": 5}
    event = {"at": 1, "join": {"agent": "y", "cluster": "north", "params": new}}
    sim = Simulation(market((1, 1), [event]))
    sim.join("x", "south", new)
    with pytest.raises(ScenarioError, match="in use"):
        sim.join("x", "south", new)
    factories = {"n0": ("n", 1, 10), "s0": ("s", 1, 10), "x": ("s", 2, 5), "y": ("n", 2, 5)}
    answer = outputs(factories)["x"]
    settles_at(sim, "x", answer)
    assert list(sim.agents) == list(factories)
    for come_back in (lambda: sim.restart("x"), lambda: sim.join("x", "south", new)):
        sim.agents["x"].close()
        assert sim.advance(5, until=lambda: len(sim.agents["s0"].limits["upper"]) == 1)
        come_back()
        settles_at(sim, "x", answer)


def test_mistakes_are_named():
    sim = Simulation(team())
    for call in (sim.crash, sim.restart, sim.partition):
        with pytest.raises(ScenarioError, match="'pp'"):
            call("pp")
    with pytest.raises(ScenarioError, match="everyone on one side"):
        sim.partition("team")
    with pytest.raises(ScenarioError, match="lacks open: true"):
        sim.join("s", "team", {"want": 0})


def test_the_run_folder_follows_the_changes(tmp_path, cli):
    with Simulation(team(), out="run") as sim:
        sim.agents["r"].set_params({"want": 9})
        sim.advance(3)
    result = json.loads((tmp_path / "run/result.json").read_text())
    assert_near([*result["x"], result["residual"]], [4, 0], 1e-5)
    assert cli("report", "run")[0] == 0


def test_the_result_of_a_game_that_has_lost_a_whole_cluster(tmp_path):
    clusters = {"one": {"agents": {"a": {}, "b": {}}}, "two": {"agents": {"c": {}}}}
    live = {"mode": "async", "continuous": True, "leave_after": 1}
    with Simulation(make_scenario(clusters, lambda x, _: x @ x, algorithm=live), out="run") as sim:
        sim.advance(0.05)
        sim.crash("c")
        sim.advance(3)
    result = json.loads((tmp_path / "run/result.json").read_text())
    assert result["absent"] == ["c"]
    assert_near(result["x"][:2], [0, 0], 1e-5)

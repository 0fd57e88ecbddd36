"""Continuous operation, in virtual time."""

import pytest
import tracking
from live_game import Live
from oracles import COURNOT, assert_near, bundled, cournot_equilibrium, cournot_system

from mc_game_ros import load_scenario
from mc_game_ros.runs import run_folder
from mc_game_ros.verify.prepare import prepare
from mc_game_ros.verify.sample import Sample
from mc_game_ros.verify.verdict import Status


def start(method="auto", **network):
    algorithm = {
        "mode": "async",
        "continuous": True,
        "method": method,
        "rate": 50,
        "leave_after": 5,
    }
    return Live(load_scenario("cournot", {"algorithm": algorithm, "network": network}))


def run_until_settled(world, answer):
    """Also checks that nobody claims to have settled at a wrong point, once the news has spread."""
    began = world.time
    while world.time < began + 1.5 or not world.all_settled():
        world.advance(0.2)
        assert world.time < began + 120
        for agent in world.everyone:
            if agent.settled and world.time > began + 1.5:
                assert_near(agent.estimate, answer, 1e-4)


@pytest.mark.parametrize(
    ("method", "a"),
    [pytest.param("auto", 1.0, marks=pytest.mark.slow), ("auto", 30.0), ("paper", 1.0)],
)
def test_settled_agents_go_quiet_and_wake_on_a_change(method, a):
    world = start(method, loss=0.1, delay=0.02)
    run_until_settled(world, COURNOT)
    before = world.messages
    world.advance(30)
    assert world.messages - before < 0.1 * 30 * 50 * 30  # a tenth of 30 edges at 50 Hz for 30 s
    assert all(not agent.absent for agent in world.insides.values())
    agent, data = world.agents["b2"], bundled("cournot")
    agent.set_params({"a": a})
    assert not agent.settled
    data["clusters"]["company_b"]["agents"]["b2"]["a"] = a
    run_until_settled(world, cournot_equilibrium(data))
    world.advance(2)
    assert world.monitor.error < 1e-5
    assert not world.monitor.finish(Status.INTERRUPTED).residual_is_estimate


def test_other_clusters_move_on_while_one_is_silent():
    world = start(events=[{"at": 0.3, "stop": "c2"}])
    world.advance_to(1)
    world.agents["a1"].set_params({"b": 30})
    world.advance_to(4.5)
    agent, data = world.insides["a1"], bundled("cournot")
    data["clusters"]["company_a"]["agents"]["a1"]["b"] = 30
    matrix, ends = cournot_system(data)
    assert not agent.absent
    assert_near((matrix @ agent.outcome.x - ends)[:7], 0, 1e-5)  # the best replies to company c
    assert world.agents["c1"].decision is None


@pytest.mark.parametrize("name", tracking.CASES)
def test_a_parameter_that_keeps_changing_is_followed_closely_and_smoothly(name):
    lag, jerk = tracking.follow(name, "wave", {})
    assert lag <= 0.07
    assert jerk < 3.1  # up to three changes fall into one step, as the agents' ticks happen to lie


def test_the_log_stays_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(run_folder, "MOST_ROWS", 40)
    scenario = prepare(load_scenario("cournot")).scenario
    folder = run_folder.RunFolder(tmp_path / "run", scenario, "sim")
    for round_ in range(500):
        sample = Sample(round_, 0.0, ["a1"], COURNOT[None], COURNOT[None, :0])
        folder.add([round_, 0, 0, 0, 0, 0], sample)
    for name in ("metrics.csv", "estimates.csv"):
        rounds = [
            int(line.split(",")[0]) for line in (folder.path / name).read_text().splitlines()[1:]
        ]
        assert len(rounds) <= 40
        assert (rounds[0], rounds[-1]) == (0, 499)

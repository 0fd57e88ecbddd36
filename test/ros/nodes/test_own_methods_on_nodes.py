"""A user's method, and changing graphs, on real DDS."""

import json
import shutil
from pathlib import Path

import own_methods
import pytest
import yaml
from harness import NEEDS_LAUNCH, SMALL
from oracles import ROOT, assert_near, cournot_equilibrium, matrix_of

from mc_game_ros import EmbeddedAgent, load_scenario, simulate

ANSWER = cournot_equilibrium(yaml.safe_load(SMALL))
IN_TURN = {
    "clusters.north.graph": [[["n1", "n2"]], [], [["n2", "n1"]]],
    "links": [[["n2", "s1"]], [["s1", "n1"]]],
}


@pytest.fixture(autouse=True)
def mine(own_folders):
    Path("small.yaml").write_text(SMALL)
    shutil.copy(own_methods.__file__, "mine.py")


def assignments(changes):
    return [f"{key}={json.dumps(value)}" for key, value in changes.items()]


@pytest.mark.parametrize(
    "changes",
    [
        {"algorithm.method": "mine.py:PushPull", "algorithm.options.alpha": 0.05},
        {"algorithm.method": "paper", "algorithm.step_size": 0.05, "network.loss": 0.2},
    ],
    ids=["own", "paper under loss"],
)
def test_changing_graphs_make_the_iterates_of_the_simulation(start, changes):
    changes = {**changes, **IN_TURN, "algorithm.max_rounds": 70}
    result = start.run("small.yaml", "--set", *assignments(changes)).result(1)
    simulated = simulate(load_scenario("small.yaml", changes))
    assert (result["status"], result["dropped"]) == ("max_rounds", 0)
    assert_near(matrix_of(result["estimates"]), matrix_of(simulated.estimates), 1e-9)


@pytest.mark.parametrize("fast", [True, False])
def test_embedded_agents_settle_on_messages_that_are_shorter_than_x(probe, fast):
    class Quiet(own_methods.Gossip):
        def send(self):
            self.is_quiet = not getattr(self, "is_quiet", False)
            messages = super().send()
            return (None, None) if self.is_quiet else messages

    south = {"agents": {f"s{k}": {"a": 1.0, "b": 9} for k in range(4)}, "graph": "complete"}
    algorithm = {"method": Quiet, "options": {"alpha": 0.1}, "tolerance": 1e-3}
    scenario = load_scenario(
        "small.yaml", {"clusters.south": south, "links": "complete", "algorithm": algorithm}
    )
    agents = [EmbeddedAgent(probe.node, scenario, name, fast=fast) for name in scenario.agents]
    probe.wait_for(lambda: all(agent.settled for agent in agents))
    assert_near(agents[0].estimate, cournot_equilibrium(scenario.data), 1e-2)


@NEEDS_LAUNCH
def test_a_launch_file_runs_it_in_async_mode_under_loss(start):
    arguments = ["scenario:=small.yaml", "method:=mine.py:Gossip", "mode:=async", "out:=run"]
    arguments.append("set:=network.loss=0.3 algorithm.options.alpha=0.1")
    start("ros2", "launch", ROOT / "launch" / "game.launch.py", *arguments).finish()
    assert_near(json.loads(Path("run/result.json").read_text())["x"], ANSWER, 1e-4)
    assert Path("run/mine.py").read_text() == Path("mine.py").read_text()


def test_a_constructor_that_fails_names_its_line(start):
    Path("mine.py").write_text(Path("mine.py").read_text().replace("agent.start", "agent.begin"))
    changes = ["algorithm.method=mine.py:PushPull", "algorithm.options.alpha=1"]
    result = start.run("small.yaml", "--set", *changes).result(1)
    assert result["status"] == "failed" and "self.x = agent.begin" in result["message"]

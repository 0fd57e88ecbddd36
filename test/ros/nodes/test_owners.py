"""Each owner runs a cluster from a file of its own, and reads the outcome in its own log."""

import re
from pathlib import Path

import pytest
from harness import NEEDS_LAUNCH, wait_for
from oracles import assert_near
from release import ANSWER, GAME, SCENARIO

from mc_game_ros import ScenarioError


@pytest.fixture(autouse=True)
def files(own_folders):
    Path("depots.py").write_text(GAME)
    Path("east.yaml").write_text(SCENARIO.replace("{need: 25}", "{}") + "only: east")
    Path("west.yaml").write_text(re.sub(r"\{need: (30|22)\}", "{}", SCENARIO) + "only: west")


def logged(process, agent, when):
    found = wait_for(lambda: re.search(rf"\[{agent}\]: {when}: \[(.*?)\]", process.log))
    return [float(word) for word in found[1].split()]


@pytest.mark.parametrize("mode", ["lockstep", "async"])
def test_each_owner_sees_its_decision_with_or_without_a_monitor(start, mode):
    endless = {"mode": mode, "max_rounds": 10**8}
    east, west = (start.node("agent", scenario=f"{c}.yaml", **endless) for c in ("east", "west"))
    assert_near(logged(east, "van2", "settled"), ANSWER[:2], 1e-4)
    start.node("monitor", scenario="west.yaml", **endless).finish()
    assert_near(logged(west.finish(), "van3", "the monitor reports converged"), ANSWER[2:3], 1e-4)
    east.finish()


def test_a_lockstep_agent_says_whom_it_waits_for(start):
    east = start.node("agent", scenario="east.yaml", set="algorithm.stall_after=1")
    wait_for(lambda: "Waiting for van3 (x): never matched" in east.log)


def test_an_embedded_agent_needs_a_name_if_its_file_has_several(probe):
    from mc_game_ros import EmbeddedAgent

    with pytest.raises(ScenarioError, match="has van1, van2"):
        EmbeddedAgent(probe.node, "east.yaml")
    agent = EmbeddedAgent(probe.node, "west.yaml")
    assert agent.name == "van3"
    agent.close()


@NEEDS_LAUNCH
def test_the_launch_file_starts_all_of_an_owners_agents(start):
    def launch(part, file):
        return start("ros2", "launch", "mc_game_ros", f"{part}.launch.py", f"scenario:={file}")

    parts = [
        launch("monitor", "east.yaml"),
        *(launch("agent", f"{c}.yaml") for c in ("east", "west")),
    ]
    for part in parts:
        part.finish()
    assert_near(logged(parts[1], "van1", "the monitor reports converged"), ANSWER[:2], 1e-4)

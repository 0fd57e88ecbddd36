"""Absolute values, functions, data files and live limits, on real nodes."""

import json

import numpy as np
import pytest
from oracles import assert_near
from rich_game import ANSWER, write

from mc_game_ros import ScenarioError


def test_run_in_lockstep(start, tmp_path):
    result = start.run(write(tmp_path), "--processes", 1).result()
    assert_near(result["x"] + result["multipliers"], [*ANSWER, 1], 1e-5)
    assert_near(result["cluster_multipliers"]["A"], [1], 1e-5)
    assert result["nash_gap"] < 1e-5


def test_split_files_in_async_mode(start, cli, tmp_path):
    cli("split", write(tmp_path), "--set", "algorithm.mode=async", "--out", "parts")
    for name in "ab":
        (tmp_path / f"{name}.csv").unlink()
        start.node("agent", scenario=f"parts/{name}.yaml")
    start.node("monitor", scenario="parts/a.yaml", out="run").finish()
    assert_near(json.loads((tmp_path / "run" / "result.json").read_text())["x"], ANSWER, 1e-5)


def test_limits_by_topic_and_from_python_outlast_a_restart(start, probe, tmp_path):
    from std_msgs.msg import String

    from mc_game_ros import EmbeddedAgent, load_scenario

    game = {"scenario": "small.yaml", "mode": "async"}
    stock = start.node("agent", agent="n1,s1", continuous=True, **game)
    scenario = load_scenario(
        "small.yaml", {"algorithm.mode": "async", "algorithm.continuous": True}
    )
    agent = EmbeddedAgent(probe.node, scenario, "n2")

    def settles(at):
        probe.wait_for(lambda: agent.settled and np.allclose(agent.decision, at, atol=1e-5))

    timer = probe.repeat("clusters/north/set_limits", String(data="{upper: [3, 5]}"))
    settles([3, 5])
    timer.cancel()
    with pytest.raises(ScenarioError, match="infeasible"):
        agent.set_limits({"lower": 4})
    agent.close()
    agent = EmbeddedAgent(probe.node, scenario, "n2")
    settles([3, 5])
    assert agent.limits["upper"].tolist() == [3, 5]
    agent.set_limits({"upper": {1: 7}})
    settles([3, 7])
    monitor = start.node("monitor", out="run", **game)
    probe.repeat("clusters/north/set_limits", String(data="{lower: 9}"))
    probe.wait_for(lambda: monitor.poll() is not None and "refused new limits" in stock.log)
    result = json.loads((tmp_path / "run" / "result.json").read_text())
    assert_near(result["x"], [3, 7, (250 - 9 - 10) / 4], 1e-5)
    assert (result["status"], result["residual_is_estimate"]) == ("converged", False)

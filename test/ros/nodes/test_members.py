"""Games with sums on real nodes."""

import json

import pytest
from oracles import assert_near

from mc_game_ros import load_scenario, solve


@pytest.mark.slow
def test_run_gives_every_members_decision(start):
    result, answer = start.run("charging").result(), solve(load_scenario("charging"))
    assert_near(result["x"], answer.x, 1e-4)
    assert_near(result["by_agent"]["south"]["s7"], answer.by_agent["south"]["s7"], 1e-4)


def test_a_monitor_with_a_private_file_says_who_checked_what(start, cli, tmp_path):
    cli("new", "yard", "--kind", "sum")
    cli("split", "yard.yaml", "--out", "parts")
    whole = load_scenario("yard.yaml")
    for name in whole.agents:
        start.node("agent", scenario=f"parts/{name}.yaml")
    start.node("monitor", scenario="parts/s1.yaml", out="run").finish()
    result = json.loads((tmp_path / "run" / "result.json").read_text())
    assert "Each member checked its own problem" in result["message"]
    assert_near(result["by_agent"]["north"]["n2"], solve(whole).by_agent["north"]["n2"], 1e-4)

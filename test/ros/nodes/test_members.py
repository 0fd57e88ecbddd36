"""Games with sums on real nodes."""

import json

import pytest
from oracles import assert_near

import mc_game_ros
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


def test_embedded_members_follow_their_own_problems(probe, cli):
    cli("new", "yard", "--kind", "sum")
    live = {"algorithm": {"mode": "async", "continuous": True, "rate": 40}}
    scenario = load_scenario("yard.yaml", live)
    agents = {n: mc_game_ros.EmbeddedAgent(probe.node, scenario, n) for n in scenario.agents}
    van = agents["s1"]
    assert van.own is None
    van.set_params({"first_hour": 3})
    probe.wait_for(lambda: all(agent.settled for agent in agents.values()))
    answer = solve(load_scenario("yard.yaml", {"clusters.south.agents.s1.first_hour": 3}))
    assert_near(van.own, answer.by_agent["south"]["s1"], 1e-4)
    assert_near(van.own + agents["s2"].own, van.decision, 1e-4)
    with pytest.raises(mc_game_ros.ScenarioError, match="not convex"):
        van.set_params({"wear": -1.0})
    van.set_params({"first_hour": 5})
    assert van.own is van.decision is None
    assert van.trouble.startswith("Infeasible: s1.")
    other = agents["s2"]
    probe.wait_for(lambda: other.settled and abs(other.decision.sum() - 10) < 1e-4)
    assert_near(other.own, other.decision, 1e-4)
    for agent in agents.values():
        agent.close()

import json

import numpy as np
import yaml
from harness import SMALL
from oracles import assert_near, cournot_equilibrium


def answer(text=SMALL):
    return cournot_equilibrium(yaml.safe_load(text))


def arrives(messages, wanted):
    return lambda: messages and np.allclose(messages[-1].data, wanted, rtol=0, atol=1e-5)


def test_a_live_game_follows_its_parameters_and_a_late_monitor_knows_them(start, probe, tmp_path):
    from diagnostic_msgs.msg import DiagnosticArray
    from std_msgs.msg import Bool, Float64MultiArray, String

    game = {"scenario": "small.yaml", "mode": "async"}
    agents = start.node("agent", agent="n1,n2,s1", continuous=True, **game)
    decisions = probe.listen(Float64MultiArray, "agents/n2/decision")
    settled = probe.listen(Bool, "agents/n2/settled")
    diagnostics = probe.listen(DiagnosticArray, "diagnostics")
    probe.wait_for(lambda: settled and settled[-1].data)
    probe.wait_for(arrives(decisions, answer()[:2]))

    for value, words in (
        ("soon", "expected a number"),
        (float("nan"), "expected a number"),
        (-9, "concave"),
    ):
        refusal = probe.set_parameter("s1", "params.a", value)
        assert not refusal.successful
        assert words in refusal.reason
    assert not probe.set_parameter("s1", "scenario", "cournot").successful
    assert probe.set_parameter("s1", "params.b", 30).successful
    assert probe.set_parameter("s1", "params.c", "1e-3").successful
    changed = SMALL.replace("b: 9", "b: 30")
    probe.wait_for(arrives(decisions, answer(changed)[:2]))

    probe.repeat("agents/n1/set_params", String(data="{aa: 3}"))
    probe.repeat("clusters/north/set_params", String(data="{b: 20}"))
    changed = changed.replace("b: 10", "b: 20").replace("b: 12", "b: 20")
    probe.wait_for(arrives(decisions, answer(changed)[:2]))
    probe.wait_for(lambda: "unknown parameter 'aa'; did you mean 'a'?" in agents.log)

    def edge_status():
        return [s for m in diagnostics for s in m.status if s.name == "mc_game: n1 -> n2 (y)"]

    assert {"age", "loss", "dropped"} <= {
        pair.key for pair in probe.wait_for(edge_status)[-1].values
    }
    start.node("monitor", out="run", **game).finish()
    result = json.loads((tmp_path / "run" / "result.json").read_text())
    assert_near(result["x"], answer(changed), 1e-5)
    assert not result["residual_is_estimate"]


def test_each_node_uses_the_settings_under_its_own_name(start, probe, tmp_path):
    from std_msgs.msg import Float64MultiArray

    game = {"scenario": "small.yaml", "mode": "async", "continuous": True}
    own = {"/**": game, "/s1": {"set": ["clusters.south.agents.s1.b=30"]}}
    (tmp_path / "p.yaml").write_text(
        yaml.safe_dump({node: {"ros__parameters": given} for node, given in own.items()})
    )
    start.node("agent", "--params-file", "p.yaml", agent="n1,n2,s1")
    decisions = probe.listen(Float64MultiArray, "agents/n2/decision")
    probe.wait_for(arrives(decisions, answer(SMALL.replace("b: 9", "b: 30"))[:2]))


def test_a_scenario_under_the_nodes_name_is_read_and_another_agent_refused(start, tmp_path):
    (tmp_path / "p.yaml").write_text("/n1: {ros__parameters: {scenario: small.yaml, agent: n2}}")
    node = start.node("agent", "--params-file", "p.yaml", agent="n1")
    assert "its own parameters name n2" in node.finish(2).log


def test_diagnostics_also_reach_the_aggregator(start, probe):
    from diagnostic_msgs.msg import DiagnosticArray

    start.node("agent", "-r", "__ns:=/lab", scenario="small.yaml", agent="n1", mode="async")
    for topic, name in (("/lab/diagnostics", "n1"), ("/diagnostics", "n1 in /lab")):
        messages = probe.listen(DiagnosticArray, topic)
        assert probe.wait_for(messages.copy)[0].status[0].name == f"mc_game: {name}"


def test_each_owner_writes_a_file_with_no_step_and_no_one_elses_parameters(start, tmp_path):
    for owner in ("n1", "n2", "s1"):
        data = yaml.safe_load(SMALL)
        for cluster in data["clusters"].values():
            cluster["agents"] = {a: p if a == owner else {} for a, p in cluster["agents"].items()}
        (tmp_path / f"{owner}.yaml").write_text(yaml.safe_dump(data))
        start.node("agent", scenario=f"{owner}.yaml", agent=owner)
    start.node("monitor", scenario="n2.yaml", out="run").finish()
    assert_near(json.loads((tmp_path / "run" / "result.json").read_text())["x"], answer(), 1e-5)


def test_split_files_alone_converge_and_the_monitor_says_that_it_estimates(start, cli, tmp_path):
    cli("split", "small.yaml", "--out", "parts")
    (tmp_path / "small.yaml").unlink()
    agents = [start.node("agent", scenario=f"parts/{name}.yaml") for name in ("n1", "n2", "s1")]
    monitor = start.node("monitor", scenario="parts/s1.yaml", out="run").finish()
    result = json.loads((tmp_path / "run" / "result.json").read_text())
    assert_near(result["x"], answer(), 1e-5)
    assert (result["residual_is_estimate"], result["nash_gap"]) == (True, None)
    assert "estimated residual" in monitor.log
    for agent in agents:
        agent.finish()


def test_a_live_monitor_outlives_its_run_folder(start, probe, tmp_path):
    from std_msgs.msg import Float64

    game = {"scenario": "small.yaml", "mode": "async", "continuous": True}
    start.node("agent", agent="n1,n2,s1", **game)
    monitor = start.node("monitor", out="run", **game)
    residuals = probe.listen(Float64, "monitor/residual")
    probe.wait_for(lambda: residuals)
    (tmp_path / "run").rename(tmp_path / "gone")
    probe.wait_for(lambda: "This does not stop the game" in monitor.log)
    residuals.clear()
    probe.wait_for(lambda: len(residuals) > 1)
    monitor.terminate()
    assert "Last estimate" in monitor.finish().log
    assert monitor.log.count("This does not stop the game") == 1

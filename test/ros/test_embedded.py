import threading

import numpy as np
import pytest
import yaml
from harness import SMALL, wait_for
from oracles import assert_near, cournot_equilibrium

import mc_game_ros
from mc_game_ros import ScenarioError, load_scenario, make_scenario

LIVE = {"algorithm": {"mode": "async", "continuous": True, "rate": 40}}


def answer(text=SMALL):
    return cournot_equilibrium(yaml.safe_load(text))


def test_several_agents_under_a_namespace_a_remapping_and_many_threads(start, probe):
    import rclpy
    from rclpy.executors import MultiThreadedExecutor

    remap = ["--ros-args", "-r", "edges/n1/n2/x:=/radio"]
    nodes = [
        rclpy.create_node(n, namespace="lab", cli_args=remap, context=probe.context) for n in "pq"
    ]
    executor, heard = MultiThreadedExecutor(3, context=probe.context), []
    for node in nodes:
        executor.add_node(node)
    before = len(list(nodes[0].subscriptions)), len(list(nodes[0].publishers))
    scenario = load_scenario("small.yaml", LIVE)
    agents = [
        mc_game_ros.EmbeddedAgent(nodes[0], scenario, "n1", on_decision=heard.append),
        mc_game_ros.EmbeddedAgent(nodes[0], scenario, "n2"),
        mc_game_ros.EmbeddedAgent(nodes[1], scenario, "s1", fast=False),
    ]
    assert agents[0].decision is None
    thread = threading.Thread(target=executor.spin, daemon=True)
    thread.start()
    try:
        wait_for(lambda: all(agent.settled for agent in agents))
        assert_near(heard[-1], answer()[:2], 1e-5)
        assert (
            nodes[0].count_publishers("/radio")
            == nodes[0].count_publishers("/lab/edges/n1/n2/y")
            == 1
        )
        with pytest.raises(ScenarioError, match="expected a number"):
            agents[2].set_params({"b": 1, "a": [1, 2]})
        assert agents[2].params["b"] == 9
        agents[2].set_params({"b": np.float64(30)})
        assert not agents[2].settled
        wait_for(lambda: agents[2].settled)
        assert_near(agents[0].estimate, answer(SMALL.replace("b: 9", "b: 30")), 1e-5)
    finally:
        executor.shutdown()
        thread.join(10)
    for agent in agents * 2:
        agent.close()
    assert agents[0].decision is None
    assert (len(list(nodes[0].subscriptions)), len(list(nodes[0].publishers))) == before


@pytest.mark.parametrize("mode", ["lockstep", "async"])
def test_costs_given_in_python_and_closing_from_the_callback(probe, mode):
    scenario = make_scenario(
        {"team": {"agents": {"p": {"want": 1}, "q": {"want": 5}}, "dim": 1}},
        game={"type": "external"},
        algorithm={"mode": mode},
    )
    final = []

    def close_when_settled(decision):
        if first.settled:
            final.append(decision)
            first.close()

    def cost(x, agent):
        return (x[0] - agent.params["want"]) ** 2

    with pytest.raises(ScenarioError, match="no cost for agent p"):
        mc_game_ros.EmbeddedAgent(probe.node, scenario, "p")
    first = mc_game_ros.EmbeddedAgent(
        probe.node, scenario, "p", cost=cost, on_decision=close_when_settled
    )
    mc_game_ros.EmbeddedAgent(probe.node, scenario, "q", cost=cost)
    assert_near(probe.wait_for(lambda: final), [[3]], 1e-5)

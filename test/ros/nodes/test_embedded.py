import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import yaml
from harness import SMALL, wait_for
from oracles import assert_near, cournot_equilibrium

from mc_game_ros import EmbeddedAgent, ScenarioError, load_scenario, make_scenario, solve

LIVE = {"algorithm": {"mode": "async", "continuous": True, "rate": 40}}


def answer(text=SMALL):
    return cournot_equilibrium(yaml.safe_load(text))


def endpoints_of(node):
    return [len(list(each)) for each in (node.subscriptions, node.publishers, node.timers)]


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
    before = endpoints_of(nodes[0])
    scenario = load_scenario("small.yaml", LIVE)
    agents = [
        EmbeddedAgent(nodes[0], scenario, "n1", on_decision=heard.append),
        EmbeddedAgent(nodes[0], scenario, "n2"),
        EmbeddedAgent(nodes[1], scenario, "s1", fast=False),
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
        for agent in agents * 2:
            agent.close()
        assert agents[0].decision is None
        wait_for(lambda: endpoints_of(nodes[0]) == before)
    finally:
        executor.shutdown()
        thread.join(10)


@pytest.mark.parametrize("kind", ["MultiThreadedExecutor", "SingleThreadedExecutor"])
def test_closing_from_another_thread_leaves_the_executor_spinning(start, probe, kind):
    import rclpy.executors

    node = rclpy.create_node("host", context=probe.context)
    executor, beats = getattr(rclpy.executors, kind)(context=probe.context), []
    executor.add_node(node)
    node.create_timer(0.01, lambda: beats.append(None))
    before = endpoints_of(node)
    scenario = load_scenario(
        "small.yaml", {"algorithm.tolerance": 0, "algorithm.max_rounds": 10**8}
    )
    with ThreadPoolExecutor(1) as pool:
        spinning = pool.submit(executor.spin)
        try:
            for run in range(10):  # lockstep keeps the executor busy with the agents' frames
                agents = [EmbeddedAgent(node, scenario, n, run_id=run) for n in scenario.agents]
                wait_for(lambda last=agents[-1]: last.decision is not None or spinning.done())
                for agent in agents:
                    agent.close()
                beats.clear()
                wait_for(lambda: len(beats) > 1 or spinning.done())
                assert not spinning.done(), spinning.exception()
            wait_for(lambda: endpoints_of(node) == before)
        finally:
            executor.shutdown()
            probe.context.try_shutdown()


def test_what_takes_no_callback_groups_is_refused(start, probe):
    with pytest.raises(ScenarioError, match=r"needs an rclpy Node.*Context has none"):
        EmbeddedAgent(probe.context, "small.yaml", "n1")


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
        EmbeddedAgent(probe.node, scenario, "p")
    first = EmbeddedAgent(probe.node, scenario, "p", cost=cost, on_decision=close_when_settled)
    EmbeddedAgent(probe.node, scenario, "q", cost=cost)
    assert_near(probe.wait_for(lambda: final), [[3]], 1e-5)


def test_long_frames_get_through_an_executor_that_is_always_behind(probe):
    """Each step's pieces outnumber the messages that it takes between two steps."""
    scenario = load_scenario("microgrid", LIVE)
    agents = [
        EmbeddedAgent(probe.node, scenario, name, fast="grid" in name) for name in scenario.agents
    ]
    probe.node.create_timer(0.001, lambda: time.sleep(0.03))  # the node's own work
    probe.wait_for(lambda: all(agent.settled for agent in agents))
    assert_near(agents[0].estimate, solve(scenario).x, 1e-3)
    for agent in agents:
        agent.close()

"""Shared limits by topic, and what real nodes remember."""

import os
import signal
import sys
from pathlib import Path

import numpy as np
from harness import SMALL

import mc_game_ros

GAME = (
    SMALL + "shared_constraints: {total: {upper: 70}}\nalgorithm: {mode: async, continuous: true}"
)
GAME = GAME.replace(", n2: {a: 1.5, b: 12}", "")
SCRIPT = """
import os, sys, rclpy
from mc_game_ros import EmbeddedAgent
rclpy.init()
agent = EmbeddedAgent(rclpy.create_node("host"), "game.yaml", "n1")
print(agent.params["b"], flush=True)
agent.set_params({"b": agent.params["b"] + 1})
"""


def saved():
    return list(Path(os.environ["ROS_HOME"]).glob("mc_game_state/*/*.json"))


def test_a_power_cut_and_a_replay_undo_nothing_and_the_same_text_loosens_again(start, probe):
    from sensor_msgs.msg import JointState
    from std_msgs.msg import String

    from mc_game_ros.ros.transport.endpoints import qos

    Path("game.yaml").write_text(GAME)
    heard = [probe.listen(JointState, f"agents/{name}/own") for name in ("n1", "s1")]

    def boot(**parameters):
        parameters["params.b"] = 11
        return start.node("agent", scenario="game.yaml", agent="n1,s1", **parameters)

    def comes_to(total):
        for each in heard:
            each.clear()
        probe.wait_for(
            lambda: all(heard) and np.isclose(sum(sum(m[-1].position) for m in heard), total, 2e-3)
        )

    def cut(node):
        node.kill()
        node.wait()

    node = boot()
    operator = probe.node.create_publisher(String, "set_shared_limits", qos(1, latched=True))
    operator.publish(loose := String(data="{total: {upper: 50}}"))
    tuner = probe.node.create_publisher(String, "agents/n1/set_params", qos(1, latched=True))
    tuner.publish(String(data="{b: 30}"))
    comes_to(50)
    timer = probe.repeat("set_shared_limits", String(data="{total: {upper: 20}}"))
    comes_to(20)
    timer.cancel()
    assert probe.set_parameter("n1", "params.b", 9.0).successful
    cut(node)
    node = boot()
    probe.wait_for(lambda: operator.get_subscription_count() == 4 and "settled" in node.log)
    comes_to(20)
    assert np.isclose(heard[0][-1].position[0], 7.75, atol=0.05)  # 5 n1 + 9 = 3 s1 + 11
    assert "shared_constraints.total.upper.0); the parameters (b)" in node.log
    operator.publish(loose)
    comes_to(50)
    cut(node)
    probe.node.destroy_publisher(operator)
    boot(fresh=True)
    comes_to(70)


def test_a_node_hands_its_vote_only_to_one_that_is_there_and_then_waits_for_that(start, probe):
    from sensor_msgs.msg import JointState
    from std_msgs.msg import String

    Path("game.yaml").write_text(GAME.replace("continuous:", "leave_after: 3, continuous:"))
    heard = {name: probe.listen(JointState, f"agents/{name}/own") for name in ("n1", "s1")}

    def boot(name):
        return start.node("agent", scenario="game.yaml", agent=name)

    def has_share(name):
        heard[name].clear()
        probe.wait_for(lambda: heard[name] and len(heard[name][-1].position))

    def end(node):
        node.send_signal(signal.SIGINT)
        node.finish()
        probe.wait_for(lambda: not len(heard["n1"][-1].position))

    first, second = boot("n1"), boot("s1")
    has_share("n1")
    has_share("s1")
    second.send_signal(signal.SIGSTOP)
    end(first)
    first = boot("n1")
    has_share("n1")
    second.send_signal(signal.SIGCONT)
    probe.wait_for(lambda: "s1 rejoined" in first.log)
    has_share("s1")
    end(first)
    second.kill()
    first = boot("n1")
    probe.wait_for(lambda: "s1 may have played on" in first.log)
    assert not len(heard["n1"][-1].position)
    probe.repeat("drop", String(data="s1"))
    has_share("n1")


def test_a_script_starts_afresh_unless_it_has_crashed(start):
    Path("game.yaml").write_text(GAME)
    for ending, b in (("os.kill(os.getpid(), 9)", 10), ("1 / 0", 11), ("", 12)):
        child = start(sys.executable, "-c", SCRIPT + ending)
        child.wait()
        assert float(child.output[0]) == b
    assert saved() == []


def test_only_a_folder_that_is_given_outlasts_close(probe):
    Path("game.yaml").write_text(GAME)
    for options, second in (({}, 10), ({"state": None}, 10), ({"state": "mine"}, 20)):
        for wanted in (10, second):
            agent = mc_game_ros.EmbeddedAgent(probe.node, "game.yaml", "n1", **options)
            assert agent.params["b"] == wanted
            agent.set_params({"b": 20})
            agent.close()
    assert saved() == []


def test_a_run_with_a_random_id_resumes_and_leaves_one_state(start, probe):
    from std_msgs.msg import String

    Path("game.yaml").write_text(GAME)
    first = start.run("game.yaml", "--processes", 1)
    timer = probe.repeat("set_shared_limits", String(data="{total: {upper: 20}}"))
    probe.wait_for(lambda: len(saved()) == 2)
    timer.cancel()
    first.send_signal(signal.SIGINT)
    first.finish(1)
    second = start.run("game.yaml", "--processes", 1)
    probe.wait_for(lambda: second.log.count("resumed from") == 2)
    assert len(saved()) == 2


def test_no_parameter_is_undone_by_an_older_message_though_the_clock_is_set_back(probe, tmp_path):
    from live_game import LIVE
    from std_msgs.msg import String

    from mc_game_ros import load_scenario
    from mc_game_ros.ros.nodes.cost_params import CostParams
    from mc_game_ros.ros.nodes.stock_agent import StockAgent
    from mc_game_ros.ros.transport.commands import Publication
    from mc_game_ros.ros.transport.endpoints import qos

    scenario = load_scenario("cournot", {f"algorithm.{key}": each for key, each in LIVE.items()})
    agent = StockAgent(None, True, probe.node, scenario, "a1", state=tmp_path)
    params, topic = CostParams(probe.node, agent), "agents/a1/set_params"
    probe.node.create_publisher(String, topic, qos(1, latched=True))
    probe.wait_for(lambda: probe.node.count_publishers(f"/{topic}") == 1)

    def holds_after(*messages):
        for value, time, is_latched in messages:
            params.take_message(topic, f"{{b: {value}}}", Publication(time, is_latched))
        return agent.params["b"]

    assert holds_after((1, 100, True), (2, 50, True)) == 2  # a history, found at the start
    assert holds_after((1, 100, True)) == 2  # found anew
    assert holds_after((3, 40, False), (4, 30, False), (3, 40, True)) == 4  # the copies trail
    assert holds_after((4, 30, True), (5, 20, True)) == 5  # sent during a cut
    assert holds_after((6, 10, False), (5, 20, True), (4, 30, True)) == 6
    agent.close()

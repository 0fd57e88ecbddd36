"""Newcomers and updates on real nodes."""

import json
import math
import signal
import sys
import threading
from pathlib import Path

import pytest
from harness import NEEDS_LAUNCH, SMALL, wait_for
from open_world import outputs
from oracles import assert_near

import mc_game_ros
from mc_game_ros import ScenarioError, load_scenario

OPEN = SMALL + "algorithm: {mode: async, continuous: true, open: true, leave_after: 3}\n"
FACTORIES = {"n1": ("north", 2, 10), "n2": ("north", 1.5, 12), "s1": ("south", 1, 9)}
NEW = {"a": 2, "b": 5}


@pytest.fixture(autouse=True)
def files(start):
    Path("open.yaml").write_text(OPEN)
    Path("dear.yaml").write_text(OPEN.replace("250", "300"))


def settles(probe, agent, price=250, **newcomers):
    """`agent` is of the last cluster, and the newcomers have joined that."""
    wanted = list(outputs(FACTORIES | dict.fromkeys(newcomers, ("south", 2, 5)), price).values())

    def is_there():
        x = agent.estimate
        return agent.settled and len(x) == len(wanted) and abs(x - wanted).max() < 1e-4

    probe.wait_for(is_there)


def update(start, *arguments):
    return start(sys.executable, "-m", "mc_game_ros", "update", *arguments, "--json")


def test_a_stock_newcomer_an_update_by_command_and_a_monitor_that_follows(start, probe, tmp_path):
    start.node("agent", scenario="open.yaml", agent="n1,n2")
    monitor = start.node("monitor", scenario="open.yaml", out="run")
    witness = mc_game_ros.EmbeddedAgent(probe.node, "open.yaml", "s1")
    settles(probe, witness)
    newcomer = start.node("agent", scenario="open.yaml", agent="x", join="south", params="a=2 b=5")
    settles(probe, witness, x=True)
    twin = start.node(
        "agent",
        "-p",
        "params.a:=1",
        "-p",
        "params.b:=1",
        scenario="open.yaml",
        agent="x",
        join="south",
    )
    probe.wait_for(lambda: twin.poll() is not None)
    assert "the name 'x' is in use" in twin.finish(2).log
    command = update(start, "dear.yaml")
    probe.wait_for(lambda: command.poll() is not None)
    assert sorted(command.result()["taken"]) == ["n1", "n2", "s1", "x"]
    settles(probe, witness, 300, x=True)
    Path("other.yaml").write_text(OPEN.replace("south", "west"))
    command = update(start, "other.yaml")
    probe.wait_for(lambda: command.poll() is not None)
    assert "lacks the cluster south" in command.result(2)["message"]
    newcomer.send_signal(signal.SIGINT)
    settles(probe, witness, 300)
    probe.wait_for(lambda: not any("/x/" in n for n, _ in probe.node.get_topic_names_and_types()))
    probe.wait_for(lambda: "leave,x" in (tmp_path / "run/roster.csv").read_text())
    rows = len((tmp_path / "run/metrics.csv").read_text().split())
    probe.wait_for(lambda: len((tmp_path / "run/metrics.csv").read_text().split()) > rows + 2)
    monitor.send_signal(signal.SIGINT)
    assert "dropped" not in monitor.finish().log + newcomer.finish().log
    result = json.loads((tmp_path / "run/result.json").read_text())
    assert_near(result["x"], witness.estimate, 1e-4)


def test_an_update_with_no_game_says_so(start):
    assert "No running game" in update(start, "open.yaml", "--timeout", "0.5").result(1)["message"]


@pytest.mark.parametrize("background", [False, True])
def test_embedded_newcomers_come_and_go_under_many_threads(probe, background):
    import rclpy
    from rclpy.executors import MultiThreadedExecutor

    scenario = load_scenario("open.yaml", {"algorithm.rate": 30})
    node = rclpy.create_node("host", context=probe.context)
    agents = [
        mc_game_ros.EmbeddedAgent(node, scenario, n, background=background) for n in FACTORIES
    ]
    executor = MultiThreadedExecutor(2, context=probe.context)
    executor.add_node(node)
    thread = threading.Thread(target=executor.spin, daemon=True)
    thread.start()
    try:
        settles(probe, agents[2])
        before = len(list(node.subscriptions)), len(list(node.publishers))
        for name in "xy":
            newcomer = mc_game_ros.EmbeddedAgent(
                probe.node, scenario, name, join="south", params=NEW
            )
            assert newcomer.decision is None
            settles(probe, newcomer, x=True)
            assert newcomer.own.tolist() == newcomer.decision[1:].tolist()
            newcomer.close()
            settles(probe, agents[2])
        agents[0].update("dear.yaml")
        settles(probe, agents[2], 300)
        wait_for(lambda: (len(list(node.subscriptions)), len(list(node.publishers))) == before)
        assert thread.is_alive()
    finally:
        executor.shutdown()
        thread.join(10)
    for agent in agents:
        agent.close()


@pytest.mark.parametrize(
    ("file", "name", "options", "words"),
    [
        ("small.yaml", "x", {"join": "south", "params": NEW}, "lacks open: true"),
        ("open.yaml", "s1", {"join": "south", "params": NEW}, "in use"),
        ("open.yaml", "x", {"join": "south", "params": {"a": 1}}, "'b'"),
        ("open.yaml", "s1", {"params": NEW}, "params go with join"),
    ],
)
def test_a_bad_newcomer_is_refused_at_once(probe, file, name, options, words):
    with pytest.raises(ScenarioError, match=words):
        mc_game_ros.EmbeddedAgent(probe.node, file, name, **options)


def test_a_robot_joins_a_fleet_and_drives_to_its_place(start, probe):
    from geometry_msgs.msg import PoseStamped

    game = {"scenario": "fleet", "continuous": True, "set": "algorithm.open=true"}
    start.node("agent", agent="blue1,blue2,blue3,red1,red2,red3", **game)
    start.node("simulator", **game)
    start.node("agent", agent="blue4", join="blue", params="target=[0,3] formation=0", **game)
    names = [*load_scenario("fleet").agents, "blue4"]
    poses = {name: probe.listen(PoseStamped, f"{name}/true_pose") for name in names}

    def has_arrived():
        places = {n: (p[-1].pose.position.x, p[-1].pose.position.y) for n, p in poses.items() if p}
        here = places.pop("blue4", None)
        assert here is None or all(math.dist(here, other) > 0.3 for other in places.values())
        # Its teammates pull it a little towards their own target.
        return here is not None and here[1] > 1

    probe.wait_for(has_arrived)


def test_a_newcomer_that_finds_no_game_says_so(start):
    waits = {"params": "a=2 b=5", "set": "algorithm.stall_after=1"}
    newcomer = start.node("agent", scenario="open.yaml", agent="x", join="south", **waits)
    wait_for(lambda: "Waiting to hear from the running game. The game needs" in newcomer.log)


@NEEDS_LAUNCH
def test_a_newcomer_from_a_launch_file(start, probe):
    launch = "ros2", "launch", "mc_game_ros"
    start(*launch, "cluster.launch.py", "scenario:=open.yaml", "cluster:=north")
    witness = mc_game_ros.EmbeddedAgent(probe.node, "open.yaml", "s1")
    start(
        *launch,
        "agent.launch.py",
        "scenario:=open.yaml",
        "agent:=x",
        "join:=south",
        "params:=a=2 b=5",
    )
    settles(probe, witness, x=True)

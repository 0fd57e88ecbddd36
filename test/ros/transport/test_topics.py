"""What travels on the topics, and what is made of strays and silence."""

import numpy as np
import pytest
import yaml
from harness import ENDLESS, SMALL, wait_for
from oracles import assert_near, cournot_equilibrium

SMALL_X = cournot_equilibrium(yaml.safe_load(SMALL))


def under_way(folder):
    file = folder / "metrics.csv"
    wait_for(lambda: file.exists() and file.read_text().count("\n") > 10)


def test_two_games_share_the_same_topics(start, tmp_path):
    old = start.run(
        "small.yaml",
        "--processes",
        1,
        "--out",
        "old",
        "--set",
        "algorithm.mode=async",
        "--continuous",
    )
    under_way(tmp_path / "old")
    changes = (
        "algorithm.mode=async",
        "clusters.south.agents.s1.b=30",
        "network.events=[{at: 3, heal: true}]",
    )
    new = start.run("small.yaml", "--processes", 1, "--set", *changes)
    result = new.result()
    assert_near(
        result["x"], cournot_equilibrium(yaml.safe_load(SMALL.replace("b: 9", "b: 30"))), 1e-5
    )
    assert result["dropped"] > 0
    assert "another run" in new.log
    old.terminate()
    assert_near(old.result(1)["x"], SMALL_X, 1e-5)


def test_topics_are_standard_and_junk_on_them_is_dropped(start, probe):
    from std_msgs.msg import Float64, Float64MultiArray

    run = start.run(
        "small.yaml", "--namespace", "g", "--set", *ENDLESS.split(), "algorithm.method=paper"
    )
    xs, ys = (probe.listen(Float64MultiArray, f"g/edges/n1/n2/{kind}") for kind in "xy")
    gaps, errors = (
        probe.listen(Float64, f"g/monitor/{n}") for n in ("nash_gap", "consensus_error")
    )
    probe.wait_for(lambda: xs and ys and gaps and errors and errors[-1].data < 1e-9)
    assert_near(xs[-1].data[xs[-1].layout.data_offset :], SMALL_X, 1e-4)
    assert len(ys[-1].data) - ys[-1].layout.data_offset == 2
    head = list(xs[-1].data[:5])
    for data in ([*head, 1.0], [*head, 1.0, np.nan, 1.0]):
        probe.repeat("g/edges/n1/n2/x", Float64MultiArray(data=data))
    probe.wait_for(lambda: "(wrong size)" in run.log and "(not finite)" in run.log)
    run.terminate()
    assert_near(run.result(1)["x"], SMALL_X, 1e-6)


def test_a_stall_tells_never_matched_from_matched_but_silent(start, probe):
    from std_msgs.msg import Float64MultiArray

    probe.node.create_publisher(Float64MultiArray, "edges/n2/n1/x", 1)
    game = {"scenario": "small.yaml", "set": "algorithm.stall_after=2"}
    start.node("agent", agent="n1,s1", **game)
    log = start.node("monitor", **game).finish(1).log
    assert "Never heard from: n2." in log
    assert "n2 -> n1 (x): matched but silent" in log
    assert "n2 -> n1 (y): never matched" in log


def test_names_that_are_no_valid_topic_work(start, tmp_path):
    (tmp_path / "odd.yaml").write_text(
        SMALL.replace("n1", "1").replace("n2", "robot-2").replace("s1", "no")
    )
    result = start.run("odd.yaml").result()
    assert list(result["estimates"]) == ["1", "robot-2", "no"]
    assert_near(result["x"], SMALL_X, 1e-5)


@pytest.mark.parametrize("count", [1, 6, 15, 1000])
def test_serialization_equals_rclpys(count):
    from rclpy.serialization import deserialize_message, serialize_message
    from std_msgs.msg import Float64MultiArray, MultiArrayDimension

    from mc_game_ros.ros.transport.endpoints import as_message, deserialize, serialize

    frame = np.random.RandomState(count).normal(size=count).tobytes()
    message, ours = as_message(frame, 1), serialize(frame, 1)
    theirs = serialize_message(message)
    assert ours[:16] + ours[20:] == theirs[:16] + theirs[20 : len(ours)]  # but for the padding
    assert deserialize_message(ours, Float64MultiArray) == message
    assert deserialize(theirs) == frame
    message.layout.dim.append(MultiArrayDimension(label="odd"))
    assert deserialize(serialize_message(message)) == frame

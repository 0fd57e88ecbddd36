"""Stock nodes against IR-SIM's bases, which behave as a TurtleBot does."""

import json
import math
import re
import signal
import sys

import pytest
from floor import write
from harness import NEEDS_IRSIM
from oracles import ROOT

from mc_game_ros.runs.report.page import write_report

pytestmark = NEEDS_IRSIM
STAMPED = {"set": "robots.cmd_vel=twist_stamped"}
PAIR = {"a": ((-1, 0, 0), (1, 0)), "b": ((1, 0, math.pi), (-1, 0))}


@pytest.fixture
def truth(probe):
    """Follows robots' true poses, and tells how far the furthest is from its goal."""
    from geometry_msgs.msg import PoseStamped

    def follow(goals):
        poses = {name: probe.listen(PoseStamped, f"{name}/true_pose") for name in goals}

        def error():
            probe.wait_for(lambda: all(poses.values()))
            at = {name: messages[-1].pose.position for name, messages in poses.items()}
            return max(math.dist((p.x, p.y), goals[name]) for name, p in at.items())

        return poses, error

    return follow


def goals_of(trips):
    return {name: goal for name, (_, goal) in trips.items()}


def closest_approach(bridge):
    bridge.terminate()
    assert "Collided: none" in bridge.finish().log
    return float(re.search(r"Closest approach: (\S+) m", bridge.log)[1])


@pytest.mark.slow
def test_teams_swap_sides_on_stamped_bases_with_noisy_odometry(start, probe, truth, tmp_path):
    trips = {
        f"{team}{k}": ((x, 0.6 * k, yaw), (-x, 0.6 * k))
        for team, x, yaw in (("a", -1, 0), ("b", 1, math.pi))
        for k in range(2)
    }
    file = write("swap.yaml", trips)
    bridge = start.node("irsim", scenario=file, noise=0.02, **STAMPED)
    run = start.run(file, "--processes", 1, "--out", "run")
    _, error = truth(goals_of(trips))
    probe.wait_for(lambda: run.poll() is not None)
    result = run.result()
    assert error() < 0.06
    assert (closest := closest_approach(bridge)) >= 0.3
    assert result["closest_approach"] == pytest.approx(closest, abs=0.15)
    write_report([tmp_path / "run"], tmp_path / "page.html")
    assert "Closest approach: 0." in (tmp_path / "page.html").read_text()


def test_robots_on_one_spot_stand_still_until_amcl_places_them(start, probe, truth):
    from geometry_msgs.msg import PoseWithCovarianceStamped, Twist
    from rclpy.qos import DurabilityPolicy, QoSProfile

    bridge = start.node("irsim", scenario=write("floor.yaml", PAIR))
    agents = start.node("agent", scenario=write("game.yaml", PAIR, placed=()), agent="a,b")
    commands, (poses, error) = probe.listen(Twist, "a/cmd_vel"), truth(goals_of(PAIR))
    probe.wait_for(lambda: "same spot" in agents.log and commands and all(poses.values()))
    assert all(command == Twist() for command in commands)
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    for name, messages in poses.items():
        pose = PoseWithCovarianceStamped(header=messages[-1].header)
        pose.pose.pose = messages[-1].pose
        probe.node.create_publisher(type(pose), f"{name}/amcl_pose", latched).publish(pose)
    probe.wait_for(lambda: error() < 0.03)
    assert closest_approach(bridge) >= 0.3


def test_different_frames_are_named_in_the_result(start):
    trips = {"a": ((3, 0, 0), (0.3, 0)), "b": ((0, 0, 0), (0.4, -3))}
    start.node("irsim", scenario=write("floor.yaml", trips, placed=["a"]))
    run = start.run(write("game.yaml", trips, placed=()), "--processes", 1)
    assert "different frames: 'a/odom' (a), 'map' (b)" in run.result()["message"]
    assert "a reports its position in 'a/odom'" in run.log


def test_a_missing_base_is_named_and_so_is_one_of_the_wrong_type(start, probe):
    from geometry_msgs.msg import TwistStamped

    probe.listen(TwistStamped, "b/cmd_vel")
    agents = start.node("agent", scenario=write("game.yaml", PAIR, cmd_vel="twist"), agent="a,b")
    for words in (
        "No one takes the commands of a on /a/cmd_vel. Check",
        "the subscriber wants geometry_msgs/msg/TwistStamped",
        "No odometry of a arrives on /a/odom. No one publishes it",
    ):
        probe.wait_for(lambda words=words: words in agents.log)


FAULTY_GAME = """
import os, sys, time

def cost(x, agent):
    if os.path.exists("exit"):
        sys.exit(3)
    if os.path.exists("raise"):
        raise RuntimeError("the sensor is gone")
    while os.path.exists("hang"):
        time.sleep(0.1)
    return (x[0] - 100) ** 2 + x[1] ** 2
"""


@pytest.mark.parametrize("ending", ["SIGINT", "SIGTERM", "SIGHUP", "raise", "exit", "hang"])
def test_the_last_command_is_a_stop(ending, start, probe, tmp_path):
    from geometry_msgs.msg import TwistStamped
    from nav_msgs.msg import Odometry

    (tmp_path / "game.py").write_text(FAULTY_GAME)
    (tmp_path / "one.yaml").write_text(
        "{version: 1, game: {type: game.py}, clusters: {team: {agents: {a: {}}, dim: 2}},"
        " algorithm: {mode: async}, robots: {}}"
    )
    commands = probe.listen(TwistStamped, "a/cmd_vel")
    probe.repeat("a/odom", Odometry())
    agent = start.node("agent", scenario="one.yaml", agent="a")
    probe.wait_for(lambda: commands and commands[-1].twist.linear.x > 0.4)
    if ending.startswith("SIG"):
        agent.send_signal(getattr(signal, ending))
        probe.wait_for(lambda: agent.poll() is not None)
        agent.finish()
    else:
        (tmp_path / ending).touch()
    probe.wait_for(lambda: commands[-1].twist == TwistStamped().twist)
    agent.kill()


def test_a_robot_whose_agent_is_killed_is_driven_round(start, probe, truth):
    from std_msgs.msg import Bool, String

    trips = {"a": ((-1, 0, 0), (-1, 0)), "b": ((0, 0, 0), (0, 0))}
    file = write("game.yaml", trips, algorithm={"continuous": True, "leave_after": 2})
    bridge = start.node("irsim", scenario=file)
    start.node("agent", scenario=file, agent="a")
    victim, (_, error) = start.node("agent", scenario=file, agent="b"), truth({"a": (1, 0)})
    settled = probe.listen(Bool, "agents/a/settled")
    probe.wait_for(lambda: settled and settled[-1].data and error())
    victim.kill()
    probe.repeat("agents/a/set_params", String(data="{target: [1, 0]}"))
    probe.wait_for(lambda: error() < 0.03)
    assert closest_approach(bridge) >= 0.3


def test_a_robot_whose_agent_never_starts_is_found_by_its_odometry(start, probe, truth):
    trips = {"a": (None, (1.2, -3)), "b": (None, (0, 0))}  # they park at x = -0.4 and 0.4
    file = write("game.yaml", trips, placed=(), algorithm={"continuous": True, "leave_after": 4})
    bridge = start.node("irsim", scenario=file)
    _, error = truth({"a": (1.2, -3)})
    assert error() > 1
    start.node("agent", scenario=file, agent="a")
    probe.wait_for(lambda: error() < 0.03)
    assert closest_approach(bridge) >= 0.3


def test_goals_that_overlap_are_in_the_result(start):
    trips = {"a": ((-0.6, 0, 0), (0, 0)), "b": ((0.6, 0, math.pi), (0.1, 0))}
    quick = {"stall_after": 1, "leave_after": 2}
    file = write("game.yaml", trips, algorithm=quick, simulate=True)
    result = start.run(file, "--processes", 1).result(1)
    assert "The goals of a and b overlap" in result["message"]
    assert (result["status"], result["closest_approach"] >= 0.3) == ("stalled", True)


def test_a_planner_gets_a_goal_only_when_it_has_moved(start, probe, truth):
    from geometry_msgs.msg import PoseStamped
    from std_msgs.msg import Float64MultiArray, String

    trips = {"a": ((0, 0, 0), (1, 0.5))}
    file = write("game.yaml", trips, algorithm={"continuous": True}, drive="goal")
    start.node("irsim", scenario=file)
    goals, (_, error) = probe.listen(PoseStamped, "a/goal_pose"), truth(goals_of(trips))
    decisions = probe.listen(Float64MultiArray, "agents/a/decision")
    start.node("agent", scenario=file, agent="a")
    probe.wait_for(lambda: error() < 0.03)
    for x in (1.005, 2.0):
        timer = probe.repeat("agents/a/set_params", String(data=f"{{target: [{x}, 0.5]}}"))
        probe.wait_for(lambda x=x: sum(abs(m.data[0] - x) < 1e-3 for m in decisions) > 3)
        timer.cancel()
    probe.wait_for(lambda: goals[-1].pose.position.x > 1.9)
    assert {round(goal.pose.position.x, 3) for goal in goals} == {1.0, 2.0}
    assert len(goals) <= 3  # the first may be sent again, for a subscriber that comes late
    assert goals[-1].header.frame_id == "map"
    assert probe.node.count_publishers("/a/cmd_vel") == 0


def test_staleness_and_stamps_follow_a_slow_clock(start, probe):
    from geometry_msgs.msg import TwistStamped

    file = write("game.yaml", {"a": ((0, 0, 0), (50, 0))}, stale_after=0.15)
    start.node("irsim", scenario=file, clock_rate=0.15, **STAMPED)  # odometry every 0.27 s
    agent = start.node("agent", scenario=file, agent="a", use_sim_time=True)
    commands = probe.listen(TwistStamped, "a/cmd_vel")
    probe.wait_for(lambda: commands and commands[-1].twist.linear.x > 0)
    commands.clear()
    probe.wait_for(lambda: len(commands) > 80)
    assert "stale" not in agent.log
    assert sum(command.twist.linear.x == 0 for command in commands) <= 1  # a busy machine's pause
    assert 0 < commands[-1].header.stamp.sec + 1e-9 * commands[-1].header.stamp.nanosec < 60


def test_the_lines_of_the_guide(start, probe, truth, tmp_path):
    page = (ROOT / "docs" / "driving.md").read_text(encoding="utf-8")
    ours = f"{sys.executable} -m mc_game_ros"

    def run(line):
        line = re.sub(r"^mc-game-(\w+)", rf"{ours}.ros.executables \1", line)
        return start("bash", "-c", "exec " + re.sub(r"^mc-game", ours, line))

    (tmp_path / "floor.yaml").write_text(re.search(r"# floor.yaml\n(.*?)```", page, re.S)[1])
    steps = page[page.index("## 2.") : page.index("## 4.")]
    lines = re.findall(r"^mc-game.*", steps.replace("\\\n", ""), re.M)
    run(lines[0]).finish()
    goals = {"tb1": (1, 0.5), "tb2": (-1, 0.5)}
    _, error = truth(goals)
    started = {line.split()[0]: run(line) for line in lines[1:]}
    probe.wait_for(lambda: started["mc-game-monitor"].poll() is not None)
    started["mc-game-monitor"].finish()
    result = json.loads((tmp_path / "run" / "result.json").read_text())
    assert (result["status"], result["message"]) == ("converged", "")
    assert error() < 0.03
    assert closest_approach(started["mc-game-irsim"]) >= 0.3
    assert not {"/odom", "/cmd_vel"} & dict(probe.node.get_topic_names_and_types()).keys()

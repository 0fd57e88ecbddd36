"""The launch files, through the real `ros2 launch`."""

import json
import signal

import pytest
from harness import ENDLESS, NEEDS_LAUNCH, is_gone, wait_for
from oracles import COURNOT, ROOT, assert_near, bundled, matrix_of, paper_iterates

pytestmark = NEEDS_LAUNCH


@pytest.fixture
def launch(start):
    return lambda name, *rest: start("ros2", "launch", ROOT / "launch" / f"{name}.launch.py", *rest)


def result_in(folder):
    return json.loads((folder / "result.json").read_text())


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("cournot", ()),
        ("cournot", ("topology:=leader", "step_size:=1", "tolerance:=1e-7", "processes:=2")),
        ("cournot", ("processes:=1",)),
        ("lossy", ("processes:=2",)),
    ],
)
def test_cournot_prints_the_equilibrium_and_exits_0(launch, tmp_path, name, arguments):
    log = launch(name, "out:=run", *arguments).finish().log
    assert f"{COURNOT[3]:.7g}" in log
    assert "Method: auto" in log
    assert "ERROR" not in log
    assert_near(result_in(tmp_path / "run")["x"], COURNOT, 1e-5)


@pytest.mark.parametrize(
    ("topology", "name"), [("leaderless", "cournot"), ("leader", "cournot_leader")]
)
def test_the_papers_launch_file_makes_the_papers_iterates(launch, tmp_path, topology, name):
    arguments = (f"topology:={topology}", "max_rounds:=45", "set:=algorithm.initial=0")
    assert "Method: paper" in launch("paper", "out:=run", *arguments).finish(1).log
    estimates = matrix_of(result_in(tmp_path / "run")["estimates"])
    assert_near(estimates, paper_iterates(bundled(name), 0.1, 45), 1e-9)


@pytest.mark.parametrize("name", ["microgrid", "charging"])
def test_the_energy_games(launch, name):
    assert "converged" in launch(name, "processes:=1").finish().log


@pytest.mark.parametrize("name", ["crossing", "site_day"])
def test_the_loops_end_with_their_plants(launch, name):
    log = launch(name, "processes:=1", "set:=plant.steps=2 plant.wait=60").finish().log
    assert "2 of 2 steps had their plan" in log


def test_the_fleet_runs_until_ctrl_c_and_the_simulator_can_be_left_out(launch, tmp_path):
    run = launch("fleet", "simulate:=false", "processes:=1", "out:=run")
    wait_for(lambda: "round " in run.log)
    run.send_signal(signal.SIGINT)
    assert "robot_simulator" not in run.finish().log
    assert result_in(tmp_path / "run")["status"] == "interrupted"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("scenario:=small.yaml", "method:=paper", "step_size:=9"), "diverged"),
        (("scenario:=gone.yaml",), "gone.yaml"),
        ((), "add scenario:="),
    ],
)
def test_failures_end_non_zero(launch, arguments, words):
    assert words in launch("game", *arguments).finish(1).log


def test_ros2_tools_see_the_game_and_a_dead_agent_ends_it_non_zero(launch, start):
    run = launch(
        "game",
        "scenario:=small.yaml",
        "namespace:=lab",
        f"set:={ENDLESS} algorithm.stall_after=1000",
    )
    wait_for(lambda: "round " in run.log)
    quick = ("--no-daemon", "--spin-time", "3")
    wait_for(lambda: "/lab/n2" in start("ros2", "node", "list", *quick).finish().log)
    kind = "std_msgs/msg/Float64MultiArray"
    assert (
        "data_offset"
        in start("ros2", "topic", "echo", "--once", *quick, "/lab/edges/n1/n2/x", kind).finish().log
    )
    pid = int(run.log.split("[n2-3]: process started with pid [")[1].split("]")[0])
    children = run.offspring()
    next(child for child in children if child.pid == pid).kill()
    assert "Silent agents: n2" in run.finish(1).log
    assert "The process of n2 was killed by signal 9 (SIGKILL)" in run.log
    wait_for(lambda: all(map(is_gone, children)))


def test_parts_compose_in_a_users_launch_file(start, tmp_path):
    parts = [
        ("cluster", {"cluster": "north"}),
        ("agent", {"agent": "s1"}),
        ("monitor", {"out": "run"}),
    ]
    (tmp_path / "mine.launch.py").write_text(f"""
from launch import LaunchDescription
from launch.actions import IncludeLaunchDescription

def generate_launch_description():
    return LaunchDescription([
        IncludeLaunchDescription(
            "{ROOT}/launch/" + name + ".launch.py",
            launch_arguments={{"scenario": "small.yaml", "namespace": "lab", **own}}.items(),
        )
        for name, own in {parts}
    ])
""")
    start("ros2", "launch", "./mine.launch.py").finish()
    assert result_in(tmp_path / "run")["status"] == "converged"

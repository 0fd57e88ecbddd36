import os
import pty
import subprocess
import sys
from pathlib import Path

import pytest
from oracles import ANSWERS, COURNOT, PROBLEMS, assert_near, bundled, matrix_of, paper_iterates

from mc_game_ros import load_scenario, simulate
from mc_game_ros.runs.report.run_log import read_run

PAPER = ("--set", "algorithm.method=paper", "algorithm.step_size=0.1", "algorithm.initial=0")


def test_cournot_converges_on_ten_processes_as_in_sim(start, tmp_path):
    result = start.run("cournot", "--out", "run").result()
    assert_near(result["x"], COURNOT, 1e-5)
    assert result["rounds"] == simulate(load_scenario("cournot")).rounds
    assert result["rounds_per_second"] > 0
    assert read_run(tmp_path / "run", "").metrics["round"][-1] == result["rounds"]


@pytest.mark.parametrize(
    "how",
    [(), ("--no-fast",), ("--set", "network={loss: 0.2, delay: 0.002, jitter: 0.002}")],
    ids=["fast", "plain", "lossy"],
)
def test_iterates_equal_the_matrix_form(start, how):
    result = start.run("cournot", "--processes", 2, *PAPER, "algorithm.max_rounds=45", *how).result(
        1
    )
    assert (result["status"], result["rounds"]) == ("max_rounds", 45)
    assert_near(matrix_of(result["estimates"]), paper_iterates(bundled("cournot"), 0.1, 45), 1e-9)


@pytest.mark.parametrize("name", ["cournot", "paper"])
def test_the_trace_is_that_of_the_simulation(start, name):
    short = {"algorithm.max_rounds": 45, "algorithm.tolerance": 0}
    settings = (f"{key}={value}" for key, value in short.items())
    found = start.run(name, "--processes", 2, "--record", "all", "--set", *settings).result(1)
    wanted = simulate(load_scenario(name, short), record="all").trace
    for key in ("round", "error", "bytes", "gradient_calls"):
        assert_near(found["trace"][key], wanted[key], 1e-9)
    assert found["trace"]["time"] == sorted(found["trace"]["time"])


def test_async_with_faults_and_shared_constraints(start):
    network = "network={loss: 0.3, delay: 0.02, duplicate: 0.1, events: [{at: 2, restart: n1}]}"
    shared = "shared_constraints={A_ub: [[1, 1, 1]], b_ub: [70]}"
    settings = "--record", "all", "--set", "algorithm.mode=async", network, shared
    result = start.run("small.yaml", *settings).result()
    assert result["trace"]["round"] == list(range(result["rounds"] + 1))
    assert result["trace"]["error"][-1] < 1e-4 < result["trace"]["error"][0]
    assert result["time"] > 1.5
    assert_near([*result["x"], *result["multipliers"]], [15.875, 20.5, 33.625, 70.125], 1e-4)


def test_a_users_failing_cost_is_reported(start, cli, tmp_path):
    cli("new", "g")
    (tmp_path / "g.py").write_text(
        "def cost(x, agent):\n    assert agent.name != 's1' or x[0] < 2\n"
        "    return (x - 5) @ (x - 5)\n"
    )
    result = start.run("g.yaml", "--processes", 1, *PAPER).result(1)
    assert result["status"] == "failed"
    assert "agent s1, round " in result["message"]
    assert "g.py, line 2" in result["message"]


@pytest.mark.parametrize("name", ["tiny_x", "watts_musd", "big_cost"])
def test_odd_units(start, name):
    result = start.run(PROBLEMS / f"{name}.yaml", "--processes", 1).result()
    assert result["x"] == pytest.approx(ANSWERS[name]["x"], rel=1e-5)


def test_the_monitors_own_work_is_not_taken_for_a_stall(start, tmp_path):
    """The cost is slow there once, for longer than `stall_after`."""
    (tmp_path / "g.py").write_text(
        "import pathlib, time\nwaits = [3]\ndef cost(x, agent):\n"
        "    if waits and pathlib.Path('/proc/self/comm').read_text().strip() == 'mc:monitor':\n"
        "        time.sleep(waits.pop())\n"
        "    return (x - 5) @ (x - 5)\n"
    )
    (tmp_path / "g.yaml").write_text(
        "version: 1\ngame: {type: g.py}\nclusters: {team: {agents: {a: {}, b: {}}}}\n"
        "algorithm: {stall_after: 2, tolerance: 0, max_rounds: 600}\n"
    )
    run = start.run("g.yaml", "--processes", 1, "--no-fast")  # whose executor takes timers first
    assert run.result(1)["status"] == "max_rounds"


def test_only_its_own_process_and_the_monitors_call_a_cost(start, cli, tmp_path):
    cli("new", "g")
    (tmp_path / "g.py").write_text(
        "import pathlib\ndef cost(x, agent):\n"
        "    caller = pathlib.Path('/proc/self/comm').read_text().strip()\n"
        "    assert caller in ('mc:monitor', f'mc:{agent.name}'), caller\n"
        "    return (x - 5) @ (x - 5)\n"
    )
    agents = len(load_scenario(tmp_path / "g.yaml").agents)
    assert_near(start.run("g.yaml", "--processes", str(agents)).result()["x"], 5, 1e-5)


@pytest.mark.parametrize(
    ("mode", "processes", "policy"),
    [
        ("lockstep", 3, "SCHED_BATCH"),
        ("lockstep", 1, "SCHED_OTHER"),
        ("async", 3, "SCHED_OTHER"),
    ],
)
def test_only_a_crowd_in_lockstep_is_scheduled_as_a_batch(start, mode, processes, policy):
    Path("g.py").write_text(
        "import os\ndef cost(x, agent):\n"
        "    if open('/proc/self/comm').read().startswith('mc:'):\n"
        "        open('policies', 'a').write(f'{os.sched_getscheduler(0)} ')\n"
        "    return (x - 5) @ (x - 5)\n"
    )
    Path("g.yaml").write_text(
        "version: 1\ngame: {type: g.py}\nclusters: {team: {agents: {a: {}, b: {}, c: {}}}}\n"
    )
    on_one_core = (
        "import os, runpy; os.cpu_count = lambda: 1; os.sched_setscheduler(0, os.SCHED_OTHER, "
        "os.sched_param(0)); runpy.run_module('mc_game_ros', run_name='__main__')"
    )
    options = "--processes", processes, "--set", f"algorithm.mode={mode}"
    start(sys.executable, "-c", on_one_core, "run", "g.yaml", *options).finish()
    assert set(Path("policies").read_text().split()) == {str(getattr(os, policy))}


def test_a_terminal_shows_progress(start):
    reader, terminal = pty.openpty()
    command = [sys.executable, "-m", "mc_game_ros", "run", "small.yaml", "--processes", "1"]
    subprocess.run(command, stderr=terminal, stdout=subprocess.DEVNULL, check=True, timeout=90)
    assert b"round 0  residual" in os.read(reader, 4096)

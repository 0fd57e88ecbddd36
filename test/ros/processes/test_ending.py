"""A process ends with the right code, and its launcher names one that dies."""

import json
import os
import signal
import sys
from pathlib import Path

import pytest
from harness import ENDLESS, wait_for

# PyDLL keeps the GIL, as rclpy does while Fast DDS destroys a participant.
TROUBLES = {
    "hang": "ctypes.PyDLL(None).sleep(1000)",
    "segfault": "ctypes.string_at(0)",
    "abort": "os.abort()",
    "Ctrl-C": "os.kill(os.getpid(), signal.SIGINT)",
}


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the deadline needs the GIL")
@pytest.mark.parametrize(
    ("trouble", "code"), [("hang", 0), ("hang", 1), ("segfault", 0), ("abort", 2), ("Ctrl-C", 0)]
)
def test_trouble_after_the_work_changes_no_exit_code(start, tmp_path, trouble, code):
    (tmp_path / "broken.py").write_text("def cost(x, agent): return 1 / 0")
    settings = {
        0: "max_rounds:=20",
        1: "set:=game.type=broken.py algorithm.stall_after=0.1",
        2: "tolerance:=soon",
    }[code]
    script = f"""
import atexit, ctypes, os, signal, sys
from mc_game_ros.ros.executables import agent
atexit.register(lambda: {TROUBLES[trouble]})
sys.exit(agent())
"""
    given = ["scenario:=small.yaml", "agent:=n1,n2,s1", "set:=algorithm.stall_after=0.1", settings]
    flags = [part for setting in given for part in ("-p", setting)]
    start(sys.executable, "-c", script, "--ros-args", *flags).finish(code)


def test_many_starts_and_ends_never_crash(start):
    game = {"scenario": "small.yaml", "agent": "n1,n2,s1", "max_rounds": 20}
    game["set"] = "algorithm.stall_after=0.01"
    for _ in range(2):
        nodes = [start.node("agent", run_id=n, fast=n > 0, **game) for n in range(4)]
        assert all(node.finish().log.count("finished after 20") >= 3 for node in nodes)


@pytest.mark.skipif(sys.platform != "linux", reason="it reads the names of threads from /proc")
def test_a_node_runs_none_of_the_type_lookup_that_can_crash_fast_dds(start):
    node = start.node("agent", scenario="small.yaml", agent="n1")
    wait_for(lambda: "playing" in node.log)
    threads = [file.read_text() for file in Path(f"/proc/{node.pid}/task").glob("*/comm")]
    if not any(name.startswith("dds.") for name in threads):
        pytest.skip("the middleware is not a Fast DDS that names its threads")
    assert not [name for name in threads if name.startswith("dds.tls.")]


@pytest.mark.parametrize(
    ("victim", "number", "status", "words"),
    [
        ("n2", signal.SIGKILL, "stalled", "n2 was killed by signal 9 (SIGKILL)"),
        ("s1", signal.SIGTERM, "stalled", "s1 ended with exit code 0"),
        ("monitor", signal.SIGKILL, "failed", "monitor was killed by signal 9 (SIGKILL)"),
    ],
)
def test_a_death_ends_a_lockstep_run_with_no_wait_for_a_stall(
    start, tmp_path, victim, number, status, words
):
    run = start.run(
        "small.yaml", "--out", "run", "--set", *ENDLESS.split(), "algorithm.stall_after=1000"
    )
    log = tmp_path / "run" / "metrics.csv"
    wait_for(lambda: log.exists() and log.read_text().count("\n") > 10)
    os.kill(next(c.pid for c in run.offspring() if c.name() == f"mc:{victim}"), number)
    result = run.result(1)
    assert (result["status"], result["method"]) == (status, "auto")
    assert words in result["message"]
    if victim != "monitor":
        assert f"Silent agents: {victim}." in result["message"]
        assert words in json.loads((tmp_path / "run" / "result.json").read_text())["message"]

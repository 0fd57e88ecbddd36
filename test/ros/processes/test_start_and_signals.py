"""Processes that start late, fail to start, or are signalled."""

import json
import os
import signal

import pytest
import yaml
from harness import ENDLESS, SMALL, is_gone, wait_for
from oracles import assert_near, bundled, cournot_equilibrium, matrix_of, paper_iterates
from random_games import cournot

from mc_game_ros.runs.report.run_log import read_run

SMALL_X = cournot_equilibrium(yaml.safe_load(SMALL))
OTHERS = "a1,a2,a3,a4,b1,b2,b3,c1,c2"


def result_in(folder):
    return json.loads((folder / "result.json").read_text())


def under_way(folder):
    file = folder / "metrics.csv"
    wait_for(lambda: file.exists() and file.read_text().count("\n") > 10)


def test_a_late_agent_changes_no_iterate_and_a_later_monitor_gets_the_last_round(
    start, probe, tmp_path
):
    from std_msgs.msg import String

    game = {"scenario": "cournot", "method": "paper", "step_size": "1e-1", "max_rounds": 50}
    game["set"] = "algorithm.initial=0 algorithm.stall_after=60"
    health = probe.listen(String, "agents/a1/health")
    early = start.node("agent", agent=OTHERS, **game)
    probe.wait_for(lambda: len(health) >= 4)
    late = start.node("agent", "-p", "use_sim_time:=true", agent="c3", **game)
    probe.wait_for(lambda: json.loads(health[-1].data)["state"] == "finished")
    start.node("monitor", "-p", "use_sim_time:=true", out="run", **game).finish(1)
    estimates = matrix_of(result_in(tmp_path / "run")["estimates"])
    assert_near(estimates, paper_iterates(bundled("cournot"), 0.1, 50), 1e-9)
    early.finish(1)
    late.finish(1)


def test_agents_need_no_monitor_and_linger_for_a_bounded_time(start):
    agents = start.node(
        "agent", scenario="small.yaml", agent="n1,n2,s1", max_rounds=200, tolerance=2,
        set="algorithm.stall_after=1",
    )  # fmt: skip
    assert f"finished after 200 rounds: [{SMALL_X[2]:.4f}"[:-1] in agents.finish().log


def test_forty_agents_are_packed_with_no_set_up(start, tmp_path):
    sections = cournot(4, 10, graph="random")
    (tmp_path / "big.yaml").write_text(yaml.safe_dump({"version": 1, **sections}, sort_keys=False))
    assert_near(start.run("big.yaml").result()["x"], cournot_equilibrium(sections), 1e-5)


def test_a_divergent_run_ends_non_zero(start):
    assert (
        start.run("small.yaml", "--set", "algorithm={method: paper, step_size: 9}").result(1)[
            "status"
        ]
        == "diverged"
    )


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"scenario": "gone.yaml", "agent": "a1"}, "gone.yaml"),
        ({"scenario": "cournot", "agent": "a11"}, "did you mean 'a1'"),
        ({"agent": "a1"}, "'scenario' is not set"),
    ],
)
def test_a_missing_or_mismatched_file_is_an_error(start, parameters, words):
    assert words in start.node("agent", **parameters).finish(2).log


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_signals_end_quietly_and_keep_the_log(start, tmp_path, number):
    run = start.run("small.yaml", "--out", "run", "--set", *ENDLESS.split())
    under_way(tmp_path / "run")
    children = run.offspring()
    (os.killpg if number == signal.SIGINT else os.kill)(run.pid, number)
    assert run.result(1)["status"] == result_in(tmp_path / "run")["status"] == "interrupted"
    wait_for(lambda: all(map(is_gone, children)))


def test_a_storm_of_signals_loses_no_result(start, tmp_path):
    """One handler can be interrupted by the next."""
    start.node("agent", scenario="small.yaml", agent="n1,n2,s1", set=f"'{ENDLESS}'")
    monitor = start.node("monitor", scenario="small.yaml", out="run", set=f"'{ENDLESS}'")
    under_way(tmp_path / "run")
    for number in 20_000 * (signal.SIGINT, signal.SIGTERM):
        monitor.send_signal(number)
    monitor.finish()
    assert result_in(tmp_path / "run")["status"] == "interrupted"


def test_no_child_outlives_a_killed_parent(start, tmp_path):
    run = start.run("small.yaml", "--out", "run", "--set", *ENDLESS.split())
    under_way(tmp_path / "run")
    children = run.offspring()
    run.kill()
    assert len(children) >= 4
    wait_for(lambda: all(map(is_gone, children)))
    assert len(read_run(tmp_path / "run", "").metrics["round"]) >= 10


@pytest.mark.parametrize(("setting", "threads"), [({}, "1"), ({"OPENBLAS_NUM_THREADS": "2"}, "2")])
def test_one_blas_thread_unless_the_user_says_otherwise(start, tmp_path, setting, threads):
    (tmp_path / "spy.py").write_text(
        "import os\nprint('threads', os.environ['OPENBLAS_NUM_THREADS'])\n"
    )
    environment = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS")} | setting
    node = start.node("agent", scenario="small.yaml", set="game.type=spy.py", env=environment)
    assert f"threads {threads}" in node.finish(2).log

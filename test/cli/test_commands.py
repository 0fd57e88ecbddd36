"""What the commands print and write."""

import csv
import sys

import pytest
from harness import wait_for
from oracles import assert_near

from mc_game_ros import load_scenario, simulate
from mc_game_ros.cli.progress import Progress
from mc_game_ros.runs.metrics_log import Row


def test_json_has_the_contracts_keys(cli):
    code, result, _ = cli("sim", "cournot")
    keys = "status rounds x estimates nash_gap residual consensus_error step_size"
    assert code == 0
    assert set(keys.split()) <= set(result)


def test_an_interrupted_sim_gives_its_last_estimate(cli, tmp_path):
    cli("new", "g")
    with (tmp_path / "g.py").open("a") as file:
        file.write(
            "\nplain, calls = gradient, iter(range(2000))\n"
            "def gradient(x, agent):\n"
            "    if next(calls, 0) == 1999:\n        raise KeyboardInterrupt\n"
            "    return plain(x, agent)\n"
        )
    code, result, _ = cli("sim", "g.yaml", "--set", "algorithm.tolerance=0")
    assert (code, result["status"]) == (1, "interrupted")
    assert result["rounds"] > 0
    assert_near(result["x"], cli("solve", "g.yaml")[1]["x"], 1e-5)


@pytest.mark.parametrize("is_stuck", [False, True], ids=["in Python", "in a long call"])
def test_sigterm_ends_a_sim_wherever_it_is(cli, start, tmp_path, is_stuck):
    cli("new", "g")
    with (tmp_path / "g.py").open("a") as file:
        file.write(
            "\nimport hashlib, threading\nplain, calls = gradient, iter(range(2000))\n"
            "def gradient(x, agent):\n"
            "    if next(calls, 0) == 1999:\n"
            "        threading.Timer(0.1, print, ['under way']).start()\n"
            f"        hashlib.pbkdf2_hmac('sha512', b'', b'', {2**31 - 1 if is_stuck else 1})\n"
            "    return plain(x, agent)\n"
        )
    endless = ("--set", "algorithm.tolerance=0", "algorithm.max_rounds=1000000000")
    sim = start(sys.executable, "-m", "mc_game_ros", "sim", "g.yaml", "--json", *endless)
    wait_for(lambda: "under way" in sim.log)
    sim.terminate()
    result = sim.result(1)
    assert (result["status"], "x" in result) == ("interrupted", not is_stuck)


def test_a_long_wait_shows_progress_even_in_a_log(capfd):
    row = Row(7, 0.0, None, 0.5, 0.25, 0)
    with Progress() as show:
        show(row)
        line = wait_for(lambda: capfd.readouterr().err)
    assert line.startswith("round 7  residual 5.00e-01")


def test_sweep(cli, tmp_path):
    arguments = ("--set", "algorithm.mode=async", "--vary", "network.loss=0,0.5", "--seeds", 2)
    assert cli("sweep", "cournot", *arguments, "--out", "s")[0] == 0
    with open("s/sweep.csv") as file:
        rows = list(csv.DictReader(file))
    assert [(r["network.loss"], r["seed"]) for r in rows] == [
        (p, s) for p in ("0", "0.5") for s in "01"
    ]
    changes = {"algorithm.mode": "async", "algorithm.seed": 1, "network.loss": 0.5}
    assert float(rows[3]["time"]) == simulate(load_scenario("cournot", changes)).time
    assert float(rows[3]["time"]) > float(rows[1]["time"])
    assert (tmp_path / "s" / "sweep.png").read_bytes().startswith(b"\x89PNG")
    assert cli("sweep", "cournot", "--vary", "network.loss=0,7", "--out", "t")[0] == 2
    assert not (tmp_path / "t").exists()


def test_new_writes_a_method_that_is_the_papers(cli):
    assert cli("new", "my method", "--kind", "method")[0] == 0
    assert cli("check", "my method.yaml")[1]["expected_rounds"] == 776
    mine, paper = cli("sim", "my method.yaml")[1], cli("sim", "paper")[1]
    assert [mine[key] for key in ("status", "rounds", "bytes", "gradient_calls")] == [
        paper[key] for key in ("status", "rounds", "bytes", "gradient_calls")
    ]
    assert_near(mine["x"], paper["x"], 1e-9)


def test_new_writes_a_working_game_and_never_overwrites(cli, tmp_path):
    assert cli("new", "my game")[0] == 0
    sim, reference = cli("sim", "my game.yaml")[1], cli("solve", "my game.yaml")[1]
    assert sim["status"] == "converged"
    assert_near(sim["x"], reference["x"], 1e-5)
    (tmp_path / "my game.py").write_text("mine")
    assert cli("new", "my game")[0] == 2
    assert (tmp_path / "my game.py").read_text() == "mine"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["missing.yaml"], "missing.yaml: no such file"),
        (["cournut"], "did you mean 'cournot'"),
        (["."], "cannot be read"),
        (["cournot", "--set", "algorithm.stepsize=1"], "'step_size'"),
        (["cournot", "--set", "algorithm.step_size"], "KEY=VALUE"),
        (["cournot", "--set", "clusters.company_a.agents.a9.a=1"], "no 'a9'"),
    ],
)
def test_bad_command_lines(cli, arguments, words):
    code, _, err = cli("sim", *arguments)
    assert code == 2
    assert words in err

import csv
import json
import re
import shutil

import numpy as np
import pytest
from harness import wait_for
from oracles import COURNOT, ROOT, assert_near

from mc_game_ros import load_scenario, make_scenario, simulate
from mc_game_ros.cli.progress import Progress
from mc_game_ros.monitor.convergence import Sample
from mc_game_ros.monitor.describe import describe
from mc_game_ros.monitor.metrics_log import Row
from mc_game_ros.monitor.monitor import Monitor
from mc_game_ros.report.run_log import read_run
from mc_game_ros.tuning.tune import tune


def test_json_has_the_contracts_keys(cli):
    code, result, _ = cli("sim", "cournot")
    keys = "status rounds x estimates nash_gap residual consensus_error step_size"
    assert code == 0
    assert set(keys.split()) <= set(result)


@pytest.mark.parametrize(
    ("command", "method"),
    [("sim cournot", "auto"), ("sim paper", "paper"), ("solve paper", "central")],
)
def test_every_result_names_its_method(cli, command, method):
    result = cli(*command.split())[1]
    assert result["method"] == method
    assert f"Method: {method} (" in describe(result)


@pytest.mark.parametrize("mode", ["lockstep", "async"])
@pytest.mark.parametrize("step", [5, 1e200])
def test_divergence_says_what_to_try(cli, mode, step):
    algorithm = f"algorithm={{method: paper, mode: {mode}, step_size: {step}}}"
    code, result, _ = cli("sim", "cournot", "--set", algorithm)
    assert (code, result["status"]) == (1, "diverged")
    assert "smaller step_size" in result["message"]
    json.dumps(result, allow_nan=False)


def test_a_game_with_no_equilibrium_diverges():
    alone = {"p": {"agents": {"a": {}}}}
    result = simulate(make_scenario(alone, lambda x, a: x[0], lambda x, a: [1]))
    assert result.status == "diverged"
    assert "no equilibrium" in result.message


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


def test_a_long_wait_shows_progress_even_in_a_log(capfd):
    row = Row(7, 0.0, None, 0.5, 0.25, 0)
    with Progress() as show:
        show(row)
        line = wait_for(lambda: capfd.readouterr().err)
    assert line.startswith("round 7  residual 5.00e-01")


def test_a_run_folder_is_never_overwritten_and_repeats_its_run(cli, tmp_path):
    cli("new", "g")
    first = cli("sim", "g.yaml", "--out", "run")[1]
    kept = {file: file.read_bytes() for file in (tmp_path / "run").iterdir()}
    (tmp_path / "g.py").unlink()
    second = cli("sim", "run/scenario_as_run.yaml", "--out", "run")[1]
    assert second["folder"].endswith("run-2")
    assert (second["rounds"], second["x"]) == (first["rounds"], first["x"])
    assert kept == {file: file.read_bytes() for file in (tmp_path / "run").iterdir()}
    assert cli("sim", "cournot", "--out", "g.yaml")[0] == 2


def test_a_monitor_that_lags_does_not_log_every_round():
    scenario, rows = tune(load_scenario("cournot")).scenario, []
    monitor, estimates = Monitor(scenario, on_row=rows.append, row_every=0.5), np.zeros((10, 10))
    for round_, time in ((1000, 0.0), (1020, 60.0)):
        monitor.observe(
            Sample(round_, time, scenario.agents, estimates, np.zeros(0)), lambda _: estimates
        )
    assert [row.round for row in rows] == [1000, 1020]


def test_version_1_files_still_open(cli, tmp_path):
    shutil.copytree(ROOT / "test" / "stored_v1", tmp_path / "old")
    stored = read_run(tmp_path / "old" / "run", "old")
    assert stored.status == "converged"
    assert cli("report", "old/run")[0] == 0
    assert_near(cli("sim", "old/run/scenario_as_run.yaml")[1]["x"], stored.result["x"], 1e-5)
    assert cli("check", "old/split_n1.yaml")[0] == 0


def test_the_report_is_self_contained_and_writes_figures(cli, tmp_path):
    simulate(load_scenario("cournot"), out="run")
    assert cli("report", "run", "--figures", "pdf")[0] == 0
    page = (tmp_path / "run" / "report.html").read_text()
    assert re.findall(r'src="([^:]*):', page) == ["data"] * 4
    assert f"{COURNOT[3]:.6g}" in page
    assert (tmp_path / "run" / "report_convergence.pdf").read_bytes().startswith(b"%PDF")


def test_the_fitted_rate_of_a_known_contraction(tmp_path):
    algorithm = {"method": "paper", "step_size": 0.05}
    simulate(
        make_scenario({"p": {"agents": {"a": {}}}}, lambda x, a: x @ x, algorithm=algorithm),
        out="run",
    )
    assert read_run(tmp_path / "run", "").fitted_rate()[0] == pytest.approx(0.9, abs=1e-4)


def test_diverged_killed_and_empty_runs_are_overlaid(cli, tmp_path):
    simulate(load_scenario("paper", {"algorithm.step_size": 9}), out="diverged")
    events = [{"at": 0.2, "restart": "red1"}]
    simulate(load_scenario("fleet", {"network.events": events}), out="killed")
    (tmp_path / "killed" / "result.json").unlink()
    shutil.copytree("killed", "empty")
    for name in ("metrics.csv", "estimates.csv"):
        text = (tmp_path / "killed" / name).read_text()
        (tmp_path / "killed" / name).write_text(text[: len(text) // 2])
        (tmp_path / "empty" / name).write_text(text.splitlines(keepends=True)[0])
    assert cli("report", "diverged", "killed", "empty")[0] == 0
    page = (tmp_path / "diverged" / "report.html").read_text()
    assert ">diverged</span>" in page
    assert page.count(">unfinished</span>") == 2
    assert "killed: Paths" in page
    assert "not a run folder" in cli("report", tmp_path)[2]


def test_names_stay_text(cli, tmp_path):
    names = ["=1+1", "<script>x</script>", "$\\frac$", 'a,"b']
    clusters = {"<b>$^$": {"agents": {name: {} for name in names}}}
    simulate(make_scenario(clusters, lambda x, a: x @ x, name="<i>"), out="run")
    with open("run/estimates.csv") as file:
        assert {row["agent"] for row in csv.DictReader(file)} == {"'=1+1", *names[1:]}
    assert list(read_run(tmp_path / "run", "").estimates) == names
    assert cli("report", "run")[0] == 0
    assert not re.search("<script|<b>|<i>", (tmp_path / "run" / "report.html").read_text())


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

"""The page and figures of `mc-game report`."""

import csv
import re
import shutil

import pytest
from oracles import COURNOT

from mc_game_ros import load_scenario, make_scenario, simulate
from mc_game_ros.runs.report.run_log import read_run


def test_the_report_is_self_contained_and_writes_figures(cli, tmp_path):
    simulate(load_scenario("cournot"), out="run")
    assert cli("report", "run", "--figures", "pdf")[0] == 0
    page = (tmp_path / "run" / "report.html").read_text()
    assert re.findall(r'src="([^:]*):', page) == ["data"] * 5
    assert f"{COURNOT[3]:.6g}" in page
    for name in ("convergence", "error", "error_bytes"):
        assert (tmp_path / "run" / f"report_{name}.pdf").read_bytes().startswith(b"%PDF")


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

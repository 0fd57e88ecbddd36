"""What each release stored opens whole, and runs again."""

import csv
import json
import shutil
from pathlib import Path

import pytest
import rich_game
from oracles import ROOT, assert_near
from release import ANSWER, EACH_METHOD_AND_MODE, NEEDS, RELEASES

import mc_game_ros
from mc_game_ros import load_scenario
from mc_game_ros.report.run_log import read_run


def rows(path):
    return list(csv.reader(path.read_text().splitlines()))[1:]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@EACH_METHOD_AND_MODE
def test_a_run_folder_opens_whole_and_runs_again(release, cli, method, mode):
    old, folder = release("sim", method, mode, "old"), Path("old")
    before = contents(folder)

    stored = read_run(folder, "old")
    assert stored.result == json.loads(before["result.json"])
    assert stored.metrics["residual"].tolist() == [
        float(r[3]) for r in rows(folder / "metrics.csv")
    ]
    assert sum(map(len, stored.estimates.values())) == len(rows(folder / "estimates.csv"))

    code, new, _ = cli("sim", folder / "scenario_as_run.yaml", "--out", "new")
    assert (code, new["method"]) == (0, method)
    assert json.loads(Path("new/run.json").read_text())["mode"] == mode
    assert_near([*new["x"], *new["multipliers"]], ANSWER, 1e-4)
    assert old.keys() <= new.keys()
    if method == "paper":
        assert new["step_size"] == old["step_size"]

    assert cli("report", "old", "new", "--out", "both.html")[0] == 0
    assert f"{old['x'][0]:.6g}" in Path("both.html").read_text()
    assert contents(folder) == before


@EACH_METHOD_AND_MODE
def test_split_files_keep_their_settings_and_belong_together(release, cli, method, mode):
    release("split", method, mode, "robots")
    scenarios = {name: load_scenario(f"robots/{name}.yaml") for name in NEEDS}
    for name, scenario in scenarios.items():
        code, facts, _ = cli("check", f"robots/{name}.yaml")
        assert (code, facts["method"], facts["mode"]) == (0, method, mode)
        assert scenario.own_cost(name).given == {"slope": 0.1, "need": NEEDS[name]}
        if method == "paper":
            assert facts["step_size"] == scenario.data["algorithm"]["step_size"]
            assert list(scenario.tuning.penalty) == scenario.data["tuning"]["penalty"]
    assert len({scenario.digest for scenario in scenarios.values()}) == 1


@pytest.mark.parametrize("release", RELEASES[1:], indirect=True)
def test_what_it_stored_of_data_files_functions_and_absolute_values(release, cli):
    scenario = rich_game.write(Path("source"))
    release.command("sim", scenario, "--out", "run")
    release.command("split", scenario, "--out", "parts")
    shutil.rmtree("source")
    assert_near(cli("sim", "run/scenario_as_run.yaml")[1]["x"], rich_game.ANSWER, 1e-5)
    assert cli("report", "run")[0] == 0
    a, b = (load_scenario(f"parts/{name}.yaml") for name in "ab")
    assert a.digest == b.digest
    assert_near(
        [a.own_cost("a").given["want"], b.own_cost("b").given["want"]], [[12, 16], [10, 2]], 0
    )


@pytest.mark.parametrize("name", ["cournot", "cournot_leader", "microgrid", "fleet"])
def test_its_bundled_scenarios_have_the_same_answers(release, cli, name):
    old = cli("solve", release.source / "mc_game_ros/scenario/bundled" / f"{name}.yaml")[1]
    assert_near(cli("solve", name)[1]["x"], old["x"], 1e-6)


def test_its_public_names_and_launch_files_are_all_there(release):
    names = {}
    exec((release.source / "mc_game_ros" / "__init__.py").read_text(), names)
    assert set(names["__all__"]) <= set(mc_game_ros.__all__)
    launch = ROOT / "launch"
    assert all((launch / file.name).is_file() for file in (release.source / "launch").iterdir())


def test_version_1_files_still_open(cli, tmp_path):
    shutil.copytree(Path(__file__).with_name("stored_v1"), tmp_path / "old")
    stored = read_run(tmp_path / "old" / "run", "old")
    assert stored.status == "converged"
    assert cli("report", "old/run")[0] == 0
    assert_near(cli("sim", "old/run/scenario_as_run.yaml")[1]["x"], stored.result["x"], 1e-5)
    assert cli("check", "old/split_n1.yaml")[0] == 0

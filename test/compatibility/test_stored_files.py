"""What each release stored opens whole, and runs again."""

import csv
import json
import shutil
from pathlib import Path

import pytest
import rich_game
from oracles import ROOT, assert_near
from release import ANSWER, FULL_TOLERANCE, NEEDS, RELEASES, STORED, stored_names

import mc_game_ros
from mc_game_ros import load_scenario, simulate
from mc_game_ros.runs.report.run_log import read_run

RUNS = stored_names("sim/*") + stored_names("run/*")
ONE_OF_EACH_KIND = [
    "110b37d/sim/auto_lockstep",
    "110b37d/run/paper_async",
    "733a210/sim/paper_async",
    "733a210/sim/rich",
    "733a210/run/robots",
    "76957ae/sim/sum",
    "76957ae/sim/open",
]


def rows(path):
    return list(csv.reader(path.read_text().splitlines()))[1:] if path.exists() else []


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def method_and_mode(name):
    return Path(name).name.split("_")


@pytest.mark.parametrize("name", RUNS)
def test_a_run_folder_opens_whole(name):
    folder = STORED / name
    run = read_run(folder, "old")
    assert run.result == json.loads((folder / "result.json").read_text())
    assert run.metrics["residual"].tolist() == [float(r[3]) for r in rows(folder / "metrics.csv")]
    for file in ("estimates", "poses", "decisions"):
        assert sum(map(len, getattr(run, file).values())) == len(rows(folder / f"{file}.csv"))
    assert len(run.roster) == len(rows(folder / "roster.csv"))
    assert sum(map(len, run.members.values())) == len(rows(folder / "members.csv"))


@pytest.mark.parametrize("name", stored_names("sim/*_*"))
def test_a_run_folder_runs_again(stored, cli, name):
    folder, (method, mode) = stored(name), method_and_mode(name)
    before = contents(folder)
    old = json.loads(before["result.json"])
    code, new, _ = cli("sim", "old/scenario_as_run.yaml", "--set", FULL_TOLERANCE, "--out", "new")
    assert (code, new["method"]) == (0, method)
    assert json.loads(Path("new/run.json").read_text())["mode"] == mode
    assert_near([*new["x"], *new["multipliers"]], ANSWER, 1e-4)
    assert old.keys() - {"version"} <= new.keys()
    if method == "paper":
        assert new["step_size"] == old["step_size"]
    assert contents(folder) == before


@pytest.mark.parametrize(
    "names",
    [
        pytest.param(ONE_OF_EACH_KIND, id="one_of_each_kind"),
        pytest.param(RUNS, id="all", marks=pytest.mark.slow),
    ],
)
def test_run_folders_are_drawn_beside_one_of_today(stored, cli, names):
    copy = stored(".")
    folders = [copy / name for name in names]
    before = list(map(contents, folders))
    simulate(load_scenario("cournot"), out="new")
    assert cli("report", *folders, "new", "--out", "all.html")[0] == 0
    page = Path("all.html").read_text()
    for folder in folders:
        assert f"{max(json.loads((folder / 'result.json').read_text())['x']):.6g}" in page
    assert list(map(contents, folders)) == before


@pytest.mark.parametrize("name", stored_names("split/*_*"))
def test_split_files_keep_their_settings_and_belong_together(stored, cli, name):
    folder, (method, mode) = stored(name), method_and_mode(name)
    scenarios = {agent: load_scenario(folder / f"{agent}.yaml") for agent in NEEDS}
    for agent, scenario in scenarios.items():
        code, facts, _ = cli("check", folder / f"{agent}.yaml")
        assert (code, facts["method"], facts["mode"]) == (0, method, mode)
        assert scenario.own_cost(agent).given == {"slope": 0.1, "need": NEEDS[agent]}
        if method == "paper":
            assert facts["step_size"] == scenario.data["algorithm"]["step_size"]
            assert list(scenario.tuning.penalty) == scenario.data["tuning"]["penalty"]
    assert len({scenario.digest for scenario in scenarios.values()}) == 1


@pytest.mark.parametrize("release", RELEASES[1:])
def test_what_it_stored_of_data_files_functions_and_absolute_values(stored, cli, release):
    stored(release)
    assert_near(cli("sim", "old/sim/rich/scenario_as_run.yaml")[1]["x"], rich_game.ANSWER, 1e-5)
    a, b = (load_scenario(f"old/split/rich/{name}.yaml") for name in "ab")
    assert a.digest == b.digest
    assert_near(
        [a.own_cost("a").given["want"], b.own_cost("b").given["want"]], [[12, 16], [10, 2]], 0
    )


@pytest.mark.parametrize(
    "name", stored_names("sim/sum") + stored_names("sim/open") + stored_names("run/robots")
)
def test_sums_open_games_and_robots_give_their_answers_again(stored, name):
    old = json.loads((stored(name) / "result.json").read_text())
    scenario = load_scenario("old/scenario_as_run.yaml")
    assert_near(simulate(scenario).x, old["x"], 10 * scenario.algorithm.tolerance)


@pytest.mark.parametrize("name", stored_names("split/sum"))
def test_the_split_files_of_a_sum_belong_together(stored, name):
    scenarios = {file.stem: load_scenario(file) for file in stored(name).glob("*.yaml")}
    assert len({scenario.digest for scenario in scenarios.values()}) == 1
    assert all(scenario.own_cost(agent).own for agent, scenario in scenarios.items())


@pytest.mark.parametrize("name", stored_names("bundled/*.yaml"))
def test_its_bundled_scenarios_have_the_same_answers(stored, cli, name):
    old = cli("solve", stored(Path(name).parent) / Path(name).name)[1]
    assert_near(cli("solve", Path(name).stem)[1]["x"], old["x"], 1e-6)


@pytest.mark.parametrize("release", RELEASES)
def test_its_public_names_and_launch_files_are_all_there(release):
    names = json.loads((STORED / release / "names.json").read_text())
    assert set(names["python"]) <= set(mc_game_ros.__all__)
    assert all((ROOT / "launch" / file).is_file() for file in names["launch"])


def test_version_1_files_still_open(cli, tmp_path):
    shutil.copytree(Path(__file__).with_name("stored_v1"), tmp_path / "old")
    stored = read_run(tmp_path / "old" / "run", "old")
    assert stored.status == "converged"
    assert cli("report", "old/run")[0] == 0
    assert_near(cli("sim", "old/run/scenario_as_run.yaml")[1]["x"], stored.result["x"], 1e-5)
    assert cli("check", "old/split_n1.yaml")[0] == 0


def test_a_file_of_the_users_is_not_taken_for_an_open_games_roster():
    Path("roster.csv").write_text("name,power\nvan1,11\n")
    simulate(load_scenario("cournot"), out=".")
    run = read_run(Path(), "")
    assert (run.manifest["version"], run.roster) == (3, [])

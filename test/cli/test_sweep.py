"""Comparing methods: `mc-game sweep`, and the plots of the error that `report` shares with it."""

import csv
import re
from pathlib import Path

import numpy as np
import pytest
from oracles import assert_near

from mc_game_ros import ScenarioError, load_scenario, simulate
from mc_game_ros.cli.combinations import combinations, names, read_lists
from mc_game_ros.runs.report import errors, page
from mc_game_ros.runs.report.run_log import read_run

METHODS = """
from mc_game_ros import Method

class Plain(Method):
    def __init__(self, agent, alpha):
        super().__init__(agent)
    def send(self):
        return self.x, None
    def step(self, xs, ys):
        raise RuntimeError("=unfinished")

class Heavy(Plain):
    def __init__(self, agent, alpha, beta=0.5):
        super().__init__(agent, alpha)
"""


@pytest.fixture(autouse=True)
def methods(own_folders):
    Path("mine.py").write_text(METHODS)


def table(file):
    return list(csv.DictReader(Path(file).read_text().splitlines()))


def plan(*lists, source="paper", **fixed):
    fixed = {key.replace("__", "."): value for key, value in fixed.items()}
    found = combinations(source, fixed, read_lists(list(lists)), 1)
    return {names(each.values, found): each.changes["algorithm.options"] for each in found}


def test_a_method_gets_only_the_options_that_it_takes():
    found = plan(
        "algorithm.method=paper,mine.py:Plain,mine.py:Heavy",
        "algorithm.options.beta=0.1,0.2",
        "algorithm.step_size=0.05",
        "network.loss=0.3",
        algorithm__options__alpha=1,
    )
    assert found == {
        ("paper, step_size = 0.05", "loss = 0.3"): {},
        ("Plain", "loss = 0.3"): {"alpha": 1},
        ("Heavy, beta = 0.1", "loss = 0.3"): {"alpha": 1, "beta": 0.1},
        ("Heavy, beta = 0.2", "loss = 0.3"): {"alpha": 1, "beta": 0.2},
    }


def test_each_method_may_have_values_of_its_own_or_those_of_the_file():
    Path("g.yaml").write_text(
        "{version: 1, game: {type: cournot, params: {price_intercept: 9}},"
        " clusters: {c: {agents: {a: {a: 1, b: 1}}}},"
        " algorithm: {method: 'mine.py:Heavy', options: {alpha: 3, beta: 4}}}"
    )
    mappings = (
        "{method: auto}, {method: mine.py:Plain}, {method: mine.py:Heavy, options: {beta: 5}}"
    )
    assert plan(f"algorithm={mappings}", source="g.yaml") == {
        ("auto", ""): {},
        ("Plain", ""): {"alpha": 3},
        ("Heavy, beta = 5", ""): {"alpha": 3, "beta": 5},
    }


@pytest.mark.parametrize(
    ("lists", "words"),
    [
        (["algorithm.method=auto,mine.py:Heavy", "algorithm.options.bet=1"], "mean 'beta'"),
        (["algorithm.method=mine.py:Heavy,auto", "algorithm.options.bet=1"], "mean 'beta'"),
        (["algorithm.method=auto,paper"], "no method of the sweep takes options"),
        (["algorithm={method: mine.py:Plain, options: {beta: 1}}"], "no option 'beta'"),
    ],
)
def test_an_option_that_would_be_ignored_is_refused(lists, words):
    with pytest.raises(ScenarioError, match=words):
        plan(*lists, algorithm__options__alpha=1)


def test_one_command_compares_methods_and_shows_those_that_fail(cli):
    methods = "algorithm={method: auto}, {step_size: 9}, {method: mine.py:Plain}"
    settings = "--set", "algorithm.options.alpha=1", "name==x"
    arguments = "--vary", methods, "--seeds", 2, "--figures", "svg", "--out", "s"
    code, answer, _ = cli("sweep", "paper", *arguments, *settings)
    rows = table("s/sweep.csv")
    assert [row["status"] for row in rows[::2]] == ["converged", "diverged", "failed"]
    assert (code, len(answer["files"])) == (0, 9)
    changes = {"algorithm.method": "auto", "algorithm.seed": 1}
    wanted = simulate(load_scenario("paper", changes), record="all").trace
    found = [r for r in table("s/traces.csv") if "auto" in r["algorithm"] and r["seed"] == "1"]
    for key, values in wanted.items():
        assert [float(row[key]) for row in found] == values.tolist()
    assert float(rows[1]["error"]) == wanted["error"][-1]
    assert re.search(rb"^%PDF.*FontFile2", Path("s/error.pdf").read_bytes(), re.S)
    for words in ("step_size = 9 (2/2 diverged)", "Plain (2/2 failed)"):
        assert words in Path("s/error_bytes.svg").read_text()


def run(status, errors_):
    rounds = np.arange(len(errors_))
    return errors.Run.of(status, {**dict.fromkeys(errors.AXES, rounds), "error": np.array(errors_)})


def test_the_median_holds_a_finished_run_and_leaves_out_one_that_diverged():
    runs = [run("converged", [1, 1e-8]), run("max_rounds", [1, 0.5, 0.4, 0.3])]
    runs += [run("converged", [1, 1e-2, 1e-4]), run("diverged", [1, 1e9, 1e99, np.inf])]
    series = errors.Series("_$a$", "<b>", [*runs, errors.Run("invalid", {})])
    figure = errors.one_axis([series], "round")
    thin, median = figure.axes[0].get_lines()
    assert_near(median.get_xydata(), [[0, 1], [1, 1e-2], [2, 1e-4]], 1e-15)
    assert (thin.get_xdata().tolist(), thin.get_marker()) == ([0, 1], "x")
    (label,) = figure.legends[0].get_texts()
    wanted = r"_\$a\$, <b> (1/5 out of rounds, 1/5 diverged, 1/5 refused)"
    assert label.get_text().split() == wanted.split()


def test_a_long_trace_keeps_its_start_and_its_end():
    rounds = run("converged", np.ones(100_001)).trace["round"]
    assert len(rounds) <= 2000
    assert [*rounds[:50], rounds[-1]] == [*range(50), 100_000]


def test_a_report_takes_folders_that_differ_in_their_seeds_together(cli):
    folders = {f"auto_seed{k}": {"algorithm.seed": k} for k in (1, 2)}
    folders["lossy"] = {"network.loss": 0.1}
    for name, changes in folders.items():
        simulate(load_scenario("cournot", changes), out=name)
    series = page._series([read_run(Path(name), name) for name in folders])
    assert [(each.label, len(each.runs)) for each in series] == [("auto", 2), ("lossy", 1)]

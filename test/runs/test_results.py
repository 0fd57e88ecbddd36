import json

import numpy as np
import pytest
from oracles import COURNOT, PROBLEMS, assert_near

from mc_game_ros import load_scenario, make_scenario, simulate, solve
from mc_game_ros.cli.main import main
from mc_game_ros.runs.describe import describe
from mc_game_ros.runs.monitor import Monitor
from mc_game_ros.verify.prepare import prepare
from mc_game_ros.verify.sample import Sample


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
    scenario, rows = prepare(load_scenario("cournot")).scenario, []
    monitor, estimates = Monitor(scenario, on_row=rows.append, row_every=0.5), np.zeros((10, 10))
    for round_, time in ((1000, 0.0), (1020, 60.0)):
        monitor.observe(
            Sample(round_, time, scenario.agents, estimates, np.zeros(0)), lambda _: estimates
        )
    assert [row.round for row in rows] == [1000, 1020]


def towards_five(x, agent):
    return ((x[agent.block].reshape(2, -1)[agent.index] - 5) ** 2).sum()


def test_no_advice_to_tune_a_step_that_was_tuned(cli):
    settings = "algorithm.method=paper", "algorithm.max_rounds=5"
    cli("sim", "cournot", "--set", *settings, "--out", "run")
    assert "step_size" not in cli("sim", "run/scenario_as_run.yaml")[1]["message"]
    given = cli("sim", "run/scenario_as_run.yaml", "--set", "algorithm.step_size=0.01")[1]
    assert "step_size: auto" in given["message"]


def test_entries_are_shown_by_agent_where_they_belong_to_agents(cli, capsys, tmp_path):
    assert_near(simulate(load_scenario("cournot")).by_agent["company_b"]["b2"], COURNOT[5:6], 1e-5)
    own = make_scenario({"team": {"agents": {"a": {}, "b": {}}, "dim": 4}}, towards_five)
    assert list(solve(own).by_agent["team"]) == ["a", "b"]
    assert solve(load_scenario(PROBLEMS / "logistic.yaml")).by_agent == {}

    main(["sim", "microgrid", "--out", "run"])
    shown = capsys.readouterr().out.split("harbour_battery")[1].split("village")[0]
    assert abs(np.array(shown.split(), dtype=float).reshape(24).sum()) < 0.01
    cli("report", "run")
    page = (tmp_path / "run" / "report.html").read_text()
    assert "<td>campus_chp</td>" in page and "<h2>Decisions</h2>" in page

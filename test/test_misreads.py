"""Keys in the wrong place, results by agent, and advice that fits."""

import warnings

import numpy as np
import pytest
import yaml
from oracles import ANSWERS, COURNOT, PROBLEMS, assert_near

from mc_game_ros import ScenarioError, load_scenario, make_scenario, simulate, solve
from mc_game_ros.cli.main import main


def towards_five(x, agent):
    return ((x[agent.block].reshape(2, -1)[agent.index] - 5) ** 2).sum()


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_an_agents_constraints_bind_its_own_entries(method):
    scenario = load_scenario(PROBLEMS / "agent_limit.yaml", {"algorithm.method": method})
    assert_near(simulate(scenario).x, ANSWERS["agent_limit"]["x"], 1e-5)


def test_they_add_to_the_clusters_and_reach_every_split_file(cli, tmp_path):
    own = {"A_ub": [[1, 1]], "b_ub": [2], "lower": [1.5, None]}
    team = {"agents": {"a": {}, "b": {"constraints": own}}, "dim": 4, "constraints": {"upper": 4}}
    assert_near(solve(make_scenario({"team": team}, towards_five)).x, [4, 4, 1.5, 0.5], 1e-6)
    cli(
        "split",
        "cournot",
        "--set",
        "clusters.company_a.agents.a1.constraints={upper: 2}",
        "--out=p",
    )
    rival = yaml.safe_load((tmp_path / "p" / "c1.yaml").read_text())
    assert rival["clusters"]["company_a"]["agents"]["a1"] == {"constraints": {"upper": 2}}
    assert load_scenario("p/c1.yaml").digest == load_scenario("p/a1.yaml").digest


@pytest.mark.parametrize(
    ("own", "more", "words"),
    [
        ({"upper": 2}, {"dim": 3}, "cannot be shared among 2 agents"),
        ({"uper": 2}, {}, "a.constraints.uper: unknown key 'uper'; did you mean 'upper'"),
        ({"upper": [1, 2]}, {}, "expected 1 number"),
        ({"upper": 2}, {"constraints": {"lower": 3}}, "empty"),
        ({}, {"upper": 2}, "belongs under a cluster's or an agent's `constraints`"),
    ],
)
def test_constraints_that_cannot_be_read_are_refused(own, more, words):
    with pytest.raises(ScenarioError, match=words):
        make_scenario(
            {"team": {"agents": {"a": {"constraints": own}, "b": {}}, **more}}, towards_five
        )


def test_a_setting_among_the_parameters_is_warned_of_unless_the_cost_reads_it():
    team = {"team": {"agents": {"a": {"upper": 2}, "b": {"upper": 2}}}}
    with pytest.warns(UserWarning, match="agents.b.upper is taken for a parameter"):
        make_scenario(team, towards_five)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        make_scenario(team, lambda x, agent: agent.params["upper"] * x @ x)


def test_a_cost_that_is_not_callable(cli, tmp_path):
    with pytest.raises(ScenarioError, match="cost must be a function"):
        make_scenario({"A": {"agents": {"a": {}}}}, "cournot")
    (tmp_path / "g.py").write_text("cost = 3.5")
    (tmp_path / "s.yaml").write_text(
        "{version: 1, game: {type: g.py}, clusters: {A: {agents: {a: }}}}"
    )
    assert "not callable: 3.5" in cli("sim", "s.yaml")[2]


def test_no_advice_to_tune_a_step_that_was_tuned(cli):
    settings = "algorithm.method=paper", "algorithm.max_rounds=5"
    cli("sim", "cournot", "--set", *settings, "--out", "run")
    assert "step_size" not in cli("sim", "run/scenario_as_run.yaml")[1]["message"]
    given = cli("sim", "run/scenario_as_run.yaml", "--set", "algorithm.step_size=0.01")[1]
    assert "step_size: auto" in given["message"]


@pytest.mark.parametrize("name", ["svm_slack", "braess", "zs_rps"])
def test_check_does_not_doubt_a_game_that_is_merely_monotone(name, cli):
    code, facts, _ = cli("check", PROBLEMS / f"{name}.yaml")
    assert (code, facts["warnings"]) == (0, [])
    assert facts["mu"] >= 0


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

"""The files of plans, written and read back."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mc_game_ros import load_scenario
from mc_game_ros.protocol.plans.plan import Plan, PlanRecord
from mc_game_ros.protocol.plans.terms import Terms
from mc_game_ros.runs import plan_files
from mc_game_ros.runs.plan_files import HeardPlan
from mc_game_ros.runs.report.run_log import read_run
from mc_game_ros.runs.run_folder import RunFolder

NAN = np.nan
GAME = """
version: 1
game: {type: cost.py}
clusters:
  "=north": {agents: {"-a": {}}, dim: 2}
  south: {agents: {b: {}}, dim: 2}
shared_constraints:
  A_ub: [[1, 0, -1, 0]]
  b_ub: [7]
  total: {lower: [1, 2], upper: [30, 40]}
algorithm: {mode: async, continuous: true}
"""
X = np.array([1.0, 2, 3, 4])


@pytest.fixture
def scenario(tmp_path):
    (tmp_path / "cost.py").write_text("def cost(x, agent):\n    return x @ x\n")
    (tmp_path / "game.yaml").write_text(GAME)
    return load_scenario(tmp_path / "game.yaml")


@pytest.fixture
def folder(scenario, tmp_path):
    return RunFolder(tmp_path / "run", scenario, "sim")


def heard(scenario, step, own, x=X, late=()):
    space, records = scenario.game.space, {}
    for name, values in own.items():
        block = X[space.cluster_of[name].block]
        plan = Plan(step, np.array(values), block, block / 10, np.arange(5.0), late)
        records[name] = PlanRecord(plan, 0, 0.25, Terms(), tuple(own), {}, {})
    return HeardPlan(step / 2, records, space, x)


def test_plans_come_back_as_arrays_with_nan_for_what_was_not_heard(scenario, folder):
    assert read_run(folder.path, "").plans is None
    assert not list(folder.path.glob("plan*"))
    folder.add_plans([heard(scenario, 3, {"b": [5.0]}, x=None)])
    folder.add_plans([heard(scenario, 4, {"-a": [1.0, 2, 3], "b": [6.0]}, late=("b",))])
    assert (folder.path / "plans.csv").read_text().splitlines() == [
        "step,serial,time,agent,seconds,late,own0,own1,own2",
        "3,0,1.5,b,0.25,0,5,,",
        "4,1,2.0,'-a,0.25,0,1,2,3",
        "4,1,2.0,b,0.25,1,6,,",
    ]
    assert "4,1,'=north,1,2,0.2\n" in (folder.path / "plan_prices.csv").read_text()
    plans = read_run(folder.path, "").plans
    assert_array_equal([plans.steps, plans.times], [[3, 4], [1.5, 2]])
    assert_array_equal(plans.own["-a"], [[NAN] * 3, [1, 2, 3]])
    assert_array_equal(plans.own["b"], [[5], [6]])
    assert_array_equal([plans.seconds["-a"], plans.late["b"]], [[NAN, 0.25], [False, True]])
    assert_array_equal(plans.decisions["=north"], [[NAN, NAN], [1, 2]])
    assert_array_equal(plans.prices["south"], [[0.3, 0.4]] * 2)
    expected = {
        "b_ub": ([7], [-2], [0]),
        "total.upper": ([30, 40], [4, 6], [1, 2]),
        "total.lower": ([1, 2], [4, 6], [3, 4]),
    }
    for key, figures in expected.items():
        found = np.array([each[key] for each in (plans.limits, plans.uses, plans.multipliers)])
        assert_array_equal(found[:, 1], figures)
        assert np.isnan(found[:, 0]).all()


def test_a_step_that_was_solved_again_is_read_as_its_last_plan_alone(scenario, folder):
    owns = [(1, {"-a": [1.0], "b": [2.0]}), (2, {"-a": [3.0], "b": [4.0]}), (1, {"b": [5.0]})]
    folder.add_plans([heard(scenario, *each) for each in owns])
    plans = read_run(folder.path, "").plans
    assert_array_equal(plans.steps, [1, 2])
    assert_array_equal([plans.own["-a"], plans.own["b"]], [[[NAN], [3]], [[5], [4]]])


def test_past_their_limit_all_three_files_keep_the_same_plans(scenario, folder, monkeypatch):
    monkeypatch.setattr(plan_files, "_MOST_NUMBERS", 0)
    folder.add_plans([heard(scenario, step, {"b": [step]}) for step in range(100)])
    assert len(read_run(folder.path, "").plans.steps) == 100
    folder.add_plans([heard(scenario, step, {"b": [step]}) for step in range(100, 300)])
    plans = read_run(folder.path, "").plans
    assert len(plans.steps) <= 100
    assert_array_equal(plans.steps[-50:], range(250, 300))
    assert_array_equal(plans.own["b"][:, 0], plans.steps)
    assert np.isfinite(plans.prices["south"]).all() and np.isfinite(plans.limits["b_ub"]).all()

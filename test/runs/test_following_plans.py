"""The monitor and the run folder follow plans, in virtual time."""

import csv
import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
from harness import SMALL
from numpy.testing import assert_allclose, assert_array_equal
from oracles import small_cournot

from mc_game_ros import Simulation, load_scenario
from mc_game_ros.protocol.codec.reports import pack_plan_report, unpack_plan_report
from mc_game_ros.protocol.messages import Drop
from mc_game_ros.runs.report.page import write_report
from mc_game_ros.runs.report.run_log import read_run
from mc_game_ros.runs.sampler import AsyncSampler

LIVE = {"mode": "async", "continuous": True, "leave_after": 2}
CAP = {"A_ub": [[1, 1, 1]], "b_ub": [50]}


@pytest.fixture
def small(tmp_path):
    (tmp_path / "small.yaml").write_text(SMALL)
    return lambda **algorithm: load_scenario(
        tmp_path / "small.yaml", {"algorithm": LIVE | algorithm}
    )


@pytest.fixture
def on_the_wire(monkeypatch):
    """Reports of plans go through their frames, and then through what the test sets."""
    original = AsyncSampler.report

    def install(change=lambda report: report):
        def report(sampler, given, now):
            if given.plan is not None:
                setup = sampler.monitor.scenario.setup(0)
                frame = pack_plan_report(given, setup)
                assert unpack_plan_report(frame[:-8], given.agent, setup) is Drop.WRONG_SIZE
                given = change(unpack_plan_report(frame, given.agent, setup))
            if given is not None:
                original(sampler, given, now)

        monkeypatch.setattr(AsyncSampler, "report", report)

    return install


def plan(sim, step, own=None, without=(), pause=0.6, **values):
    """Returns each agent's plan. The pause is long enough for the monitor to measure each."""
    agents = {name: agent for name, agent in sim.agents.items() if name not in without}
    for name, agent in agents.items():
        agent.replan(step, (own or {}).get(name), **values)
    assert sim.advance(30, lambda: all(a.plan and a.plan.step == step for a in agents.values()))
    sim.advance(pause)
    return {name: agent.plan for name, agent in agents.items()}


def measured(folder):
    with (folder / "metrics.csv").open() as file:
        return {int(row["plan"]): row for row in csv.DictReader(file) if row["plan"]}


def test_each_plan_is_measured_in_its_own_game(small, on_the_wire, tmp_path):
    out = tmp_path / "run"
    on_the_wire()
    with Simulation(small(), out) as sim:
        sim.advance(1)
        plan(sim, 0, public={"price_intercept": 200})
        plan(sim, 1, {"n1": {"b": 30}})
        plan(sim, 2, shared=CAP)
        sim.agents["s1"].set_limits({"upper": 5})
        plan(sim, 3, shared={"A_ub": [], "b_ub": []})
    (free, _), (dearer, _) = small_cournot(200), small_cournot(200, b=30)
    capped, price = small_cournot(200, b=30, cap=50)
    plans = read_run(out, "").plans
    own = np.hstack([plans.own[name] for name in ("n1", "n2", "s1")])
    assert_allclose(own[:3], [free, dearer, capped], rtol=1e-5)
    assert own[3, 2] == pytest.approx(5)
    assert_allclose(plans.prices["north"][:, 0], [0, 0, price, 0], rtol=1e-5)
    assert_array_equal(plans.limits["b_ub"][:, 0], [np.nan, np.nan, 50, np.nan])
    rows = measured(out)
    assert list(rows) == [0, 1, 2, 3]
    for row in rows.values():
        assert float(row["residual"]) < 1e-4 and abs(float(row["nash_gap"])) < 1e-6
        assert row["residual_is_estimate"] == "0"
    result = json.loads((out / "result.json").read_text())
    assert result["message"] == "The figures are those of plan 3."
    assert_allclose(result["x"], own[3])
    assert read_run(out, "").fitted_rate() is None
    assert "plan 3" in write_report([out], tmp_path / "report.html")[0].read_text()


def test_the_gap_of_a_wrong_plan_is_what_a_cluster_could_save(small, on_the_wire, tmp_path):
    """North's cost has the curvature 2a + 2 = 6 in n1, and south's answer moves by 1/4 of that."""
    on_the_wire(lambda r: replace(r, estimates=[r.estimates[-1] + [1, 0, 0]]))
    with Simulation(small(), tmp_path / "run") as sim:
        plan(sim, 0, public={"price_intercept": 200})
    assert float(measured(tmp_path / "run")[0]["nash_gap"]) == pytest.approx(3 + 1 / 8, rel=1e-4)


@pytest.mark.parametrize("record", ["sampled", "all"])
def test_quick_plans_are_all_kept_and_few_are_measured(small, tmp_path, record):
    with Simulation(small(record=record), out := tmp_path / "run") as sim:
        sim.advance(0.3)
        for step in range(30):
            plan(sim, step, pause=0.05, public={"price_intercept": 200 + step})
        seconds = sim.time
    plans = read_run(out, "").plans
    assert_array_equal(plans.steps, range(30))
    assert_allclose(plans.own["s1"][:, 0], [small_cournot(200 + k)[0][2] for k in range(30)], 1e-5)
    assert len((out / "plans.csv").read_text().splitlines()) == 1 + 3 * 30
    assert 29 in (rows := measured(out)) and len(rows) <= 2 + seconds / 0.5 < 30


def test_a_private_cost_leaves_an_estimate(small, on_the_wire, tmp_path):
    def hide(report):
        return (
            replace(report, plan=report.plan._replace(params=None))
            if report.agent == "n2"
            else report
        )

    on_the_wire(hide)
    with Simulation(small(), tmp_path / "run") as sim:
        plan(sim, 0, {"n2": {"b": 40}}, shared=CAP)
        plan(sim, 1, {"n2": {"b": 20}}, public={"price_intercept": 300})
    for row in (measured(tmp_path / "run")[step] for step in (0, 1)):
        assert (row["nash_gap"], row["residual_is_estimate"]) == ("", "1")
        assert float(row["residual"]) < 1e-3


@pytest.mark.parametrize("lost", ["n1", "s1"])
def test_a_lost_report_leaves_no_figures_and_costs_no_other_row(small, on_the_wire, tmp_path, lost):
    on_the_wire(lambda r: None if (r.agent, r.plan.plan.step) == (lost, 0) else r)
    with Simulation(small(), out := tmp_path / "run") as sim:
        plan(sim, 0, pause=3, shared=CAP)
        plan(sim, 1)
    rows, plans = measured(out), read_run(out, "").plans
    assert (rows[0]["residual"], rows[0]["nash_gap"]) == ("nan", "")
    assert float(rows[1]["residual"]) < 1e-4
    assert [name for name, own in plans.own.items() if np.isnan(own).any()] == [lost]
    assert np.isnan(plans.limits["b_ub"][0, 0]) == (lost == "n1")


def test_late_absent_and_restarted_agents(small, tmp_path):
    with Simulation(small(), out := tmp_path / "run") as sim:
        plan(sim, 0, without=["n2"], public={"price_intercept": 200})
        sim.crash("n2")
        sim.advance(4)
        plan(sim, 1, without=["n2"], public={"price_intercept": 300})
        sim.restart("n2")
        sim.advance(3)
        plan(sim, 2)
    plans, rows = read_run(out, "").plans, measured(out)
    assert_array_equal([plans.late["n1"], plans.late["n2"]], [[0, 0, 0], [1, 0, 0]])
    expected = [small_cournot(200)[0][1], np.nan, small_cournot(300)[0][1]]
    assert_allclose(plans.own["n2"][:, 0], expected, rtol=1e-5)
    assert [float(rows[step]["residual"]) < 1e-4 for step in range(3)] == [True] * 3
    assert (out / "metrics.csv").read_text().splitlines()[-3].endswith(",0")  # no row between


def test_a_newcomer_has_rows_from_its_first_plan(small, tmp_path):
    with Simulation(small(open=True), out := tmp_path / "run") as sim:
        plan(sim, 0, public={"price_intercept": 200})
        sim.join("s2", "south", {"a": 1.0, "b": 9})
        sim.advance(5)
        last = plan(sim, 1)
    plans = read_run(out, "").plans
    assert_allclose(plans.own["s2"][:, 0], [np.nan, last["s1"].own[0]], rtol=1e-5)
    assert float(measured(out)[1]["residual"]) < 1e-4


@pytest.mark.parametrize("need", [30, 10_000])
def test_a_sum_has_each_members_part_and_the_limit_of_each_plan(on_the_wire, tmp_path, need):
    """A van that needs more than it can get takes no part, and holds up no row."""
    bundled = load_scenario("charging")
    vans = {c.name: c.agents[:2] for c in bundled.game.space.clusters}
    changes = {"algorithm": LIVE, "shared_constraints.total.upper": 40}
    for cluster, names in vans.items():
        given = bundled.data["clusters"][cluster]["agents"]
        changes[f"clusters.{cluster}.agents"] = {name: given[name] for name in names}
    last = vans["south"][1]
    changes["clusters.south.agents"][last]["need"] = need
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        on_the_wire()
        sim = Simulation(load_scenario("charging", changes), out := tmp_path / "run")
    without = [last] * (need > 30)
    with sim:
        plan(sim, 0, without=without, public={"wear": 0.4})
        found = plan(sim, 1, without=without, pause=0, shared={"total": {"upper": 20}})
    plans, rows = read_run(out, "").plans, measured(out)
    assert plans.own.keys() == found.keys()
    assert_array_equal(plans.limits["total.upper"], [[40] * 24, [20] * 24])
    load = sum(plans.own.values())
    assert_allclose(plans.uses["total.upper"], load, atol=1e-5)
    assert load[1].max() == pytest.approx(20, rel=1e-5)
    assert_allclose(plans.prices["east"][1], found[vans["east"][0]].price)
    for row in (rows[0], rows[1]):
        assert float(row["residual"]) < 1e-5
        assert row["residual_is_estimate"] == str(len(without))

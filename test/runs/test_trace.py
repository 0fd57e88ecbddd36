"""A run's error, bytes and gradient calls, round by round."""

import csv
import pickle
from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from oracles import COURNOT, PROBLEMS, assert_near, bundled, matrix_of, paper_iterates
from own_methods import PushPull

from mc_game_ros import ScenarioError, load_scenario, make_scenario, simulate
from mc_game_ros.protocol.codec import pieces
from mc_game_ros.runs import run_folder, trace
from mc_game_ros.runs.monitor import Monitor
from mc_game_ros.runs.report.run_log import read_run
from mc_game_ros.runs.sampler import AsyncSampler, LockstepSampler
from mc_game_ros.sim.network import VirtualNetwork
from mc_game_ros.verify.central.solve import answer
from mc_game_ros.verify.prepare import prepare

AGENTS = {"network.delay": 1e-9}  # any fault at all makes the simulator run the agents themselves
ASYNC = {"algorithm.mode": "async"}


def worst(estimates):
    return np.linalg.norm(estimates - COURNOT, axis=1).max()


def column(file, key):
    return [row[key] for row in csv.DictReader(Path(file).read_text().splitlines())]


@pytest.mark.parametrize("changes", [{}, {"network.loss": 0.1}], ids=["perfect", "lossy"])
def test_the_error_is_that_of_the_papers_equations(changes):
    start = {"algorithm.initial": 0, "algorithm.max_rounds": 305}
    found = simulate(load_scenario("paper", start | changes), record="all").trace
    assert found["round"].tolist() == list(range(306))
    for k in (0, 1, 19, 20, 21, 300, 305):
        assert_near(found["error"][k], worst(paper_iterates(bundled("paper"), 0.1, k)), 1e-9)
    assert found["gradient_calls"].tolist() == list(range(10, 3070, 10))
    # 20 x frames of 5 + 10 doubles; 10 y frames of 6, and of 4 or 3 more. Resends come on top.
    least = 8 * (20 * 15 + 4 * 10 + 6 * 9) * found["round"]
    assert (found["bytes"][1:] > least[1:]).all() if changes else (found["bytes"] == least).all()


@pytest.mark.parametrize(
    "source", ["paper", "cournot", PROBLEMS / "kelly.yaml", PROBLEMS / "mix5.yaml"]
)
def test_the_shortcut_and_the_agents_agree_on_every_round(source):
    quick, true = (simulate(load_scenario(source, c), record="all") for c in ({}, AGENTS))
    for key in ("round", "bytes", "gradient_calls"):
        assert quick.trace[key].tolist() == true.trace[key].tolist()
    assert_near(quick.trace["error"], true.trace["error"], 1e-6)
    assert_near(quick.trace["time"], true.trace["time"], 1e-5)
    assert true.trace["round"].tolist() == list(range(true.rounds + 1))


def test_a_users_method_is_counted_as_the_paper_is():
    own = {"algorithm.method": PushPull, "algorithm.options": {"alpha": 0.1}}
    ours, theirs = (
        simulate(load_scenario("paper", {"algorithm.max_rounds": 45} | c), record="all").trace
        for c in ({}, own)
    )
    for key in ("gradient_calls", "error"):
        assert_near(theirs[key], ours[key], 1e-9)


@pytest.mark.parametrize("changes", [{}, {"network.loss": 0.3}, ASYNC | {"network.loss": 0.3}])
def test_recording_changes_nothing_and_the_sample_is_part_of_the_whole(changes):
    some, whole = (simulate(load_scenario("cournot", changes), record=r) for r in (None, "all"))
    assert some.to_dict() == whole.to_dict()
    assert list(some.trace) == ["round", "time", "error", "bytes", "gradient_calls"]
    for key in () if "algorithm.mode" in changes else some.trace:  # async reports differ in age
        assert_near(some.trace[key], whole.trace[key][some.trace["round"]], 0)
    last = [whole.trace[key][-1] for key in ("round", "bytes", "gradient_calls")]
    assert last == [whole.rounds, whole.bytes, whole.gradient_calls]
    assert_near(whole.trace["error"][-1], worst(matrix_of(whole.estimates)), 1e-9)


def test_async_rounds_are_what_an_onlooker_sees(monkeypatch):
    network = {"loss": 0.3, "rates": {"a1": 30, "b1": 150}, "events": [{"at": 0.2, "stop": "c3"}]}
    changes = ASYNC | {"network": network, "algorithm.max_rounds": 28}
    seen, sent, plain = {}, Counter(), VirtualNetwork._send

    def watch(self, core, sends):
        plain(self, core, sends)
        sent[0] += sum(len(part) for _, frame in sends for part in pieces.messages(frame))
        if self.now < 0.1:  # later, the agent that stops takes steps that it never reports
            agents = [each.runner.agent for each in self.cores.values()]
            xs = np.array([agent.outcome.x for agent in agents])
            seen[max(agent.round for agent in agents)] = self.now, worst(xs), sent[0]

    monkeypatch.setattr(VirtualNetwork, "_send", watch)
    result = simulate(load_scenario("paper", changes), record="all")
    assert result.trace["round"].tolist() == list(range(result.rounds + 1))
    assert len(seen) > 10
    for k in list(seen)[:-1]:
        assert_near([result.trace[key][k] for key in ("time", "error", "bytes")], seen[k], 1e-6)


def test_async_rounds_go_on_after_all_have_restarted():
    events = [{"at": 1, "restart": ["company_a", "company_b", "company_c"]}]
    result = simulate(load_scenario("cournot", ASYNC | {"network.events": events}), record="all")
    rounds, after = result.trace["round"].tolist(), result.trace["time"] > 1.001
    assert rounds[: rounds.index(90)] == list(range(90))
    assert result.trace["round"][after].tolist() == list(range(1, result.rounds + 1))
    assert result.trace["error"][after][0] > 10
    for key in ("time", "bytes", "gradient_calls"):
        assert (np.diff(result.trace[key]) >= 0).all()


def test_async_rounds_do_not_repeat_when_the_quickest_agent_restarts():
    network = {"rates": {"a1": 110}, "events": [{"at": 1, "restart": "a1"}]}
    result = simulate(load_scenario("cournot", ASYNC | {"network": network}), record="all")
    assert result.trace["round"].tolist() == list(range(result.rounds + 1))


def counted(calls, **algorithm):
    def gradient(x, agent):
        calls.append(agent.name)
        return 2 * (x[agent.block] - 1) + 0.1 * x.sum() + 0.1 * x[agent.block].sum()

    def cost(x, agent):
        return ((x[agent.block] - 1) ** 2).sum() + 0.1 * x.sum() * x[agent.block].sum()

    clusters = {name: {"agents": {name * 2: {}}, "dim": 6} for name in "pq"}
    return make_scenario(clusters, cost, gradient, algorithm=algorithm)


def test_curvature_counts_as_gradient_calls_and_the_monitors_work_does_not():
    calls = []
    result = simulate(counted(calls), record="all", out="run")
    steps = np.diff(result.trace["gradient_calls"])
    assert steps[steps > 0][0] >= 2 * (1 + 6)
    assert result.gradient_calls == simulate(counted([])).gradient_calls < len(calls)


def test_the_answer_is_sought_only_when_it_is_needed(monkeypatch):
    calls = []
    result = simulate(counted(calls))
    before = len(calls)
    assert (result.to_dict()["rounds"], len(calls)) == (result.trace["round"][-1], before)
    errors = pickle.loads(pickle.dumps(result)).trace["error"]
    assert len(calls) > before
    monkeypatch.setattr(trace, "_MOST_KEPT", 30)
    assert_near(simulate(counted([])).trace["error"], errors, 1e-9)


@pytest.mark.parametrize("changes", [AGENTS, ASYNC], ids=["lockstep", "async"])
def test_a_lost_report_leaves_a_hole_that_is_named(monkeypatch, changes):
    scenario = load_scenario("paper", changes | {"algorithm.max_rounds": 70})
    whole = simulate(scenario, record="all").trace
    sampler, last = (AsyncSampler, 20) if changes is ASYNC else (LockstepSampler, 40)
    plain = sampler.report

    def lose(self, report, now):
        if report.agent != "b2" or not last - 5 < report.round <= last + 1:
            plain(self, report, now)

    monkeypatch.setattr(sampler, "report", lose)
    result = simulate(scenario, record="all")
    rounds = result.trace["round"]
    lacking = sorted(set(whole["round"].tolist()) - set(rounds.tolist()))
    assert last - 2 in lacking
    assert len(lacking) <= 20
    assert f"The trace lacks rounds {lacking[0]} to {lacking[-1]}," in result.message
    for key in whole:
        assert_near(result.trace[key], whole[key][rounds], 0)


def test_a_monitor_that_lacks_the_costs_has_every_round_and_no_error():
    scenario = prepare(load_scenario("cournot", AGENTS | {"algorithm.record": "all"})).scenario
    blind = replace(scenario, game=scenario.game.without(scenario.agents))
    monitor = Monitor(blind, reference=partial(answer, blind))
    VirtualNetwork(scenario, monitor).run()
    found = monitor.result.trace
    assert found["round"].tolist() == list(range(monitor.result.rounds + 1))
    assert np.isnan(found["error"]).all()


def test_a_monitor_that_starts_late_has_the_times_of_the_rounds_before(monkeypatch):
    changes = ASYNC | {"algorithm.record": "all", "network.events": [{"at": 2, "restart": "a2"}]}
    scenario, kept = prepare(load_scenario("cournot", changes)).scenario, []
    with monkeypatch.context() as patch:
        take = AsyncSampler.report
        patch.setattr(AsyncSampler, "report", lambda *all_: (kept.append(all_[1]), take(*all_)))
        VirtualNetwork(scenario, early := Monitor(scenario)).run()
    sampler = AsyncSampler(late := Monitor(scenario), 100.0, None)
    for report in kept:
        sampler.report(report, 100.0)
    sampler.poll(100.0)
    assert late.result.time == pytest.approx(early.result.time, abs=0.2)
    assert_near(late.result.trace["time"], early.result.trace["time"], 0.2)


def test_async_agents_that_keep_only_a_sample_are_named():
    some, whole = (load_scenario("cournot", ASYNC | c) for c in ({}, {"algorithm.record": "all"}))
    monitor = Monitor(prepare(whole).scenario)
    VirtualNetwork(prepare(some).scenario, monitor).run()
    assert monitor.result.status == "failed"
    assert "the agents need record: all" in monitor.result.message


@pytest.mark.parametrize("record", ["sampled", "all"])
def test_a_run_folder_keeps_the_trace(cli, record):
    code, result, _ = cli("sim", "paper", "--record", record, "--out", "run")
    wanted = simulate(load_scenario("paper"), record=record).trace
    for key, values in read_run(Path("run"), "").trace.items():
        assert values.tolist() == wanted[key].tolist()
        assert record == "sampled" or values.tolist() == result["trace"][key]
    rounds = list(map(str, wanted["round"]))
    assert (code, "300" in rounds) == (0, record == "all")
    assert (
        column("run/metrics.csv", "round") == column("run/estimates.csv", "round")[::10] == rounds
    )


def test_the_estimates_of_a_long_run_stay_bounded(monkeypatch):
    monkeypatch.setattr(run_folder, "_MOST_NUMBERS", 100 * 100)
    result = simulate(load_scenario("paper"), record="all", out="run")
    rounds = column("run/estimates.csv", "round")[::10]
    assert (len(rounds) <= 100, rounds[-1]) == (True, str(result.rounds))
    assert len(column("run/trace.csv", "round")) == result.rounds + 1


def test_a_diverging_run_has_its_trace():
    result = simulate(load_scenario("paper", {"algorithm.step_size": 0.5}), record="all")
    assert result.status == "diverged"
    assert len(result.trace["error"]) == result.rounds + 1
    assert result.trace["error"][-1] > 1e9


def test_another_word_for_record_is_refused():
    with pytest.raises(ScenarioError, match='"sampled" or "all"'):
        simulate(load_scenario("paper"), record="every")

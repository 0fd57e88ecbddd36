"""What a core does while a job is out, as it is for as long as a slow cost takes."""

import pytest
from cores import cores_of, deliver, post, tick
from live_game import LIVE
from oracles import assert_near

from mc_game_ros import make_scenario
from mc_game_ros.protocol.events import JobDone, SetLimits, SetParams, Tick
from mc_game_ros.reasons import Cause

UPPER = 1  # the place of the bound among the limits


@pytest.fixture
def pair():
    """Settled on 3 after one second. They note each call of a cost."""
    calls = []

    def cost(x, agent):
        calls.append(agent.name)
        return (x[0] - agent.params["want"]) ** 2

    team = {"agents": {"p": {"want": 1}, "q": {"want": 5}}, "dim": 1}
    cores = cores_of(make_scenario({"team": team}, cost, algorithm=LIVE))
    for step in range(100):
        for core in cores.values():
            for edge, frame in tick(core, step / 100):
                deliver(cores, edge, frame, step / 100)
    assert cores["p"].snapshot.is_settled
    calls.clear()
    return cores["p"], calls


def test_only_jobs_call_a_cost_and_meanwhile_the_agent_shows_that_it_is_alive(pair):
    core, calls = pair
    job = core.handle(Tick(), 1.5).job
    meanwhile = [core.handle(Tick(), now) for now in (1.6, 1.7, 2.2)]
    assert [(bool(each.sends), each.job) for each in meanwhile] == [
        (True, None), (False, None), (True, None),
    ]  # fmt: skip
    assert_near(core.snapshot.standing.handout.own, [3], 1e-5)
    assert not calls
    JobDone.of(job)
    assert set(calls) == {"p"}


def test_changes_wait_their_turn_and_the_newest_replaces_those_before_it(pair):
    core, calls = pair
    job, before = core.handle(Tick(), 1.5).job, core.snapshot
    first, second = SetParams({"want": 7}), SetParams({"want": 9})
    assert not core.handle(first, 1.5).replies
    assert core.handle(second, 1.5).replies == [(first, None)]
    assert (core.snapshot.changes, core.snapshot.is_settled, calls) == ((second.values,), False, [])
    assert before.is_settled
    post(core, JobDone.of(job), 1.5)
    assert (core.snapshot.changes, core.snapshot.cost.given["want"]) == ((), 9)


@pytest.mark.parametrize(("bound", "is_kept"), [(4, True), (2, False)])
def test_a_decision_that_breaks_a_new_limit_is_withheld_at_once(pair, bound, is_kept):
    core, _ = pair
    job = core.handle(Tick(), 1.5).job
    core.handle(SetLimits(lambda _: {UPPER: bound}), 1.5)
    assert (core.snapshot.standing.handout is not None) == is_kept
    post(core, JobDone.of(job), 1.5)
    assert_near(core.snapshot.standing.handout.own, [min(bound, 3)], 1e-5)


def test_a_job_that_hangs_silences_the_agent_until_it_returns(pair):
    core, _ = pair
    job = core.handle(Tick(), 1.5).job
    output = core.handle(Tick(is_stuck=True), 2.5)
    assert (output.sends, output.snapshot.standing.reason.cause) == ([], Cause.COST_HANGS)
    assert post(core, JobDone.of(job), 2.5)


def test_an_interrupted_job_does_not_block_the_queue(pair):
    core, _ = pair
    core.handle(Tick(), 1.5)
    with pytest.raises(KeyboardInterrupt):
        core.handle(JobDone(None, KeyboardInterrupt()), 1.5)
    assert tick(core, 1.6)

"""A cost that takes long holds up neither its host nor the news that its agent is alive."""

import threading
from pathlib import Path

import pytest
from harness import wait_for
from oracles import assert_near

import mc_game_ros
from mc_game_ros import ScenarioError, make_scenario

LIVE = {"mode": "async", "continuous": True, "leave_after": 2}


class Gate:
    """A cost that stays in a call for as long as the test wants."""

    def __init__(self):
        self.open, self.is_waiting = threading.Event(), False
        self.open.set()

    def __call__(self, x, agent):
        self.is_waiting = not self.open.is_set()
        self.open.wait()
        return cost(x, agent)


def cost(x, agent):
    return (x[0] - agent.params["want"]) ** 2 / agent.params["slack"]


@pytest.fixture
def gate():
    gate = Gate()
    yield gate
    gate.open.set()


def team(probe, gate, algorithm=LIVE, **options):
    agents = {
        "p": {"want": 1, "slack": 1},
        "q": {"want": 5, "slack": 1},
        "r": {"want": 3, "slack": 1},
    }
    cluster = {"agents": agents, "dim": 1, "graph": "complete", "constraints": {"upper": 9}}
    scenario = make_scenario({"team": cluster}, game={"type": "external"}, algorithm=algorithm)
    slow = mc_game_ros.EmbeddedAgent(probe.node, scenario, "p", cost=gate, **options)
    return slow, *(mc_game_ros.EmbeddedAgent(probe.node, scenario, n, cost=cost) for n in "qr")


def test_reads_never_wait_for_the_cost(probe, gate):
    slow, *_ = team(probe, gate)
    probe.wait_for(lambda: slow.settled)
    gate.open.clear()
    spinner = threading.Thread(target=probe.wait_for, args=[lambda: gate.open.is_set()])
    spinner.start()
    wait_for(lambda: gate.is_waiting)
    assert_near(slow.decision, [3], 1e-5)
    assert (slow.own, slow.trouble, slow.params["want"]) == (slow.estimate, "", 1)
    assert slow.limits["upper"] == 9
    gate.open.set()
    spinner.join()


def test_in_the_background_changes_are_taken_meanwhile(probe, gate):
    threads = set()
    slow, other, _ = team(
        probe, gate, LIVE | {"leave_after": 60}, background=True,
        on_decision=lambda _: threads.add(threading.current_thread()),
    )  # fmt: skip
    probe.wait_for(lambda: slow.settled)
    gate.open.clear()
    probe.wait_for(lambda: gate.is_waiting)
    with pytest.raises(ScenarioError, match="unknown parameter"):
        slow.set_params({"wnat": 2})
    slow.set_params({"slack": 0})  # with which the cost fails
    for want in range(8):
        slow.set_params({"want": want})
    assert (slow.params["want"], slow.settled) == (7, False)
    slow.set_limits({"upper": 8})
    assert slow.decision is not None
    other.set_limits({"upper": 2})
    probe.wait_for(lambda: slow.decision is None)
    gate.open.set()
    probe.wait_for(lambda: slow.settled and abs(slow.decision[0] - 2) < 1e-5)
    slow.set_limits({"upper": 9})
    probe.wait_for(lambda: slow.settled and abs(slow.decision[0] - 5) < 1e-4)
    assert slow.params == {"want": 7, "slack": 1}
    assert threads == {threading.current_thread()}
    slow.close()


def test_a_cost_that_hangs_withholds_the_decision_and_the_rest_go_on(probe, gate):
    slow, other, _ = team(probe, gate, background=True)
    probe.wait_for(lambda: slow.settled)
    gate.open.clear()
    probe.wait_for(lambda: "has not returned within 2 s" in slow.trouble)
    assert (slow.decision, slow.settled) == (None, False)
    probe.wait_for(lambda: other.settled and abs(other.decision[0] - 4) < 1e-4)
    gate.open.set()
    probe.wait_for(lambda: slow.settled and abs(slow.decision[0] - 3) < 1e-4)
    slow.close()


def test_lockstep_works_in_the_background_too(probe, gate):
    slow, *_ = team(probe, gate, {}, background=True)
    probe.wait_for(lambda: slow.settled)
    assert_near(slow.decision, [3], 1e-5)
    slow.close()


SLOW = """
import os, time

def cost(x, agent):
    if os.path.exists("slow"):
        time.sleep(0.7)  # with a numerical gradient, one step takes longer than leave_after
        open("calls", "a").write(".")
    return (x[0] - agent.params["want"]) ** 2
"""
GAME = """
version: 1
game: {type: slow.py}
clusters: {team: {dim: 1, agents: {p: {want: 1}, q: {want: 5}}}}
algorithm: {mode: async, continuous: true, leave_after: 2}
"""


def test_a_stock_node_with_a_slow_cost_is_never_taken_to_have_left(start, probe):
    Path("slow.py").write_text(SLOW)
    Path("slow.yaml").write_text(GAME)
    start.node("agent", scenario="slow.yaml", agent="p")
    troubles = []
    other = mc_game_ros.EmbeddedAgent(
        probe.node, "slow.yaml", "q", cost=lambda x, _: (x[0] - 5) ** 2, on_trouble=troubles.append
    )

    def settles_at(x):
        probe.wait_for(lambda: other.settled and abs(other.decision[0] - x) < 1e-4)

    settles_at(3)
    del troubles[:]
    Path("calls").touch()
    Path("slow").touch()
    probe.wait_for(lambda: Path("calls").read_text())
    assert probe.set_parameter("p", "params.want", 3.0).successful
    probe.wait_for(lambda: len(Path("calls").read_text()) > 8)
    Path("slow").unlink()
    settles_at(4)
    assert troubles == []

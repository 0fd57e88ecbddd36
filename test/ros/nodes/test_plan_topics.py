"""Stock nodes take `replan` on topics and publish their plans, and the monitor follows."""

import csv
import json
import signal
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose
from oracles import small_cournot

from mc_game_ros.runs.plan_log import read_plans

GAME = {"scenario": "small.yaml", "mode": "async", "continuous": True}
NAMES = ("n1", "n2", "s1")
COST = """
def cost(x, agent):
    p, output = agent.params, x[agent.block][agent.index]
    return p["a"] * output**2 + (p["b"] - p["price_intercept"] + x.sum()) * output
"""


class Operator:
    """Its publishers are latched, so each message reaches a node twice."""

    def __init__(self, probe):
        from std_msgs.msg import String

        from mc_game_ros.ros.transport.endpoints import qos

        self.plans = {name: [] for name in NAMES}
        self._probe, self._kind, self._qos = probe, String, qos(10, latched=True)
        self._publishers = {}
        for name, plans in self.plans.items():
            probe.node.create_subscription(
                String,
                f"agents/{name}/plan",
                lambda message, plans=plans: plans.append(json.loads(message.data)),
                self._qos,
            )

    def say(self, topic, message):
        if topic not in self._publishers:
            self._publishers[topic] = self._probe.node.create_publisher(
                self._kind, topic, self._qos
            )
        text = message if isinstance(message, str) else json.dumps(message)
        self._publishers[topic].publish(self._kind(data=text))

    def reach(self, *processes):
        """Discovery can take longer than `plan_wait`. A refusal shows that a process listens."""
        self.say("replan", "{agents: {n1: {}}}")
        self._probe.wait_for(lambda: all("'step' is missing" in each.log for each in processes))

    def outputs(self, step):
        self._probe.wait_for(lambda: all(p and p[-1]["step"] == step for p in self.plans.values()))
        return np.concatenate([plans[-1]["own"] for plans in self.plans.values()])


def test_messages_make_plans_that_are_published_logged_and_measured(start, probe):
    from diagnostic_msgs.msg import DiagnosticArray

    Path("cost.py").write_text(COST)  # so that it runs on a worker, whose refusals come late
    game = {**GAME, "set": "game.type=cost.py algorithm.plan_wait=1.5"}
    north, south = (start.node("agent", agent=names, **game) for names in ("n1,n2", "s1"))
    operator = Operator(probe)
    operator.reach(north, south)
    roll = {"step": 0, "public": {"price_intercept": 200}, "agents": {"n1": {"params": {"b": 30}}}}
    operator.say("replan", roll)
    assert_allclose(operator.outputs(0), small_cournot(200, b=30)[0], rtol=1e-5)

    monitor = start.node("monitor", out="run", **game)  # late, and it still gets the first
    operator.say("replan", "{step: 1, agents: {n3: {params: {b: 1}}}}")
    operator.say("replan", "{step: 1, shared: {A_ub: [[1, 1, 1], [-1, -1, -1]], b_ub: [0, -1]}}")
    operator.say("replan", "{step: 2, shared: {A_ub: [[1, 1, 1]], b_ub: [50]}}")
    outputs, price = small_cournot(200, b=30, cap=50)
    assert_allclose(operator.outputs(2), outputs, rtol=1e-5)
    last = operator.plans["n2"][-1]
    assert list(last) == ["step", "own", "decision", "price", "multipliers", "late"]
    assert_allclose([*last["decision"], *last["price"]], [*outputs[:2], price, price], rtol=1e-5)
    assert north.log.count("'n3' is not in the game") == 1
    assert south.log.count("the plan is infeasible") == 1

    operator.say("clusters/north/replan", "{step: 3, agents: {n1: {params: {b: 20}}}}")
    assert_allclose(operator.outputs(3), small_cournot(200, b=20, cap=50)[0], rtol=1e-5)
    assert operator.plans["n1"][-1]["late"] == ["s1"]
    arrays = probe.listen(DiagnosticArray, "diagnostics")
    probe.wait_for(lambda: any("Late for plan 3: s1." in a.status[0].message for a in arrays))
    probe.wait_for(lambda: "last values: s1" in north.log and "last values: s1" in monitor.log)
    assert [plan["step"] for plan in operator.plans["s1"]] == [0, 2, 3]

    monitor.send_signal(signal.SIGINT)
    monitor.wait(90)
    plans = read_plans(Path("run"))
    assert plans.steps.tolist() == [0, 2, 3]
    assert_allclose(plans.own["s1"], [plan["own"] for plan in operator.plans["s1"]])
    row = list(csv.DictReader(Path("run/metrics.csv").read_text().splitlines()))[-1]
    assert (row["plan"], row["residual_is_estimate"]) == ("3", "0")
    assert abs(float(row["nash_gap"])) < 1e-6


def test_a_private_agent_keeps_its_values_and_takes_no_old_message_after_a_reboot(start, probe):
    from std_msgs.msg import Float64MultiArray, String

    from mc_game_ros.ros.transport.reporter import PLAN_QOS

    Path("south.yaml").write_text(Path("small.yaml").read_text() + "only: [s1]\n")
    private = {**GAME, "scenario": "south.yaml", "state": "state"}
    north = start.node("agent", agent="n1,n2", **GAME)
    south = start.node("agent", **private)
    operator, frames = Operator(probe), {"n1": [], "s1": []}
    for name, found in frames.items():
        topic = f"agents/{name}/plan_report"
        probe.node.create_subscription(Float64MultiArray, topic, found.append, PLAN_QOS)
    operator.reach(north, south)
    operator.say("replan", {"step": 0, "params": {"b": 77.125}})
    operator.outputs(0)
    probe.wait_for(lambda: all(frames.values()))
    assert [b"77.125" in bytes(found[0].data) for found in frames.values()] == [True, False]

    timer = probe.repeat("agents/s1/set_params", String(data="{b: 9}"))
    probe.wait_for(lambda: any('"b": 9' in p.read_text() for p in Path("state").rglob("*.json")))
    timer.cancel()
    south.send_signal(signal.SIGINT)
    south.wait(90)
    probe.wait_for(lambda: "n1: s1 left" in north.log)
    south = start.node("agent", **private)
    operator.reach(south)
    probe.wait_for(lambda: "n1: s1 rejoined" in north.log)
    own = {"n1": {"params": {"b": 10}}, "n2": {"params": {"b": 12}}}
    operator.say("replan", {"step": 1, "agents": own})
    assert_allclose(operator.outputs(1), small_cournot(250)[0], rtol=1e-5)

"""Stock nodes with `drive: goal`, and a planner that keeps its last goal, as Nav2 does."""

import math
import signal
import time
from functools import partial
from pathlib import Path

import pytest
from faulty_bases import Fault
from floor import Floor, write

from mc_game_ros.robots.pose import Pose, Velocity

LIVE = {"continuous": True, "leave_after": 2}
START = Pose(2, 1, 0)
FAR = {"a": (START, (100, 1))}
GAME = """
import os, time

def cost(x, agent):
    if os.path.exists("raise"):
        raise RuntimeError("the sensor is gone")
    while os.path.exists("hang"):
        time.sleep(0.1)
    return (x[0] - 100) ** 2 + (x[1] - 1) ** 2
"""
SCENARIO = """
version: 1
game: {type: game.py}
clusters: {team: {agents: {a: {}}, dim: 2}}
algorithm: {mode: async, rate: 20, stall_after: 1}
robots: {drive: goal, start: {a: [2, 1, 0]}}
"""


class Planner:
    """Drives robot a along x. It loses the next `losses` goals."""

    def __init__(self, probe):
        from geometry_msgs.msg import PoseStamped

        self.floor = Floor(probe, FAR)
        self.goals = probe.listen(PoseStamped, "a/goal_pose")
        self.x, self.losses, self._read = START.x, 0, 0
        probe.node.create_timer(0.05, self._step)

    @property
    def way(self):
        return self.x - self.floor.poses["a"].x

    def drives(self):
        return self.way > 50 and self.floor.poses["a"].x > START.x + 0.1

    def rests(self):
        return abs(self.way) < 0.1

    def _step(self):
        for goal in self.goals[self._read :]:
            self._read += 1
            self.losses -= 1
            if self.losses < 0:
                self.x = goal.pose.position.x + {"map": 0, "a/odom": START.x}[goal.header.frame_id]
        self.floor.pushed["a"] = Velocity(0 if self.rests() else math.copysign(0.5, self.way))


@pytest.fixture
def agent(start):
    Path("game.py").write_text(GAME)
    Path("one.yaml").write_text(SCENARIO)
    return partial(start.node, "agent", scenario="one.yaml", agent="a")


def test_a_goal_is_sent_again_until_the_planner_takes_it(start, probe):
    planner = Planner(probe)
    planner.losses = 1000
    start.node("agent", scenario=write("game.yaml", FAR, True, LIVE, drive="goal"), agent="a")
    goals, floor = planner.goals, planner.floor
    probe.wait_for(lambda: len(goals) > 1 and "makes no progress" in floor.complaint("a"))
    assert [goal.pose.position.x for goal in goals] == pytest.approx([100] * len(goals), abs=0.01)
    planner.losses = 0
    probe.wait_for(lambda: planner.drives() and not floor.complaint("a"))


def test_a_planner_is_halted_by_a_pause_a_withdrawn_decision_and_a_doubt(agent, probe):
    planner = Planner(probe)
    floor = planner.floor
    agent(set="algorithm.continuous=true")

    def fault(kind):
        return lambda is_on: setattr(floor.bases["a"], "fault", Fault(kind * is_on, 0))

    def flag(name):
        return lambda is_on: Path(name).touch() if is_on else Path(name).unlink()

    for switch in (floor.topics["a"].pause, flag("raise"), flag("hang"), fault("repeat")):
        probe.wait_for(planner.drives)
        planner.losses = 3
        switch(True)
        probe.wait_for(planner.rests)
        switch(False)


def test_a_robot_that_may_be_elsewhere_is_halted_in_the_frame_of_its_odometry(agent, probe):
    planner = Planner(probe)
    agent()
    probe.wait_for(lambda: planner.drives() and planner.floor.poses["a"].x > START.x + 0.5)
    planner.floor.topics["a"].place(Pose(-5, -5))
    probe.wait_for(planner.rests)
    assert planner.goals[-1].header.frame_id == "a/odom"


@pytest.mark.parametrize(
    "ending",
    ["SIGINT", "raise", *(pytest.param(s, marks=pytest.mark.slow) for s in ("SIGTERM", "SIGHUP"))],
)
def test_a_node_that_ends_halts_its_planner_until_the_robot_rests(ending, agent, probe):
    planner, node = Planner(probe), agent()
    probe.wait_for(planner.drives)
    planner.losses = 7  # which are more than a second of them
    if ending.startswith("SIG"):
        node.send_signal(getattr(signal, ending))
    else:
        Path(ending).touch()
    probe.wait_for(lambda: node.poll() is not None)
    assert planner.rests(), node.log


def test_a_node_that_starts_paused_halts_a_planner_and_can_then_leave_it_to_others(start, probe):
    planner = Planner(probe)
    planner.x = 100
    planner.floor.topics["a"].pause(True)
    file = write("game.yaml", FAR, True, LIVE, drive="goal", silent_when_idle=True)
    start.node("agent", scenario=file, agent="a")
    probe.wait_for(planner.rests)
    probe.wait_for(lambda: "a is paused" in planner.floor.complaint("a"))
    probe.wait_for(lambda: time.time() - planner.goals[-1].header.stamp.sec > 3)
    count, planner.x = len(planner.goals), planner.x + 0.5
    probe.wait_for(planner.rests)
    assert len(planner.goals) == count

"""Navigators on IR-SIM's floor, in virtual time. IR-SIM judges the collisions."""

import itertools
import math
import random
import struct

import numpy as np
import pytest
from harness import NEEDS_IRSIM
from virtual_fleet import VirtualFleet

from mc_game_ros import ScenarioError, load_scenario, make_scenario
from mc_game_ros.robots import avoidance, positions
from mc_game_ros.robots.localizer import Fix, Localizer
from mc_game_ros.robots.navigator import Navigator
from mc_game_ros.robots.neighbours import Neighbours
from mc_game_ros.robots.pose import STOP, Pose
from mc_game_ros.robots.ros.worlds import World
from mc_game_ros.runs.closest_approach import ClosestApproach

pytestmark = NEEDS_IRSIM
BRISK = {"max_speed": 1.0, "max_turn_rate": 3.0}
HEAD_ON = [(-1.5, 0, 0), (1.5, 0, math.pi)], [(1.5, 0), (-1.5, 0)]
CROSSING = (
    [(1.5, 0, math.pi), (0, 1.5, -math.pi / 2), (-1.5, 0, 0), (0, -1.5, math.pi / 2)],
    [(-1.5, 0), (0, -1.5), (1.5, 0), (0, 1.5)],
)
SIDES = [(x, y, 0 if x < 0 else math.pi) for x in (-1.5, 1.5) for y in (0, 0.5, 1)]
SWAP = SIDES, [(-x, y) for x, y, _ in SIDES]
RING = [(0.42 * math.cos(k * math.tau / 6), 0.42 * math.sin(k * math.tau / 6)) for k in range(6)]
FENCED_IN = [*RING, (2, 0.1, 0)], [*RING, (0, 0)]
CONDITIONS = {
    "plain": BRISK,
    "holonomic": {"drive": "holonomic", "max_speed": 1.5},
    "noisy": {**BRISK, "noise": 0.02},
    "late": {**BRISK, "delay": 0.15, "loss": 0.3, "lag": 0.1},
}


def assert_arrival(fleet, within=0.02):
    assert fleet.run(120, fleet.have_arrived)
    assert not fleet.world.collided
    assert fleet.closest >= 0.3
    for name, error in zip(fleet.names, fleet.errors, strict=True):
        assert error < within or name in fleet.dead


@pytest.mark.parametrize("condition", CONDITIONS)
@pytest.mark.parametrize(
    "layout",
    [HEAD_ON, pytest.param(CROSSING, marks=pytest.mark.slow), SWAP],
    ids=["head on", "crossing", "swap"],
)
def test_robots_pass_each_other_and_arrive(layout, condition):
    assert_arrival(VirtualFleet(*layout, **CONDITIONS[condition]), 0.05)


def test_a_radius_of_zero_turns_avoidance_off_and_irsim_notices():
    fleet = VirtualFleet(*HEAD_ON, radius=0)
    assert fleet.run(10, lambda: fleet.world.collided)


def test_parked_robots_make_way_for_one_that_they_fence_out():
    assert_arrival(VirtualFleet(*FENCED_IN, **BRISK), 0.03)


def test_two_that_cannot_hear_each_other_are_kept_apart_through_a_third():
    fleet = VirtualFleet([*HEAD_ON[0], (0, 3)], [*HEAD_ON[1], (0, 3)], **BRISK)
    fleet.cut = {("r0", "r1"), ("r1", "r0")}
    assert_arrival(fleet)


@pytest.mark.parametrize("dies_at", [0.0, 1.0, 1.6])
def test_a_silent_robot_is_an_obstacle(dies_at):
    fleet = VirtualFleet([(-3, 0, 0), (1, 0, math.pi)], [(3, 0), (-2, 0)], **BRISK)
    fleet.run(dies_at)
    fleet.dead = fleet.absent = {"r1"}
    assert_arrival(fleet)


def test_robots_that_lose_each_other_stop_until_they_are_heard_again():
    fleet = VirtualFleet(*HEAD_ON, **BRISK)
    fleet.run(0.8)
    fleet.cut = set(itertools.permutations(fleet.names))
    fleet.run(4)
    assert [command for command, _ in fleet.commands.values()] == [STOP, STOP]
    assert "hears too few" in fleet.navigators["r0"].fault
    fleet.cut = set()
    assert_arrival(fleet)


def test_a_goal_under_a_silent_robot_is_reported():
    fleet = VirtualFleet([(-1, 0, 0), (0, 0, 0)], [(0.1, 0), (0, 0)], **BRISK)
    fleet.dead = fleet.absent = {"r1"}
    assert fleet.run(20, lambda: "r1 may be on it" in fleet.navigators["r0"].fault)
    assert not fleet.world.collided


@pytest.mark.parametrize("gap", [0.0, 0.2])
def test_goals_that_overlap_do_not_shrink_the_default_radius(gap):
    fleet = VirtualFleet(CROSSING[0], [(0, 0), (gap, 0), (0, gap), (-1.5, 0)], **BRISK)
    faulty = list(fleet.navigators.values())[:3]
    assert fleet.run(60, lambda: all("overlaps another" in each.fault for each in faulty))
    assert fleet.closest >= 0.3 > max(fleet.errors)
    assert "r0 and r1, r0 and r2, r1 and r2 overlap" in fleet.navigators["r3"].notes[0]


def test_the_goal_that_an_absent_agent_had_moves_no_robot_off_its_own():
    fleet = VirtualFleet([(0, 0), (2, 0)], [(0, 0), (2, 0)], world=World)
    fleet.absent, fleet.estimates = {"r1"}, {"r0": np.zeros(4)}
    assert not fleet.run(3, lambda: fleet.commands["r0"][0] != STOP)


def test_robots_with_noisy_odometry_stay_at_rest():
    fleet = VirtualFleet(*CROSSING, noise=0.02)
    assert_arrival(fleet, 0.05)
    assert not fleet.run(30, lambda: any(c != STOP for c, _ in fleet.commands.values()))


@pytest.mark.parametrize("seed", range(5))
def test_no_robot_that_keeps_its_promise_leaves_its_disc(seed):
    draw = random.Random(seed)
    first = speed = draw.choice([0, draw.uniform(0, 1)])
    way = 0.0
    for step in range(1, 1500):
        way += speed * 1e-3
        assert way <= avoidance.reach(first, 1.0, step * 1e-3) + 1e-9
        speed = min(1.0, avoidance.speed_after(speed, 1e-3))
    assert way > 0.5


def test_the_age_of_a_state_is_bounded_with_no_common_clock():
    a, b, skew, transit = Neighbours("a", "ab"), Neighbours("b", "ab"), 1000.0, 0.1
    robot = positions.robot_id("b")
    b.hear(a.message(None, 5.0), 5.0 + transit + skew)
    a.hear(b.message(positions.State(robot, 0, 0, 0), 5.2 + skew), 5.2 + transit)
    assert a.heard[robot].true_at == pytest.approx(5.2 - transit)


def frame_of_b(clock, echo=None):
    robot = positions.robot_id("b")
    echoes = {} if echo is None else {positions.robot_id("a"): echo}
    state = positions.AgedState(0.0, 0.0, positions.State(robot, clock, 0, 0))
    return positions.Message("b", clock, echoes, [state])


def test_a_frame_with_no_echo_that_has_queued_does_not_pass_for_fresh():
    a, robot = Neighbours("a", "ab"), positions.robot_id("b")
    a.hear(frame_of_b(1005.0, echo=5.0), 5.0)
    a.hear(frame_of_b(1005.1), 6.0)
    assert a.heard[robot].true_at == pytest.approx(5.1, abs=0.01)
    a.hear(frame_of_b(0.5), 9.0)  # it has restarted
    assert a.heard[robot].true_at == 9.0


def test_a_robot_whose_frames_come_later_and_later_is_not_taken_for_silent():
    a, robot = Neighbours("a", "ab"), positions.robot_id("b")
    a.hear(frame_of_b(1005.0, echo=5.0), 5.0)
    a.hear(frame_of_b(1005.1, echo=4.5), 5.7)
    assert a.heard[robot].state.stamp == 1005.1 and not a.heard[robot].is_silent(5.7)


def test_frames_of_positions_that_are_unsound_are_dropped():
    name = "a_robot_with_a_long_name"
    message = Neighbours(name, []).message(positions.State(positions.robot_id(name), 0, 3, 4), 0.0)
    frame = positions.pack(message)
    assert positions.unpack(frame) == message
    unsound = positions.pack(message._replace(clock=math.nan))
    old, no_token = (struct.pack("<d", value) for value in (2, ord("/")))
    for bad in (b"", frame[:-8], unsound, old + frame[8:], frame[:32] + no_token + frame[40:]):
        assert positions.unpack(bad) is None


def test_a_late_pose_corrects_the_odometry_of_its_own_moment():
    localizer = Localizer(None, "map")
    for step in range(11):  # 1 m forwards in 1 s
        localizer.measure(Pose(step / 10, 0, 0), "odom", 100 + step / 10, 0.0, step / 10)
    localizer.correct(Fix(Pose(2, 3, math.pi / 2), "map", 100.4), 1.0)
    assert localizer.estimate(1.0)[0] == pytest.approx((2, 3.6, math.pi / 2))
    assert (localizer.is_placed, localizer.frame) == (True, "map")


def test_the_closest_approach_may_fall_between_samples():
    approach = ClosestApproach()
    approach.observe(0.0, {"a": (-1, 0), "b": (1, 0.25), "c": (0, 5)})
    approach.observe(0.1, {"a": (1, 0), "b": (-1, 0.25), "c": (0, 5)})
    assert str(approach) == "0.250 m, between a and b"


def test_robots_park_apart_in_a_narrow_arena():
    bounds = {"lower": -0.6, "upper": 0.6}
    changes = {f"clusters.{team}.constraints": bounds for team in ("blue", "red")}
    scenario = load_scenario("fleet", {**changes, "robots.start": {"red3": [0, 0]}})
    places = np.array(list(scenario.robots.places(scenario.game.space).values()))
    assert list(places[-1]) == [0, 0, 0]
    assert min(math.dist(a[:2], b[:2]) for a, b in itertools.combinations(places, 2)) > 0.6


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"start": {"blue11": [0, 0, 0]}}, "did you mean 'blue1'"),
        ({"start": {"blue1": [0]}}, r"expected \[x, y, yaw\]"),
        ({"start": {"blue1": [0, 0, 90]}}, "radians"),
        ({"radius": -1}, "at least 0"),
        ({"cmd_vel": "stamped"}, "twist_stamped"),
    ],
)
def test_bad_robots_are_refused(change, words):
    with pytest.raises(ScenarioError, match=words):
        load_scenario("fleet", {"robots": change})


def test_a_robot_that_has_not_been_admitted_yet_is_avoided():
    fleet = VirtualFleet([(-2, 0), (0, 0)], [(2, 0), (0, 0)], world=World, is_open=True)
    alone = make_scenario(
        {"all": {"agents": {"r0": {"target": [0, 0]}}}},
        game={"type": "fleet"},
        algorithm={"mode": "async", "continuous": True, "open": True},
        robots={"start": {"r0": [-2, 0, 0]}},
    )
    fleet.navigators["r0"] = Navigator("r0", alone)
    fleet.estimates = {"r0": np.array([2.0, 0.0]), "r1": None}
    assert fleet.run(30, until=lambda: fleet.errors[0] < 0.05)
    assert fleet.closest > 0.3

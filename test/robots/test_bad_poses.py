"""A robot whose localiser fails stands still, says why, and goes on afterwards."""

import itertools
import math
import random

import pytest
from faulty_bases import Fault
from lone_robot import GOAL, alone, assert_arrival, furthest, is_still

from mc_game_ros.robots.pose import Pose


@pytest.mark.parametrize("localiser", ["amcl", "mocap"])
@pytest.mark.parametrize("kind", ["vague", "jump"])
def test_a_bad_pose_does_not_move_a_parked_robot(kind, localiser):
    fleet, navigator, base = alone(goal=(2, 0), localiser=localiser)
    assert_arrival(fleet)
    base.fault = Fault(kind, fleet.now)
    assert fleet.run(1, lambda: "covariance" in "".join(navigator.notes) or navigator.fault)
    assert is_still(fleet, 8)
    assert furthest(fleet, 10) == 0
    assert navigator.has_arrived


@pytest.mark.parametrize("localiser", ["amcl", "mocap"])
def test_a_robot_that_was_carried_off_believes_its_second_pose(localiser):
    fleet, navigator, base = alone(localiser=localiser)
    fleet.run(4)
    base.carry(fleet.world.poses, "r0", Pose(1, 2, 1))
    assert fleet.run(1, lambda: "pose has jumped" in navigator.fault)
    assert_arrival(fleet)


@pytest.mark.parametrize("at", [0.5, 3], ids=["turning", "driving"])
@pytest.mark.parametrize("kind", ["no poses", "frozen poses"])
def test_the_way_with_no_pose_is_limited(kind, at):
    fleet, navigator, base = alone(start=(0, 0, 3), localiser="mocap", slip=0.2)
    base.fault = Fault(kind, at, 13)
    fleet.run(at)
    assert furthest(fleet, 9) < 1.0
    assert navigator.pose.distance(fleet.world.poses["r0"]) < 0.25
    assert "max_dead_reckoning" in navigator.fault
    assert_arrival(fleet)


def test_a_robot_whose_poses_have_stopped_does_not_claim_to_have_arrived():
    fleet, navigator, base = alone(goal=(2, 0), localiser="mocap", slip=0.2)
    fleet.run(10, lambda: fleet.errors[0] < 0.7)
    base.fault = Fault("no poses", fleet.now)
    assert not fleet.run(10, fleet.have_arrived)
    assert "by its odometry alone" in navigator.fault


@pytest.mark.parametrize("localiser", ["amcl", "mocap"])
def test_poses_are_believed_again_after_frozen_odometry(localiser):
    fleet, _, base = alone(goal=(3, 0), robots={"max_speed": 1}, localiser=localiser)
    base.fault = Fault("frozen", 2, 6)
    fleet.run(6)
    assert_arrival(fleet)


@pytest.mark.parametrize(
    ("fault", "clock"), [(Fault("frozen", 2.52, 9.05), -2), (Fault("repeat", 3.29, 12.04), None)]
)
def test_a_robot_turns_for_a_pose_if_frozen_odometry_made_it_skip_some(fault, clock):
    robots = {"max_speed": 1, "max_turn_rate": 3}
    fleet, _, base = alone(
        (5, 1), noise=0.02, robots=robots, localiser="amcl", slip=0.05, clock=clock
    )
    base.fault = fault
    fleet.run(fault.end)
    assert_arrival(fleet, 0.08)


@pytest.mark.parametrize("localiser", ["amcl", "mocap"])
@pytest.mark.parametrize("stamps", ["none", "another clock", "right"])
def test_a_robot_leaves_room_for_poses_that_are_late(stamps, localiser):
    clock = None if stamps == "none" else 0.0
    fleet, navigator, base = alone(
        (0, 0), robots={"max_speed": 1.0}, localiser=localiser, clock=clock
    )
    sense, queue, beyond, bounds = base.sense, [None] * 4, [], []  # four steps are 0.16 s

    def late(*arguments):
        reading, fix = sense(*arguments)
        queue.append(fix and fix._replace(stamp=fix.stamp + 50 * (stamps == "another clock")))
        return reading, queue.pop(0)

    def has_arrived():
        state = navigator.state(fleet.clock("r0"))
        off = math.dist((state.x, state.y), fleet.world.poses["r0"][:2])
        beyond.append(off - state.reckoned - 0.04 * state.speed)  # the floor moves in steps
        bounds.append(state.reckoned)
        return fleet.errors[0] < 1 and fleet.have_arrived()

    base.sense = late
    fleet.run(1)
    fleet.goals[0] = GOAL
    assert fleet.run(30, has_arrived)
    assert max(beyond) < 0.01
    if localiser == "mocap" or stamps == "right":  # AMCL gives no pose at rest, to mend that
        assert fleet.errors[0] < 0.03 and bounds[-1] < 0.02
    assert stamps != "right" or max(bounds) < 0.08


@pytest.mark.parametrize("kind", ["repeat", "frozen", "late"])
@pytest.mark.parametrize("at", [0.04, 0.1, 0.16, 0.22, 0.28, 0.34])
def test_a_turn_that_the_odometry_missed_is_not_counted_twice(kind, at):
    """Once by the poses that come meanwhile, and again when the odometry is back."""
    robots = {"max_speed": 1.0, "max_turn_rate": 3.0}
    fleet, navigator, base = alone((3, -2), (0, 0, 1.84), 0.02, robots, localiser="amcl")
    base.fault = Fault(kind, at, 5)
    fleet.run(5.3)
    errors = []

    def has_arrived():
        if fleet.commands["r0"][0].speed > 0.1:
            errors.append(navigator.pose.angle(fleet.world.poses["r0"]))
        return fleet.have_arrived()

    assert fleet.run(40, has_arrived)
    assert max(errors) < 0.45


@pytest.mark.parametrize("is_pose_first", [False, True])
@pytest.mark.parametrize("clock", [0.0, None])
@pytest.mark.parametrize("seconds", [0.3, 0.5, 0.9])
@pytest.mark.parametrize("before_goal", [0.25, 0.4, 0.6])
def test_the_way_during_a_stall_is_not_counted_twice(before_goal, seconds, clock, is_pose_first):
    """A pose from the middle of that way fits neither the odometry before it, nor that after."""
    fleet, _, _ = alone((2.5, 0), robots={"max_speed": 1.0}, localiser="amcl", clock=clock)
    fleet.run(10, lambda: fleet.errors[0] < before_goal)
    fleet.stall("r0", seconds, is_pose_first)
    assert_arrival(fleet)


@pytest.mark.parametrize("every", [2, 4, 6])
def test_poses_between_the_readings_of_a_slow_base_are_taken_for_their_own_time(every):
    fleet, navigator, base = alone((3, 0), robots={"max_speed": 1.0}, localiser="amcl", slip=0.02)
    sense, steps, errors = base.sense, itertools.count(), []

    def slow(*arguments):
        reading, fix = sense(*arguments)
        return None if next(steps) % every else reading, fix

    def has_arrived():
        estimate = navigator.localizer.estimate(fleet.clock("r0"))
        errors.append(estimate[0].distance(fleet.world.poses["r0"]) if estimate else 0)
        return fleet.have_arrived()

    base.sense = slow
    assert fleet.run(10, has_arrived)
    assert max(errors) < 0.07  # the floor moves in steps of 0.04 m
    assert navigator.localizer.poses >= 11 and fleet.errors[0] < 0.03


def test_a_robot_that_reaches_its_goal_unseen_turns_for_a_pose():
    fleet, navigator, base = alone((3, 0), robots={"max_speed": 1.0}, localiser="amcl", slip=0.05)
    fleet.run(10, lambda: fleet.world.poses["r0"].x > 2.3)
    base.fault = Fault("frozen", fleet.now, fleet.now + 4)
    assert fleet.run(15, lambda: "had to skip poses" in navigator.fault)
    assert_arrival(fleet, 0.05)


@pytest.mark.parametrize("localiser", ["amcl", "mocap"])
@pytest.mark.parametrize(("noise", "speed"), [(0, 0.22), (0, 0.24), (0, 0.26), (0.02, 0.9)])
def test_a_robot_whose_base_stopped_short_takes_poses_again(noise, speed, localiser):
    """At some speeds, the way that it missed is enough to skip poses, but not to seem blocked."""

    def without_poses():
        robots = {"max_speed": speed, "lag": 0.2}
        fleet, navigator, base = alone((9, 0), noise=noise, robots=robots, localiser=localiser)
        fleet.run(5)
        base.fault = Fault("no poses", 0)
        return fleet, navigator, base

    trial, navigator, _ = without_poses()
    assert trial.run(10, lambda: "max_dead_reckoning" in navigator.fault)
    fleet, _, base = without_poses()
    fleet.run(10, lambda: fleet.now >= trial.now - 0.25)
    base.fault, base.localiser = Fault("e-stop", 0), ""
    fleet.run(0.5)
    base.fault, base.localiser = Fault(), localiser
    stood_at = fleet.world.poses["r0"].x
    assert fleet.run(30, lambda: fleet.world.poses["r0"].x > stood_at + 0.5)


@pytest.mark.parametrize("at", [0.5, 0.55, 0.6, 0.65])
def test_a_robot_whose_base_stopped_short_of_a_turn_takes_poses_again(at):
    """At some moments, the missed turn is enough to skip poses, but not to seem blocked."""
    fleet, navigator, base = alone((0, 3), robots={"max_turn_rate": 1.0}, localiser="mocap")
    fleet.run(at)
    base.fault = Fault("e-stop", 0)
    fleet.run(0.35)
    navigator.is_paused = True
    fleet.run(0.3)
    base.fault = Fault()
    assert navigator.localizer.is_blind and not navigator.fault
    assert fleet.run(2, lambda: "does not move as commanded" in navigator.fault)
    navigator.is_paused = False
    assert_arrival(fleet)


@pytest.mark.parametrize("seed", range(35, 40))
def test_noise_alone_does_not_make_a_parked_robot_try_its_base(seed):
    draw = random.Random(seed)
    goal, noise = (draw.uniform(0.3, 2), draw.uniform(-1, 1)), draw.choice([0.01, 0.02, 0.02])
    robots = {"max_speed": 1.0, "lag": draw.choice([0, 0.1])}
    fleet, navigator, _ = alone(goal, noise=noise, robots=robots, localiser="mocap")
    assert not fleet.run(60, lambda: "as commanded" in navigator.fault)

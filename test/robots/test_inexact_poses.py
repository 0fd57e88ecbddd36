"""Poses that are sound, but old, uncertain or in another frame."""

import math

import pytest
from lone_robot import alone, assert_arrival, is_still
from virtual_fleet import VirtualFleet

from mc_game_ros.robots.localizer import Fix, Localizer
from mc_game_ros.robots.pose import Pose
from mc_game_ros.robots.ros.worlds import World

HEAD_ON = [(-2, 0, 0), (2, 0, math.pi)], [(2, 0), (-2, 0)]


def distort(base, change):
    sense = base.sense

    def distorted(*arguments):
        reading, fix = sense(*arguments)
        return reading, fix and change(fix)

    base.sense = distorted


def unsure_pair(starts, goals, deviation, bias=0.0):
    """Each takes itself to be `bias` further to its right than it is, which is where it passes."""
    fleet = VirtualFleet(
        starts, goals, world=World, bases={name: {"localiser": "mocap"} for name in ("r0", "r1")}
    )
    for base, y in zip(fleet.bases.values(), (-bias, bias), strict=True):
        shift = Pose(0, y)
        distort(base, lambda f, s=shift: f._replace(pose=s.compose(f.pose), variance=deviation**2))
    return fleet


@pytest.mark.parametrize("deviation", [0.1, 0.3])
def test_robots_that_are_as_wrong_as_their_poses_allow_stay_apart(deviation):
    bias = 1.5 * deviation
    starts = [(-2, bias, 0), (2, -bias, math.pi)]
    fleet = unsure_pair(starts, HEAD_ON[1], deviation, bias)
    assert fleet.run(40, fleet.have_arrived)
    assert fleet.closest >= 0.3


def test_robots_that_start_closer_than_their_poses_allow_come_no_closer_and_arrive():
    fleet = unsure_pair([(-0.4, 0, 0), (0.4, 0, math.pi)], HEAD_ON[1], 0.5)
    assert fleet.run(60, fleet.have_arrived)
    assert fleet.closest >= 0.79


def test_goals_that_are_too_close_for_the_poses_are_reported():
    fleet = unsure_pair(HEAD_ON[0], [(-0.25, 0), (0.25, 0)], 0.2)
    assert not fleet.run(15, fleet.have_arrived)
    assert all("too uncertain" in navigator.fault for navigator in fleet.navigators.values())
    assert fleet.closest >= 0.3 + 2 * 0.3


@pytest.mark.parametrize(("frame", "error"), [("map", 0.3), ("odom", 0)])
def test_the_variance_of_odometry_counts_where_it_stands_in_for_poses(frame, error):
    localizer = Localizer(None, "map")
    localizer.measure(Pose(), frame, 100, 0, 0, variance=0.2**2)
    assert localizer.estimate(0)[1] == pytest.approx(error)
    localizer.measure(Pose(), frame, 100.1, 0, 0.1, variance=25)
    assert localizer.has_vague_odometry == (frame == "map")


@pytest.mark.parametrize("way", [1.05, 1.4, 1.77, 2.1])
def test_amcl_is_not_missed_on_a_diagonal(way):
    """The odometry starts along x, and the robot drives at 45 degrees to that."""
    fleet, _, _ = alone((way / math.sqrt(2),) * 2, localiser="amcl")
    assert_arrival(fleet)


@pytest.mark.parametrize("clock", [0.0, None])
@pytest.mark.parametrize("turned", [-0.19, 0, 0.19])
def test_a_latched_pose_is_allowed_for_and_renewed_by_a_turn(turned, clock):
    """The node starts with the robot on its goal, just short of AMCL's next pose."""
    fleet, navigator, _ = alone((0.24, 0.24), localiser="amcl", clock=clock)
    fleet.dead = {"r0"}
    fleet.run(0.2)
    fleet.world.poses["r0"] = truth = Pose(0.24, 0.24, turned)
    navigator.localizer.correct(Fix(Pose(), "map", 0 if clock is None else 1), fleet.clock("r0"))
    fleet.revive("r0")
    navigator.is_paused = True
    assert is_still(fleet, 1)
    pose, error = navigator.localizer.estimate(fleet.clock("r0"))
    assert 0.33 < pose.distance(truth) <= error and not navigator.fault
    navigator.is_paused = False
    assert fleet.run(4, fleet.have_arrived)
    assert fleet.errors[0] < 0.01 and not navigator.localizer.is_pose_old


def test_a_latched_pose_that_comes_in_a_gap_of_the_odometry_is_not_lost():
    localizer = Localizer(None, "map")
    for step in range(5):
        localizer.measure(Pose(), "odom", 100 + step / 20, 0, step / 20)
    localizer.measure(Pose(0.08), "odom", 101, 0, 1)  # noise, of which it has yet to learn
    localizer.correct(Fix(Pose(2, 3), "map", 50), 1)
    assert not localizer.is_placed
    for step in range(1, 10):
        localizer.measure(Pose(0.08), "odom", 101 + step / 20, 0, 1 + step / 20)
    assert localizer.estimate(1.5)[0] == pytest.approx((2, 3, 0))


def test_a_robot_whose_only_pose_may_be_old_drives_on_and_is_given_room():
    fleet, navigator, _ = alone((2, 0))
    navigator.localizer.correct(Fix(Pose(), "map", 1), fleet.clock("r0"))
    assert_arrival(fleet)
    assert navigator.state(fleet.clock("r0")).pose_error == pytest.approx(0.25 * math.sqrt(2))
    assert "may be old" in navigator.notes[0]


@pytest.mark.parametrize("frame", ["odom", "r0/odom", "world", "base_link", "Map"])
def test_a_pose_in_another_frame_is_not_taken_for_one_in_the_shared_frame(frame):
    fleet, navigator, base = alone((2.5, 0), (2, 0, 0), localiser="mocap")
    distort(base, lambda fix: fix._replace(pose=Pose(-2).compose(fix.pose), frame=frame))
    assert_arrival(fleet)
    assert f"it is in '{frame}'" in navigator.notes[0]


@pytest.mark.parametrize("frame", ["", "/map"])
def test_other_spellings_of_the_shared_frame(frame):
    localizer = Localizer(None, "map")
    localizer.measure(Pose(), "odom", 100, 0, 0)
    localizer.correct(Fix(Pose(2, 3), frame, 100), 0)
    assert (localizer.estimate(0)[0], localizer.frame) == ((2, 3, 0), "map")

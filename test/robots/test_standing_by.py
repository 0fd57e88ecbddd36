"""Robots that are paused or idle, and those that have no agent."""

import math

import pytest
from lone_robot import alone, assert_arrival, is_still
from virtual_fleet import VirtualFleet

from mc_game_ros import ScenarioError, load_scenario
from mc_game_ros.robots.bystander import Bystander
from mc_game_ros.robots.localizer import Fix
from mc_game_ros.robots.neighbours import Neighbour
from mc_game_ros.robots.pose import STOP, Pose
from mc_game_ros.robots.positions import State, robot_id
from mc_game_ros.robots.ros.worlds import World
from mc_game_ros.scenario.robots import Robots


def test_a_paused_robot_stops_at_once_and_is_driven_round():
    fleet = VirtualFleet([(-1, 0, 0), (3, 0, math.pi)], [(2, 0), (-2, 0)], world=World)
    fleet.run(2)
    fleet.navigators["r0"].is_paused = True
    fleet.run(0.06)
    assert is_still(fleet, 15)
    assert (fleet.navigators["r0"].notes, fleet.errors[1] < 0.02) == (["r0 is paused."], True)
    fleet.navigators["r0"].is_paused = False
    assert_arrival(fleet)
    assert fleet.closest >= 0.3


def test_an_idle_robot_leaves_its_base_to_whoever_drives_it():
    fleet, navigator, base = alone(goal=(1, 0), robots={"silent_when_idle": True})
    assert_arrival(fleet)
    obey, base.obey = base.obey, lambda velocity, now: STOP._replace(forward=0.2)
    assert not fleet.run(3, lambda: not navigator.is_idle)
    base.obey = obey
    fleet.run(3)
    assert_arrival(fleet)


def places(bystander, now):
    sighting = bystander.sighting("map", now)
    return sighting and [(round(s.x, 2), round(s.y, 2)) for s in sighting.states]


def test_a_bystander_is_placed_by_its_best_source():
    bystander = Bystander(robot_id("b"), "b", Robots(), None)
    bystander.measure(Pose(1, 0, 0), "b/odom", 0, 0.0)
    assert places(bystander, 0.0) is None
    bystander.correct(Fix(Pose(9, 9, 0), "map", 0, variance=25), 0.1)
    assert places(bystander, 0.1) is None
    bystander.correct(Fix(Pose(3, 3, math.pi / 2), "map", 0), 0.2)
    bystander.measure(Pose(1.5, 0, 0), "b/odom", 0, 0.5)
    assert places(bystander, 0.5) == [(3, 3.5)]
    bystander.correct(Fix(Pose(5, 5, 0), "map", 0), 0.6)
    assert places(bystander, 0.6) == [(3, 3.5), (5, 5)]
    bystander.correct(Fix(Pose(7, 7, 0), "map", 0), 5.0)
    assert places(bystander, 5.0) == [(7, 7)]


def silent_at(x, y, zero=(1, 1), **more):
    state = State(robot_id("b"), 0, x, y, radius=0.15, zero_x=zero[0], zero_y=zero[1], **more)
    return Bystander(robot_id("b"), "b", Robots(), Neighbour(state, 0.0, 0.0))


def hold(bystander, reading, since, frame="odom"):
    """For long enough to confirm a jump. Returns the places after each reading."""
    seen = []
    for now in (since, since + 0.3, since + 0.6):
        bystander.measure(reading, frame, 0, now)
        seen.append(set(places(bystander, now)))
    return seen


@pytest.mark.parametrize("frame", ["odom", "map"])
def test_a_bystander_whose_odometry_falls_to_zero_is_in_both_places_until_it_has_a_pose(frame):
    bystander = silent_at(2, 1)
    assert hold(bystander, Pose(1, 0.5, 0), 2, frame) == [{(2, 1.5)}] * 3
    assert hold(bystander, Pose(), 5, frame) == [{(2, 1.5), (1, 1)}] * 3
    assert hold(bystander, Pose(0.5, 0, 0), 7, frame) == [{(2.5, 1.5), (1.5, 1)}] * 3
    assert hold(bystander, Pose(), 9, frame)[-1] == {(2.5, 1.5), (1.5, 1), (2, 1.5), (1, 1)}
    for now in (10, 10.5, 11):
        bystander.measure(Pose(), frame, 0, now)
        bystander.correct(Fix(Pose(1, 1, 0), "map", 0), now)
    assert places(bystander, 11) == [(1, 1)]


@pytest.mark.parametrize("y", [0, 1.5], ids=["its origin", "where it stood"])
def test_robots_drive_round_both_places_of_such_a_bystander(y):
    fleet, navigator, _ = alone(start=(-2, y, 0), goal=(2, y))
    bystander = silent_at(0, 1.5, zero=(0, 0))
    hold(bystander, Pose(), 5)
    navigator.neighbours.see(robot_id("b"), bystander.sighting("map", 5.6))
    gaps = []
    fleet.run(20, lambda: gaps.append(fleet.world.poses["r0"].distance(Pose(0, y))))
    assert min(gaps) >= 0.3 and fleet.errors[0] < 0.03


def test_a_bystander_is_given_room_for_the_error_of_its_poses():
    def error(bystander, now):
        return bystander.sighting("map", now).states[0].pose_error

    known = silent_at(2, 1, pose_error=0.4)
    hold(known, Pose(1, 0, 0), 2)
    assert error(known, 2.6) == 0.4
    unknown = Bystander(robot_id("b"), "b", Robots(), None)
    unknown.correct(Fix(Pose(9, 9, 0), "b/odom", 100), 0)
    assert places(unknown, 0) is None
    unknown.correct(Fix(Pose(3, 3, 0), "map", 100, variance=0.2**2), 0)
    assert error(unknown, 0.1) == pytest.approx(0.3)
    assert error(unknown, 2) == pytest.approx(0.3 + 0.25 * math.sqrt(2))  # AMCL's next is due then
    unknown.measure(Pose(), "b/odom", 200, 2)
    assert error(unknown, 2) == pytest.approx(0.3 + 0.25 * math.sqrt(2))


@pytest.mark.parametrize(
    "change", [{"max_dead_reckoning": 0}, {"tf": ""}, {"tf": True}, {"silent_when_idle": "soon"}]
)
def test_bad_settings_are_refused(change):
    with pytest.raises(ScenarioError, match=f"robots.{next(iter(change))}"):
        load_scenario("fleet", {"robots": change})

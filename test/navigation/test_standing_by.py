"""Robots that are paused or idle, and those that have no agent."""

import math

import pytest
from lone_robot import alone, assert_arrival, is_still
from virtual_fleet import VirtualFleet

from mc_game_ros import ScenarioError, load_scenario
from mc_game_ros.navigation.bystander import Bystander
from mc_game_ros.navigation.localizer import Fix
from mc_game_ros.navigation.neighbours import Neighbour
from mc_game_ros.navigation.pose import STOP, Pose
from mc_game_ros.navigation.positions import State, robot_id
from mc_game_ros.ros.robots.worlds import World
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


@pytest.mark.parametrize(("frame", "end"), [("odom", (2, 1.5)), ("map", (1, 1))])
def test_a_bystander_is_followed_from_its_last_word_and_through_a_reset(frame, end):
    state = State(robot_id("b"), 0, 2, 1, heading=0, zero_x=1, zero_y=1)
    bystander = Bystander(robot_id("b"), "b", Robots(), Neighbour(state, 0.0, 0.0))
    bystander.measure(Pose(1, 0.5, 0), "odom", 0, 2.0)
    bystander.measure(Pose(1, 0.5, 0), "odom", 0, 2.1)
    assert places(bystander, 2.1) == [(2, 1.5)]
    for now in (5.0, 5.3, 5.6):
        bystander.measure(Pose(), frame, 0, now)
    assert places(bystander, 5.6) == [end]


@pytest.mark.parametrize(
    "change", [{"max_dead_reckoning": 0}, {"tf": ""}, {"tf": True}, {"silent_when_idle": "soon"}]
)
def test_bad_settings_are_refused(change):
    with pytest.raises(ScenarioError, match=f"robots.{next(iter(change))}"):
        load_scenario("fleet", {"robots": change})

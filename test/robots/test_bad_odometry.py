"""A robot whose base fails stands still, says why, and goes on afterwards."""

import math

import pytest
from faulty_bases import Fault
from lone_robot import alone, assert_arrival, furthest, is_still
from virtual_fleet import VirtualFleet

from mc_game_ros.robots.localizer import Fix
from mc_game_ros.robots.ros.worlds import World
from mc_game_ros.robots.stamps import Lateness


@pytest.mark.parametrize("drive", ["differential", "holonomic"])
@pytest.mark.parametrize(
    ("kind", "base", "words"),
    [
        ("repeat", {}, "repeats one message"),
        ("repeat", {"clock": None}, "does not move as commanded"),
        ("frozen", {}, "does not move as commanded"),
        ("frozen", {"noise": 0.02}, "does not move as commanded"),
        ("e-stop", {}, "does not move as commanded"),
        ("e-stop", {"noise": 0.02}, "does not move as commanded"),
        ("late", {}, "1.2 s late"),
        ("late", {"clock": -3600}, "1.2 s late"),
        ("late", {"clock": 5}, "1.2 s late"),
        ("late", {"clock": None}, "does not move as commanded"),
        ("rewound", {}, "1.2 s late"),
        ("rewound", {"clock": None}, "does not move as commanded"),
    ],
)
def test_a_robot_with_bad_odometry_stops_and_goes_on_afterwards(kind, base, words, drive):
    fleet, navigator, base = alone(robots={"drive": drive}, **base)
    base.fault = Fault(kind, 3, 18)
    fleet.run(3)
    assert furthest(fleet, 2) < 0.8
    speeds = []
    fleet.run(6, lambda: speeds.append(fleet.commands["r0"][0].speed))
    assert max(speeds) < 0.1
    assert speeds.count(0) > len(speeds) / 2
    assert words in navigator.fault
    assert furthest(fleet, 6) < 0.2
    assert_arrival(fleet, 0.05)


@pytest.mark.parametrize("clock", [0, None, 2])
@pytest.mark.parametrize("late", [0.8, 1.2, 3])
def test_odometry_that_is_late_from_the_start_moves_a_robot_little(late, clock):
    fleet, navigator, base = alone(goal=(4, 4), clock=clock)
    fleet.dead = {"r0"}
    base.fault = Fault("late", 0, math.inf, late)
    fleet.run(4)
    fleet.revive("r0")
    assert furthest(fleet, 25) < 0.4
    assert navigator.fault


@pytest.mark.parametrize("clock", [None, -0.3, -0.8, -2, -20, -3600, 0.3, 3600])
def test_a_base_whose_clock_is_set_differently_is_driven(clock):
    fleet, _, _ = alone(goal=(1, 1), clock=clock)
    assert fleet.run(8, fleet.have_arrived)
    assert max(fleet.errors) < 0.02


def test_a_clock_that_is_set_back_on_the_way_only_delays_a_robot():
    fleet, navigator, base = alone()
    fleet.run(2)
    base.clock = -4
    assert fleet.run(1, lambda: "4.0 s late" in navigator.fault)
    assert_arrival(fleet)


def test_simulated_stamps_may_run_at_a_rate_of_their_own():
    lateness = Lateness()
    for step in range(1000):
        lateness.take(1.7e9 + 0.02 * step)
    assert lateness.seconds == 0
    lateness.take(1.7e9 + 0.02 * step + 1.2)
    assert lateness.seconds == pytest.approx(1.2)


def test_a_base_that_is_slower_than_commanded_is_no_fault():
    fleet, navigator, base = alone(goal=(-2, 1), robots={"max_speed": 1.5})
    base.obey = lambda v, now: v._replace(forward=min(v.forward, 0.15), turn=0.5 * v.turn)
    assert not fleet.run(30, lambda: navigator.fault)
    assert navigator.has_arrived


def test_a_base_that_drives_backwards_is_stopped():
    fleet, navigator, base = alone()
    base.obey = lambda velocity, now: velocity._replace(forward=-velocity.forward)
    assert furthest(fleet, 20) < 0.5
    assert "does not move as commanded" in navigator.fault


def test_the_others_are_told_of_a_way_unseen_for_as_long_as_the_odometry_is_frozen():
    fleet, navigator, base = alone(noise=0.02, robots={"max_speed": 1})
    for at in (2.0, 2.1, 2.2):
        base.fault = Fault("frozen", fleet.now + at, fleet.now + at + 8)
        fleet.run(at + 7.5)
        state = navigator.state(fleet.clock("r0"))
        assert navigator.pose.distance(fleet.world.poses["r0"]) < state.reckoned
        fleet.goals[0, 0] += 9
        fleet.run(8)


def test_a_robot_does_not_drive_unseen_into_one_ahead():
    fleet = VirtualFleet([(0, 0, 0), (2, 0, 0)], [(1.6, 0), (2, 0)], world=World, max_speed=1)
    fleet.bases["r0"].fault = Fault("frozen", 1.9)
    fleet.run(20)
    assert fleet.closest >= 0.3
    assert not fleet.navigators["r0"].has_arrived


@pytest.mark.parametrize("noise", [0, 0.02])
@pytest.mark.parametrize("kind", ["reset", "restart"])
@pytest.mark.parametrize("goal", [(2, 1), (-0.25, 0)])
def test_a_parked_robot_stays_when_its_odometry_is_reset(goal, kind, noise):
    fleet, navigator, base = alone(goal, noise=noise)
    assert_arrival(fleet, 0.05)
    base.fault = Fault(kind, fleet.now, fleet.now + 2)
    assert is_still(fleet, 5)
    assert "was reset" in navigator.notes[0]
    fleet.goals[0] = 0, 2
    assert_arrival(fleet, 0.05)


def test_a_robot_whose_base_restarts_on_the_way_is_lost_until_it_has_a_pose():
    fleet, navigator, base = alone()
    base.fault = Fault("restart", 3, 5)
    assert fleet.run(12, lambda: "is lost" in navigator.fault)
    assert is_still(fleet, 5)
    navigator.localizer.correct(Fix(fleet.world.poses["r0"], "map", 0.0), fleet.clock("r0"))
    assert_arrival(fleet)


@pytest.mark.parametrize(
    ("goal", "at", "noise"), [((-0.9, -1.4), 0.65, 0), ((-0.9, 1.2), 0.63, 0.02)]
)
def test_a_lost_robot_takes_a_pose_though_its_base_owed_a_turn(goal, at, noise):
    """The base stops obeying just before its odometry is reset."""
    robots = {"max_speed": 1.0, "max_turn_rate": 3.0}
    fleet, navigator, base = alone((0, 0), noise=noise, robots=robots)
    fleet.run(1)
    fleet.goals[0] = goal
    fleet.run(at)
    base.fault = Fault("e-stop", 0)
    fleet.run(0.15)
    base.fault = Fault("reset", 0)
    fleet.run(2.5)
    assert "is lost" in navigator.fault
    navigator.localizer.correct(Fix(fleet.world.poses["r0"], "map", 0.0), fleet.clock("r0"))
    assert_arrival(fleet, 0.08)


@pytest.mark.parametrize("localiser", ["", "amcl"])
@pytest.mark.parametrize("kind", ["frozen", "repeat"])
@pytest.mark.parametrize("at", [0.5, 3], ids=["turning", "driving"])
def test_a_base_that_is_restarted_after_it_hung_has_lost_the_way_since(at, kind, localiser):
    fleet, navigator, base = alone((-3, 1), localiser=localiser)
    base.fault = Fault(kind, at, 7)
    fleet.run(6.9)
    base.fault = Fault("restart", fleet.now, 9)
    if not localiser:
        assert fleet.run(6, lambda: "is lost" in navigator.fault)
        assert is_still(fleet, 5)
        navigator.localizer.correct(Fix(fleet.world.poses["r0"], "map", 0.0), fleet.clock("r0"))
    assert_arrival(fleet, 0.05)


def test_a_way_through_the_origin_of_the_odometry_is_no_reset():
    fleet, navigator, _ = alone(goal=(-1, 0), robots={"drive": "holonomic", "max_speed": 2})
    assert_arrival(fleet)
    fleet.goals[0] = 2, 0
    assert not fleet.run(6, lambda: navigator.fault or navigator.notes)
    assert navigator.has_arrived


@pytest.mark.parametrize("at", [0.6, 0.8, 1.0, 1.4, 3])
def test_a_reset_on_the_way_leaves_a_robot_right_or_lost(at):
    fleet, navigator, base = alone(goal=(-3, 1))
    base.fault = Fault("reset", at)
    assert fleet.run(20, lambda: fleet.have_arrived() or "is lost" in navigator.fault)
    assert fleet.errors[0] < 0.1 or (at < 3 and "is lost" in navigator.fault)

"""A robot whose base or localiser fails stands still, says why, and goes on afterwards."""

import math

import pytest
from faulty_bases import Fault
from virtual_fleet import VirtualFleet

from mc_game_ros import ScenarioError, load_scenario
from mc_game_ros.navigation.bystander import Bystander
from mc_game_ros.navigation.localizer import Fix
from mc_game_ros.navigation.neighbours import Neighbour
from mc_game_ros.navigation.pose import STOP, Pose
from mc_game_ros.navigation.positions import State, robot_id
from mc_game_ros.navigation.stamps import Lateness
from mc_game_ros.ros.robots.worlds import World
from mc_game_ros.scenario.robots import Robots

GOAL = (6, 0)


def alone(goal=GOAL, start=(0, 0, 0), noise=0.0, robots=None, **base):
    fleet = VirtualFleet(
        [start], [goal], world=World, noise=noise, bases={"r0": base}, **(robots or {})
    )
    return fleet, fleet.navigators["r0"], fleet.bases["r0"]


def furthest(fleet, seconds):
    """That r0 goes from where it is."""
    start, ways = fleet.world.poses["r0"], []
    fleet.run(seconds, lambda: ways.append(start.distance(fleet.world.poses["r0"])))
    return max(ways)


def is_still(fleet, seconds):
    return not fleet.run(seconds, lambda: fleet.commands["r0"][0] != STOP)


def assert_arrival(fleet, within=0.03):
    fleet.run(0.1)
    assert fleet.run(40, fleet.have_arrived)
    assert max(fleet.errors) < within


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


@pytest.mark.parametrize("wall", [-0.1, 0.1])
def test_a_robot_passes_a_parked_one_on_the_side_of_the_arena(wall):
    bounds = {"upper" if wall > 0 else "lower": [math.copysign(9, wall), wall] * 2}
    fleet = VirtualFleet([(-2, 0, 0), (0, 0, 0)], [(2, 0), (0, 0)], world=World, arena=bounds)
    assert not fleet.run(20, lambda: fleet.world.poses["r0"].y / wall > 1)
    assert fleet.have_arrived()


def test_robots_that_meet_at_a_wall_leave_the_arena_by_less_than_their_width():
    starts, goals = [(-2, 0, 0), (2, 0, math.pi)], [(2, 0), (-2, 0)]
    fleet = VirtualFleet(starts, goals, world=World, arena={"upper": [9, 0] * 2}, max_speed=1)
    assert not fleet.run(15, lambda: max(pose.y for pose in fleet.world.poses.values()) > 0.3)
    assert fleet.have_arrived()


def test_a_robot_that_makes_way_leaves_the_arena_only_as_another_comes_near():
    starts = [(1.6, -0.9, 2.8), (-1.4, -0.6, 1.4), (0.5, -2.7, 0.2), (-1.1, -2.9, 1.6)]
    goals = [(0.2, 0), (-1.1, -1.2), (0.7, -0.5), (-0.3, -1.0), (-0.3, -0.2)]
    robots = {"arena": {"upper": [9, 0] * 5}, "max_speed": 1, "max_turn_rate": 3}
    fleet = VirtualFleet([*starts, (2.3, -0.9, 2.6)], goals, world=World, **robots)
    while not fleet.have_arrived():
        before = dict(fleet.world.poses)
        assert fleet.run(60 - fleet.now, lambda: True)  # one step
        for name, pose in fleet.world.poses.items():
            if pose.y > max(0.05, before[name].y):
                near = [p.y for n, p in before.items() if n != name and pose.distance(p) < 1.5]
                assert pose.y < max(near) + 0.6  # two radii, and as much again to pass in


@pytest.mark.parametrize("at", [0.6, 0.8, 1.0, 1.4, 3])
def test_a_reset_on_the_way_leaves_a_robot_right_or_lost(at):
    fleet, navigator, base = alone(goal=(-3, 1))
    base.fault = Fault("reset", at)
    assert fleet.run(20, lambda: fleet.have_arrived() or "is lost" in navigator.fault)
    assert fleet.errors[0] < 0.1 or (at < 3 and "is lost" in navigator.fault)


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


def test_a_robot_that_reaches_its_goal_unseen_turns_for_a_pose():
    fleet, navigator, base = alone((3, 0), robots={"max_speed": 1.0}, localiser="amcl", slip=0.05)
    fleet.run(10, lambda: fleet.world.poses["r0"].x > 2.3)
    base.fault = Fault("frozen", fleet.now, fleet.now + 4)
    assert fleet.run(15, lambda: "had to skip poses" in navigator.fault)
    assert_arrival(fleet, 0.05)

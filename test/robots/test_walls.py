"""Robots keep to the arena, and leave it only as far as passing calls for."""

import math

import pytest
from virtual_fleet import VirtualFleet

from mc_game_ros.robots.ros.worlds import World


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

"""A planner that loses goals is halted all the same."""

import random

import pytest
from faulty_bases import Fault
from lone_robot import alone

from mc_game_ros.robots.halt import Halt
from mc_game_ros.robots.pose import Pose

STEP = 0.05


def halts(lost=0, noise=0.0, sees_until=20):
    """Of a planner that drives at 0.5 m/s: when each was sent, and where the robot ends."""
    halt, draw, x, goal, sent = Halt(), random.Random(0), 0.0, 100.0, []
    halt.stir(0)
    for now in (step * STEP for step in range(400)):
        if now <= sees_until:
            halt.see(Pose(draw.gauss(x, noise), draw.gauss(0, noise)), "odom", 1.5 * noise, now)
        if (place := halt.goal(now)) is not None:
            sent.append(now)
            goal = place.x if len(sent) > lost else goal
        x += max(-0.5 * STEP, min(goal - x, 0.5 * STEP))
    return sent, x


@pytest.mark.parametrize("noise", [0, 0.02])
@pytest.mark.parametrize("lost", [0, 1, 30])
def test_a_halt_is_repeated_until_the_robot_rests_and_no_longer(lost, noise):
    sent, x = halts(lost, noise)
    assert x == pytest.approx(0.5 * sent[lost], abs=0.03 + 9 * noise)
    assert sent[-1] < sent[lost] + 1.5


def test_without_odometry_it_is_repeated_for_good_but_seldom():
    sent, x = halts(lost=3, sees_until=0)
    assert abs(x) < 0.01 and sent[-1] > 16 and len(sent) < 25


def test_a_robot_at_rest_gets_none_until_it_moves():
    halt = Halt()
    halt.see(Pose(1, 2, 0), "odom", 0, 0)
    assert halt.goal(0) is None
    halt.see(Pose(1, 2, 0.5), "odom", 0, 1)
    assert halt.goal(1) == (1, 2, 0.5)


def test_a_planner_is_asked_for_a_turn_when_a_pose_has_jumped():
    fleet, navigator, base = alone(robots={"drive": "goal"}, localiser="amcl")
    assert fleet.run(1, lambda: navigator.is_mobile)
    base.fault = Fault("jump", fleet.now + 4)
    assert fleet.run(5, lambda: not navigator.is_mobile and not navigator.localizer.is_sure)
    assert fleet.run(3, lambda: navigator.planner_turn)
    fleet.world.poses["r0"] = Pose(heading=0.3)
    assert fleet.run(1, lambda: navigator.is_mobile and navigator.localizer.is_sure)

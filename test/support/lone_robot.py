"""One robot in a `VirtualFleet`, and what can be asked of how it moves."""

from virtual_fleet import VirtualFleet

from mc_game_ros.robots.pose import STOP
from mc_game_ros.robots.ros.worlds import World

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

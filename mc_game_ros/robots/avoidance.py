"""Which heading leads round the other robots, and which speed is safe on a heading.

Each robot promises to gather speed slowly: from s to at most (s + CREEP) exp(GROWTH t) - CREEP in t
seconds. So a state of known age confines its robot to a disc, which is tiny for a robot at rest. No
robot drives towards a point of such a disc that it could not stop short of. Two robots only come
too close if one drives towards the other, so they never do.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Array
from .pose import wrapped
from .walls import Walls

CREEP, GROWTH = 0.03, 4.0  # m/s, and a second: from rest to 0.5 m/s in 0.7 s
REACTION = 0.15  # seconds from a state's arrival until a command has taken effect
_STOPPING = 0.5  # seconds: a robot needs the way that it would cover in this time to stop
_MARGIN = 0.01  # metres, for what the model of a base leaves out
_PASSING_SPEED, _PASSING_GAIN = 0.1, 3.0  # m/s beside a robot, and more for each metre of room
_COMFORT = 0.1  # metres of room that a heading should leave, so that the safe speed stays high
_HORIZON = 2.0  # metres to look ahead; moving robots are followed for as long as that takes
# Separations from its goal, within which a robot squeezes in, and waits for traffic to pass.
_DOCKING = 2.0
_RESTING = 0.05  # m/s
_OFFSETS = np.linspace(-math.pi, math.pi, 48, endpoint=False)  # from the way to the goal
# All robots prefer the right, so that those that meet head on or at a crossing agree.
_DETOUR = np.abs(_OFFSETS) * np.where(_OFFSETS > 0, 1.2, 1.0)
_KEEP_RIGHT = 1.5 * np.maximum(_OFFSETS, 0.0)  # the further cost of the left, in traffic
_STEADINESS = 0.6  # the cost of a change of heading, beside 1 for a detour: enough to keep one side
_AT_FULL_SPEED = 10.0  # seconds, after which the promise allows any speed; exp would overflow
_BLOCKED = 10.0  # more than any detour costs


def speed_after(speed: float, seconds: float) -> float:
    return (speed + CREEP) * math.exp(GROWTH * min(seconds, _AT_FULL_SPEED)) - CREEP


def reach(speed: float, max_speed: float, seconds: float) -> float:
    """How far a robot that keeps its promise can go."""
    gathering = (speed_after(speed, seconds) - speed) / GROWTH - CREEP * seconds
    return max_speed * seconds if seconds > _AT_FULL_SPEED else min(gathering, max_speed * seconds)


def stopping_speed(way: float) -> float:
    return max(0.0, way) / _STOPPING


@dataclass(frozen=True)
class Obstacles:
    """A row for each other robot."""

    offsets: Array  # from this robot
    velocities: Array
    separations: Array  # that the centres must keep
    errors: Array  # how far the offsets may be wrong

    def only(self, chosen: Array) -> Obstacles:
        return Obstacles(*(column[chosen] for column in vars(self).values()))

    def safe_speeds(self, headings: Array) -> Array:
        if not len(self.offsets):
            return np.full(len(headings), np.inf)
        distances = np.hypot(*self.offsets.T)
        radii = self.separations + self.errors + _MARGIN
        along = _directions(headings) @ self.offsets.T
        half_chords = radii**2 - distances**2 + along**2  # squared
        hits = (along > 0) & (half_chords > 0)
        ways = np.where(hits, along - np.sqrt(np.abs(half_chords)), np.inf)
        # From inside a disc, only a way that leads away from every point of it is safe.
        away = along <= -np.minimum(self.errors, 0.9 * distances)
        inside = np.where(away | (distances < _MARGIN), np.inf, 0.0)
        ways = np.where(distances > radii, ways, inside)
        room = max(0.0, float((distances - self.separations).min()))
        return np.minimum(ways.min(axis=1) / _STOPPING, _PASSING_SPEED + _PASSING_GAIN * room)

    def best_heading(self, goal: Array, speed: float, last: float | None, walls: Walls) -> float:
        """The least detour that stays clear of the others, if they keep their velocities."""
        straight = math.atan2(goal[1], goal[0])
        length = math.hypot(*goal)
        if not len(self.offsets):
            return straight
        headings = straight + _OFFSETS
        distances = np.hypot(*self.offsets.T)
        moving = np.hypot(*self.velocities.T) > _RESTING
        wanted = self.separations + self.errors + _COMFORT
        if length < _DOCKING * self.separations.max():
            wanted = np.where(moving, 0.0, self.separations + 2 * _MARGIN)
        at_goal = np.where(moving, np.inf, np.hypot(*(self.offsets - goal).T) - _MARGIN)
        wanted = np.minimum(wanted, np.minimum(at_goal, distances - 1e-6))

        closing = speed * _directions(headings)[:, None] - self.velocities
        times = (closing * self.offsets).sum(axis=2) / ((closing**2).sum(axis=2) + 1e-12)
        times = np.clip(times, 0.0, min(length, _HORIZON) / speed)
        misses = np.linalg.norm(self.offsets - closing * times[..., None], axis=2)
        # The depth of a near miss, over the way to it. The 0.2 m keep one at hand finite.
        urgency = np.maximum(1 - misses / np.maximum(wanted, 1e-6), 0.0) / (0.2 + speed * times)
        blocked = (urgency > 0).any(axis=1)
        costs = _DETOUR + _BLOCKED * (blocked + urgency.sum(axis=1))
        costs += _BLOCKED * (self.only(~moving).safe_speeds(headings) == 0)
        is_in_traffic = bool((moving & (urgency[len(_OFFSETS) // 2] > 0)).any())
        costs += _KEEP_RIGHT * is_in_traffic
        costs += np.minimum(walls.costs(_directions(headings), goal, is_in_traffic), _BLOCKED / 2)
        if last is not None and blocked[len(_OFFSETS) // 2]:
            costs += _STEADINESS * np.abs((headings - last + math.pi) % math.tau - math.pi)
        return wrapped(float(headings[costs.argmin()]))


def _directions(headings: Array) -> Array:
    return np.column_stack([np.cos(headings), np.sin(headings)])

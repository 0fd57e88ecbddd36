"""Planar poses, and the velocity that takes a robot to its goal."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from ...scenario.scenario import Robots

_GAIN = 2.5  # a second


class Pose(NamedTuple):
    x: float
    y: float
    heading: float

    @classmethod
    def of(cls, odometry: Any) -> Pose:
        at, q = odometry.pose.pose.position, odometry.pose.pose.orientation
        heading = math.atan2(2 * (q.w * q.z + q.x * q.y), 1 - 2 * (q.y * q.y + q.z * q.z))
        return cls(at.x, at.y, heading)


def velocity(pose: Pose, goal: tuple[float, float], robots: Robots) -> tuple[float, float, float]:
    """Forward speed, leftward speed and turn rate, within the limits."""
    distance = math.dist(pose[:2], goal)
    if distance < robots.arrive_within / 2:
        return 0.0, 0.0, 0.0
    bearing = math.remainder(
        math.atan2(goal[1] - pose.y, goal[0] - pose.x) - pose.heading, math.tau
    )
    speed = min(_GAIN * distance, robots.max_speed)
    if robots.drive == "holonomic":
        return speed * math.cos(bearing), speed * math.sin(bearing), 0.0
    turn = max(-robots.max_turn_rate, min(2 * _GAIN * bearing, robots.max_turn_rate))
    return speed * max(0.0, math.cos(bearing)) ** 3, 0.0, turn

"""The velocity that takes a base along a heading, within its limits."""

from __future__ import annotations

import math

from ..scenario.robots import Robots
from .pose import Pose, Velocity, wrapped

_GAIN = 2.5  # a second: of the distance. That of the heading is twice as much


def cruising_speed(distance: float, robots: Robots) -> float:
    return min(_GAIN * distance, robots.max_speed)


def velocity(pose: Pose, heading: float, speed: float, robots: Robots) -> Velocity:
    bearing = wrapped(heading - pose.heading)
    if robots.drive == "holonomic":
        return Velocity(speed * math.cos(bearing), speed * math.sin(bearing), 0.0)
    turn = max(-robots.max_turn_rate, min(2 * _GAIN * bearing, robots.max_turn_rate))
    # The cube makes it mostly turn first, and so keep to the heading that was found safe.
    return Velocity(speed * max(0.0, math.cos(bearing)) ** 3, 0.0, turn)

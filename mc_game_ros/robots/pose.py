"""Poses and velocities in the plane."""

from __future__ import annotations

import math
from typing import NamedTuple


class Velocity(NamedTuple):
    """In the robot's own frame."""

    forward: float = 0.0
    left: float = 0.0
    turn: float = 0.0

    @property
    def speed(self) -> float:
        return math.hypot(self.forward, self.left)


STOP = Velocity()


class Pose(NamedTuple):
    x: float = 0.0
    y: float = 0.0
    heading: float = 0.0

    def compose(self, other: Pose) -> Pose:
        """`other`, which is given relative to this pose, in the frame of this pose."""
        cos, sin = math.cos(self.heading), math.sin(self.heading)
        return Pose(
            self.x + cos * other.x - sin * other.y,
            self.y + sin * other.x + cos * other.y,
            wrapped(self.heading + other.heading),
        )

    def inverse(self) -> Pose:
        return Pose(0.0, 0.0, -self.heading).compose(Pose(-self.x, -self.y, 0.0))

    def moved(self, velocity: Velocity, seconds: float) -> Pose:
        """By the midpoint rule, which suits short times."""
        half = velocity.turn * seconds / 2
        chord = Pose(velocity.forward * seconds, velocity.left * seconds, half)
        return self._replace(heading=self.heading + half).compose(chord)

    def towards(self, other: Pose, share: float) -> Pose:
        return Pose(
            self.x + share * (other.x - self.x),
            self.y + share * (other.y - self.y),
            self.heading + share * wrapped(other.heading - self.heading),
        )

    def distance(self, other: Pose) -> float:
        return math.hypot(other.x - self.x, other.y - self.y)

    def angle(self, other: Pose) -> float:
        """Between their headings."""
        return abs(wrapped(other.heading - self.heading))


def wrapped(angle: float) -> float:
    return math.remainder(angle, math.tau)

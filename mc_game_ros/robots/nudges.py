"""The small, slow moves by which a robot in doubt finds out whether its base follows at once.

They go to and fro, so that a robot that moves unseen stays where it is.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from .pose import STOP, Pose, Velocity, wrapped

GENTLE_SPEED, _GENTLE_TURN = 0.08, 0.5  # m/s and rad/s: slow, but above a base's dead band
_FURTHER_SHIFT, _FURTHER_TURN = 0.04, 0.3  # metres and radians beyond the least
_MOST_ONE_WAY = 2  # nudges by which those one way may outnumber those the other way


@dataclass
class Nudge:
    velocity: Velocity
    start: Pose  # the odometry when it began
    least: float  # metres or radians that must show
    commanded: float = 0.0
    due_at: float = math.inf  # by when they must

    def has_shown(self, reading: Pose) -> bool:
        forward, left, turn = self.velocity
        if turn:
            turned = wrapped(reading.heading - self.start.heading)
            return turned * math.copysign(1.0, turn) >= self.least
        x, y, _ = self.start.inverse().compose(reading)
        return (x * forward + y * left) / self.velocity.speed >= self.least

    def command(self, top_speed: float, seconds: float, slack: float, now: float) -> Velocity:
        """For the next `seconds`."""
        forward, left, turn = self.velocity
        if self.commanded >= self.least or not (turn or top_speed):
            self.due_at = min(self.due_at, now + slack)
        if self.commanded >= self.least + (_FURTHER_TURN if turn else _FURTHER_SHIFT):
            return STOP
        share = 1.0 if turn else min(1.0, top_speed / self.velocity.speed)
        self.commanded += share * (abs(turn) + self.velocity.speed) * seconds
        return Velocity(share * forward, share * left, turn)


class Nudges:
    """Those of one doubt. `course` is the way that the robot was to go, from its heading."""

    def __init__(self, course: float) -> None:
        self._course = course
        self._ahead = 0  # how many more have gone along the course than back
        self._turn = _GENTLE_TURN

    def turn(self, reading: Pose, least: float, max_turn_rate: float) -> Nudge:
        self._turn = -self._turn
        rate = max(-max_turn_rate, min(self._turn, max_turn_rate))
        return Nudge(Velocity(turn=rate), reading, least)

    def shift(
        self, reading: Pose, least: float, safe_speed: Callable[[float], float]
    ) -> Nudge | None:
        """Back first, where it came from. None if other robots leave no room."""
        for sign in (1, -1) if self._ahead < 0 else (-1, 1):
            course = self._course + (math.pi if sign < 0 else 0.0)
            if abs(self._ahead + sign) <= _MOST_ONE_WAY and safe_speed(course) >= GENTLE_SPEED:
                self._ahead += sign
                speed = sign * GENTLE_SPEED
                way = Velocity(speed * math.cos(self._course), speed * math.sin(self._course))
                return Nudge(way, reading, least)
        return None

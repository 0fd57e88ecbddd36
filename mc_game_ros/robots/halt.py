"""Stops a robot that its own planner drives. A topic cannot cancel a goal, but it can give one
where the robot is. That may be lost on its way, so it is repeated until the robot is seen to rest.
"""

from __future__ import annotations

import math

from .pose import Pose

_AT_REST = 1.0  # seconds without motion
_SHIFT, _TURN = 0.03, 0.15  # metres and radians that count as motion
_NOISE = 4.0  # uncertainties, by which two readings of a robot at rest all but never differ
_OFTEN = 0.2  # seconds between repeats
_SELDOM = 3.0  # and once no odometry has shown for so long whether they are needed


class Halt:
    """It works on bare odometry, which is right for this also when the robot is lost."""

    def __init__(self) -> None:
        self.frame = ""  # of the odometry
        self._anchor: Pose | None = None  # where it last shifted, and how it last turned
        self._heading = 0.0
        self._seen_at = self._stirred_at = self._sent_at = -math.inf

    @property
    def is_over(self) -> bool:
        """Also with no odometry ever, as there is then no place to give."""
        return self._anchor is None or self._seen_at >= self._stirred_at + _AT_REST

    def see(self, reading: Pose, frame: str, uncertainty: float, now: float) -> None:
        anchor = self._anchor or reading
        if reading.distance(anchor) > _SHIFT + _NOISE * uncertainty:
            anchor = reading
            self.stir(now)
        elif reading.angle(anchor) > _TURN:
            anchor = anchor._replace(heading=reading.heading)
            self.stir(now)
        self._anchor, self._heading, self.frame, self._seen_at = anchor, reading.heading, frame, now

    def stir(self, now: float) -> None:
        """The planner may be at work."""
        self._stirred_at = now

    def goal(self, now: float) -> Pose | None:
        """In `frame`, if one is due. Noise does not move it, or the planner would chase that."""
        interval = _OFTEN if now - self._stirred_at < _SELDOM else _SELDOM
        if self._anchor is None or self.is_over or now - self._sent_at < interval:
            return None
        self._sent_at = now
        return self._anchor._replace(heading=self._heading)

"""Notices a base that does not move as commanded: under an e-stop, or with frozen odometry.

It asks little, since a base may have limits of its own and be slow to follow: only that the
odometry shows *some* motion the way that the commands went. Vectors are complex numbers.
"""

from __future__ import annotations

import cmath
from collections import deque

from .pose import Pose, Velocity, wrapped

LEAST_TURN = 0.15  # radians that count as motion: well above the noise of a heading
_LEAST_SHIFT = 0.02  # metres, beside the noise
_NOISE = 3.0  # uncertainties, which are three standard deviations of a difference of two readings
_OWED = 3.0  # times the least motion may be commanded, before any must show
_MOMENTUM = 1.2  # seconds for which a base may still be following an earlier command
_ALIGNED = 0.5  # the cosine of the widest angle between a command and the motion that it caused
_BRAKING = 1.5  # a base that was not seen to move may have gone so many times as far as commanded
_BLIND = 0.05  # metres driven unseen, which a pose would count and the odometry then count again
_BLIND_TURN = 0.3  # and radians: more than a sound base owes, and only centimetres by the next pose


def least_shift(uncertainty: float) -> float:
    return _LEAST_SHIFT + _NOISE * uncertainty


class _Axis:
    """One way of moving: over the floor, or on the spot."""

    def __init__(self) -> None:
        self._steps: deque[tuple[float, complex]] = deque()  # commanded, and when each ended
        self._older = 0j  # the sum of those that have left `_steps`, and have not been seen
        self._seen_until = 0.0
        self.moved = 0j  # since the last motion that counted

    def order(self, step: complex, now: float, memory: float) -> None:
        if step:
            self._steps.append((now, step))
        while self._steps and self._steps[0][0] < now - memory:
            at, old = self._steps.popleft()
            self._older += old * (at > self._seen_until)

    def owed(self, until: float) -> complex:
        return self._older + sum(step for at, step in self._steps if self._seen_until < at <= until)

    def see(self, step: complex, least: float, at: float) -> bool:
        """True if this completes a motion that was commanded."""
        self.moved += step
        if abs(moved := self.moved) < least or not step:  # `least` falls if the odometry is frozen
            return False
        self.moved = 0j
        ways = [self.owed(at), *(way for _, way in self._steps)]
        if any((moved / way).real > _ALIGNED * abs(moved / way) for way in ways if way):
            self.settle(at)
            return True
        return False

    def settle(self, at: float) -> None:
        self._older = 0j
        self._seen_until = at


class MotionCheck:
    """`fails_to_shift` and `fails_to_turn` hold until `clear`."""

    def __init__(self) -> None:
        self.fails_to_shift = self.fails_to_turn = False
        self.unseen = 0.0  # metres that it may have driven, which its odometry does not show
        self.unseen_turn = 0.0  # and radians that it may have turned
        self.course = 0.0  # of the last command to shift, from the robot's heading
        self._shift, self._turn = _Axis(), _Axis()
        self._reading: Pose | None = None

    def order(self, velocity: Velocity, seconds: float, slack: float, now: float) -> None:
        """A command that has held for the last `seconds`."""
        way = complex(velocity.forward, velocity.left)
        heading = 0.0 if self._reading is None else self._reading.heading
        self.course = cmath.phase(way) if way else self.course
        self._shift.order(way * cmath.rect(seconds, heading), now, slack + _MOMENTUM)
        self._turn.order(velocity.turn * seconds, now, slack + _MOMENTUM)

    def see(self, reading: Pose, uncertainty: float, slack: float, at: float) -> None:
        """Odometry from the time `at`. A base may follow `slack` seconds late."""
        last = reading if self._reading is None else self._reading
        self._reading = reading
        least = least_shift(uncertainty)
        self._turn.see(wrapped(reading.heading - last.heading), LEAST_TURN, at)
        if self._shift.see(complex(reading.x - last.x, reading.y - last.y), least, at):
            self._turn.settle(at)  # to keep a base that veers on course takes turns that never show
        self.fails_to_shift |= abs(self._shift.owed(at - slack)) > _OWED * least
        self.fails_to_turn |= abs(self._turn.owed(at - slack)) > _OWED * LEAST_TURN
        self.unseen = _BRAKING * max(0.0, abs(self._shift.owed(at) - self._shift.moved) - least)
        self.unseen_turn = abs(self._turn.owed(at) - self._turn.moved)

    def blind_to(self, way: float = 0.0, turn: float = 0.0) -> tuple[bool, bool]:
        """Whether the unseen shift and turn are too large for a pose, with so much more of each."""
        return self.unseen + way > _BLIND, self.unseen_turn + turn > _BLIND_TURN

    def fail_where_blind(self) -> None:
        shift, turn = self.blind_to()
        self.fails_to_shift |= shift
        self.fails_to_turn |= turn

    def clear(self, now: float) -> None:
        self.fails_to_shift = self.fails_to_turn = False
        self.unseen = self.unseen_turn = 0.0
        self._shift.settle(now)
        self._turn.settle(now)

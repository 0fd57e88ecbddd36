"""A base and its localiser that fail as real ones do, between a floor and a navigator."""

from __future__ import annotations

import math
import random
from collections import deque
from typing import NamedTuple

from mc_game_ros.robots.localizer import Fix
from mc_game_ros.robots.pose import STOP, Pose, Velocity

BASE_FAULTS = ("repeat", "frozen", "late", "e-stop", "reset", "restart")
POSE_FAULTS = ("vague", "jump", "no poses", "frozen poses")
# By default, AMCL gives a pose once its odometry has changed by more than this in x, y or heading.
_AMCL_WAY, _AMCL_TURN = 0.25, 0.2
AMCL_VARIANCE = 0.01  # that it states
_BURST = 0.3  # seconds for which motion capture takes one robot for another


class Reading(NamedTuple):
    pose: Pose
    stamp: float


class Fault(NamedTuple):
    kind: str = ""
    start: float = math.inf
    end: float = math.inf
    late: float = 1.2  # seconds
    wrong: Pose = Pose(1.0, 0.5, 0.3)  # by how much a bad pose is off


class FaultyBase:
    """Its odometry counts from `place`, and `slip` is the share of the way that it overstates.

    `clock` is how far its stamps are ahead, or None for no stamps. `localiser` is amcl or mocap.
    """

    def __init__(
        self, place: Pose, draw: random.Random, *, noise: float = 0.0, slip: float = 0.0,
        clock: float | None = 0.0, localiser: str = "",
    ) -> None:  # fmt: skip
        self.fault = Fault()
        self.localiser = localiser
        self._draw, self._noise, self._slip, self.clock = draw, noise, slip, clock
        self._truth = place
        self._odometry = Pose()
        self._readings: deque[tuple[float, Reading]] = deque(maxlen=200)
        self._sent: Reading | None = None
        self._fix: Fix | None = None
        self._fixed_at: Pose | None = None  # the odometry then
        self._struck: Fault | None = None  # the last fault that has had its one effect

    def obey(self, command: Velocity, now: float) -> Velocity:
        return STOP if self._kind(now) in ("e-stop", "restart") else command

    def sense(self, truth: Pose, now: float, time: float) -> tuple[Reading | None, Fix | None]:
        """`now` counts as the fault's times do, and `time` is the right stamp."""
        x, y, heading = self._truth.inverse().compose(truth)
        self._truth = truth
        step = Pose((1 + self._slip) * x, (1 + self._slip) * y, heading)
        self._odometry = self._odometry.compose(step)
        stamp = 0.0 if self.clock is None else time + self.clock
        return self._read(now, stamp), self._localise(now, stamp)

    def carry(self, poses: dict[str, Pose], name: str, to: Pose) -> None:
        """Moves it on a floor, with its wheels off the ground."""
        poses[name] = self._truth = to

    def _kind(self, now: float) -> str:
        return self.fault.kind if self.fault.start <= now < self.fault.end else ""

    def _strikes(self) -> bool:
        is_first = self._struck is not self.fault
        self._struck = self.fault
        return is_first

    def _read(self, now: float, stamp: float) -> Reading | None:
        kind = self._kind(now)
        if kind == "restart" or (kind == "reset" and self._strikes()):
            self._odometry = Pose()
        x, y = (self._draw.gauss(value, self._noise) for value in self._odometry[:2])
        reading = Reading(Pose(x, y, self._odometry.heading), stamp)
        self._readings.append((now, reading))
        if kind == "restart":
            return None
        if kind in ("late", "rewound"):  # a queue sends nothing twice, but a replay does
            first = self.fault.start if kind == "late" else -math.inf
            due = [old for at, old in self._readings if first <= at <= now - self.fault.late]
            if not due:
                return None
            reading = due[-1]
        elif kind in ("repeat", "frozen") and self._sent is not None:
            reading = self._sent if kind == "repeat" else self._sent._replace(stamp=stamp)
        self._sent = reading
        return reading

    def _localise(self, now: float, stamp: float) -> Fix | None:
        kind = self._kind(now)
        if not self.localiser:
            return None
        is_burst = self.localiser == "mocap" and now < self.fault.start + _BURST
        if kind in ("vague", "jump") and (self._strikes() or is_burst):
            wrong = self._truth.compose(self.fault.wrong)
            return Fix(wrong, "map", stamp, 25.0 if kind == "vague" else 0.01)
        if kind == "no poses":
            return None
        if kind == "frozen poses":
            return self._fix and self._fix._replace(stamp=stamp)
        if self.localiser == "amcl" and (last := self._fixed_at) is not None:
            way = max(abs(self._odometry.x - last.x), abs(self._odometry.y - last.y))
            if way <= _AMCL_WAY and last.angle(self._odometry) <= _AMCL_TURN:
                return None
        self._fixed_at = self._odometry
        self._fix = Fix(self._truth, "map", stamp, AMCL_VARIANCE * (self.localiser == "amcl"))
        return self._fix

"""A robot's way in the frame of its odometry: smoothed, remembered, and moved on by commands."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from itertools import pairwise, takewhile
from typing import NamedTuple

from .pose import STOP, Pose, Velocity, wrapped

LATENCY = 0.2  # seconds by which a pose may be older than it seems
_HISTORY = 5.0  # seconds of odometry, kept for poses that come late
_QUIET = 0.002  # metres of noise, below which odometry is taken as it is
_CREEP = 0.1  # m/s; above it, motion hides the noise
_NOISE_SAMPLES = 50  # which give the noise to about 15%
_SMOOTH_MOVING, _SMOOTH_RESTING = 0.4, 1.0  # seconds over which noisy odometry is averaged
_OUTLIER = 3.5  # standard deviations: beyond this, the robot has moved
_UNCERTAINTY = 1.5  # standard deviations of the noise: the error that the average may have
_SPEED_SPAN = 0.2  # seconds over which a speed is measured
_HOP = 0.05  # metres: the way is summed in hops of this length, so that noise adds nothing
_GAP = 2.5  # usual periods between two readings: more than one has been lost
_GAP_TURN = 0.1  # radians turned in a gap, which put a robot centimetres wrong by the next pose
_SAME_TIME = 0.02  # seconds between two stamps, in which a robot goes 2 cm at most


class _Entry(NamedTuple):
    measured_at: float
    stamp: float
    pose: Pose


class Track:
    def __init__(self) -> None:
        self.pose = Pose()  # smoothed
        self.measured_at = -math.inf
        self.travelled = 0.0
        self._hop_from = Pose()
        self._history: deque[_Entry] = deque()
        self._commands: deque[tuple[float, Velocity]] = deque([(-math.inf, STOP)])
        self._readings: deque[Pose] = deque(maxlen=3)
        self._variance = 0.0
        self._samples = 0

    @property
    def is_empty(self) -> bool:
        return not self._history

    @property
    def uncertainty(self) -> float:
        """Metres by which noise may put `pose` wrong."""
        return _UNCERTAINTY * math.sqrt(self._variance)

    @property
    def speed(self) -> float:
        """As measured, less what noise explains."""
        return max(0.0, self.velocity(_SPEED_SPAN).speed - 2 * self.uncertainty / _SPEED_SPAN)

    def velocity(self, span: float = 0.0) -> Velocity:
        """As measured: the mean over a little more than the last `span` seconds."""
        for at, _, before in reversed(self._history):
            if (seconds := self.measured_at - at) > span:
                turn = wrapped(self.pose.heading - before.heading)
                midway = before._replace(heading=before.heading + turn / 2)
                x, y, _ = midway.inverse().compose(self.pose)
                return Velocity(x / seconds, y / seconds, turn / seconds)
        return STOP

    def pose_at(self, stamp: float, now: float) -> tuple[Pose, float] | None:
        """Where it was at a stamp that arrives `now`, and the seconds to the nearest reading's.

        A stamp that fits no odometry gets the latest. None if the robot may have been anywhere on
        a way that its readings leave out, as when its host has stalled.
        """
        history = self._history
        last = history[-1]
        if stamp and history[0].stamp <= stamp <= last.stamp:
            return self._between_readings(stamp)
        recent = takewhile(lambda pair: now - pair[0].measured_at < LATENCY, self._steps_back())
        if any(self._is_gap(*pair) for pair in (*recent, (self._ahead(now), last))):
            return None
        newer = stamp - last.stamp if stamp else math.inf
        if 0 < newer <= now - last.measured_at + LATENCY:  # it has overtaken its odometry
            return self.reckon(min(now, last.measured_at + newer))[0], newer
        return last.pose, abs(newer)

    def _between_readings(self, stamp: float) -> tuple[Pose, float] | None:
        for after, before in self._steps_back():
            if before.stamp <= stamp <= after.stamp:
                seconds_off = min(after.stamp - stamp, stamp - before.stamp)
                if seconds_off > _SAME_TIME and self._is_gap(after, before):
                    return None
                back = (after.stamp - stamp) / (after.stamp - before.stamp or 1.0)
                return after.pose.towards(before.pose, back), seconds_off
        return self.pose, 0.0

    def _steps_back(self) -> Iterator[tuple[_Entry, _Entry]]:
        """Each reading with the one before it, from the latest."""
        return pairwise(reversed(self._history))

    def _ahead(self, now: float) -> _Entry:
        return _Entry(now, 0.0, self.reckon(now)[0])

    def _is_gap(self, after: _Entry, before: _Entry) -> bool:
        usual = (self.measured_at - self._history[0].measured_at) / len(self._history)
        return after.measured_at - before.measured_at > max(LATENCY, _GAP * usual) and (
            after.pose.distance(before.pose) > _HOP + 2 * self.uncertainty
            or after.pose.angle(before.pose) > _GAP_TURN
        )

    def add(self, reading: Pose, stamp: float, measured_at: float) -> None:
        self._follow_noise(reading)
        self.pose = self._smooth(reading, measured_at)
        self.measured_at = measured_at
        if self.is_empty:
            self._hop_from = self.pose
        if (hop := self.pose.distance(self._hop_from)) > _HOP + 2 * self.uncertainty:
            self.travelled += hop
            self._hop_from = self.pose
        self._history.append(_Entry(measured_at, stamp, self.pose))
        while self._history[0].measured_at < measured_at - _HISTORY:
            self._history.popleft()

    def break_off(self) -> None:
        """The next reading does not follow from the last, so they tell nothing of noise."""
        self._readings.clear()

    def command(self, velocity: Velocity, now: float) -> None:
        commands = self._commands
        if velocity != commands[-1][1]:
            commands.append((now, velocity))
        while len(commands) > 1 and commands[1][0] <= self.measured_at:
            commands.popleft()

    def reckon(self, until: float) -> tuple[Pose, float]:
        """The last odometry, moved on by the commands since; and the length of that way."""
        pose = self.pose
        way = 0.0
        ends = [*(at for at, _ in self._commands), until][1:]
        for (start, velocity), end in zip(self._commands, ends, strict=True):
            seconds = min(end, until) - max(start, self.measured_at)
            if seconds > 0 and velocity != STOP:
                pose = pose.moved(velocity, seconds)
                way = way + velocity.speed * seconds
        return pose, way

    def _follow_noise(self, reading: Pose) -> None:
        """Noise makes one step undo the last, which motion does not."""
        self._readings.append(reading)
        speed = min(self._commands[-1][1].speed, self.velocity(_SMOOTH_MOVING).speed)
        if len(self._readings) < 3 or speed > _CREEP:
            return
        a, b, c = self._readings
        undone = -((b.x - a.x) * (c.x - b.x) + (b.y - a.y) * (c.y - b.y)) / 2
        self._samples = min(self._samples + 1, _NOISE_SAMPLES)
        change = max(undone, -2 * self._variance) - self._variance
        self._variance = max(0.0, self._variance + change / self._samples)

    def _smooth(self, reading: Pose, measured_at: float) -> Pose:
        noise = math.sqrt(self._variance)
        if noise < _QUIET:
            return reading
        expected = self.reckon(measured_at)[0]._replace(heading=reading.heading)
        span = _SMOOTH_MOVING if self._commands[-1][1].speed else _SMOOTH_RESTING
        usual = max((measured_at - self.measured_at) / span, 1 / self._samples)
        least = 1 - _OUTLIER * noise / max(expected.distance(reading), _QUIET)
        return expected.towards(reading, min(1.0, max(usual, least)))

"""Where a robot is in the shared frame, from its odometry and any poses that correct it."""

from __future__ import annotations

import math
from collections import deque

from .pose import STOP, Pose, Velocity

_MOST_LAG = 1.0  # seconds; a stamp that is older than this comes from another clock
_HISTORY = 5.0  # seconds of odometry, kept for poses that come late
_QUIET = 0.002  # metres of noise, below which odometry is taken as it is
_CREEP = 0.1  # m/s; above it, motion hides the noise
_NOISE_SAMPLES = 50  # which give the noise to about 15%
_SMOOTH_MOVING, _SMOOTH_RESTING = 0.4, 1.0  # seconds over which noisy odometry is averaged
_OUTLIER = 3.5  # standard deviations: beyond this, the robot has moved
_UNCERTAINTY = 1.5  # standard deviations of the noise: the error that the average may have
_SMOOTH_POSES = 0.3  # seconds over which frequent poses are averaged
_JUMP = 0.15  # metres: a pose that corrects by more is taken at once


class Localizer:
    """`origin` is where the odometry starts, in the shared `frame`; None if that is not known."""

    def __init__(self, origin: Pose | None, frame: str) -> None:
        self.is_placed = origin is not None  # in the shared frame, by an origin or a pose
        self.frame = frame if self.is_placed else ""
        self.heard_at = -math.inf  # when the last odometry arrived
        self._origin = origin or Pose()
        self._odometry = Pose()  # smoothed
        self._measured_at = -math.inf
        self._history: deque[tuple[float, float, Pose]] = deque()  # arrival, stamp and odometry
        self._commands: deque[tuple[float, Velocity]] = deque([(-math.inf, STOP)])
        self._readings: deque[Pose] = deque(maxlen=3)
        self._variance = 0.0
        self._samples = 0
        self._early_pose: tuple[Pose, str, float] | None = None
        self._corrected_at = -math.inf

    @property
    def uncertainty(self) -> float:
        """Metres by which noise may put the estimate wrong."""
        return _UNCERTAINTY * math.sqrt(self._variance)

    def estimate(self, now: float) -> tuple[Pose, float] | None:
        """The pose, and the metres of it that come from commands and not yet from odometry."""
        if not self._history:
            return None
        pose, way = self._reckon(now)
        return self._origin.compose(pose), way

    def command(self, velocity: Velocity, now: float) -> None:
        commands = self._commands
        if velocity != commands[-1][1]:
            commands.append((now, velocity))
        while len(commands) > 1 and commands[1][0] <= self._measured_at:
            commands.popleft()

    def odometry(self, reading: Pose, frame: str, stamp: float, lag: float, now: float) -> None:
        """`lag` is the age that its stamp gives it."""
        measured_at = max(now - (lag if 0 < lag < _MOST_LAG else 0.0), self._measured_at)
        self._follow_noise(reading)
        self._odometry = self._smooth(reading, measured_at)
        self._measured_at = measured_at
        self.heard_at = now
        self._history.append((now, stamp, self._odometry))
        while self._history[0][0] < now - _HISTORY:
            self._history.popleft()
        if not self.is_placed:
            self.frame = frame
        if self._early_pose is not None:
            early = self._early_pose
            self._early_pose = None
            self.correct(*early, now)

    def correct(self, pose: Pose, frame: str, stamp: float, now: float) -> None:
        """Take a pose in the shared frame. If its stamp fits no odometry, it counts as current."""
        if not self._history:
            self._early_pose = pose, frame, stamp
            return
        then = self._odometry
        if stamp and self._history[0][1] <= stamp <= self._history[-1][1]:
            then = min(reversed(self._history), key=lambda item: abs(item[1] - stamp))[2]
        believed = self._origin.compose(then)
        share = 1 - math.exp((self._corrected_at - now) / _SMOOTH_POSES)
        pose = pose if believed.distance(pose) > _JUMP else believed.towards(pose, share)
        self._origin = pose.compose(then.inverse())
        self._corrected_at = now
        self.is_placed = True
        self.frame = frame

    def _reckon(self, until: float) -> tuple[Pose, float]:
        """The last odometry, moved on by the commands since; and the length of that way."""
        pose = self._odometry
        way = 0.0
        ends = [*(at for at, _ in self._commands), until][1:]
        for (start, velocity), end in zip(self._commands, ends, strict=True):
            seconds = min(end, until) - max(start, self._measured_at)
            if seconds > 0 and velocity != STOP:
                pose = pose.moved(velocity, seconds)
                way = way + velocity.speed * seconds
        return pose, way

    def _follow_noise(self, reading: Pose) -> None:
        """Noise makes one step undo the last, which motion does not."""
        self._readings.append(reading)
        if len(self._readings) < 3 or self._commands[-1][1].speed > _CREEP:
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
        expected = self._reckon(measured_at)[0]._replace(heading=reading.heading)
        span = _SMOOTH_MOVING if self._commands[-1][1].speed else _SMOOTH_RESTING
        usual = max((measured_at - self._measured_at) / span, 1 / self._samples)
        least = 1 - _OUTLIER * noise / max(expected.distance(reading), _QUIET)
        return expected.towards(reading, min(1.0, max(usual, least)))

"""Screens a base's odometry for messages that are repeated or late, and for jumps and resets."""

from __future__ import annotations

import math
from typing import NamedTuple

from .pose import Pose
from .stamps import Lateness
from .track import Track

_FIRST_READINGS = 10  # are taken as they come, to learn their noise
_JUMP = 0.15  # metres, beyond what noise and motion explain
_FASTEST = 3.0  # m/s at which a robot may be pushed, or driven by someone else
_NOISE = 3.5  # uncertainties, which are about five standard deviations of one reading
_CONFIRMING = 0.5  # seconds for which readings must bear a jump out
_PERIOD = 0.1  # seconds between two readings of a slow base, in which it may have left zero
_AT_ZERO, _AT_ZERO_HEADING = 0.01, 0.05  # metres and radians: a first reading after a restart
_RESET, _RESET_HEADING = 0.03, 0.25  # and the least jump to there that counts as a reset
_RESTART = 0.5  # seconds of silence, after which a zero is more likely a reset than a way there
_LEVER = 3.0  # metres by which a robot soon is off, for each radian by which its heading is
_ORDERLY = 0.25  # seconds by which the stamps of readings in their right order may still go back


class _Jump(NamedTuple):
    since: float
    reading: Pose  # the latest that bears it out
    zero: Pose  # as it is if the jump holds
    ends: tuple[Pose, Pose] = Pose(), Pose()  # between which the robot was at a reset


class Odometry:
    """Feeds a track that goes on, unbroken, when the base starts to count from zero again."""

    def __init__(self) -> None:
        self.track = Track()
        self.lateness = Lateness()
        self.zero = Pose()  # from where the base counts, on the track
        self.latest = Pose()  # the last reading, on the track, however late and noisy
        self.heard_at = -math.inf  # when the last reading arrived that was news
        self.repeated_at = -math.inf
        self.jumps = self.resets = 0
        self.unaccounted = 0.0  # metres that the robot may have driven unseen, during resets
        self.misleading = 0.0  # and by which that and any unseen turn would soon put it wrong
        self._last: tuple[float, Pose] | None = None
        self._count = 0
        self._jump: _Jump | None = None

    @property
    def doubted(self) -> Pose | None:
        """Where on the track the robot is, if a jump that is not yet confirmed holds."""
        return None if self._jump is None else self._jump.zero.compose(self._jump.reading)

    @property
    def has_stamps(self) -> bool:
        return bool(self._last and self._last[0])

    def resume(self, reading: Pose, measured_at: float) -> None:
        """From the last reading that another node had."""
        self.track.add(reading, 0.0, measured_at)
        self.latest = reading
        self._count = _FIRST_READINGS

    def take(self, reading: Pose, stamp: float, lag: float, now: float) -> None:
        """`stamp` is 0 if there is none, and `lag` is this host's time less the stamp."""
        if stamp and (stamp, reading) == self._last:
            self.repeated_at = now
            return
        self._last = stamp, reading
        self._count += 1
        self.heard_at = now
        self.lateness.take(lag if stamp else 0.0)
        measured_at = now - self.lateness.seconds
        if measured_at > self.track.measured_at - _ORDERLY:
            measured_at = max(measured_at, self.track.measured_at)
            if self._is_doubted(reading, measured_at, now):
                return
            self.track.add(self.zero.compose(reading), stamp, measured_at)
        self.latest = self.zero.compose(reading)

    def miss(self, way: float, turn: float) -> None:
        """Metres and radians that the robot may have moved, which a reset has taken with it."""
        self.unaccounted += way
        self.misleading += way + _LEVER * turn

    def _is_doubted(self, reading: Pose, measured_at: float, now: float) -> bool:
        jump = self._jump
        here = self.zero.compose(reading)
        if jump is not None and _apart(reading, jump.reading) < _apart(here, self.track.pose):
            self._jump = jump._replace(reading=reading)
            if now - jump.since >= _CONFIRMING:
                self.jumps += 1
                self.resets += jump.zero != self.zero
                self.miss(Pose.distance(*jump.ends), Pose.angle(*jump.ends))
                self.zero = jump.zero
                self.track.break_off()
                self._jump = None
        elif self._count > _FIRST_READINGS:
            self._jump = self._as_reset(reading, measured_at, now)
            reach = _FASTEST * (measured_at - self.track.measured_at)
            allowed = _JUMP + _NOISE * self.track.uncertainty + reach
            if self._jump is None and here.distance(self.track.pose) > allowed:
                self._jump = _Jump(now, reading, self.zero)
        return self._jump is not None

    def _as_reset(self, reading: Pose, measured_at: float, now: float) -> _Jump | None:
        """A reading of zero, where neither the robot's motion nor its commands led."""
        track = self.track
        velocity = track.velocity()
        noise = _NOISE * track.uncertainty
        seconds = measured_at - track.measured_at
        since_zero = _PERIOD if seconds < _RESTART else 0.0  # a base comes up at rest
        is_at_zero = (
            reading.distance(Pose()) <= _AT_ZERO + noise + track.speed * since_zero
            and abs(reading.heading) <= _AT_ZERO_HEADING + abs(velocity.turn) * since_zero
        )
        if not is_at_zero:
            return None
        here = self.zero.compose(reading)
        commanded = track.reckon(measured_at)[0]
        ends = (commanded, track.pose.moved(velocity, seconds))
        for end in ends if seconds < _RESTART else [track.pose]:
            shift, turn = _beside(here, track.pose, end)
            if shift <= _RESET + noise and turn <= _RESET_HEADING:
                return None
        if commanded == track.pose and not track.speed:
            return _Jump(now, reading, track.pose)
        if seconds >= _RESTART:  # its base may have stopped at once, or have obeyed to the end
            return _Jump(now, reading, track.pose, (commanded, track.pose))
        middle = commanded.towards(ends[1], 0.5)
        return _Jump(now, reading, middle.compose(reading.inverse()), (commanded, middle))


def _apart(a: Pose, b: Pose) -> float:
    return a.distance(b) + _LEVER * a.angle(b)


def _beside(pose: Pose, start: Pose, end: Pose) -> tuple[float, float]:
    """Half the detour by `pose` on the way from `start` to `end`, in metres and in radians."""
    shift = start.distance(pose) + pose.distance(end) - start.distance(end)
    turn = start.angle(pose) + pose.angle(end) - start.angle(end)
    return shift / 2, turn / 2

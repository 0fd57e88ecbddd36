"""Where a robot is that does not say so itself, by the best of its own sources that is live."""

from __future__ import annotations

import math
from collections.abc import Iterable

from ..scenario.robots import Robots
from .localizer import POSE_STEP, Fix, Localizer
from .neighbours import Neighbour, Sighting
from .pose import Pose
from .positions import State

_SPEED_SPAN = 0.2  # seconds over which poses alone give a speed
# Seconds without news, after which odometry gives way to poses, and poses show no motion.
_LIVE = 1.0
_SAME, _SAME_HEADING = 0.02, 0.02  # metres and radians: two poses so close are one
_MOST_ZEROS = 15  # which four resets can give, as each doubles them


class Bystander:
    """`last` is the last that the robot said itself. Its odometry is followed on from there.

    Odometry that falls to zero may be of a base that has restarted where it stood, or of a robot
    that was put back on its origin. Only a pose can tell, and until then it may be in both places.
    """

    def __init__(self, robot: int, name: str, robots: Robots, last: Neighbour | None) -> None:
        self._robot = robot
        self._shared = robots.frame
        self._radius = robots.radius if last is None else last.state.radius
        self._last_error = 0.0 if last is None else last.state.pose_error
        self._fix: tuple[float, Fix] | None = None
        self._mark: tuple[float, Pose] | None = None  # an earlier one, for the speed
        self._speed = 0.0
        self._zeros: list[Pose] = []  # other places from which its base may count
        self._reading = self._steady = Pose()  # the last, and the last that was not in doubt
        if last is None:
            start = robots.start.get(name)
            self.localizer = Localizer(None if start is None else Pose(*start), robots.frame)
        else:
            state = last.state
            zero = Pose(state.zero_x, state.zero_y, state.zero_heading)
            self.localizer = Localizer(zero, robots.frame)
            self._steady = zero.inverse().compose(Pose(state.x, state.y, state.heading))
            self.localizer.odometry.resume(self._steady, last.true_at)
        self._poses = 0  # that had been taken at the last reset

    def measure(
        self, reading: Pose, frame: str, stamp: float, now: float, variance: float = 0.0
    ) -> None:
        """With no commands to try its base by, its stamps cannot be told from another clock's."""
        localizer = self.localizer
        zero, resets = localizer.zero, localizer.odometry.resets
        localizer.measure(reading, frame, stamp, 0.0, now, variance)
        if localizer.odometry.resets > resets:
            others = self._other_zeros()
            stayed = [other.compose(self._steady) for other in others]
            self._zeros = _distinct([zero, *others, *stayed])[:_MOST_ZEROS]
            self._poses = localizer.poses
        self._reading = reading
        if localizer.odometry.doubted is None:
            self._steady = reading

    def correct(self, fix: Fix, now: float) -> None:
        self.localizer.correct(fix, now)
        if fix.is_vague or not fix.is_in(self._shared):
            return
        self._fix = now, fix
        if self._mark is None or now - self._mark[0] >= _SPEED_SPAN:
            then, before = self._mark or (-math.inf, fix.pose)
            self._speed = fix.pose.distance(before) / (now - then)
            self._mark = now, fix.pose

    def sighting(self, own_frame: str, now: float) -> Sighting | None:
        """None if nothing places it. `own_frame` is that of the robot that looks."""
        localizer = self.localizer
        odometry = localizer.odometry
        estimate = localizer.estimate(now)
        is_placed = localizer.is_in_shared_frame or localizer.frame == own_frame
        has_odometry = estimate is not None and is_placed and odometry.heard_at > -math.inf
        if self._fix is not None and not (
            has_odometry and self._fix[0] < odometry.heard_at + _LIVE
        ):
            at, fix = self._fix
            speed, step = (self._speed, 0.0) if now - at < _LIVE else (0.0, POSE_STEP)
            return Sighting(at, [self._state(fix.pose, speed, fix.error + step)])
        if estimate is None or not has_odometry:
            return None
        places = [estimate[0], *filter(None, [localizer.doubted])]
        if odometry.doubted is not None:
            places.append(localizer.zero.compose(self._reading))
        for zero in self._other_zeros():
            places += [zero.compose(self._steady), zero.compose(self._reading)]
        error = max(localizer.pose_error, 0.0 if localizer.poses else self._last_error)
        states = [self._state(pose, localizer.track.speed, error) for pose in _distinct(places)]
        return Sighting(odometry.heard_at, states)

    def _other_zeros(self) -> list[Pose]:
        return self._zeros if self.localizer.poses == self._poses else []

    def _state(self, pose: Pose, speed: float, error: float) -> State:
        return State(
            self._robot, 0.0, pose.x, pose.y, speed=speed, max_speed=speed, radius=self._radius,
            uncertainty=self.localizer.track.uncertainty, pose_error=error,
        )  # fmt: skip


def _distinct(poses: Iterable[Pose]) -> list[Pose]:
    kept: list[Pose] = []
    for pose in poses:
        if all(pose.distance(old) > _SAME or pose.angle(old) > _SAME_HEADING for old in kept):
            kept.append(pose)
    return kept

"""Where a robot is that does not say so itself, by the best of its own sources that is live."""

from __future__ import annotations

import math

from ..scenario.robots import Robots
from .localizer import Fix, Localizer
from .neighbours import Neighbour, Sighting
from .pose import Pose
from .positions import State

_SPEED_SPAN = 0.2  # seconds over which poses alone give a speed
# Seconds without news, after which odometry gives way to poses, and poses show no motion.
_LIVE = 1.0


class Bystander:
    """`last` is the last that the robot said itself. Its odometry is followed on from there."""

    def __init__(self, robot: int, name: str, robots: Robots, last: Neighbour | None) -> None:
        self._robot = robot
        self._shared = robots.frame.lstrip("/")
        self._radius = robots.radius if last is None else last.state.radius
        self._fix: tuple[float, Pose] | None = None
        self._mark: tuple[float, Pose] | None = None  # an earlier one, for the speed
        self._speed = 0.0
        if last is None:
            start = robots.start.get(name)
            self.localizer = Localizer(None if start is None else Pose(*start), robots.frame)
        else:
            state = last.state
            zero = Pose(state.zero_x, state.zero_y, state.zero_heading)
            self.localizer = Localizer(zero, robots.frame)
            reading = zero.inverse().compose(Pose(state.x, state.y, state.heading))
            self.localizer.odometry.resume(reading, last.true_at)

    def measure(self, reading: Pose, frame: str, stamp: float, now: float) -> None:
        """With no commands to try its base by, its stamps cannot be told from another clock's."""
        self.localizer.odometry.may_reset = frame != self._shared  # whose origin it may be put on
        self.localizer.measure(reading, frame, stamp, 0.0, now)

    def correct(self, fix: Fix, now: float) -> None:
        self.localizer.correct(fix, now)
        if fix.is_vague:
            return
        self._fix = now, fix.pose
        if self._mark is None or now - self._mark[0] >= _SPEED_SPAN:
            then, before = self._mark or (-math.inf, fix.pose)
            self._speed = fix.pose.distance(before) / (now - then)
            self._mark = self._fix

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
            at, pose = self._fix
            return Sighting(at, [self._state(pose, self._speed * (now - at < _LIVE))])
        if estimate is None or not has_odometry:
            return None
        speed = localizer.track.speed
        places = [estimate[0], *filter(None, [localizer.doubted])]  # in doubt, both are avoided
        return Sighting(odometry.heard_at, [self._state(pose, speed) for pose in places])

    def _state(self, pose: Pose, speed: float) -> State:
        return State(
            self._robot, 0.0, pose.x, pose.y, speed=speed, max_speed=speed, radius=self._radius,
            uncertainty=self.localizer.track.uncertainty,
        )  # fmt: skip

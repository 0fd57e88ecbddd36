"""Where a robot is in the shared frame, from its odometry and any poses that correct it."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

from .odometry import Odometry
from .pose import Pose
from .track import LATENCY

# Metres and radians of standard deviation, beyond which a pose is ignored. AMCL starts from RViz's
# estimate with 0.5 and 0.26, and improves only once the robot moves.
_VAGUE, _VAGUE_HEADING = 0.75, 0.75
# Standard deviations of a pose, for which robots leave room. For two that are equally unsure, the
# sum is 2.1 standard deviations of their distance. More would keep AMCL's robots metres apart.
_DEVIATIONS = 1.5
# Metres that a robot may be from its last pose: AMCL gives the next after 0.25 in x or in y.
POSE_STEP = math.hypot(0.25, 0.25)
_OVERDUE = POSE_STEP + 0.05  # metres from the last pose, at the least, before another is missed
_SMOOTH_POSES = 0.3  # seconds over which frequent poses are averaged
_JUMP, _JUMP_HEADING = 0.15, 0.5  # metres and radians, beyond what drift explains
_DRIFT = 0.1  # of the way: by how much poor odometry goes wrong
_CONFIRMING = 1.0  # seconds for which no pose may contradict a jump that a second one bears out
_DISCOVERY = 3.0  # seconds from the first odometry, in which a first pose overrules `start` at once
# Metres and radians. Poses that stay so close together, while the robot moves by more, are dead.
_STUCK, _STUCK_HEADING, _MOVED, _TURNED = 0.01, 0.03, 0.03, 0.08
_SPACINGS = 20  # poses by which the usual way between two is known
_MISLEADING = 0.1  # metres by which a reset may put a robot wrong, for it still to know its place
_WIDEST = 1.0  # metres of a doubted jump for which others leave room; more would stop them all


class Fix(NamedTuple):
    """A pose, as a localiser reports it."""

    pose: Pose
    frame: str  # empty for the shared one
    stamp: float  # 0 if it has none
    variance: float = 0.0  # of the position, along its worst axis
    heading_variance: float = 0.0

    @property
    def is_vague(self) -> bool:
        return not (self.variance <= _VAGUE**2 and self.heading_variance <= _VAGUE_HEADING**2)

    @property
    def error(self) -> float:
        """Metres by which it may be wrong, by its own account."""
        return _DEVIATIONS * (_VAGUE if self.is_vague else math.sqrt(max(self.variance, 0.0)))

    def is_in(self, shared: str) -> bool:
        return self.frame.lstrip("/") in ("", shared.lstrip("/"))


class _Jump(NamedTuple):
    since: float
    origin: Pose  # as it is if the jump holds
    error: float
    misdated: float
    is_seconded: bool


class _Standing(NamedTuple):
    """Where the poses came to stand, and the odometry at that time."""

    pose: Pose
    on_track: Pose
    jumps: int


class Localizer:
    """`origin` is where the odometry starts, in the `shared` frame; None if that is not known."""

    def __init__(self, origin: Pose | None, shared: str) -> None:
        self.odometry = Odometry()
        self.track = self.odometry.track
        self.is_placed = origin is not None  # in the shared frame, by an origin or a pose
        self.frame = shared.lstrip("/") if self.is_placed else ""
        self.expects_poses = False  # something is there to give them
        self.may_get_poses = False  # it is too early to tell, and bare odometry could mislead
        self.is_blind = False  # it has moved unseen by its odometry, which no pose then fits
        self.has_skipped_pose = False  # for that or a gap in it, since the last that it took
        self.is_vague = False  # its last pose was, and has been ignored
        self.other_frame = ""  # of its last pose, which has been ignored for that
        self.has_vague_odometry = False  # in the shared frame, with no pose to make up for it
        self.is_pose_old = False  # it has had just one, which may have been latched long ago
        self.poses = 0  # that have been taken
        self._shared = shared.lstrip("/")
        self._origin = origin or Pose()  # of the track
        self._started_at = math.inf
        self._early: Fix | None = None  # to be tried with the next odometry
        self._stamp = 0.0
        self._standing: _Standing | None = None
        self._jump: _Jump | None = None
        self._corrected_at = -math.inf
        self._misdated = 0.0  # metres by which poses may have put it wrong, if they were late
        self._stated_error = 0.0
        self._travelled = 0.0  # at the last pose
        self._place = Pose()  # on the track, at the last pose
        self._furthest = 0.0  # that it has been from there
        self._spacings: deque[float] = deque([0.0], maxlen=_SPACINGS)

    @property
    def is_in_shared_frame(self) -> bool:
        return self.is_placed or self.frame == self._shared

    @property
    def is_lost(self) -> bool:
        """It has driven while its base restarted, and has had no pose since."""
        return self.odometry.misleading > _MISLEADING

    @property
    def doubts_pose(self) -> bool:
        return self._jump is not None

    @property
    def is_sure(self) -> bool:
        """Of where it is, so that a planner with the same sources should agree."""
        is_open = self.is_lost or self.is_vague or self.is_pose_old or self.misses_pose
        return self.is_in_shared_frame and self.doubted is None and not is_open

    @property
    def pose_error(self) -> float:
        """Metres by which its source of poses may have it wrong. Standing still does not help."""
        return self._stated_error + POSE_STEP * self.is_pose_old

    @property
    def way_since_pose(self) -> float:
        """A single pose places a robot as `start` does, and gives no reason to wait for more."""
        return self.track.travelled - self._travelled if self.poses > 1 else 0.0

    @property
    def misses_pose(self) -> bool:
        return self.poses > 1 and self._furthest > max(_OVERDUE, 2 * max(self._spacings))

    @property
    def zero(self) -> Pose:
        """From where its base counts at present, in the shared frame."""
        return self._origin.compose(self.odometry.zero)

    @property
    def doubted(self) -> Pose | None:
        """Where the robot is, if a jump that is not yet confirmed holds."""
        if self._jump is not None:
            return self._jump.origin.compose(self.track.pose)
        on_track = self.odometry.doubted
        return None if on_track is None else self._origin.compose(on_track)

    def estimate(self, now: float) -> tuple[Pose, float] | None:
        """The pose, and the metres by which it may be wrong for other reasons than noise."""
        awaits_pose = (self.expects_poses or self.may_get_poses) and not self.is_in_shared_frame
        if self.track.is_empty or awaits_pose:
            return None
        if (jump := self._jump) and jump.is_seconded and now - jump.since >= _CONFIRMING:
            self._take(jump.origin, jump.error, jump.misdated, now)
        on_track, error = self.track.reckon(now)
        pose = self._origin.compose(on_track)
        error += self.odometry.unaccounted + self._misdated + self.pose_error
        error += (_DRIFT if self.misses_pose else _DRIFT / 2) * self.way_since_pose
        # A jump that no second pose has borne out by now is most likely an outlier.
        is_recent = self._jump is None or now - self._jump.since < 2 * _CONFIRMING
        if is_recent and (doubted := self.doubted) is not None:
            error += min(pose.distance(doubted), _WIDEST)
        return pose, error

    def measure(
        self, reading: Pose, frame: str, stamp: float, lag: float, now: float, variance: float = 0.0
    ) -> None:
        """Take odometry. `stamp` is 0 if it has none; `lag` is this host's time less the stamp.

        Its `variance` counts only where it stands in for poses. That of wheels grows for ever.
        """
        self.odometry.take(reading, stamp, lag, now)
        self._started_at = min(self._started_at, now)
        self._furthest = max(self._furthest, self.track.pose.distance(self._place))
        if not self.is_placed:
            self.frame = frame
        if frame == self._shared and not self.poses:
            fix = Fix(reading, frame, stamp, variance)
            self._stated_error, self.has_vague_odometry = fix.error, fix.is_vague
        if (early := self._early) is not None:
            self._early = None
            self.correct(early, now)

    def correct(self, fix: Fix, now: float) -> None:
        """If its stamp fits no odometry, it counts as current, and the error allows for that."""
        self.other_frame = "" if fix.is_in(self._shared) else fix.frame
        if self.other_frame:
            return
        self.is_vague = fix.is_vague
        if fix.is_vague:
            return
        if self.track.is_empty:
            self._early = fix
            return
        if self.is_blind or (found := self.track.pose_at(fix.stamp, now)) is None:
            self.has_skipped_pose = True
            if not self.is_in_shared_frame:  # it waits at rest, and AMCL then gives no other
                self._early = fix
            return
        then, seconds_off = found
        if not self._is_news(fix, then):
            return
        origin = fix.pose.compose(then.inverse())
        believed = self._origin.compose(then)
        misdated = self.track.speed * min(seconds_off, LATENCY)
        is_starting = now - self._started_at < _DISCOVERY
        # One with no stamp is current, unless it comes when a latched one would.
        is_old = not self.poses and seconds_off > LATENCY and (is_starting or bool(fix.stamp))
        if self.is_lost or (not self.poses and (is_starting or not self.is_in_shared_frame)):
            self._take(origin, fix.error, misdated, now)
            self.is_pose_old = is_old
        elif self._agree(believed, fix.pose):
            share = 1 - math.exp((self._corrected_at - now) / _SMOOTH_POSES)
            share = 1.0 if self.is_pose_old else share
            origin = believed.towards(fix.pose, share).compose(then.inverse())
            self._take(origin, fix.error, share * misdated + (1 - share) * self._misdated, now)
            self.is_pose_old = is_old
        elif self._jump is not None and self._agree(self._jump.origin.compose(then), fix.pose):
            self._jump = _Jump(self._jump.since, origin, fix.error, misdated, is_seconded=True)
        else:
            self._jump = _Jump(now, origin, fix.error, misdated, is_seconded=False)

    def _is_news(self, fix: Fix, then: Pose) -> bool:
        """A tracker that has lost a robot may repeat its last pose, also with new stamps."""
        if fix.stamp and fix.stamp == self._stamp:
            return False
        self._stamp = fix.stamp
        standing, jumps = self._standing, self.odometry.jumps
        if (
            standing is None
            or standing.jumps != jumps
            or fix.pose.distance(standing.pose) > _STUCK
            or fix.pose.angle(standing.pose) > _STUCK_HEADING
        ):
            self._standing = standing = _Standing(fix.pose, then, jumps)
        return (
            then.distance(standing.on_track) <= _MOVED + 2 * self.track.uncertainty
            and then.angle(standing.on_track) <= _TURNED
        )

    def _agree(self, believed: Pose, reported: Pose) -> bool:
        track = self.track
        drift = _DRIFT * (track.travelled - self._travelled) + LATENCY * track.speed
        drift += POSE_STEP * self.is_pose_old
        return (
            believed.distance(reported) <= _JUMP + drift + track.uncertainty
            and believed.angle(reported) <= _JUMP_HEADING
        )

    def _take(self, origin: Pose, error: float, misdated: float, now: float) -> None:
        if self.poses > 1 and not self.misses_pose:
            self._spacings.append(self._furthest)
        self._origin = origin
        self._stated_error = error
        self._misdated = misdated
        self._jump = self._early = None
        self._corrected_at = now
        self._travelled = self.track.travelled
        self._place, self._furthest = self.track.pose, 0.0
        self.odometry.unaccounted = self.odometry.misleading = 0.0
        self.poses += 1
        self.has_skipped_pose = self.has_vague_odometry = self.is_pose_old = False
        self.is_placed = True
        self.frame = self._shared

"""Whether a robot can trust its base and its idea of where it is, and how it finds out again."""

from __future__ import annotations

import enum
import math
from collections.abc import Callable

from ..scenario.robots import Robots
from .localizer import POSE_STEP, Localizer
from .motion_check import LEAST_TURN, MotionCheck, least_shift
from .nudges import GENTLE_SPEED, Nudge, Nudges
from .pose import STOP, Velocity

_SLACK = 0.5  # seconds by which a base may follow a command late, at the least
_RETRY = 2.0  # seconds between nudges: longer than odometry is usually late, or it would pass them
_RARELY = 10.0  # seconds between nudges that most likely will show nothing new
_GENTLE_WAY = 0.2  # metres driven slowly after a doubt, in case it was an obstacle
# Radians to turn for a pose. AMCL gives one 0.2 from its last, which may be 0.2 the other way.
_POSE_TURN = 0.4


class Doubt(enum.Enum):
    """In the order in which they are looked for. Each value ends 'NAME stands still, as ...'."""

    SILENT = ""  # only the node can tell why
    REPEATED = "its odometry repeats one message, stamp and all. Look at its base's driver."
    LATE = (
        "its odometry is {late:.1f} s late by its stamps, which is more than robots.stale_after. "
        "If only its base's clock is behind, a small move will show that."
    )
    ODOMETRY_JUMP = "its odometry has jumped, and it waits for that to be confirmed."
    UNMOVED = (
        "it does not move as commanded: it may be under an e-stop or blocked, or its odometry "
        "frozen or late. It tries again gently."
    )
    UNPLACED = "it has no usable pose in the shared frame yet. Look at its localiser."
    LOST = (
        "its odometry was reset while it drove, so it is lost. Publish its pose, or restart its "
        "node with robots.start set to where its base was restarted."
    )
    POSE_JUMP = "its pose has jumped, and it waits for a second one to confirm that."
    RECKONED = (
        "it has had no usable pose for the {way:g} m of robots.max_dead_reckoning. "
        "Look at its localiser."
    )
    SKIPPED = "it had to skip poses while its odometry failed, and waits for another."
    OLD_POSE = None  # no fault: it turns once, for a new one


class Caution:
    def __init__(self, name: str, robots: Robots, localizer: Localizer) -> None:
        self.robots = robots
        self.doubt: Doubt | None = None
        self.fault = ""
        self._name = name
        self._localizer = localizer
        self._check = MotionCheck()
        self._nudges = Nudges(0.0)
        self._nudge: Nudge | None = None
        self._since = self._nudge_at = self._wait = 0.0
        self._commanded_at = -math.inf
        self._blind_from = 0.0  # since when it has been blind and at rest
        self._was_timely = self._has_turned_for_pose = False
        self._resets = 0  # of the odometry, that have been written off
        self._gentle_until = -math.inf  # on the way that it has travelled

    @property
    def unseen(self) -> float:
        return self._check.unseen

    @property
    def top_speed(self) -> float:
        is_gentle = self._localizer.track.travelled < self._gentle_until
        return GENTLE_SPEED if is_gentle else math.inf

    @property
    def wants_pose(self) -> bool:
        """Its doubt is one that a turn can clear, as AMCL gives a pose only after a move."""
        localizer = self._localizer
        return (
            self.doubt in (Doubt.POSE_JUMP, Doubt.SKIPPED, Doubt.OLD_POSE)
            or (self.doubt is Doubt.LOST and localizer.poses > 0)
            or (self.doubt is Doubt.RECKONED and localizer.has_skipped_pose)
        )

    def review(self, last: Velocity, seconds: float, now: float) -> None:
        """`last` is the command that has held for the `seconds` since the review before."""
        odometry = self._localizer.odometry
        self._commanded_at = self._commanded_at if last == STOP else now
        if self.robots.drive == "holonomic":  # it need not turn, and some cannot
            last = last._replace(turn=0.0)
        self._check.order(last, min(seconds, _SLACK), self._slack, now)
        if odometry.resets > self._resets:
            self._write_off(now)
        if not odometry.track.is_empty and odometry.doubted is None:
            track = odometry.track
            self._check.see(odometry.latest, track.uncertainty, self._slack, track.measured_at)
        self._localizer.is_blind = self._is_blind(now)
        self._judge_shortfall(now)
        self._judge_nudge(now)
        if self.doubt in (Doubt.SILENT, Doubt.ODOMETRY_JUMP) and not odometry.has_stamps:
            # What comes after a break may be late, and pass for an answer to new commands.
            self._check.fails_to_turn |= self._since - self._commanded_at < _SLACK
        if (doubt := self._find_doubt(now)) is not self.doubt:
            self._begin(doubt, now)
        self._was_timely |= doubt not in (Doubt.SILENT, Doubt.LATE)

    def nudge(
        self, is_at_goal: bool, safe_speed: Callable[[float], float], top_speed: float,
        seconds: float, now: float,
    ) -> Velocity:  # fmt: skip
        """For a robot in doubt that may otherwise move. Courses are from its heading."""
        if self._nudge is None and now >= self._nudge_at:
            is_early = now - self._since < _RARELY and self.doubt is not Doubt.OLD_POSE
            self._nudge = self._next_nudge(is_at_goal and is_early, safe_speed)
        if (nudge := self._nudge) is None:
            return STOP
        top_speed = min(top_speed, self.robots.max_speed)
        if nudge.velocity.speed:
            course = math.atan2(nudge.velocity.left, nudge.velocity.forward)
            top_speed = top_speed if safe_speed(course) >= GENTLE_SPEED / 2 else 0.0
        return nudge.command(top_speed, seconds, self._slack, now)

    def hold(self) -> None:
        """For a robot that may not move at all."""
        self._nudge = None

    def notes(self) -> list[str]:
        """Warnings that do not stop it."""
        name, localizer = self._name, self._localizer
        notes = []
        if localizer.is_vague or localizer.has_vague_odometry:
            notes.append(f"The pose of {name} is ignored, as its covariance is too large.")
        if localizer.other_frame:
            notes.append(
                f"The pose of {name} is ignored, as it is in '{localizer.other_frame}', and TF has "
                f"no way from there to '{self.robots.frame}'. Publish it in that frame, or set "
                "robots.frame to the one that all robots share."
            )
        if localizer.is_pose_old and self._has_turned_for_pose:
            notes.append(
                f"The only pose of {name} may be old, so robots keep {POSE_STEP:.2f} m further "
                "from it until another comes."
            )
        if localizer.odometry.resets and not localizer.poses and not localizer.is_lost:
            notes.append(
                f"The odometry of {name} was reset. It goes on from where it stood, "
                "which is wrong if it was moved meanwhile."
            )
        return notes

    @property
    def _slack(self) -> float:
        return max(_SLACK, self.robots.stale_after)

    def _write_off(self, now: float) -> None:
        """Motion that the odometry had yet to show at a reset will never show."""
        check, odometry = self._check, self._localizer.odometry
        odometry.miss(check.unseen * check.fails_to_shift, check.unseen_turn * check.fails_to_turn)
        check.clear(now)
        self._resets = odometry.resets

    def _is_blind(self, now: float) -> bool:
        odometry = self._localizer.odometry
        is_behind = now - odometry.track.measured_at > self.robots.stale_after
        is_behind |= now - odometry.heard_at > self.robots.stale_after / 2
        reckoned, way = odometry.track.reckon(now)
        return any(self._check.blind_to(is_behind * way, reckoned.angle(odometry.track.pose)))

    def _judge_shortfall(self, now: float) -> None:
        """A base may stop short by enough to blind its robot, and too little to fail the check.

        At rest that stays so, and no pose would ever be taken again. Only a nudge can clear it.
        """
        localizer = self._localizer
        if not localizer.is_blind or self._commanded_at == now:
            self._blind_from = now
        # Noise alone may blind it for a moment.
        has_lasted = localizer.track.measured_at - self._blind_from > self._slack
        if has_lasted and localizer.has_skipped_pose and self.robots.drive != "goal":
            self._check.fail_where_blind()

    def _find_doubt(self, now: float) -> Doubt | None:
        robots, localizer = self.robots, self._localizer
        odometry = localizer.odometry
        if now - odometry.heard_at > robots.stale_after:
            is_repeating = now - odometry.repeated_at <= robots.stale_after
            return Doubt.REPEATED if is_repeating else Doubt.SILENT
        has_lasted = self.doubt is Doubt.LATE and now - self._since > _RARELY
        if robots.drive == "goal" and (has_lasted or not self._was_timely):
            odometry.lateness.blame_clock()  # with no commands, there is no way to find out
        awaits_pose = localizer.expects_poses and not localizer.is_in_shared_frame
        holds = {
            Doubt.LATE: odometry.lateness.seconds > robots.stale_after,
            Doubt.ODOMETRY_JUMP: odometry.doubted is not None,
            Doubt.UNMOVED: self._check.fails_to_shift or self._check.fails_to_turn,
            Doubt.UNPLACED: awaits_pose or localizer.has_vague_odometry,
            Doubt.LOST: localizer.is_lost,
            Doubt.POSE_JUMP: localizer.doubts_pose,
            Doubt.RECKONED: localizer.way_since_pose > robots.max_dead_reckoning,
            Doubt.SKIPPED: localizer.has_skipped_pose and localizer.misses_pose,
            Doubt.OLD_POSE: localizer.is_pose_old and not self._has_turned_for_pose,
        }
        return next((doubt for doubt, is_so in holds.items() if is_so), None)

    def _begin(self, doubt: Doubt | None, now: float) -> None:
        self.doubt = doubt
        self._since = now
        late = self._localizer.odometry.lateness.seconds
        text = doubt and doubt.value
        reason = text and text.format(late=late, way=self.robots.max_dead_reckoning)
        self.fault = f"{self._name} stands still, as {reason}" if reason else ""
        self._nudges = Nudges(self._check.course if self.robots.drive == "holonomic" else 0.0)
        self._nudge = None
        self._wait = _RETRY
        self._nudge_at = now if doubt is Doubt.OLD_POSE else now + _RETRY
        if doubt is Doubt.LATE:  # a clock may well be wrong from the start, and seldom goes wrong
            self._nudge_at = now + _RARELY * self._was_timely

    def _next_nudge(self, can_wait: bool, safe_speed: Callable[[float], float]) -> Nudge | None:
        localizer = self._localizer
        reading = localizer.odometry.latest
        if self.doubt in (Doubt.LATE, Doubt.UNMOVED):
            # A turn is safe anywhere, but a live heading says nothing of a frozen position.
            if self._check.fails_to_shift or self.robots.drive == "holonomic":
                least = least_shift(localizer.track.uncertainty)
                if nudge := self._nudges.shift(reading, least, safe_speed):
                    return nudge
            return self._nudges.turn(reading, LEAST_TURN, self.robots.max_turn_rate)
        if self.wants_pose and not can_wait:
            return self._nudges.turn(reading, _POSE_TURN, self.robots.max_turn_rate)
        return None

    def _judge_nudge(self, now: float) -> None:
        if (nudge := self._nudge) is None:
            return
        odometry = self._localizer.odometry
        if now > nudge.due_at:
            self._nudge = None
            self._nudge_at = now + self._wait
            self._has_turned_for_pose |= self.doubt is Doubt.OLD_POSE
            if self.doubt is not Doubt.UNMOVED:
                self._wait = min(2 * self._wait, _RARELY)
        elif self.doubt in (Doubt.LATE, Doubt.UNMOVED) and nudge.has_shown(odometry.latest):
            self._nudge = None
            self._check.clear(now)
            if self.doubt is Doubt.LATE:
                odometry.lateness.blame_clock()
            else:
                self._gentle_until = odometry.track.travelled + _GENTLE_WAY

"""One robot's way to its goal. Times are seconds on a clock that starts at 0 and only rises."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence

import numpy as np

from ..errors import listing
from ..numerics.arrays import Array
from ..scenario.scenario import Scenario
from . import avoidance, frames, steering
from .caution import Caution, Doubt
from .clearance import Clearance
from .goals import Goals
from .localizer import Localizer
from .neighbours import Neighbours, Sighting
from .pose import STOP, Pose, Velocity
from .positions import Message, State, robot_id
from .right_of_way import LANE, RightOfWay
from .scene import Scene
from .spacing import PADDING
from .walls import Walls

PERIOD = 0.05  # seconds between commands, as Nav2's controller sends them
_BRAKING = 0.15  # seconds in which a base loses most of a speed that is no longer commanded
_AT_REST = 1.0  # seconds without motion, after which a robot has arrived, not just paused
_LEAST_MOVE = 0.03  # metres that are worth moving, to make way
_HANDLED = 2.0  # seconds for which a robot that someone else has moved must rest, to drive again


class Navigator:
    """After each `steer`, `fault` says what keeps the robot from its goal, and `notes` warn."""

    def __init__(self, name: str, scenario: Scenario) -> None:
        assert scenario.robots is not None
        self._name = name
        self._own = robot_id(name)
        robots = scenario.robots
        start = robots.start.get(name)
        self.localizer = Localizer(None if start is None else Pose(*start), robots.frame)
        self.neighbours = Neighbours(name, ())
        self._caution = Caution(name, robots, self.localizer)
        self.regroup(scenario)
        for other, (x, y, _) in robots.start.items():
            if other != name and other in self.ids:
                state = State(self.ids[other], 0, x, y, radius=robots.radius)
                self.neighbours.see(self.ids[other], Sighting(-math.inf, [state]))
        self.is_paused = False
        self.pose: Pose | None = None
        self.goal: Array | None = None
        self.has_arrived = False
        self.is_mobile = False  # it may head for its goal
        self.planner_turn = 0.0  # rad/s of a nudge that only the robot's own planner can make
        self.fault = ""
        self.notes: list[str] = []
        self._right_of_way = RightOfWay(robots)
        self._clearance = Clearance(name, self.neighbours)
        self._command = STOP
        self._speed = 0.0
        self._steered_at = 0.0
        self._heading: float | None = None
        self._ask = 0.0, 0.0
        self._commanded_at = self._handled_at = -math.inf
        self._is_parked = False
        self._rest = 0.0, Pose()  # since when the robot has been where

    def regroup(self, scenario: Scenario) -> None:
        """To an open game as it now is. Its x then has the scenario's agents, in their order."""
        assert scenario.robots is not None
        self.robots = self._caution.robots = robots = scenario.robots
        self.ids = {name: robot_id(name) for name in scenario.agents}
        self._rows = {robot: row for row, robot in enumerate(self.ids.values())}
        self.neighbours.regroup(scenario.agents)
        self.arena = scenario.game.space.local
        self._goals = Goals(len(self.ids), robots.radius)

    @property
    def announcing_period(self) -> float:
        """Seconds between two of its messages. A robot at rest keeps to a tiny disc for longer."""
        return PERIOD * (4 if self._is_parked and self._speed < avoidance.CREEP / 10 else 2)

    @property
    def is_idle(self) -> bool:
        """It is paused or parked, and so leaves its base to others."""
        is_handled = self._steered_at - self._handled_at < _HANDLED
        return self._command == STOP and (self.is_paused or self._is_parked or is_handled)

    @property
    def within(self) -> float:
        """Metres from its goal, at which it is there."""
        return self.robots.arrive_within + self.localizer.track.uncertainty

    @property
    def has_odometry(self) -> bool:
        return self._caution.doubt is not Doubt.SILENT

    def state(self, now: float) -> State | None:
        estimate = self.localizer.estimate(now)
        return None if estimate is None else self._state(*estimate, now)

    def _state(self, pose: Pose, error: float, now: float) -> State:
        robots = self.robots
        localizer = self.localizer
        motion = Pose(heading=pose.heading).compose(Pose(*self._command))
        # Nothing is known of the speed that a robot's own planner gives it.
        speed = robots.max_speed if robots.drive == "goal" else self._speed
        speed = max(speed, self._uncommanded_speed(now))
        reckoned = error - localizer.pose_error + self._caution.unseen
        return State(
            self._own, now, pose.x, pose.y, motion.x, motion.y, speed, max(speed, robots.max_speed),
            robots.radius, localizer.track.uncertainty, reckoned, *self._ask,
            frames.checksum(localizer.frame), localizer.is_placed, self.is_mobile,
            pose.heading, *localizer.zero, localizer.pose_error,
        )  # fmt: skip

    def _uncommanded_speed(self, now: float) -> float:
        """At which it is pushed, or driven by someone else."""
        is_seen = now - self.localizer.track.measured_at <= self.robots.stale_after
        return self.localizer.track.speed if is_seen and now - self._commanded_at > _AT_REST else 0

    def message(self, now: float) -> Message:
        return self.neighbours.message(self.state(now), now)

    def final_message(self, now: float) -> Message:
        """The last message of a robot that has been told to stop, and will not move again."""
        if (state := self.state(now)) is not None and self.robots.drive != "goal":
            reckoned = state.reckoned + self._speed * (avoidance.REACTION + _BRAKING)
            state = state._replace(vx=0, vy=0, max_speed=0, reckoned=reckoned, is_mobile=False)
        return self.neighbours.message(state, now)

    def steer(self, x: Array | None, absent: Collection[str], now: float) -> Velocity:
        """`x` is the agent's estimate, or None while that is stale."""
        seconds = now - self._steered_at
        self._steered_at = now
        self.goal = None if x is None else x.reshape(-1, 2)[self._rows[self._own]]
        self._ask = (0.0, 0.0)
        self.planner_turn = 0.0
        own = self._look(seconds, now)
        self.has_arrived = False
        self.fault = self._caution.fault
        gone = [self.ids[name] for name in absent]
        if x is not None:
            rows = [self._rows[robot] for robot in gone]
            self._goals.follow(x.reshape(-1, 2), rows, now)
        may_move = x is not None and own is not None and self._may_move(own, gone, now)
        self.is_mobile = may_move and self._caution.doubt is None
        self.notes = self._notes(gone, now)
        top_speed = avoidance.speed_after(self._speed, seconds)
        if own is not None and self.is_mobile:
            own = own._replace(is_mobile=True)
            command = self._drive(own, gone, min(top_speed, self._caution.top_speed), now)
        else:
            self._right_of_way.rest(now)
            command = self._stand(own if may_move else None, top_speed, now)
        self._command = command
        self._commanded_at = self._commanded_at if command == STOP else now
        self._speed = max(command.speed, self._speed * math.exp(-seconds / _BRAKING))
        self.localizer.track.command(command, now)
        return command

    def _look(self, seconds: float, now: float) -> State | None:
        self._caution.review(self._command, seconds, now)
        own = self.state(now)
        self.pose = None if own is None else Pose(own.x, own.y, own.heading)
        yields = self.robots.silent_when_idle and self.robots.drive != "goal"
        if yields and self._uncommanded_speed(now) > avoidance.CREEP:
            self._handled_at = now
        return own

    def _may_move(self, own: State, absent: Collection[int], now: float) -> bool:
        """For all but its doubts of itself."""
        if not self.has_odometry:
            return False
        if not self._clearance.is_given(self.robots, own, absent, now):
            self.fault = self.fault or self._clearance.fault
            return False
        return not self.is_paused and now - self._handled_at >= _HANDLED

    def _stand(self, own: State | None, top_speed: float, now: float) -> Velocity:
        """But for a nudge, if `own` is given."""
        has_planner = self.robots.drive == "goal"
        if own is None or (has_planner and not self._caution.wants_pose):
            self._caution.hold()
            return STOP
        assert self.goal is not None
        # If a nudge is seen, the robot has been where its odometry said.
        own = own._replace(reckoned=own.reckoned - self._caution.unseen)
        obstacles = self._scene(own, now).obstacles()

        def safe_speed(course: float) -> float:
            return float(obstacles.safe_speeds(np.array([own.heading + course]))[0])

        is_at_goal = math.dist(self.goal, (own.x, own.y)) <= self.within + PADDING
        nudge = self._caution.nudge(is_at_goal, safe_speed, top_speed, PERIOD, now)
        self.planner_turn = nudge.turn * has_planner
        return STOP if has_planner else nudge

    def _scene(self, own: State, now: float) -> Scene:
        return Scene(own, self.neighbours.known(now) if self.robots.radius else {}, now)

    def _notes(self, absent: Collection[int], now: float) -> list[str]:
        robots = self.robots
        notes = [f"{self._name} is paused."] * self.is_paused
        by_row = list(self.ids)
        if pairs := listing(f"{by_row[a]} and {by_row[b]}" for a, b in self._goals.overlaps):
            notes.append(
                f"The goals of {pairs} overlap: they are less than two radii apart. "
                "The robots stop as near to them as they can."
            )
        return [*notes, *self._clearance.notes(robots, absent, now), *self._caution.notes()]

    def _drive(self, own: State, absent: Sequence[int], top_speed: float, now: float) -> Velocity:
        robots = self.robots
        right_of_way = self._right_of_way
        assert self.pose is not None and self.goal is not None
        within = self.within
        is_resting = self._follow_rest(self.pose, own.uncertainty, now)
        if robots.drive == "goal":
            self._is_parked = is_resting and math.dist(self.goal, self.pose[:2]) <= within
            self.fault = self._unconfirmed() * self._is_parked
            self.has_arrived = self._is_parked and not self.fault
            return STOP
        scene = self._scene(own, now)
        # A robot that is absent or not in the game has no goal in x. The latter gets this arena.
        rows = np.array([self._rows.get(robot, -1) for robot in scene.robots.tolist()])
        scene.mobile &= (rows >= 0) & ~np.isin(scene.robots, absent)
        rows = np.where(rows >= 0, rows, rows[0])
        lower, upper = (b.reshape(-1, 2)[rows] for b in (self.arena.lower, self.arena.upper))
        lower, upper = np.minimum(lower, scene.points), np.maximum(upper, scene.points)

        def confine(points: Array) -> Array:
            return np.clip(points, lower, upper)

        target = np.clip(self._goals.target(scene, rows, within, confine), lower[0], upper[0])
        distance = math.dist(target, scene.points[0])
        # Noise must not call a robot back that has stopped, so it leaves later than it stops.
        stops_within = max(robots.arrive_within, own.uncertainty) / 2
        self._is_parked = distance <= (within if self._is_parked else stops_within)
        if self._is_parked:
            right_of_way.rest(now)
        elif robots.radius:
            right_of_way.follow(target, distance, now)
        if (aside := right_of_way.make_way(scene, confine, now)) is not None:
            return self._head_for(aside, scene, top_speed, is_aside=True)
        if self._is_parked:
            self.fault = self._kept_from_goal(scene, within) or self._unconfirmed()
            self.has_arrived = is_resting and not self.fault
            self._heading = None
            return STOP
        if right_of_way.stuck_for(now) > 1:
            self.fault = f"{self._name} has come no closer to its goal for a long time."
        return self._head_for(target, scene, top_speed, is_aside=False)

    def _follow_rest(self, pose: Pose, uncertainty: float, now: float) -> bool:
        if self._command != STOP or pose.distance(self._rest[1]) > avoidance.CREEP + uncertainty:
            self._rest = now, pose
        return now - self._rest[0] >= _AT_REST

    def _kept_from_goal(self, scene: Scene, within: float) -> str:
        assert self.goal is not None
        if any(self._rows[self._own] in pair for pair in self._goals.overlaps):
            return f"{self._name} stands beside its goal, which overlaps another."
        gaps = scene.gaps()[0] - np.linalg.norm(scene.points - self.goal, axis=1)
        blockers = scene.robots[~scene.mobile & (gaps > 0)].tolist()
        missed_by = math.dist(self.goal, scene.points[0])
        if blockers and missed_by > within:
            names = self.neighbours.listing(blockers)
            return f"{self._name} stands beside its goal, as {names} may be on it."
        if scene.pose_errors.any() and missed_by > within + PADDING:
            return (
                f"{self._name} stands beside its goal, as the robots' poses are too uncertain for "
                "goals so close together."
            )
        return ""

    def _unconfirmed(self) -> str:
        text = f"{self._name} is at its goal by its odometry alone, as its poses have stopped."
        return text * self.localizer.misses_pose

    def _walls(self, scene: Scene, others: avoidance.Obstacles) -> Walls:
        row = self._rows[self._own]
        lower, upper = (
            b.reshape(-1, 2)[row] - scene.points[0] for b in (self.arena.lower, self.arena.upper)
        )
        return Walls(lower, upper, others.offsets, others.separations)

    def _head_for(self, target: Array, scene: Scene, top_speed: float, is_aside: bool) -> Velocity:
        assert self.pose is not None
        robots = self.robots
        obstacles = scene.obstacles()
        walls = self._walls(scene, obstacles)
        way = target - scene.points[0]
        if is_aside and math.hypot(*(way := walls.confine(way))) < _LEAST_MOVE:
            return STOP
        speed = steering.cruising_speed(math.hypot(*way), robots)
        is_asking = self._right_of_way.is_asking
        in_the_way = obstacles.only(~scene.mobile[1:]) if is_asking else obstacles
        self._heading = heading = in_the_way.best_heading(way, speed, self._heading, walls)
        if is_asking:
            length = min(math.hypot(*way), LANE * 2 * robots.radius)
            self._ask = length * math.cos(heading), length * math.sin(heading)
        wanted = steering.velocity(self.pose, heading, speed, robots)
        if not (robots.radius and wanted.speed):
            return wanted
        course = self.pose.heading + math.atan2(wanted.left, wanted.forward)
        courses = np.array([course, course + wanted.turn * avoidance.REACTION])
        to_wall = walls.way(np.array([math.cos(course), math.sin(course)])) - self._caution.unseen
        top_speed = min(top_speed, avoidance.stopping_speed(to_wall))
        share = min(1.0, min(top_speed, *obstacles.safe_speeds(courses)) / wanted.speed)
        return Velocity(float(share * wanted.forward), float(share * wanted.left), wanted.turn)

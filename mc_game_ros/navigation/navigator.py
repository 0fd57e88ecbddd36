"""One robot's way to its goal. Times are seconds on a clock that starts at 0 and only rises."""

from __future__ import annotations

import math
from collections.abc import Collection

import numpy as np

from ..errors import listing
from ..numerics.arrays import Array
from ..scenario.scenario import Scenario
from . import avoidance, frames, steering
from .goals import Goals
from .localizer import Localizer
from .neighbours import Neighbours
from .pose import STOP, Pose, Velocity
from .positions import Message, State, robot_id, robot_ids
from .right_of_way import LANE, RightOfWay
from .scene import Scene

PERIOD = 0.05  # seconds between commands, as Nav2's controller sends them
_WAIT_FOR_POSITIONS = 5.0  # seconds before a robot sets off without some: time for discovery
_BRAKING = 0.15  # seconds in which a base loses most of a speed that is no longer commanded
_AT_REST = 1.0  # seconds without motion, after which a robot has arrived, not just paused
_LEAST_MOVE = 0.03  # metres that are worth moving, to make way

SAME_SPOT = (
    "The robots all report the same spot, so they stand still. Each one's odometry seems to start "
    "at its own origin: give robots.start, or publish each robot's pose in the shared frame."
)


class Navigator:
    """After each `steer`, `fault` says what keeps the robot from its goal, and `notes` warn."""

    def __init__(self, name: str, scenario: Scenario) -> None:
        assert scenario.robots is not None
        self._name = name
        self._own = robot_ids(scenario).get(name, robot_id(name))
        robots = scenario.robots
        start = robots.start.get(name)
        self.localizer = Localizer(None if start is None else Pose(*start), robots.frame)
        self.neighbours = Neighbours(self._own, ())
        self.regroup(scenario)
        for other, (x, y, _) in robots.start.items():
            if other != name and other in self.ids:
                self.neighbours.presume(State(self.ids[other], 0, x, y, radius=robots.radius))
        self.pose: Pose | None = None
        self.goal: Array | None = None
        self.has_arrived = False
        self.fault = ""
        self.notes: list[str] = []
        self._right_of_way = RightOfWay(robots)
        self._same_spot = frames.SameSpot()
        self._command = STOP
        self._speed = 0.0
        self._steered_at = 0.0
        self._heading: float | None = None
        self._ask = 0.0, 0.0
        self._ready_at = math.inf
        self._has_left = self._is_mobile = self._is_parked = False
        self._rest = 0.0, Pose()  # since when the robot has been where

    def regroup(self, scenario: Scenario) -> None:
        """To an open game as it now is. Its x then has the scenario's agents, in their order."""
        assert scenario.robots is not None
        self.robots = robots = scenario.robots
        self.ids = robot_ids(scenario)
        self._rows = {robot: row for row, robot in enumerate(self.ids.values())}
        self._names = {robot: name for name, robot in self.ids.items()}
        self.neighbours.members = set(self._rows)
        self.arena = scenario.game.space.local
        self._goals = Goals(len(self.ids), robots.radius, may_touch=not robots.radius_is_stated)

    @property
    def announcing_period(self) -> float:
        """Seconds between two of its messages. A robot at rest keeps to a tiny disc for longer."""
        return PERIOD * (4 if self._is_parked and self._speed < avoidance.CREEP / 10 else 2)

    def has_odometry(self, now: float) -> bool:
        return now - self.localizer.heard_at <= self.robots.stale_after

    def state(self, now: float) -> State | None:
        estimate = self.localizer.estimate(now)
        return None if estimate is None else self._state(*estimate, now)

    def _state(self, pose: Pose, reckoned: float, now: float) -> State:
        robots = self.robots
        localizer = self.localizer
        motion = Pose(heading=pose.heading).compose(Pose(*self._command))
        # Nothing is known of the speed that a robot's own planner gives it.
        speed = robots.max_speed if robots.drive == "goal" else self._speed
        return State(
            self._own, now, pose.x, pose.y, motion.x, motion.y, speed, robots.max_speed,
            robots.radius, localizer.uncertainty, reckoned, *self._ask,
            frames.checksum(localizer.frame), localizer.is_placed, self._is_mobile,
        )  # fmt: skip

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
        estimate = self.localizer.estimate(now)
        self.pose = None if estimate is None else estimate[0]
        self.has_arrived = False
        self.fault = ""
        self._ask = (0.0, 0.0)
        gone = [self.ids[name] for name in absent]
        if x is not None:
            rows = [self._rows[robot] for robot in gone]
            self._goals.follow(x.reshape(-1, 2), rows, self.localizer.uncertainty, now)
        own = None if estimate is None else self._state(*estimate, now)
        self._is_mobile = x is not None and own is not None and self._can_move(own, gone, now)
        self.notes = self._notes(now)
        if own is not None and self._is_mobile:
            own = own._replace(is_mobile=True)
            command = self._drive(own, avoidance.speed_after(self._speed, seconds), now)
        else:
            command = STOP
            self._is_parked = False
            self._right_of_way.rest(now)
        self._command = command
        self._speed = max(command.speed, self._speed * math.exp(-seconds / _BRAKING))
        self.localizer.command(command, now)
        return command

    def _can_move(self, own: State, absent: Collection[int], now: float) -> bool:
        robots = self.robots
        if not self.has_odometry(now):
            return False
        self._ready_at = min(self._ready_at, now)
        if not self._has_left:
            awaited = self.neighbours.unheard() - set(absent)
            if awaited and now - self._ready_at < _WAIT_FOR_POSITIONS:
                return False
            if self._same_spot.holds(own, self.neighbours.heard) and robots.drive != "goal":
                self.fault = SAME_SPOT
                return False
            self._has_left = True
        if robots.radius and not self.neighbours.hears_most(absent, now):
            self.fault = f"{self._name} stands still, as it hears too few of the other robots."
        return not self.fault

    def _notes(self, now: float) -> list[str]:
        notes = []
        names, by_row = self._names, list(self.ids)
        if pairs := listing(f"{by_row[a]} and {by_row[b]}" for a, b in self._goals.overlaps):
            text = f"The goals of {pairs} overlap: they are less than two radii apart. "
            if self.robots.radius_is_stated:
                notes.append(text + "The robots stop as near to them as they can.")
            else:
                notes.append(text + "The robots go there, as the scenario states no robots.radius.")
        unknown = [
            names[k] for k in sorted(self.neighbours.unheard() - self.neighbours.known.keys())
        ]
        if unknown and self.robots.radius and now - self._ready_at > _WAIT_FOR_POSITIONS:
            notes.append(f"No position of {listing(unknown)} is known, so it cannot be avoided.")
        return notes

    def _drive(self, own: State, top_speed: float, now: float) -> Velocity:
        robots = self.robots
        right_of_way = self._right_of_way
        assert self.pose is not None and self.goal is not None
        within = robots.arrive_within + own.uncertainty
        is_resting = self._follow_rest(self.pose, own.uncertainty, now)
        if robots.drive == "goal":
            self._is_parked = is_resting and math.dist(self.goal, self.pose[:2]) <= within
            self.has_arrived = self._is_parked
            return STOP
        scene = Scene(own, self.neighbours.known if robots.radius else {}, now)
        # A robot that is not in the game has no goal. It is given this one's arena.
        rows = np.array([self._rows.get(robot, -1) for robot in scene.robots.tolist()])
        scene.mobile &= rows >= 0
        rows = np.where(rows >= 0, rows, rows[0])
        lower, upper = (b.reshape(-1, 2)[rows] for b in (self.arena.lower, self.arena.upper))
        lower, upper = np.minimum(lower, scene.points), np.maximum(upper, scene.points)

        def confine(points: Array) -> Array:
            return np.clip(points, lower, upper)

        target = self._goals.target(scene, rows, within, confine)
        distance = math.dist(target, scene.points[0])
        # Noise must not call a robot back that has stopped, so it leaves later than it stops.
        stops_within = max(robots.arrive_within, own.uncertainty) / 2
        self._is_parked = distance <= (within if self._is_parked else stops_within)
        if self._is_parked:
            right_of_way.rest(now)
        elif robots.radius:
            right_of_way.follow(target, distance, now)
        if (aside := right_of_way.make_way(scene, confine, now)) is not None:
            if math.dist(aside, scene.points[0]) < _LEAST_MOVE:
                return STOP
            return self._head_for(aside, scene, top_speed)
        if self._is_parked:
            self.fault = self._kept_from_goal(scene, within)
            self.has_arrived = is_resting and not self.fault
            self._heading = None
            return STOP
        if right_of_way.stuck_for(now) > 1:
            self.fault = f"{self._name} has come no closer to its goal for a long time."
        return self._head_for(target, scene, top_speed)

    def _follow_rest(self, pose: Pose, uncertainty: float, now: float) -> bool:
        if self._command != STOP or pose.distance(self._rest[1]) > avoidance.CREEP + uncertainty:
            self._rest = now, pose
        return now - self._rest[0] >= _AT_REST

    def _kept_from_goal(self, scene: Scene, within: float) -> str:
        assert self.goal is not None
        if self.robots.radius_is_stated and any(
            self._rows[self._own] in pair for pair in self._goals.overlaps
        ):
            return f"{self._name} stands beside its goal, which overlaps another."
        gaps = scene.gaps()[0] - np.linalg.norm(scene.points - self.goal, axis=1)
        blockers = [
            self._names.get(robot, "a robot outside the game")
            for robot in scene.robots[~scene.mobile & (gaps > 0)].tolist()
        ]
        if blockers and math.dist(self.goal, scene.points[0]) > within:
            return f"{self._name} stands beside its goal, as {listing(blockers)} may be on it."
        return ""

    def _head_for(self, target: Array, scene: Scene, top_speed: float) -> Velocity:
        assert self.pose is not None
        robots = self.robots
        way = target - scene.points[0]
        speed = steering.cruising_speed(math.hypot(*way), robots)
        avoided = scene.separations[0, 1:] > 0
        is_asking = self._right_of_way.is_asking
        obstacles = scene.obstacles().only(avoided)
        in_the_way = obstacles.only(~scene.mobile[1:][avoided]) if is_asking else obstacles
        self._heading = heading = in_the_way.best_heading(way, speed, self._heading)
        if is_asking:
            length = min(math.hypot(*way), LANE * 2 * robots.radius)
            self._ask = length * math.cos(heading), length * math.sin(heading)
        wanted = steering.velocity(self.pose, heading, speed, robots)
        if not (robots.radius and wanted.speed):
            return wanted
        course = self.pose.heading + math.atan2(wanted.left, wanted.forward)
        courses = np.array([course, course + wanted.turn * avoidance.REACTION])
        share = min(1.0, min(top_speed, *obstacles.safe_speeds(courses)) / wanted.speed)
        return Velocity(float(share * wanted.forward), float(share * wanted.left), wanted.turn)

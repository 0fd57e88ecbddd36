"""Navigators with given goals on a simulated floor, in virtual time, with a bad radio."""

import heapq
import itertools
import math
import random

import numpy as np
from faulty_bases import FaultyBase

from mc_game_ros import make_scenario
from mc_game_ros.robots import positions
from mc_game_ros.robots.navigator import PERIOD, Navigator
from mc_game_ros.robots.pose import STOP, Pose
from mc_game_ros.robots.ros.worlds import STEP, IrSimWorld

COMMAND_LIFE = 0.5
EPOCH = 1e4


class VirtualFleet:
    def __init__(
        self, starts, goals, *, delay=0.0, loss=0.0, noise=0.0, lag=0.0, world=IrSimWorld, **robots
    ):
        """`lag` delays the odometry, which starts at each robot's own origin.

        `bases` has the options of any robots' `FaultyBase`.
        """
        self.names = names = [f"r{place}" for place in range(len(starts))]
        is_open = robots.pop("is_open", False)
        bases = robots.pop("bases", {})
        arena = robots.pop("arena", {})
        self.estimates = {}  # of those that do not just have all the goals
        places = {name: (*start, 0.0)[:3] for name, start in zip(names, starts, strict=True)}
        scenario = make_scenario(
            {"all": {"agents": {name: {"target": [0, 0]} for name in names}, "constraints": arena}},
            game={"type": "fleet"},
            algorithm={"mode": "async", "continuous": is_open, "open": is_open},
            robots={"start": places, **robots},
        )
        self.world, self.goals = world(places, scenario.robots), np.array(goals, dtype=float)
        self.navigators = {name: Navigator(name, scenario) for name in names}
        self.now, self.closest, self.commands = 0.0, math.inf, dict.fromkeys(names, (STOP, 0.0))
        self.dead, self.absent, self.cut = set(), set(), set()
        self._delay, self._loss, self._lag, self._draw = delay, loss, lag, random.Random(0)
        self.bases = {
            name: FaultyBase(Pose(*place), self._draw, noise=noise, **bases.get(name, {}))
            for name, place in places.items()
        }
        self._skews = {name: self._draw.uniform(0, 100) for name in names}  # no common clock
        self._queue, self._order, self._unread = [], itertools.count(), {}
        self._after(0.0, self._step)
        for name in names:
            self._after(self._draw.uniform(0, 2 * PERIOD), self._steer, name, 0)

    @property
    def errors(self):
        return [
            math.dist(p[:2], g) for p, g in zip(self.world.poses.values(), self.goals, strict=True)
        ]

    def have_arrived(self):
        return all(
            navigator.has_arrived for n, navigator in self.navigators.items() if n not in self.dead
        )

    def run(self, seconds, until=lambda: False):
        """True if `until` came first."""
        end = self.now + seconds
        while self._queue[0][0] <= end:
            self.now, _, call, arguments = heapq.heappop(self._queue)
            call(*arguments)
            if call == self._step and until():
                return True
        return False

    def revive(self, name):
        """Starts the node of a robot that was dead from the start."""
        self.dead.discard(name)
        self._after(0.0, self._steer, name, 0)

    def stall(self, name, seconds, is_pose_first=False):
        """Halts a robot's node, which then finds only the newest odometry and the newest pose."""
        self._unread[name] = None, None
        self.dead.add(name)
        self.run(seconds)
        self.revive(name)
        reading, fix = self._unread.pop(name)
        if is_pose_first:
            self._measure(name, None, fix)
        self._measure(name, reading, None if is_pose_first else fix)

    def _after(self, seconds, call, *arguments):
        heapq.heappush(self._queue, (self.now + seconds, next(self._order), call, arguments))

    def clock(self, name):
        return self.now + self._skews[name]

    def _step(self):
        fresh = {
            n: c if self.now - at < COMMAND_LIFE else STOP for n, (c, at) in self.commands.items()
        }
        self.world.step({n: self.bases[n].obey(command, self.now) for n, command in fresh.items()})
        for name, pose in self.world.poses.items():
            sensed = self.bases[name].sense(pose, self.now, EPOCH + self.now)
            self._after(self._lag, self._measure, name, *sensed)
        pairs = itertools.combinations(self.world.poses.values(), 2)
        self.closest = min([self.closest, *(a.distance(b) for a, b in pairs)])
        self._after(STEP, self._step)

    def _measure(self, name, reading, fix):
        if unread := self._unread.get(name):
            self._unread[name] = reading or unread[0], fix or unread[1]
        if name in self.dead:
            return
        localizer, now = self.navigators[name].localizer, self.clock(name)
        if reading is not None:
            lag = EPOCH + self.now - reading.stamp
            localizer.measure(reading.pose, "odom", reading.stamp, lag, now)
        if fix is not None:
            localizer.correct(fix, now)

    def _steer(self, name, count):
        if name in self.dead:
            return
        navigator, now = self.navigators[name], self.clock(name)
        x = self.estimates.get(name, self.goals.ravel())
        self.commands[name] = navigator.steer(x, self.absent, now), self.now
        if count % round(navigator.announcing_period / PERIOD) == 0:
            frame = positions.pack(navigator.message(now))
            for other in self.names:
                if (name, other) not in self.cut and self._draw.random() >= self._loss:
                    self._after(
                        self._delay * self._draw.uniform(0.5, 1.5), self._hear, other, frame
                    )
        self._after(PERIOD, self._steer, name, count + 1)

    def _hear(self, name, frame):
        self.navigators[name].neighbours.hear(positions.unpack(frame), self.clock(name))

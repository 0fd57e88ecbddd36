"""Bases that fail on demand, played by a test's own node, and the scenarios for them."""

import itertools
import math
import random
import time

import yaml
from faulty_bases import FaultyBase

from mc_game_ros.robots.pose import STOP, Pose
from mc_game_ros.robots.ros.worlds import STEP


def write(file, trips, placed=True, algorithm=None, **robots):
    """Two teams, in which each robot's part of the equilibrium is simply its goal."""
    agents = [(name, {"target": list(goal)}) for name, (_, goal) in trips.items()]
    half = (len(agents) + 1) // 2
    teams = {"left": agents[:half], "right": agents[half:]}
    placed = trips if placed is True else placed
    starts = {name: list(trips[name][0]) for name in placed}
    data = {
        "version": 1,
        "game": {"type": "fleet", "params": {"formation": 0}},
        "clusters": {team: {"agents": dict(members)} for team, members in teams.items() if members},
        "algorithm": {"mode": "async", "rate": 20, "tolerance": 1e-4, **(algorithm or {})},
        "robots": {"simulate": False, "max_speed": 1, "max_turn_rate": 3, "start": starts} | robots,
    }
    with open(file, "w") as out:
        yaml.safe_dump(data, out)
    return file


class Floor:
    """`trips` has each robot's start and goal, and `bases` the options of its `FaultyBase`."""

    def __init__(self, probe, trips, **bases):
        from diagnostic_msgs.msg import DiagnosticArray
        from faulty_bases_on_ros import BaseTopics

        self.poses = {name: Pose(*place) for name, (place, _) in trips.items()}
        self.bases = {
            name: FaultyBase(pose, random.Random(0), **bases.get(name, {}))
            for name, pose in self.poses.items()
        }
        self.topics = {n: BaseTopics(probe.node, n, base) for n, base in self.bases.items()}
        self.pushed = {}
        self.closest = math.inf
        self._diagnostics = probe.listen(DiagnosticArray, "diagnostics")
        self._stepped_at = time.monotonic()
        probe.node.create_timer(STEP, self._step)

    def is_at(self, name, goal):
        return math.dist(self.poses[name][:2], goal) < 0.03

    def is_moving(self, name):
        return self.topics[name].last != STOP

    def complaint(self, name):
        """Of its last diagnostics, if those are not OK."""
        statuses = [m.status[0] for m in self._diagnostics if m.status[0].hardware_id == name]
        return statuses[-1].message if statuses and statuses[-1].level != statuses[-1].OK else ""

    def _step(self):
        now = time.monotonic()
        seconds, self._stepped_at = min(now - self._stepped_at, 0.2), now
        for name, topics in self.topics.items():
            velocity = self.pushed.get(name) or topics.command(now)
            self.poses[name] = self.poses[name].moved(velocity, seconds)
            topics.publish(self.poses[name], now)
        pairs = itertools.combinations(self.poses.values(), 2)
        self.closest = min([self.closest, *(a.distance(b) for a, b in pairs)])

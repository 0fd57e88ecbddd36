"""The random fleets of fleet.py, in a walled arena, with faults of bases, localisers and nodes.

The stock nodes drive IR-SIM's robots over real DDS. In each fleet, two robots have a fault of their
base or localiser or are paused, and in every other fleet one also has a fault of its node.
"""

from __future__ import annotations

import argparse
import copy
import itertools
import json
import math
import os
import random
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from faulty_bases import AMCL_VARIANCE, BASE_FAULTS, POSE_FAULTS, Fault, FaultyBase
from fleet import APART, RADIUS, random_fleet

from mc_game_ros import make_scenario, solve
from mc_game_ros.robots.localizer import Fix
from mc_game_ros.robots.pose import STOP, Pose, Velocity
from mc_game_ros.robots.ros.worlds import STEP, IrSimWorld
from mc_game_ros.scenario.robots import Robots

NODE_FAULTS = ("newer file", "added", "agent down", "moved by hand")
WALL = 2.5  # metres from the middle: the robots start inside, and some goals lie on it
PATIENCE = 120  # seconds for one fleet
WITHIN = 0.08  # metres from its goal: `arrive_within`, the noise, and the slip since a pose
ROOM = 0.3  # metres beyond two radii that a robot may leave, to pass another
NEAR = 1.5  # metres within which it may be passing that one
AMCL_ERROR = Fix(Pose(), "", 0.0, AMCL_VARIANCE).error  # metres by which it widens a robot
PUSHED = Velocity(forward=0.3)


class Plan:
    """All that is drawn for one fleet. Times count from when the first robot sets off."""

    def __init__(self, seed: int) -> None:
        draw = random.Random(seed)
        self.data = data = random_fleet(seed, WALL)
        data["algorithm"] |= {"continuous": True, "leave_after": 3}
        self.places = dict(data["robots"]["start"])
        names = list(self.places)
        x = solve(make_scenario(data["clusters"], game=data["game"])).x
        self.goals = dict(zip(names, x.reshape(-1, 2).tolist(), strict=True))
        *victims, self.odd = draw.sample(names, 3)
        self.node_fault = self._fault(draw, NODE_FAULTS[seed // 2 % 4] if seed % 2 else "")
        kinds = [draw.choice([*BASE_FAULTS, *POSE_FAULTS, "pause"]) for _ in victims]
        self.faults = {n: self._fault(draw, kind) for n, kind in zip(victims, kinds, strict=True)}
        self.odd_data = copy.deepcopy(data)
        if self.node_fault.kind == "newer file":
            self.odd_data["clusters"]["blue"]["constraints"]["upper"] += 0.01
        if self.node_fault.kind == "added":
            self._add_robot(draw)
        self.bases = {name: self._base(name, draw) for name in self.places}
        self.margins = {n: AMCL_ERROR * (b.localiser == "amcl") for n, b in self.bases.items()}
        self.leeway = self._leeway()

    def _leeway(self) -> dict[str, float]:
        """By how much each may miss its goal, where goals near it leave AMCL's error no room."""
        leeway = dict.fromkeys(self.goals, 0.0)
        places = {**self.places, **self.goals}
        for a, b in itertools.combinations(places, 2):
            margin = self.margins[a] + self.margins[b]
            lacking = min(margin, APART + margin - math.dist(places[a][:2], places[b][:2]))
            for name, goal in self.goals.items():
                if lacking > 0 and min(math.dist(goal, places[n][:2]) for n in (a, b)) < 2 * APART:
                    leeway[name] += lacking
        return leeway

    @staticmethod
    def _fault(draw: random.Random, kind: str) -> Fault:
        start, way = draw.uniform(0.5, 6), draw.uniform(0, math.tau)
        wrong = Pose(heading=way).compose(Pose(draw.uniform(0.5, 2)))
        return Fault(kind, start, start + draw.uniform(3, 10), draw.uniform(0.8, 2), wrong)

    def _add_robot(self, draw: random.Random) -> None:
        taken = [*self.places.values(), *self.goals.values()]
        spots = ((draw.uniform(-2, 2), draw.uniform(-2, 2)) for _ in range(10_000))
        spot = next(s for s in spots if all(math.dist(s, t[:2]) > APART + 0.1 for t in taken))
        self.odd = "extra"
        self.places["extra"] = self.odd_data["robots"]["start"]["extra"] = [*spot, 0.0]
        self.odd_data["clusters"]["red"]["agents"]["extra"] = {"target": list(spot)}

    def _base(self, name: str, draw: random.Random) -> FaultyBase:
        fault = self.faults.get(name, Fault())
        is_down = name == self.odd and self.node_fault.kind == "agent down"
        localiser = draw.choice(["amcl", "mocap", *["", ""] * (fault.kind not in POSE_FAULTS)])
        localiser = "amcl" if is_down else localiser
        if localiser:
            for data in (self.data, self.odd_data):
                data["robots"]["start"].pop(name, None)
        base = FaultyBase(
            Pose(*self.places[name]), draw, noise=draw.choice([0, 0, 0.02]), localiser=localiser,
            slip=0.05 * bool(localiser), clock=draw.choice([0, 0, 0, 0, None, -2, 3, -1e6]),
        )  # fmt: skip
        base.fault = fault
        return base


class Trial:
    """One node that plays all the bases, and the people who start, pause and push the robots."""

    def __init__(self, plan: Plan, folder: Path) -> None:
        import rclpy
        from faulty_bases_on_ros import BaseTopics

        rclpy.init()
        self.plan, self.folder = plan, folder
        self.node = rclpy.create_node("floor")
        self.world = IrSimWorld(plan.places, Robots(1.0, 3.0, radius=RADIUS))
        self.topics = {name: BaseTopics(self.node, name, base) for name, base in plan.bases.items()}
        self.processes: list[subprocess.Popen[bytes]] = []
        self.set_off_at = self.moved_at = math.inf
        self.closest, self.outside, self.astray = math.inf, 0.0, 0.0
        self.helped: set[str] = set()
        self._stage = 0
        self._stepped_at = time.monotonic()
        kind = plan.node_fault.kind
        self._start("game", plan.data, [n for n in plan.goals if not (kind and n == plan.odd)])
        if kind not in ("", "agent down"):
            self._start("odd", plan.odd_data, [plan.odd])
        self.node.create_timer(STEP, self._step)

    @property
    def now(self) -> float:
        return time.monotonic() - self.set_off_at

    @property
    def error(self) -> float:
        """The furthest that a robot is from its goal, beyond its leeway."""
        return max(way - self.plan.leeway[name] for name, way in self._ways().items())

    def _ways(self) -> dict[str, float]:
        return {n: math.dist(self.world.poses[n][:2], at) for n, at in self.plan.goals.items()}

    def is_over(self) -> bool:
        ends = [fault.end for fault in (self.plan.node_fault, *self.plan.faults.values())]
        is_at_rest = time.monotonic() - self.moved_at > 2
        return self.now > max(ends) + 3 and is_at_rest and self.error < WITHIN

    def _start(self, file: str, data: dict[str, Any], agents: list[str]) -> None:
        (self.folder / f"{file}.yaml").write_text(yaml.safe_dump(data, sort_keys=False))
        command = [sys.executable, "-m", "mc_game_ros.ros.executables", "agent", "--ros-args"]
        command += ["-p", f"scenario:={file}.yaml", "-p", f"agent:={','.join(agents)}"]
        with (self.folder / "log").open("a") as log:
            self.processes.append(
                subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log)
            )

    def _step(self) -> None:
        commands = {name: each.command(self.now) for name, each in self.topics.items()}
        if any(command != STOP for command in commands.values()):
            self.moved_at = time.monotonic()
            self.set_off_at = min(self.set_off_at, self.moved_at)
        commands |= self._meddle()
        steps = round((time.monotonic() - self._stepped_at) / STEP)
        self._stepped_at += steps * STEP
        for _ in range(min(steps, 5)):
            before = dict(self.world.poses)
            self.world.step(commands)
            self._judge(before)
        for name, each in self.topics.items():
            each.publish(self.world.poses[name], self.now)

    def _meddle(self) -> dict[str, Velocity]:
        """Returns the velocity of any robot that is being pushed."""
        plan, now = self.plan, self.now
        for name, fault in plan.faults.items():
            if fault.kind == "pause":
                self.topics[name].pause(fault.start <= now < fault.end)
            is_due = now > fault.end + 2 and name not in self.helped
            if is_due and f"{name} stands still, as its odometry was reset" in self.log():
                self.helped.add(name)
                self.topics[name].place(self.world.poses[name])
        kind, start, end, *_ = plan.node_fault
        stops_at = {"newer file": end - 2, "moved by hand": start}.get(kind, math.inf)
        if self._stage == 0 and now > stops_at:
            self._stage = 1
            self.processes[-1].send_signal(signal.SIGINT)
        if self._stage < 2 and now > end and kind not in ("", "added"):
            self._stage = 2
            self._start("game", plan.data, [plan.odd])
        if kind == "moved by hand" and start + 1 < now < end:
            ahead = self.world.poses[plan.odd].compose(Pose(0.25))
            others = (pose for name, pose in self.world.poses.items() if name != plan.odd)
            is_free = all(ahead.distance(pose) > 0.5 for pose in others)
            return {plan.odd: PUSHED if is_free and _depth(ahead) < 0 else Velocity(turn=1.0)}
        return {}

    def log(self) -> str:
        return (self.folder / "log").read_text()

    def _judge(self, before: dict[str, Pose]) -> None:
        """A robot is astray by as much as it goes further outside than one near it calls for."""
        poses, margins = self.world.poses, self.plan.margins
        for name, pose in poses.items():
            others = {key: other for key, other in poses.items() if key != name}
            self.closest = min(self.closest, *map(pose.distance, others.values()))
            if _depth(pose) > max(0.0, _depth(before[name])):
                near = [key for key, other in others.items() if pose.distance(other) < NEAR]
                room = 2 * RADIUS + ROOM + margins[name]
                needed = max((_depth(poses[k]) + margins[k] + room for k in near), default=0.0)
                self.astray = max(self.astray, _depth(pose) - max(needed, WITHIN))
                self.outside = max(self.outside, _depth(pose))

    def outcome(self) -> dict[str, Any]:
        plan = self.plan
        kinds = [fault.kind for fault in (plan.node_fault, *plan.faults.values()) if fault.kind]
        return {
            "faults": kinds,
            "arrived": self.is_over(),
            "collided": sorted(self.world.collided),
            "closest": round(self.closest, 3),
            "outside": round(self.outside, 2),
            "astray": round(self.astray, 2),
            "helped": len(self.helped),
            "seconds": round(min(max(self.now, 0), PATIENCE)),
            "error": round(self.error, 2),
            "furthest": round(max(self._ways().values()), 2),
        }


def _depth(pose: Pose) -> float:
    """How far outside the arena; negative inside."""
    return float(np.abs(pose[:2]).max()) - WALL


def run_one(seed: int) -> dict[str, Any]:
    from mc_game_ros.ros.processes.process import make_executor

    plan = Plan(seed)
    with tempfile.TemporaryDirectory() as folder:
        trial = Trial(plan, Path(folder))
        executor = make_executor(fast=True)
        executor.add_node(trial.node)
        deadline = time.monotonic() + PATIENCE
        try:
            while not (trial.is_over() or trial.world.collided) and time.monotonic() < deadline:
                executor.spin_once(timeout_sec=STEP)
            outcome = trial.outcome()
        finally:
            for process in trial.processes:
                process.terminate()
                process.wait()
            executor.shutdown()
        print(plan.odd, plan.node_fault, plan.faults, trial.log(), sep="\n", file=sys.stderr)
    return outcome


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--starts", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1, help="fleets at once; each needs a core")
    parser.add_argument("--one", type=int, help="run this seed here, and show the nodes' log")
    options = parser.parse_args()
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if options.one is not None:
        os.environ["ROS_DOMAIN_ID"] = str(60 + options.one % 30)
        print(json.dumps(run_one(options.one)))
        return 0

    def trial(seed: int) -> dict[str, Any]:
        command = [sys.executable, __file__, "--one", str(seed)]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        outcome = json.loads(done.stdout.splitlines()[-1])
        print(f"seed {seed}: {outcome}", file=sys.stderr)
        if not outcome["arrived"] or outcome["astray"]:
            print(done.stderr, file=sys.stderr)
        return dict(outcome)

    seeds = range(options.first_seed, options.first_seed + options.starts)
    with ThreadPoolExecutor(options.jobs) as pool:
        outcomes = list(pool.map(trial, seeds))
    column = {key: [outcome[key] for outcome in outcomes] for key in outcomes[0]}
    arrived, collided, astray = (
        sum(map(bool, column[k])) for k in ("arrived", "collided", "astray")
    )
    print(f"{arrived} of {len(seeds)} arrived, {collided} collided and {astray} went astray.")
    print(f"{sum(column['helped'])} robots were lost, and were given a pose.")
    print(
        f"Closest approach {min(column['closest'])} m; furthest outside {max(column['outside'])} m."
    )
    print(f"Median {statistics.median(column['seconds'])} s, longest {max(column['seconds'])} s.")
    return int(bool(collided or astray or arrived < 0.95 * len(seeds)))


if __name__ == "__main__":
    sys.exit(main())

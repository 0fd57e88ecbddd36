"""Random fleets of 6 to 12 robots, driven by the stock nodes on IR-SIM's bases.

Each has two teams that play the fleet game, and starts at random in a 5 m square. Every base takes
TwistStamped, and has odometry from its own origin; that of every other fleet is noisy.
"""

from __future__ import annotations

import argparse
import itertools
import json
import math
import os
import re
import statistics
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml

from mc_game_ros import make_scenario, solve

RADIUS, APART = 0.15, 0.4  # metres; starts and goals are so far apart, at the least
PATIENCE = 120  # seconds for one fleet


class Outcome(NamedTuple):
    arrived: bool
    collided: bool
    closest: float
    seconds: float


def are_apart(points: Any) -> bool:
    return all(math.dist(a, b) >= APART for a, b in itertools.combinations(points, 2))


def random_fleet(seed: int, wall: float | None = None) -> dict[str, Any]:
    draw = np.random.RandomState(seed)
    count = draw.randint(6, 13)
    teams = {"blue": count // 2, "red": count - count // 2}
    names = [f"{team}{place}" for team, size in teams.items() for place in range(size)]
    while not are_apart(starts := draw.uniform(-2.5, 2.5, (count, 2))):
        pass
    places = np.column_stack([starts, draw.uniform(-math.pi, math.pi, count)]).tolist()
    while True:
        clusters = {}
        for (team, size), rivalry in zip(teams.items(), (0.3, -0.2), strict=True):
            common = {"target": draw.uniform(-1.5, 1.5, 2).tolist(), "rivalry": rivalry}
            offsets = enumerate(draw.uniform(-1.5, 1.5, (size, 2)).tolist())
            agents = {f"{team}{place}": {**common, "offset": offset} for place, offset in offsets}
            clusters[team] = {"agents": agents, "graph": "bidirectional_ring"}
            if wall is not None:
                clusters[team]["constraints"] = {"lower": -wall, "upper": wall}
        game = {"clusters": clusters, "game": {"type": "fleet"}}
        if are_apart(solve(make_scenario(**game)).x.reshape(-1, 2)):
            break
    robots = {"radius": RADIUS, "max_speed": 1, "max_turn_rate": 3, "simulate": False}
    robots["start"] = dict(zip(names, places, strict=True))
    algorithm = {"mode": "async", "rate": 20, "tolerance": 1e-4, "seed": seed}
    return {"version": 1, **game, "algorithm": algorithm, "robots": robots}


def trial(seed: int, domain: int) -> Outcome:
    reach = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_DOMAIN_ID": str(domain)}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "fleet.yaml").write_text(yaml.safe_dump(random_fleet(seed), sort_keys=False))

        def start(*arguments: str) -> subprocess.Popen[str]:
            return subprocess.Popen(
                [sys.executable, "-m", *arguments], cwd=folder, env={**os.environ, **reach},
                stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True,
            )  # fmt: skip

        bridge = start(
            "mc_game_ros.ros.executables", "irsim", "--ros-args", "-p", "scenario:=fleet.yaml",
            "-p", "set:=robots.cmd_vel=twist_stamped", "-p", f"noise:={0.02 * (seed % 2)}",
        )  # fmt: skip
        run = start("mc_game_ros", "run", "fleet.yaml", "--processes=2", "--out=run", "--json")
        try:
            run.wait(PATIENCE)
        except subprocess.TimeoutExpired:
            run.terminate()
        result = json.loads(run.communicate()[0])
        bridge.terminate()
        verdict = bridge.communicate()[0]
    found = re.search(r"Closest approach: (\S+) m.*Collided: (.*)\.", verdict)
    assert found is not None, verdict
    outcome = Outcome(
        result["status"] == "converged", found[2] != "none", float(found[1]), result["time"]
    )
    robots = len(result["estimates"])
    print(f"seed {seed}: {robots} robots, {outcome}", result["message"], file=sys.stderr)
    return outcome


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--starts", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=2, help="fleets at once; each needs a core")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.starts)
    with ThreadPoolExecutor(options.jobs) as pool:
        outcomes = list(pool.map(lambda seed: trial(seed, 60 + seed % 30), seeds))
    arrived, collided, closest, seconds = zip(*outcomes, strict=True)
    print(f"{sum(arrived)} of {len(seeds)} arrived, and {sum(collided)} collided.")
    print(f"Closest approach {min(closest):.3f} m.")
    print(f"Median {statistics.median(seconds):.0f} s, longest {max(seconds):.0f} s.")
    return int(any(collided) or sum(arrived) < 0.98 * len(seeds))


if __name__ == "__main__":
    sys.exit(main())

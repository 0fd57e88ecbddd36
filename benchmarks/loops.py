"""Runs the two bundled loops whole, and has Clarabel judge each plan.

Each runs as a backtest, on real nodes, and with Clarabel in place of the agents.
"""

from __future__ import annotations

import argparse
import json
import os
import resource
import runpy
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import loop_judge as judge

PLANTS = {"crossing": "Robots", "site_day": "Site"}
PROCESSES = {"crossing": 6, "site_day": 3}  # for the agents, as in the launch files


def run(name: str, command: str, more: list[str], record: Path) -> None:
    files = f"game.files=[{judge.RECORDER}]"
    arguments = [sys.executable, "-m", "mc_game_ros", command, name, "--json", "--set", files]
    if command == "run":
        arguments[5:5] = ["--processes", str(PROCESSES[name])]
    began, used = time.monotonic(), processor_time()
    done = subprocess.run(
        [*arguments, *more], env={**os.environ, "LOOP_RECORD": str(record)}, stdout=subprocess.PIPE
    )
    result = json.loads(done.stdout)
    spent = f"{time.monotonic() - began:.1f} s, with {processor_time() - used:.1f} s of processor"
    print(f"{result['status']} in {spent}\n{result['message']}")


def processor_time() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def run_with_clarabel(name: str, count: int, record: Path) -> None:
    public, agents = judge.stated(name)
    os.environ["LOOP_RECORD"] = str(record)
    block = slice(0, 120)  # the robots' plant reads only where x ends
    infos = {
        agent: SimpleNamespace(params={**public, **own}, cluster=own["cluster"], block=block)
        for agent, own in agents.items()
    }
    plant = runpy.run_path(str(judge.RECORDER))[PLANTS[name]](infos)
    for _ in range(count):
        plant.act(judge.PLANNERS[name](plant.request()), True)
    print(plant.summary())


def report(name: str, steps: list[dict[str, Any]]) -> None:
    errors = [judge.error(name, step) for step in steps if step["is_planned"]]
    print(f"{len(errors)} plans differ from Clarabel's by at most {max(errors, default=0):.1e}")
    if name == "crossing":
        print(", ".join(f"{key}: {m:.4f} m" for key, m in judge.approaches(steps).items()))
    else:
        over = [judge.site_load(step) - step["shared"]["total"]["upper"][0] for step in steps]
        full = sum(each > -1e-3 for each in over)
        print(f"The load is at its limit in {full} steps, and over by {max(over):.1e} kW at most")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--games", nargs="+", choices=PLANTS, default=list(PLANTS))
    parser.add_argument("--ways", nargs="+", choices=("sim", "run"), default=["sim", "run"])
    parser.add_argument("--set", nargs="+", default=[], metavar="KEY=VALUE")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["ROS_HOME"] = scratch
        for name in options.games:
            for way in options.ways:
                print(f"\n{name}, mc-game {way}", flush=True)
                run(name, way, options.set, record := Path(scratch, f"{name}_{way}"))
                report(name, steps := judge.read_record(record))
            print(f"\n{name}, Clarabel")
            run_with_clarabel(name, len(steps), record := Path(scratch, name))
            report(name, judge.read_record(record))


if __name__ == "__main__":
    main()

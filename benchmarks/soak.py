"""Runs the main command over and over, and counts the runs in which anything at all went wrong.

A good run exits 0 in time, prints the equilibrium and no error, and leaves no process behind.
With `--start-up`, it times the launch against one whose eleven nodes only import rclpy and NumPy.
"""

from __future__ import annotations

import argparse
import multiprocessing
import os
import re
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

COMMANDS = {
    "run": [sys.executable, "-m", "mc_game_ros", "run", "cournot"],
    "launch": ["ros2", "launch", "mc_game_ros", "cournot.launch.py"],
}
ANSWER = "company_a  a1 8.02449"  # the first entry of the closed form is 8.024497
PATIENCE = 60  # seconds for one run
EMPTY_LAUNCH = """
import sys
from launch import LaunchDescription
from launch_ros.actions import Node

def generate_launch_description():
    code = ["-c", "import rclpy, numpy"]
    return LaunchDescription([Node(executable=sys.executable, arguments=code) for _ in range(11)])
"""


def keep_busy() -> None:
    parent = os.getppid()
    while os.getppid() == parent:
        sum(range(100_000))


def leftovers(group: int) -> list[int]:
    found = []
    for process in psutil.process_iter(["status"]):
        try:
            if os.getpgid(process.pid) == group and process.info["status"] != psutil.STATUS_ZOMBIE:
                found.append(process.pid)
        except ProcessLookupError:
            continue
    return found


def attempt(command: list[str], wanted: str = ANSWER) -> tuple[float, str]:
    """The seconds that it took, and what went wrong, if anything."""
    with tempfile.TemporaryDirectory() as home, tempfile.TemporaryFile("w+") as log:
        start = time.perf_counter()
        child = subprocess.Popen(
            command, stdout=log, stderr=log, env={**os.environ, "ROS_HOME": home},
            start_new_session=True,
        )  # fmt: skip
        try:
            code: int | str = child.wait(PATIENCE)
        except subprocess.TimeoutExpired:
            code = "none in time"
        seconds = time.perf_counter() - start
        if left := leftovers(child.pid):
            os.killpg(child.pid, signal.SIGKILL)
            child.wait()
        log.seek(0)
        text = log.read()
    if (
        code
        or left
        or wanted not in text
        or re.search("ERROR|WARN|Traceback|error:|warning:", text)
    ):
        return seconds, f"exit code {code}, processes left {left}\n{text}"
    return seconds, ""


def soak(command: list[str], runs: int) -> int:
    busy = multiprocessing.Process(target=keep_busy, daemon=True)
    busy.start()
    times, failures = [], 0
    for number in range(1, runs + 1):
        seconds, fault = attempt(command)
        times.append(seconds)
        failures += bool(fault)
        if fault:
            print(f"run {number}: {fault}", flush=True)
        if number % 50 == 0 or number == runs:
            spread = f"median {statistics.median(times):.1f} s, slowest {max(times):.1f} s"
            print(f"{number - failures} of {number} good; {spread}", flush=True)
    busy.terminate()
    return int(failures > 0)


def start_up(command: list[str], runs: int) -> int:
    with tempfile.TemporaryDirectory() as folder:
        empty = Path(folder, "empty.launch.py")
        empty.write_text(EMPTY_LAUNCH, encoding="utf-8")
        turns = [
            (attempt(["ros2", "launch", str(empty)], "finished cleanly"), attempt(command))
            for _ in range(runs)
        ]
    base, ours = (statistics.median(turn[side][0] for turn in turns) for side in (0, 1))
    print(f"empty nodes {base:.2f} s, the game {ours:.2f} s: {ours / base:.2f} times")
    faults = [fault for turn in turns for _, fault in turn if fault]
    print(*faults, sep="\n", end="")
    return int(bool(faults))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("command", choices=COMMANDS)
    parser.add_argument("more", nargs="*", help="arguments for it, such as processes:=1")
    parser.add_argument("--runs", type=int, help="default: 500, or 9 with --start-up")
    parser.add_argument("--start-up", action="store_true")
    parser.add_argument("--domain", type=int, default=94)
    options = parser.parse_intermixed_args()
    os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_DOMAIN_ID=str(options.domain))
    command = COMMANDS[options.command] + options.more
    if options.start_up:
        return start_up(command, options.runs or 9)
    return soak(command, options.runs or 500)


if __name__ == "__main__":
    sys.exit(main())

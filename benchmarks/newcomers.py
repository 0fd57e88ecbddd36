"""An open game on real DDS: how little a change disturbs it, and that leavers are forgotten.

The members are stock nodes in two processes, but for one that is embedded here beside the newcomer.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

os.environ |= {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
os.environ.setdefault("ROS_DOMAIN_ID", "93")

import psutil
import rclpy
import yaml
from random_games import cournot
from rclpy.executors import SingleThreadedExecutor

from mc_game_ros import EmbeddedAgent, load_scenario

NEWCOMER = {"a": 2, "b": 5}


class Game:
    def __init__(self, folder: Path, agents: int) -> None:
        algorithm = {"mode": "async", "continuous": True, "open": True}
        self.file = folder / "game.yaml"
        sections = {"version": 1, **cournot(2, agents // 2), "algorithm": algorithm}
        self.file.write_text(yaml.safe_dump(sections))
        self.scenario = load_scenario(self.file)
        *rest, last = self.scenario.agents
        command = [sys.executable, "-m", "mc_game_ros.ros.executables", "agent", "--ros-args"]
        command += ["--log-level", "warn", "-p", f"scenario:={self.file}", "-p"]
        halves = rest[: agents // 2], rest[agents // 2 :]
        self.processes = [subprocess.Popen([*command, f"agent:={','.join(h)}"]) for h in halves]
        self.node = rclpy.create_node("benchmark")
        self.executor = SingleThreadedExecutor()
        self.executor.add_node(self.node)
        self.witness = EmbeddedAgent(self.node, self.scenario, last)
        self.cluster = list(self.scenario.blocks)[-1]

    def wait(self, condition: Callable[[], object]) -> tuple[float, float]:
        """The seconds that it takes, and those for which the witness has no decision."""
        began = last = time.monotonic()
        lacking = 0.0
        while not condition():
            self.executor.spin_once(timeout_sec=0.01)
            now = time.monotonic()
            lacking, last = lacking + (now - last) * (self.witness.decision is None), now
            if now - began > 60:
                raise TimeoutError(self.witness.trouble)
        return last - began, lacking

    def has(self, entries: int) -> bool:
        return (x := self.witness.estimate) is not None and len(x) == entries

    def join(self, name: str) -> EmbeddedAgent:
        return EmbeddedAgent(self.node, self.scenario, name, join=self.cluster, params=NEWCOMER)

    def close(self) -> None:
        self.witness.close()
        self.node.destroy_node()
        for process in self.processes:
            process.terminate()
            process.wait()


def changes(game: Game, agents: int) -> None:
    def show(what: str, entries: int) -> None:
        seconds, lacking = game.wait(lambda: game.has(entries) and game.witness.settled)
        print(
            f"{agents} agents, {what}: settled in {seconds:.2f} s, no decision for {lacking:.2f} s"
        )

    for number in range(3):
        newcomer = game.join(f"new{number}")
        show("join", agents + 1)
        game.witness.update(load_scenario(game.file, {"game.params.price_intercept": 300 + number}))
        show("update", agents + 1)
        newcomer.close()
        show("leave", agents)


def churn(game: Game, agents: int, count: int) -> None:
    for number in range(1, count + 1):
        newcomer = game.join(f"new{number}")
        game.wait(lambda newcomer=newcomer: newcomer.decision is not None)
        newcomer.close()
        game.wait(lambda: game.has(agents))
        if not number % (count // 5):
            game.wait(lambda: game.witness.settled)
            ids = [os.getpid(), *(process.pid for process in game.processes)]
            memory = [round(psutil.Process(each).memory_info().rss / 1e6) for each in ids]
            topics = len(game.node.get_topic_names_and_types())
            print(f"{number} joins and leaves: {topics} topics, {memory} MB", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--agents", type=int, default=10)
    parser.add_argument("--churn", type=int, metavar="N", help="so many joins and leaves")
    options = parser.parse_args()
    rclpy.init()
    with tempfile.TemporaryDirectory() as folder:
        game = Game(Path(folder), options.agents)
        try:
            game.wait(lambda: game.witness.settled)
            if options.churn:
                churn(game, options.agents, options.churn)
            else:
                changes(game, options.agents)
        finally:
            game.close()


if __name__ == "__main__":
    main()

"""Ends an agent while its robot drives, and checks that the base's last command is a stop.

The endings are Ctrl-C, SIGTERM and a failing cost, in turn. Every core is kept busy, and the base
reads its commands late, at random.
"""

from __future__ import annotations

import argparse
import multiprocessing
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from soak import keep_busy

GAME = """
import os

def cost(x, agent):
    if os.path.exists("broken"):
        raise RuntimeError("the sensor is gone")
    return (x[0] - 100) ** 2 + x[1] ** 2
"""
SCENARIO = """
version: 1
game: {type: game.py}
clusters: {team: {agents: {a: {}}, dim: 2}}
algorithm: {mode: async, stall_after: 1}
robots: {}
"""
PATIENCE = 60  # seconds for one run
LATEST = 0.2  # seconds for which the base may be busy with other things


def attempt(number: int) -> bool:
    import rclpy
    from geometry_msgs.msg import Twist, TwistStamped
    from nav_msgs.msg import Odometry

    if not rclpy.ok():
        rclpy.init()
    node, draw = rclpy.create_node("base", namespace=f"run{number}"), random.Random(number)
    commands: list[Any] = []
    kind = (Twist, TwistStamped)[number % 2]
    node.create_subscription(
        kind, "a/cmd_vel", lambda m: commands.append(getattr(m, "twist", m)), 1
    )
    odometry = node.create_publisher(Odometry, "a/odom", 1)
    deadline = time.monotonic() + PATIENCE

    def serve() -> bool:
        odometry.publish(Odometry())
        rclpy.spin_once(node, timeout_sec=0.02)
        time.sleep(LATEST * draw.random() ** 4)
        return time.monotonic() < deadline

    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "game.py").write_text(GAME)
        Path(folder, "one.yaml").write_text(SCENARIO)
        command = [sys.executable, "-m", "mc_game_ros.ros.executables", "agent", "--ros-args"]
        command += ["-p", "scenario:=one.yaml", "-p", "agent:=a", "-r", f"__ns:=/run{number}"]
        with Path(folder, "log").open("w") as log:
            agent = subprocess.Popen(command, cwd=folder, stderr=log)
        while serve() and not (commands and commands[-1].linear.x > 0.4):
            pass
        if number % 3 == 2:
            Path(folder, "broken").touch()
        else:
            agent.send_signal((signal.SIGINT, signal.SIGTERM)[number % 3])
        while serve() and agent.poll() is None:
            pass
        if not (is_good := agent.poll() is not None and commands[-1:] == [Twist()]):
            speeds = [command.linear.x for command in commands[-5:]]
            print(f"run {number}: exit code {agent.poll()}, last speeds {speeds}")
            print(Path(folder, "log").read_text(), flush=True)
        agent.kill()
    node.destroy_node()
    return is_good


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--jobs", type=int, default=4)
    parser.add_argument("--domain", type=int, default=93)
    options = parser.parse_args()
    os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_DOMAIN_ID=str(options.domain))
    for _ in range(os.cpu_count() or 1):
        multiprocessing.Process(target=keep_busy, daemon=True).start()
    with multiprocessing.get_context("spawn").Pool(options.jobs) as pool:
        stopped = pool.map(attempt, range(options.runs), chunksize=1)
        pool.close()
        pool.join()
    print(f"{sum(stopped)} of {options.runs} ended on a stop")
    return int(not all(stopped))


if __name__ == "__main__":
    sys.exit(main())

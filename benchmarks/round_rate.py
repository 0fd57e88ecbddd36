"""Rounds a second on cournot's 30 edge topics: plain rclpy, the floor, and `mc-game run`.

The baseline and the floor only pass messages on, with no arithmetic and no monitor. The baseline
uses message objects and the default executor; the floor, serialized bytes and the EventsExecutor.
"""

from __future__ import annotations

import argparse
import json
import multiprocessing
import os
import statistics
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Sequence
from typing import Any

from mc_game_ros import load_scenario
from mc_game_ros.ros.transport import topics

WARM_UP = 50  # rounds


class Relay:
    """A node that publishes on its edges as soon as each edge into it has delivered."""

    def __init__(self, name: str, raw: bool) -> None:
        import rclpy
        from rclpy.serialization import serialize_message
        from std_msgs.msg import Float64MultiArray as Message

        topology = load_scenario("cournot").topology
        self.node = node = rclpy.create_node(name)
        self.round, self.times = 0, {}
        self.arrived: Counter[Any] = Counter(dict.fromkeys(topology.edges_into(name), 0))
        self.out = [
            node.create_publisher(Message, topics.edge(e), 30) for e in topology.edges_from(name)
        ]
        data = serialize_message(Message(data=[1.0] * 15))
        self.make = (lambda: data) if raw else (lambda: Message(data=[1.0] * 15))
        for edge in self.arrived:
            node.create_subscription(Message, topics.edge(edge), self.receiver(edge), 30, raw=raw)

    def receiver(self, edge: Any) -> Any:
        def receive(_: Any) -> None:
            self.arrived[edge] += 1
            if min(self.arrived.values()) > self.round:
                self.round += 1
                self.times[self.round] = time.perf_counter()
                self.publish()

        return receive

    def publish(self) -> None:
        for publisher in self.out:
            publisher.publish(self.make())


def relay_process(names: Sequence[str], raw: bool, rounds: int, barrier: Any, rate: Any) -> None:
    import rclpy
    from rclpy.task import Future

    from mc_game_ros.ros.processes.process import make_executor

    rclpy.init()
    relays, executor = [Relay(name, raw) for name in names], make_executor(raw)
    for relay in relays:
        executor.add_node(relay.node)
    while not all(p.get_subscription_count() for relay in relays for p in relay.out):
        time.sleep(0.05)
    barrier.wait()
    time.sleep(1)  # plain rclpy has no resends, and a reader may learn of its writer late
    for relay in relays:
        relay.publish()
    done, first = Future(), relays[0]

    def look() -> None:
        if names[0] == "a1" and first.round >= rounds:
            rate.value = (rounds - WARM_UP) / (first.times[rounds] - first.times[WARM_UP])
        if rate.value and not done.done():
            done.set_result(None)

    first.node.create_timer(0.2, look)
    executor.spin_until_future_complete(done, timeout_sec=100)
    executor.shutdown()
    rclpy.shutdown()
    os._exit(0)


def relay_rate(processes: int, raw: bool, rounds: int) -> float:
    context, agents = multiprocessing.get_context("spawn"), load_scenario("cournot").agents
    barrier, rate = context.Barrier(processes), context.Value("d", 0.0)
    children = [
        context.Process(
            target=relay_process, args=(agents[i::processes], raw, rounds, barrier, rate)
        )
        for i in range(processes)
    ]
    for child in children:
        child.start()
    deadline = time.monotonic() + 120
    for child in children:
        child.join(max(0, deadline - time.monotonic()))
        child.kill()
    return rate.value


def product(processes: int, *settings: str) -> tuple[float, float]:
    """Rounds a second, and the whole command's seconds."""
    command = [sys.executable, "-m", "mc_game_ros", "run", "cournot", "--json"]
    command += ["--processes", str(processes), *(f"--set=algorithm.{s}" for s in settings)]
    start = time.perf_counter()
    answer = subprocess.run(command, capture_output=True, text=True, check=False).stdout
    return json.loads(answer)["rounds_per_second"], time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=1500)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--domain", type=int, default=91)
    options = parser.parse_args()
    os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_DOMAIN_ID=str(options.domain))
    # A short step keeps the paper's estimates moving. `auto` rests once it has converged, which is
    # cheaper, so its rate is also taken over the few rounds of an ordinary run.
    endless = ("tolerance=0", f"max_rounds={options.rounds}", "step_size=0.02")
    for processes in (1, 10):
        turns = [
            {
                "baseline": relay_rate(processes, False, options.rounds // 4),
                "floor": relay_rate(processes, True, options.rounds),
                "auto": product(processes, *endless)[0],
                "paper": product(processes, *endless, "method=paper")[0],
                **dict(zip(("auto, at work", "wall"), product(processes), strict=True)),
            }
            for _ in range(options.repeats)
        ]
        median = {key: statistics.median(turn[key] for turn in turns) for key in turns[0]}
        print(
            f"{processes} process(es): baseline {median['baseline']:.0f}/s, "
            f"floor {median['floor']:.0f}/s"
        )
        for method in ("auto", "auto, at work", "paper"):
            rate = median[method]
            print(
                f"  method {method:13} {rate:4.0f}/s = {rate / median['baseline']:.2f} x baseline, "
                f"{rate / median['floor']:.0%} of the floor"
            )
        print(f"  mc-game run cournot, start to exit: {median['wall']:.1f} s", flush=True)


if __name__ == "__main__":
    main()

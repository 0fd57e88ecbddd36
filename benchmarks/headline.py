"""Time from the first round to the equilibrium: the defaults against the paper on plain rclpy.

Both play the same five Cournot games from x = 0, on the same topics, with the same agents sharing
each process. Both start once discovery has finished, and the clock stops when the last agent has
its estimate within the tolerance. The paper's method gets the best of 17 steps, and has no monitor.
"""

from __future__ import annotations

import argparse
import multiprocessing
import os
import statistics
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from unittest import mock

from mc_game_ros.ros.processes.environment import limit_blas_threads

limit_blas_threads()  # before NumPy starts, as `mc-game run` does

import numpy as np  # noqa: E402
from round_count import FILES, auto_and_best  # noqa: E402

from mc_game_ros import Result, Scenario, load_scenario, solve  # noqa: E402
from mc_game_ros.ros.processes import plan  # noqa: E402
from mc_game_ros.verify.prepare import prepare  # noqa: E402

QUIET = 1.0  # seconds after the last match, for each reader to learn of its writer too
ENOUGH = 8.0  # seconds of the baseline, over which its noise evens out
FORK = multiprocessing.get_context("fork")


class Start:
    """Lets the processes of one run set off at the same moment."""

    def __init__(self, processes: int) -> None:
        self._barrier = FORK.Barrier(processes)
        self.time = FORK.Value("d", 0.0)

    def wait(self, publishers: Sequence[Any]) -> None:
        while not all(publisher.get_subscription_count() for publisher in publishers):
            time.sleep(0.05)
        if self.wait_for_all() == 0:
            self.time.value = time.monotonic() + QUIET
        self.wait_for_all()
        time.sleep(max(0.0, self.time.value - time.monotonic()))

    def wait_for_all(self) -> int:
        return self._barrier.wait(120)


def default_plan(scenario: Scenario, scratch: Path) -> plan.Plan:
    return plan.make_plan(
        prepare(scenario).scenario,
        scratch,
        scenario.agents,
        monitor=True,
        run_id=plan.new_run_id(scenario),
        out=str(scratch / "run"),
        forked=True,
    )


def time_default(scenario: Scenario) -> tuple[float, Result]:
    """`mc-game run`, with a common start and a note of when each agent ends each round."""
    from mc_game_ros.protocol.agent import Agent
    from mc_game_ros.ros.processes.supervisor import supervise
    from mc_game_ros.ros.transport.endpoints import Endpoints
    from mc_game_ros.ros.transport.poller import EdgePoller

    most = 1000  # rounds that are timed
    times = FORK.RawArray("d", len(scenario.agents) * most)
    rows = {name: place * most for place, name in enumerate(scenario.agents)}
    edges = []
    count_round, make_publisher, poll = Agent._count_round, Endpoints.publisher, EdgePoller._run

    def note_round(agent: Agent) -> None:
        count_round(agent)
        if agent.round < most:
            times[rows[agent.name] + agent.round] = time.monotonic()

    def note_publisher(endpoints: Endpoints, kind: type, topic: str, profile: Any) -> Any:
        publisher = make_publisher(endpoints, kind, topic, profile)
        if topic.startswith("edges/"):
            edges.append(publisher)
        return publisher

    def poll_on_time(poller: EdgePoller) -> None:
        start.wait(edges)
        poll(poller)

    with (
        tempfile.TemporaryDirectory() as scratch,
        mock.patch.object(Agent, "_count_round", note_round),
        mock.patch.object(Endpoints, "publisher", note_publisher),
        mock.patch.object(EdgePoller, "_run", poll_on_time),
        mock.patch("multiprocessing.get_context", lambda _: FORK),  # children inherit the patches
    ):
        processes = default_plan(scenario, Path(scratch))
        start = Start(sum(process.role == "agent" for process in processes.processes))
        result = supervise(processes, "", lambda row: None)
    assert result.converged, result.message
    return max(times[result.rounds :: most]) - start.time.value, result


def plain_process(
    scenario: Scenario, names: Sequence[str], paper: Result, start: Start, outbox: Any
) -> None:
    import rclpy
    from plain_paper import PaperNode
    from rclpy.executors import SingleThreadedExecutor

    rclpy.init()
    nodes = [PaperNode(scenario, name, paper.step_size, paper.rounds) for name in names]
    executor = SingleThreadedExecutor()
    for node in nodes:
        executor.add_node(node)
    start.wait([publisher for node in nodes for publisher in node.edges.values()])
    for node in nodes:
        node.publish()
    while any(node.round < paper.rounds for node in nodes):
        executor.spin_once()
    outbox.put((time.monotonic() - start.time.value, [node.x for node in nodes]))
    start.wait_for_all()  # others may still have this process's last messages to read
    rclpy.shutdown()


def time_plain(scenario: Scenario, paper: Result) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        shares = [p.agents for p in default_plan(scenario, Path(scratch)).processes if p.agents]
    start, outbox = Start(len(shares)), FORK.Queue()
    children = [
        FORK.Process(target=plain_process, args=(scenario, names, paper, start, outbox))
        for names in shares
    ]
    for child in children:
        child.start()
    try:
        endings = [outbox.get(timeout=3600) for _ in children]
    finally:
        for child in children:
            child.join(10)
            child.kill()
    estimates = np.vstack([xs for _, xs in endings])
    assert np.abs(estimates - solve(scenario).x).max() < 1e-4, "the baseline missed the answer"
    return max(seconds for seconds, _ in endings)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3, help="before and after each baseline")
    parser.add_argument("--domain", type=int, default=92)
    options = parser.parse_args()
    os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_DOMAIN_ID=str(options.domain))
    ratios = []
    for file in FILES:
        scenario = load_scenario(file, {"algorithm.initial": 0})
        paper = load_scenario(file, {"algorithm": {"initial": 0, "method": "paper"}})
        best = auto_and_best(paper)[1]
        runs = [time_default(scenario) for _ in range(options.repeats)]
        plains: list[float] = []
        while sum(plains) < ENOUGH:  # in turns, as the machine's speed drifts
            plains.append(time_plain(scenario, best))
            runs += [time_default(scenario) for _ in range(options.repeats)]
        plain = statistics.median(plains)
        seconds = statistics.median(seconds for seconds, _ in runs)
        ratios.append(plain / seconds)
        print(
            f"{scenario.name:16} paper on plain rclpy {best.rounds:5} rounds {plain:7.2f} s | "
            f"default {runs[0][1].rounds:3} rounds {seconds:.3f} s | {ratios[-1]:.0f} times",
            flush=True,
        )
    print(f"geometric mean: {statistics.geometric_mean(ratios):.0f} times")


if __name__ == "__main__":
    main()

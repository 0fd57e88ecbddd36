"""How soon plans are right, on real nodes: from when they are asked for to when all have them.

Agents are embedded, with the default saved state, and ask at fixed times. The states are those of
an independent solver's closed loop, so a slow plan does not change the next. The first plan, which
waits for discovery and measures the curvature, is timed apart.
"""

from __future__ import annotations

import argparse
import multiprocessing
import os
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import sites
from sum_judge import Judge
from trajectories import PERIOD, TEAMS, Trajectories
from whole_qp import Array

from mc_game_ros import Scenario

FORK = multiprocessing.get_context("fork")
LIVE = {"mode": "async", "continuous": True}
_ROBOTS_TOLERANCE, _SITE_TOLERANCE = 1e-2, 1e-4
_SITE_PERIOD, _SITE_MISS = 5.0, 0.1  # s; kW
_LOSS = 0.2
_LAP = 25  # plans in which the teams cross, after which they start again
_DISCOVERY, _FIRST = 5.0, 60.0  # seconds before the first plan, and for it at most
_USUAL = [
    *(f"{horizon}{kind}" for kind in ("", "+planes") for horizon in (10, 15, 20)),
    *("10+loss", "20+loss", "10+planes+loss", "10+private", "20+private", "10+planes+private"),
    *("site+now", "site"),
]
Arguments = Mapping[str, Any]


class Loop(NamedTuple):
    scenario: Callable[[Sequence[str]], Scenario]  # for the agents of one process
    processes: Sequence[Sequence[str]]
    requests: Sequence[Mapping[str, Arguments]]  # for each plan, by agent
    answers: Sequence[Mapping[str, Array]]
    period: float
    miss: float  # by which a plan is still right


def robots(horizon: int, kinds: Sequence[str], plans: int, processes: int) -> Loop:
    """One robot that is no team's root gives the state and the planes."""
    planes, network = "planes" in kinds, {"loss": _LOSS * ("loss" in kinds)}
    game, names = Trajectories(horizon, planes), [name for team in TEAMS.values() for name in team]
    course = game.course(min(plans + 1, _LAP))
    course = [course[step % _LAP] for step in range(plans + 1)]

    def scenario(own: Sequence[str]) -> Scenario:
        only = {"only": list(own)} if "private" in kinds else {}
        algorithm = LIVE | {"tolerance": _ROBOTS_TOLERANCE}
        return game.scenario(algorithm=algorithm, network=network, **only)

    return Loop(
        scenario,
        np.reshape(names, (processes, -1)).tolist(),
        [
            {"r2": {"public": {"state": state}, "shared": game.rows(state) if planes else None}}
            for state, _ in course
        ],
        [dict(zip(names, np.split(x, len(names)), strict=True)) for _, x in course],
        PERIOD,
        _ROBOTS_TOLERANCE,
    )


def site(kinds: Sequence[str], plans: int) -> Loop:
    """Each owner has a process, and a file with its own devices' parameters alone."""
    whole = sites.site()
    days = [sites.rolled(whole, step) for step in range(plans + 1)]

    def scenario(own: Sequence[str]) -> Scenario:
        private = replace(whole, params={n: p if n in own else {} for n, p in whole.params.items()})
        algorithm = LIVE | {"tolerance": _SITE_TOLERANCE}
        return private.scenario(now=[0] * ("now" in kinds), only=list(own), algorithm=algorithm)

    return Loop(
        scenario,
        [list(members) for members in whole.members.values()],
        [{name: {"params": params} for name, params in day.params.items()} for day in days],
        [Judge(day).answer()[1] for day in days],
        _SITE_PERIOD,
        _SITE_MISS,
    )


def play(loop: Loop, names: Sequence[str], events: bool, barrier: Any, outbox: Any) -> None:
    import rclpy

    from mc_game_ros import EmbeddedAgent
    from mc_game_ros.ros.processes.process import make_executor

    def note(name: str, plan: Any) -> None:
        got[name, plan.step] = time.monotonic(), plan.own

    def spin(until: float, is_done: Callable[[], bool] = lambda: False) -> None:
        while (left := until - time.monotonic()) > 0 and not is_done():
            executor.spin_once(min(left, 0.05))

    def ask(step: int) -> None:
        for name, agent in agents.items():
            agent.replan(step, **loop.requests[step].get(name, {}))

    rclpy.init()
    node, executor = rclpy.create_node(f"of_{names[0]}"), make_executor(events)
    executor.add_node(node)
    got: dict[tuple[str, int], tuple[float, Array]] = {}
    scenario = loop.scenario(names)
    agents = {n: EmbeddedAgent(node, scenario, n, on_plan=partial(note, n)) for n in names}
    barrier.wait()
    spin(time.monotonic() + _DISCOVERY)
    asked = [time.monotonic()]
    ask(0)
    spin(asked[0] + _FIRST, lambda: len(got) == len(names))
    spin(time.monotonic() + 1)
    barrier.wait()
    began, used = time.monotonic(), time.process_time()
    for step in range(1, len(loop.requests)):
        asked.append(began + (step - 1) * loop.period)
        ask(step)
        spin(asked[-1] + loop.period)
    spin(time.monotonic() + 1)
    outbox.put((asked, got, time.process_time() - used))
    barrier.wait()
    for agent in agents.values():
        agent.close()


def measure(loop: Loop, events: bool) -> str:
    barrier, outbox = FORK.Barrier(len(loop.processes)), FORK.Queue()
    children = [
        FORK.Process(target=play, args=(loop, names, events, barrier, outbox), daemon=True)
        for names in loop.processes
    ]
    for child in children:
        child.start()
    found = [outbox.get(timeout=2 * _FIRST + len(loop.requests) * loop.period) for _ in children]
    for child in children:
        child.join()
    asks, plans, used = zip(*found, strict=True)
    asked = np.min(asks, axis=0)
    got = {key: value for some in plans for key, value in some.items()}
    seconds, wrong = np.full(len(asked), np.inf), 0
    for step, answer in enumerate(loop.answers):
        if all((name, step) in got for name in answer):
            times, owns = zip(*(got[name, step] for name in answer), strict=True)
            pairs = zip(owns, answer.values(), strict=True)
            is_right = all(np.abs(own - u[: len(own)]).max() <= loop.miss for own, u in pairs)
            seconds[step] = max(times) - asked[step] if is_right else np.inf
            wrong += not is_right
    first, rest = seconds[0], np.sort(seconds[1:])
    return (
        f"{np.mean(rest <= loop.period):.0%} of {len(rest)} right within {loop.period:g} s; "
        f"median {rest[len(rest) // 2]:.3f} s, 95% {rest[int(0.95 * (len(rest) - 1))]:.3f} s; "
        f"{np.isfinite(rest).sum() / (len(rest) * loop.period):.2f} plans a second; "
        f"{sum(used) / len(rest):.3f} s of processor time each; "
        f"{wrong} wrong; the first {first:.2f} s"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help="such as 10, 20+planes, 10+private+loss or site")
    parser.add_argument("--plans", type=int, default=100, help="a tenth as many for the site")
    parser.add_argument("--processes", type=int, default=2, choices=(1, 2, 3, 6), help="of robots")
    parser.add_argument("--plain", action="store_true", help="use a SingleThreadedExecutor")
    given = parser.parse_args()
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ.setdefault("ROS_DOMAIN_ID", "87")
    for case in given.cases or _USUAL:
        horizon, *kinds = case.split("+")
        if horizon == "site":
            loop = site(kinds, given.plans // 10)
        else:
            loop = robots(int(horizon), kinds, given.plans, given.processes)
        with tempfile.TemporaryDirectory() as os.environ["ROS_HOME"]:
            print(f"{case}: {measure(loop, not given.plain)}", flush=True)


if __name__ == "__main__":
    main()

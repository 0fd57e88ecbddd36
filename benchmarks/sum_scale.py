"""`sim` on depots of 300 and 3,000 members, against Clarabel on the whole QP in the same run.

Times are processor times. That of `sim` includes building the scenario and verifying the answer,
and Clarabel's leaves out building its matrices. With `--lossy N`, N vans play in async mode.
"""

from __future__ import annotations

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import multiprocessing
import resource
import time
from typing import NamedTuple

import numpy as np
from depots import KINDS, WholeQP, depots

from mc_game_ros import simulate


class Figures(NamedTuple):
    rounds: int
    seconds: float
    megabytes: float
    clarabel: float
    error: float  # the largest in x, relative to its largest entry


def measure(kind: str, count: int, is_lossy: bool = False) -> Figures:
    simulate(depots(kind, 12).scenario())  # so that imports are not timed
    game, sections = depots(kind, count), {}
    if is_lossy:
        names = list(game.problems)
        events = [{"at": 1, "restart": names[0]}, {"at": 2, "restart": names[3::40]}]
        sections = {"algorithm": {"mode": "async"}, "network": {"loss": 0.3, "events": events}}
    start = time.process_time()
    result = simulate(game.scenario(**sections))
    seconds = time.process_time() - start
    assert result.converged, result.message
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    whole = WholeQP(game)
    start = time.process_time()
    answer = whole.solve()
    clarabel = time.process_time() - start
    assert answer is not None
    error = np.abs(result.x - answer[0]).max() / np.abs(answer[0]).max()
    return Figures(result.rounds, seconds, megabytes, clarabel, error)


def show(kind: str, count: int, is_lossy: bool = False) -> Figures:
    with multiprocessing.get_context("spawn").Pool(1) as pool:  # for a peak memory of its own
        found = pool.apply(measure, (kind, count, is_lossy))
    print(
        f"{kind:12}{count:7,} members: {found.rounds:5,} rounds, {found.seconds:6.2f} s = "
        f"{found.seconds / found.clarabel:.1f} x Clarabel, {found.megabytes:.0f} MB, "
        f"error {found.error:.0e}",
        flush=True,
    )
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=["vans", "mix"])
    parser.add_argument("--members", nargs="+", type=int, default=[300, 3000])
    parser.add_argument("--lossy", type=int, metavar="N")
    options = parser.parse_args()
    if options.lossy:
        show("vans", options.lossy, is_lossy=True)
        return
    for kind in options.kinds:
        first, *rest = (show(kind, count) for count in options.members)
        for rounds, seconds, megabytes, *_ in (np.divide(each, first) for each in rest):
            print(f"  growth: rounds {rounds:.2f}, time {seconds:.1f}, memory {megabytes:.1f}")


if __name__ == "__main__":
    main()

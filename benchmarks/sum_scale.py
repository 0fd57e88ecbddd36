"""`sim` on the games of sites.py, against Clarabel on the whole sparse QP in the same run.

Times are processor times, and the least of three if they are short. `sim` includes the verdict.
The monitor's share of it is also given: verifying, logging and the Nash gap. Clarabel's time leaves
out building its matrices. With `--lossy`, the members play in async mode.
"""

from __future__ import annotations

import argparse
import multiprocessing
import resource
import signal
import sys
import time
from typing import Any, NamedTuple
from unittest import mock

from depots import Depots
from sites import GAMES
from sum_judge import Judge
from sum_trials import judged
from whole_qp import WholeQP

from mc_game_ros import Result, simulate
from mc_game_ros.runs.monitor import Monitor

# The most that building and `sim` should take, in times Clarabel.
TARGETS = dict.fromkeys(["site", "site_peak", "site_phases"], 20.0)
TARGETS |= dict.fromkeys(["vans_10000", "linear_vans_10000"], 0.5)
_SHORT = 1.0  # seconds: such a time is taken three times


class Times(NamedTuple):
    total: float
    build: float
    monitor: float


def play(game: Depots, sections: dict[str, Any]) -> tuple[Times, Result]:
    observe, watching = Monitor.observe, []

    def timed(*arguments: Any, **keywords: Any) -> None:
        start = time.process_time()
        observe(*arguments, **keywords)
        watching.append(time.process_time() - start)

    start = time.process_time()
    scenario = game.scenario(**sections)
    build = time.process_time() - start
    with mock.patch.object(Monitor, "observe", timed):
        result = simulate(scenario)
    return Times(time.process_time() - start, build, sum(watching)), result


def time_clarabel(whole: WholeQP) -> float:
    start = time.process_time()
    whole.solve()
    return time.process_time() - start


def measure(name: str, options: argparse.Namespace) -> bool:
    """Prints a line. Whether the answer is right, and came within any target."""
    simulate(GAMES["vans_15"]().scenario())  # so that imports are not timed
    game = GAMES[name]()
    sections: dict[str, Any] = {"algorithm": {"tolerance": options.tolerance}}
    if options.lossy:
        names = list(game.problems)
        events = [{"at": 1, "restart": names[0]}, {"at": 2, "restart": names[3::40] or names[1:]}]
        sections["algorithm"]["mode"] = "async"
        sections["network"] = {"loss": 0.3, "events": events}
    signal.signal(signal.SIGPROF, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_PROF, options.cpu)
    try:
        times, result = play(game, sections)
    except KeyboardInterrupt:
        print(f"{name:18} no answer in {options.cpu:g} s", flush=True)
        return False
    signal.setitimer(signal.ITIMER_PROF, 0)
    times = min([times, *(play(game, sections)[0] for _ in range(2 * (times.total < _SHORT)))])
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    clarabel = time_clarabel(whole := WholeQP(game))
    clarabel = min([clarabel, *(time_clarabel(whole) for _ in range(2 * (clarabel < _SHORT)))])
    verdict, ratio = judged(Judge(game), result), times.total / clarabel
    is_right = verdict.outcome == "right"
    target = None if options.lossy else TARGETS.get(name)
    print(
        f"{name:18}{result.rounds:7,}{times.build:8.2f}{times.total - times.build:8.2f}"
        f"{times.monitor:9.2f}{clarabel:10.3f}{ratio:8.2f}{target or '':>8}{megabytes:7.0f}  "
        f"{verdict.outcome}{'' if is_right else '. ' + verdict.message}",
        flush=True,
    )
    return is_right and (target is None or ratio <= target)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    usual = [*TARGETS, "vans_15", "linear_vans_15"]
    add("--games", nargs="+", choices=GAMES, default=usual, metavar="GAME", help=", ".join(GAMES))
    add("--tolerance", type=float, default=1e-6, help="the judge expects this default")
    add("--cpu", type=float, default=600, help="seconds for a run")
    add("--lossy", action="store_true")
    options = parser.parse_args()
    print(
        f"{'game':18} rounds   build     sim  monitor  Clarabel   ratio  target     MB", flush=True
    )
    # Each has a process, for a peak memory of its own.
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        passed = [pool.apply(measure, (name, options)) for name in options.games]
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main())

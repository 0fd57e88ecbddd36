"""Seeded games of many kinds, each run in several ways and checked by an independent judge.

The ways are `solve`, `lockstep`, `async` under a random fault schedule, and `live`, in which a
cost also changes and every `settled` is judged. The kinds are those of market_kinds.py, and
`curved`: strongly monotone games under both methods, which run when named, in the last two ways.
`sums` run when named too, and are those of sum_trials.py; `open` ones are in open_trials.py.
`sites` names all the kinds of site_kinds.py, which are further games with sums. The way `plans`,
of plan_trials.py, runs when named.

`solve` and `lockstep` use only the public API. To compare with another release, put that on
PYTHONPATH and `--save` its verdicts. Then run the same games `--against` that file.
"""

from __future__ import annotations

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the judges, and for earlier releases

import argparse
import contextlib
import json
import multiprocessing
import signal
import sys
import time
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from market_kinds import KINDS, draw_market
from site_kinds import SITE_KINDS
from tqdm import tqdm
from verdicts import GOOD, Verdict, is_right

import mc_game_ros
from mc_game_ros import ScenarioError, make_scenario, simulate, solve

WAYS = ("solve", "lockstep", "async", "live")
PLANS = "plans"
CURVED, OPEN, SITES = "curved", "open", "sites"
SUMS = ("sums", *SITE_KINDS)
SHARES = {name: kind.share for name, kind in KINDS.items()}
SHARES |= dict.fromkeys([CURVED, OPEN, *SUMS], 0)


class Run(NamedTuple):
    kind: str
    seed: int
    way: str


class Record(NamedTuple):
    run: Run
    verdict: Verdict
    cpu: float


class OutOfTime(KeyboardInterrupt):
    """The package takes an ordinary exception for the fault of a cost, and lets this one pass."""


def play(run: Run, max_rounds: int = 5000) -> Verdict:
    if run.kind == OPEN:
        import open_trials

        with np.errstate(all="ignore"):
            return open_trials.play(run.seed)
    if run.way == PLANS:
        import plan_trials

        return plan_trials.play(run.kind, run.seed, run.kind in SUMS)
    if run.kind in SUMS:
        import sum_trials  # other releases have no sums

        with np.errstate(all="ignore"):
            return sum_trials.play(run.seed, run.way, run.kind, max_rounds)
    if run.way in ("async", "live"):
        import schedules  # it needs the package's internals, which other releases may not have

        if run.kind == CURVED:
            trial = schedules.curved_trial(run.seed)
        else:
            trial = schedules.market_trial(draw_market(run.kind, run.seed), run.seed)
        return schedules.run(trial, live=run.way == "live")
    market = draw_market(run.kind, run.seed)
    algorithm = {"seed": run.seed, "max_rounds": max_rounds}
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        scenario = make_scenario(**market.arguments(), algorithm=algorithm)
        result = solve(scenario) if run.way == "solve" else simulate(scenario)
    outcome = result.status
    if result.converged:
        outcome = "right" if is_right(market, result) else "WRONG"
    return Verdict(outcome, result.rounds, result.message)


def play_within(max_rounds: int, cpu: float, run: Run) -> Record:
    def interrupt(*_: Any) -> None:
        raise OutOfTime

    start = time.process_time()
    signal.signal(signal.SIGPROF, interrupt)
    try:
        signal.setitimer(signal.ITIMER_PROF, cpu)
        verdict = play(run, max_rounds)
    except OutOfTime as stop:
        verdict = Verdict("out of CPU", getattr(getattr(stop, "result", None), "rounds", 0))
    except AssertionError as error:  # one of invariants.py
        verdict = Verdict("WRONG", 0, str(error))
    except ScenarioError as error:
        verdict = Verdict("refused", 0, str(error))
    except Exception as error:
        verdict = Verdict("raised", 0, f"{type(error).__name__}: {error}")
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    return Record(run, verdict, time.process_time() - start)


def plan(options: argparse.Namespace) -> Iterator[Run]:
    """Named kinds get the same number of games. Otherwise each gets its share."""
    named = [k for kind in options.kinds or () for k in (SITE_KINDS if kind == SITES else [kind])]
    counts = dict.fromkeys(named, options.games or 10)
    if not counts:
        ends = np.cumsum([0, *SHARES.values()]) * (options.games or 10_000) // sum(SHARES.values())
        counts = dict(zip(SHARES, np.diff(ends).tolist(), strict=True))
    ways = options.ways or WAYS
    for kind, count in counts.items():
        for seed in options.seeds or range(options.first_seed, options.first_seed + count):
            if kind == OPEN:
                yield Run(kind, seed, "live")
                continue
            chosen = [] if kind == CURVED else ["solve", "lockstep"]
            if kind in SUMS and not options.ways:  # `solve` runs the same method
                chosen.remove("solve")
            turn, place = divmod(seed, 1 if kind == CURVED else options.async_every)
            if options.ways and kind != CURVED:
                chosen += ["async", "live", PLANS]
            elif place == 0:
                chosen.append("live" if turn % 2 else "async")
            yield from (Run(kind, seed, way) for way in chosen if way in ways)


def describe(record: Record) -> str:
    run, verdict, _ = record
    ending = f"{verdict.outcome} after {verdict.rounds} rounds. {verdict.message}"
    return f"{run.kind} seed {run.seed} {run.way}: {' '.join(ending.split())}"


def summarise(records: list[Record], by_kind: bool) -> None:
    groups: dict[tuple[str, str], list[Record]] = defaultdict(list)
    for record in records:
        for kind in ("(all)", *[record.run.kind] * by_kind):
            groups[record.run.way, kind].append(record)
    print(f"\n{'way':9}{'kind':16}  runs  good wrong   rounds: median  worst   CPU s: mean  worst")
    for (way, kind), group in sorted(groups.items()):
        rounds = [each.verdict.rounds for each in group if each.verdict.outcome in GOOD]
        wrong = sum(each.verdict.outcome == "WRONG" for each in group)
        cpu = [each.cpu for each in group]
        print(
            f"{way:9}{kind:16}{len(group):6}{len(rounds):6}{wrong:6}"
            f"{np.median(rounds or [0]):17.0f}{max(rounds, default=0):7}"
            f"{np.mean(cpu):14.2f}{max(cpu):7.1f}"
        )
    print()
    counts = Counter((each.run.way, each.verdict.outcome) for each in records)
    for (way, outcome), count in sorted(counts.items()):
        print(f"{way:9}{count:6}  {outcome}")
    games = len({each.run[:2] for each in records})
    print(f"{games} games, {len(records)} runs, {sum(each.cpu for each in records):.0f} s of CPU")


def compare(records: list[Record], file: Path) -> None:
    saved = map(json.loads, file.read_text("utf-8").splitlines())
    solved = {Run(*run): rounds for run, (outcome, rounds, _), _ in saved if outcome in GOOD}
    both = [each for each in records if each.run in solved]
    lost = [each for each in both if each.verdict.outcome not in GOOD]
    print(f"\n{file} solved {len(both)} of these runs. No longer solved: {len(lost)}")
    for record in sorted(lost):
        print(f"  {describe(record)} (then {solved[record.run]} rounds)")


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    kinds = [*SHARES, SITES]
    add("--kinds", nargs="+", choices=kinds, metavar="KIND", help=f"of: {', '.join(kinds)}")
    add("--games", type=int, help="default: 10,000 in all, or 10 of each kind that is named")
    add("--first-seed", type=int, default=0)
    add("--seeds", nargs="+", type=int, help="just these, of each kind")
    add("--ways", nargs="+", choices=(*WAYS, PLANS), help="run every game in each of these")
    add("--async-every", type=int, default=20, help="without --ways, one game in so many is async")
    add("--max-rounds", type=int, default=20_000, help="for a lockstep run")
    add("--cpu", type=float, default=60, help="seconds for a run")
    add("--by-kind", action="store_true", help="give a line for each kind of game")
    add("--jobs", type=int, help="default: one for each core")
    add("--save", type=Path, help="write each verdict to this file, as a line of JSON")
    add("--against", nargs="+", type=Path, default=[], help="list what only these files solved")
    return parser.parse_args()


def main() -> int:
    options = parse()
    runs, records = sorted(plan(options), key=lambda run: run.seed), []
    print(f"mc_game_ros from {Path(mc_game_ros.__file__).parent}", file=sys.stderr)
    player = partial(play_within, options.max_rounds, options.cpu)
    with contextlib.ExitStack() as stack:
        pool = stack.enter_context(multiprocessing.Pool(options.jobs))
        saved = options.save and stack.enter_context(options.save.open("w", encoding="utf-8"))
        for record in tqdm(pool.imap_unordered(player, runs), total=len(runs), disable=None):
            records.append(record)
            if saved:
                print(json.dumps(record), file=saved, flush=True)
            if record.verdict.outcome not in GOOD:
                print(describe(record), flush=True)
    summarise(records, options.by_kind)
    for file in options.against:
        compare(records, file)
    return int(any(record.verdict.outcome not in GOOD for record in records))


if __name__ == "__main__":
    sys.exit(main())

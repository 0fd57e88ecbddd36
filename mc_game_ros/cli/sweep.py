"""`mc-game sweep`: simulates every combination of some values, on all cores."""

from __future__ import annotations

import csv
import itertools
import json
import multiprocessing
import os
import signal
import sys
import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ..errors import CostError, ScenarioError
from ..runs.report.sweep_plot import plot_sweep
from ..runs.run_folder import claim
from ..runs.tables import spreadsheet_text
from ..scenario.load import load_scenario
from ..scenario.overrides import parse_assignments, parse_value
from ..sim.simulate import simulate

_FILES = ("sweep.csv", "sweep.png")
_MEASURES = (
    "status", "rounds", "time", "messages", "bytes", "nash_gap", "residual", "consensus_error",
    "step_size", "message", "method",
)  # fmt: skip
_MOST_RUNS = 1_000_000


def sweep(options: Namespace) -> tuple[list[Path], str]:
    fixed = parse_assignments(options.set)
    varied = _read_lists(options.vary)
    if options.seeds < 1 or (options.jobs is not None and options.jobs < 1):
        raise ScenarioError("--seeds and --jobs must be at least 1")
    jobs: list[tuple[str, dict[str, Any], int]] = []
    for values in itertools.product(*varied.values()):
        changes = {**fixed, **dict(zip(varied, values, strict=True))}
        first = load_scenario(options.scenario, changes).algorithm.seed  # a bad value fails now
        if len(jobs) + options.seeds > _MOST_RUNS:
            raise ScenarioError(f"the sweep is over the limit of {_MOST_RUNS:,} runs")
        jobs += [(options.scenario, changes, first + n) for n in range(options.seeds)]
    folder = claim(Path(options.out), _FILES)
    table, picture = (folder / name for name in _FILES)
    rows = []
    workers = min(options.jobs or os.cpu_count() or 1, len(jobs))
    with (
        table.open("w", newline="", encoding="utf-8") as file,
        multiprocessing.get_context("spawn").Pool(workers, _prepare_worker) as pool,
    ):
        writer = csv.writer(file)
        writer.writerow([*map(spreadsheet_text, varied), "seed", *_MEASURES])
        outcomes = tqdm(pool.imap(_run, jobs), total=len(jobs), unit="run", disable=None)
        for outcome, (_, changes, seed) in zip(outcomes, jobs, strict=True):
            rows.append({**{key: _cell(changes[key]) for key in varied}, "seed": seed, **outcome})
            writer.writerow(
                spreadsheet_text(v) if isinstance(v, str) else v for v in rows[-1].values()
            )
            file.flush()
    plot_sweep(rows, list(varied), picture)
    converged = sum(row["status"] == "converged" for row in rows)
    return [table, picture], f"{converged} of {len(rows)} runs converged"


def _read_lists(assignments: list[str]) -> dict[str, list[Any]]:
    varied = {}
    for assignment in assignments:
        key, _, text = assignment.partition("=")
        values = parse_value(f"--vary {key}", f"[{text}]")
        if not key or not values or key in varied:
            raise ScenarioError(f"--vary needs a new KEY=A,B,C each time, got '{assignment}'")
        varied[key] = values
    return varied


def _cell(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, (list, dict)) else value


def _prepare_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends the pool
    warnings.simplefilter("ignore")
    sys.stdout = sys.stderr


def _run(job: tuple[str, dict[str, Any], int]) -> dict[str, Any]:
    source, changes, seed = job
    try:
        outcome = simulate(load_scenario(source, {**changes, "algorithm.seed": seed})).to_dict()
    except (ScenarioError, CostError) as error:
        status = "invalid" if isinstance(error, ScenarioError) else "failed"
        outcome = {"status": status, "message": str(error)}
    return {key: outcome.get(key) for key in _MEASURES}

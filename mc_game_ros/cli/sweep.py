"""`mc-game sweep`: simulates every combination of some values, on all cores."""

from __future__ import annotations

import csv
import multiprocessing
import os
import signal
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ..errors import CostError, ScenarioError
from ..runs import trace
from ..runs.report import errors
from ..runs.report.style import house_style
from ..runs.report.sweep_plot import WHOLE_NAMES, plot_sweep
from ..runs.result import strict
from ..runs.run_folder import claim
from ..runs.tables import spreadsheet_text
from ..scenario.load import load_scenario
from ..scenario.overrides import parse_assignments
from ..sim.simulate import simulate
from .combinations import Combination, cell, combinations, names, read_lists

_FILES = ("sweep.csv", "sweep.png", "traces.csv", "error.pdf", "error.png")
_MEASURES = (
    "status", "rounds", "time", "messages", "bytes", "nash_gap", "residual", "consensus_error",
    "step_size", "message", "method", "gradient_calls", "error",
)  # fmt: skip
_Job = tuple[str, dict[str, Any], int]


def sweep(options: Namespace) -> tuple[list[Path], str]:
    fixed = {"algorithm.record": "all", **parse_assignments(options.set)}
    varied = read_lists(options.vary)
    if options.seeds < 1 or (options.jobs is not None and options.jobs < 1):
        raise ScenarioError("--seeds and --jobs must be at least 1")
    planned = combinations(options.scenario, fixed, varied, options.seeds)
    singles = [f"error_{key}.{options.figures}" for key in errors.AXES if options.figures]
    folder = claim(Path(options.out), [*_FILES, *singles])
    paths = [folder / name for name in _FILES]
    try:
        rows, series = _run_all(options, planned, list(varied), paths[0], paths[2])
        plot_sweep(rows, list(varied), paths[1])
        with house_style():
            figure = errors.all_axes(series)
            for path in paths[3:]:
                figure.savefig(path)
            for key, name in zip(errors.AXES, singles, strict=False):
                errors.one_axis(series, key).savefig(folder / name)
    except OSError as error:
        raise ScenarioError(f"cannot write to {folder}: {error.strerror}") from error
    converged = sum(row["status"] == "converged" for row in rows)
    lines = [f"{converged} of {len(rows)} runs converged"]
    failures = (row["message"] for row in rows if row["status"] in ("failed", "invalid"))
    lines += [f"The first to fail: {message}" for message in failures][:1]
    return [*paths, *(folder / name for name in singles)], "\n".join(lines)


def _run_all(
    options: Namespace, planned: list[Combination], keys: list[str], table: Path, traces: Path
) -> tuple[list[dict[str, Any]], list[errors.Series]]:
    """Writes the two tables as it goes. Returns the first's rows, and the first few series."""
    runs = [
        (n, each.first_seed + k) for n, each in enumerate(planned) for k in range(options.seeds)
    ]
    jobs = [(options.scenario, planned[n].changes, seed) for n, seed in runs]
    shown = planned[: errors.MOST_SERIES + 1]
    series = [errors.Series(*names(each.values, shown), []) for each in shown]
    titles = [
        {
            k: ", ".join(filter(None, names({k: v}, shown)))
            for k, v in each.values.items()
            if k in WHOLE_NAMES
        }
        for each in planned
    ]
    rows = []
    workers = min(options.jobs or os.cpu_count() or 1, len(jobs))
    with (
        table.open("w", newline="", encoding="utf-8") as file,
        traces.open("w", newline="", encoding="utf-8") as trace_file,
        multiprocessing.get_context("spawn").Pool(workers, _prepare_worker) as pool,
    ):
        writer, trace_writer = csv.writer(file), csv.writer(trace_file)
        writer.writerow(_cells([*keys, "seed", *_MEASURES]))
        trace_writer.writerow(_cells([*keys, "seed", *trace.COLUMNS]))
        outcomes = tqdm(pool.imap(_run, jobs), total=len(jobs), unit="run", disable=None)
        for (measures, run), (n, seed) in zip(outcomes, runs, strict=True):
            which = {**{key: cell(planned[n].values.get(key, "")) for key in keys}, "seed": seed}
            rows.append({**which, **measures, **titles[n]})
            start = _cells(which.values())
            writer.writerow([*start, *_cells(measures.values())])
            columns = zip(*strict(list(run.trace.values())), strict=True)
            trace_writer.writerows([*start, *values] for values in columns)
            file.flush()
            if n < len(series):
                series[n].runs.append(run)
    return rows, series


def _cells(values: Iterable[Any]) -> list[Any]:
    return [spreadsheet_text(value) if isinstance(value, str) else value for value in values]


def _prepare_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends the pool
    warnings.simplefilter("ignore")
    sys.stdout = sys.stderr


def _run(job: _Job) -> tuple[dict[str, Any], errors.Run]:
    source, changes, seed = job
    try:
        result = simulate(load_scenario(source, {**changes, "algorithm.seed": seed}))
        outcome, run = result.to_dict(), errors.Run.of(result.status, result.trace)
        outcome["error"] = strict(run.trace["error"][-1:])[0] if len(run.trace["error"]) else None
    except (ScenarioError, CostError) as error:
        status = "invalid" if isinstance(error, ScenarioError) else "failed"
        outcome, run = {"status": status, "message": str(error)}, errors.Run(status, {})
    return {key: outcome.get(key) for key in _MEASURES}, run

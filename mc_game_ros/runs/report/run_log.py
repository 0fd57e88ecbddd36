"""Reads a run folder of any format version, finished or not. It never runs a user's code."""

from __future__ import annotations

import csv
import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import ScenarioError
from ...numerics.arrays import Array
from .. import course, run_folder, trace
from ..closest_approach import ClosestApproach
from ..plan_log import PlanLog, read_plans
from ..readings import read_readings
from ..tables import read_name, read_numbers, read_rows


@dataclass(frozen=True, eq=False)
class RunLog:
    label: str
    manifest: dict[str, Any]
    result: dict[str, Any] | None  # None if the run was killed, or is still going
    metrics: dict[str, Array]
    trace: dict[str, Array]  # with no rows before version 3
    estimates: dict[str, Array]  # by agent; columns: round, time, then x
    poses: dict[str, Array]  # by agent; columns: time, x, y
    roster: list[tuple[float, str, str]]  # of an open game: time, event, agent
    decisions: dict[tuple[str, str, int], Array]  # by cluster, agent and entry: time, value
    plans: PlanLog | None
    readings: dict[str, dict[str, Array]]  # of a plant, by quantity and name: step, then entries

    @property
    def status(self) -> str:
        return self.result["status"] if self.result else "unfinished"

    @property
    def blocks(self) -> dict[str, slice]:
        clusters = self.manifest["clusters"]
        ends = np.cumsum([cluster["dim"] for cluster in clusters.values()])
        pairs = zip(clusters.items(), ends.tolist(), strict=True)
        return {name: slice(end - cluster["dim"], end) for (name, cluster), end in pairs}

    @cached_property
    def shares(self) -> dict[str, dict[str, slice]]:
        """For clusters whose entries belong to agents: each one's slice of x."""
        found = {}
        for name, block in self.blocks.items():
            agents = self.manifest["clusters"][name]["agents"]
            width = (block.stop - block.start) // len(agents)
            is_evident = block.stop - block.start == len(agents) or self.manifest["robots"]
            stated = (self.result or {}).get("by_agent")  # an old or unfinished run has none
            if name not in self.sums and (is_evident if stated is None else name in stated):
                starts = range(block.start, block.stop, width)
                found[name] = {a: slice(k, k + width) for a, k in zip(agents, starts, strict=True)}
        return found

    @property
    def sums(self) -> list[str]:
        return list(self.manifest.get("sums", []))

    @property
    def members(self) -> dict[str, dict[str, list[float]]]:
        """For each sum, the decisions of its members, where the run knew them."""
        known = (self.result or {}).get("by_agent", {})
        return {name: known[name] for name in self.sums if known.get(name)}

    def entry_name(self, entry: int) -> str:
        for shares in self.shares.values():
            for agent, share in shares.items():
                if share.start <= entry < share.stop:
                    is_only = share.stop - share.start == 1
                    return agent if is_only else f"{agent}[{entry - share.start}]"
        return f"x{entry}"

    @property
    def last_mean(self) -> Array | None:
        if self.result and self.result["x"]:
            return np.array(self.result["x"], dtype=float)
        last = max((rows[-1, 1] for rows in self.estimates.values()), default=None)
        final = [rows[-1, 2:] for rows in self.estimates.values() if rows[-1, 1] == last]
        return np.mean(final, axis=0) if final else None

    @cached_property
    def approach(self) -> ClosestApproach:
        """From the logged poses, which thin out in a long run."""
        return ClosestApproach.of_tracks(self.poses)

    def fitted_rate(self) -> tuple[float, Array, Array] | None:
        """The residual's factor for each round, and the rounds and values of the fitted line."""
        if self.plans is not None:  # each row is of another game
            return None
        rounds = self.metrics["round"]
        residual = self.metrics["residual"]
        after_events = self.metrics["time"] >= max(
            (e["at"] for e in self.manifest["events"]), default=0
        )
        floor = max(self.manifest["tolerance"] / 10, 1e-11)
        usable = np.isfinite(residual) & (residual > floor) & after_events
        if usable.any():  # the first part is a transient
            usable &= rounds >= 0.75 * rounds[usable].min() + 0.25 * rounds[usable].max()
        if len(set(rounds[usable])) < 3:
            return None
        line = np.polyfit(rounds[usable], np.log(residual[usable]), 1)
        return float(np.exp(line[0])), usable, np.exp(np.polyval(line, rounds[usable]))


def read_run(folder: Path, label: str) -> RunLog:
    if not (folder / run_folder.MANIFEST).is_file():
        inner = sorted(path.parent for path in folder.glob(f"*/{run_folder.MANIFEST}"))
        hint = f"; did you mean {inner[-1]}?" if inner else ""
        raise ScenarioError(f"{folder} is not a run folder: it has no {run_folder.MANIFEST}{hint}")
    try:
        manifest = json.loads((folder / run_folder.MANIFEST).read_text(encoding="utf-8"))
        if manifest["version"] > run_folder.VERSION:
            raise ScenarioError(
                f"{folder} has format version {manifest['version']}; upgrade mc_game_ros"
            )
        result_file = folder / run_folder.RESULT
        result = (
            json.loads(result_file.read_text(encoding="utf-8")) if result_file.exists() else None
        )
        is_open = manifest.get("open", manifest["version"] > 1)  # with no key, the version tells
        traced = read_rows(folder / run_folder.TRACE) if manifest["version"] > 2 else []
        roster, decisions = _course(folder) if is_open else ([], {})
        return RunLog(
            label,
            manifest,
            result,
            _columns(read_rows(folder / run_folder.METRICS), run_folder.COLUMNS),
            _columns(traced, trace.COLUMNS),
            _by_agent(folder / run_folder.ESTIMATES, 2),
            _by_agent(folder / run_folder.POSES, 1),
            roster,
            decisions,
            read_plans(folder) if manifest.get("plans") else None,
            read_readings(folder) if manifest.get("plant") else {},
        )
    except ScenarioError:
        raise
    except (OSError, ValueError, KeyError, TypeError, csv.Error) as error:
        raise ScenarioError(f"{folder} is damaged: {type(error).__name__}: {error}") from error


def _columns(rows: list[list[str]], names: Sequence[str]) -> dict[str, Array]:
    table = np.array([read_numbers(row[: len(names)]) for row in rows]).reshape(-1, len(names))
    return dict(zip(names, table.T, strict=True))


def _course(folder: Path) -> tuple[Any, Any]:
    roster = [(float(r[0]), r[1], read_name(r[2])) for r in read_rows(folder / course.ROSTER)]
    found: dict[tuple[str, str, int], list[list[float]]] = {}
    for time, cluster, agent, entry, value in read_rows(folder / course.DECISIONS):
        key = read_name(cluster), read_name(agent), int(entry)
        found.setdefault(key, []).append([float(time), float(value)])
    return roster, {key: np.array(rows) for key, rows in found.items()}


def _by_agent(path: Path, column: int) -> dict[str, Array]:
    found: dict[str, list[list[float]]] = {}
    for row in read_rows(path):
        found.setdefault(read_name(row.pop(column)), []).append(read_numbers(row))
    return {agent: np.array(rows) for agent, rows in found.items()}

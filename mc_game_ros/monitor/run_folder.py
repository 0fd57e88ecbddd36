"""Writes a run folder. Every file is whole, or whole up to its last line, at every moment."""

from __future__ import annotations

import contextlib
import csv
import io
import itertools
import json
import os
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..errors import ScenarioError
from ..numerics.arrays import Array
from ..scenario.names import token
from ..scenario.scenario import Scenario
from ..scenario.writing import to_yaml
from .result import Result

VERSION = 1
MANIFEST, RESULT = "run.json", "result.json"
METRICS, ESTIMATES, POSES = "metrics.csv", "estimates.csv", "poses.csv"
MEMBERS = "members.csv"
SCENARIO, GAME = "scenario_as_run.yaml", "game_as_run.py"
COLUMNS = ("round", "time", "nash_gap", "residual", "consensus_error", "residual_is_estimate")
_FILES = (METRICS, MANIFEST, RESULT, ESTIMATES, POSES, SCENARIO, GAME)
_MOST_ROWS = 2000  # more than a plot has pixels across
_MOST_NUMBERS = 2_000_000  # in the file of estimates
_MOST_AGENTS = 100  # in that file; more lines could not be told apart


def default_place(scenario: Scenario) -> Path:
    home = Path(os.environ.get("ROS_HOME") or Path.home() / ".ros")
    return home / "mc_game_runs" / f"{token(scenario.name)[:80]}-{time.strftime('%Y%m%d-%H%M%S')}"


def check_place(wanted: Path) -> None:
    try:
        wanted.expanduser().mkdir(parents=True, exist_ok=True)
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise ScenarioError(f"cannot write to {wanted}: {reason}") from error
    if not os.access(wanted.expanduser(), os.W_OK):
        raise ScenarioError(f"cannot write to {wanted}: permission denied")


def claim(wanted: Path, names: Sequence[str]) -> Path:
    """`wanted`, or else `wanted-2`, `wanted-3`, ...: the first that holds none of these files."""
    wanted = Path(os.path.abspath(wanted.expanduser()))
    for number in itertools.count(1):
        path = wanted if number == 1 else wanted.with_name(f"{wanted.name}-{number}")
        if number > 1 and path.is_file():
            continue
        check_place(path)
        if not any((path / name).exists() for name in names):
            with contextlib.suppress(FileExistsError):  # another run was quicker
                (path / names[0]).touch(exist_ok=False)
                break
    return path


def _differs(path: Path, content: bytes) -> bool:
    return path.exists() and not (path.is_file() and path.read_bytes() == content)


def spreadsheet_text(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    return f"'{text}" if text[:1] in tuple("=+-@'") else text


def write_whole(path: Path, text: str) -> None:
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    partial.write_text(text, encoding="utf-8")
    partial.replace(path)


def _as_csv(rows: Sequence[Sequence[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


class _Table:
    """A CSV file of samples. When it is full, every other sample of its older half goes."""

    def __init__(self, path: Path, header: Sequence[str], most: int) -> None:
        self._path = path
        self._most = most
        self._header = ",".join(header) + "\n"
        self._samples: list[str] = []
        write_whole(path, self._header)

    def add(self, rows: Sequence[Sequence[Any]]) -> None:
        self._samples.append(_as_csv(rows))
        if len(self._samples) > self._most:
            del self._samples[1 : self._most // 2 + 1 : 2]
            write_whole(self._path, self._header + "".join(self._samples))
        else:
            with self._path.open("a", encoding="utf-8") as file:
                file.write(self._samples[-1])


class RunFolder:
    def __init__(self, wanted: Path, scenario: Scenario, driver: str) -> None:
        copies = scenario.code.copies(GAME)
        space = scenario.game.space
        self._sums = [cluster.name for cluster in space.sums]
        files = [*_FILES, MEMBERS] if self._sums else _FILES
        if clash := set(scenario.code.companions) & set(files):
            raise ScenarioError(f"game.files: {min(clash)} is the name of a run folder's own file")
        others = [n for n, content in copies.items() if _differs(wanted.expanduser() / n, content)]
        self.path = path = claim(wanted, [*files, *others])
        manifest = {
            "format": "mc_game_ros run",
            "version": VERSION,
            "name": scenario.name,
            "driver": driver,
            "mode": scenario.algorithm.mode,
            "method": scenario.algorithm.method,
            "tolerance": scenario.algorithm.tolerance,
            "clusters": {c.name: {"agents": c.agents, "dim": c.size} for c in space.clusters},
            "sums": self._sums,
            "edges": scenario.topology.edges,
            "events": [vars(event) for event in scenario.network.events],
            "robots": scenario.robots is not None,
            "radius": scenario.robots.radius if scenario.robots else None,
        }
        write_whole(path / MANIFEST, json.dumps(manifest) + "\n")
        write_whole(path / SCENARIO, to_yaml(scenario.as_data(GAME)))
        for name, content in copies.items():
            if not (path / name).exists():
                (path / name).parent.mkdir(parents=True, exist_ok=True)
                (path / name).write_bytes(content)
        self._logged = set(space.agents[:: -(-len(space.agents) // _MOST_AGENTS)])
        most = min(_MOST_ROWS, max(8, _MOST_NUMBERS // (len(self._logged) * space.size)))
        header = ["round", "time", "agent", *(f"x{entry}" for entry in range(space.size))]
        self._estimates = _Table(path / ESTIMATES, header, most)
        self._metrics = _Table(path / METRICS, COLUMNS, _MOST_ROWS)
        self._poses: _Table | None = None

    def add(self, row: Sequence[Any], agents: Sequence[str], estimates: Array) -> None:
        self._metrics.add([row])
        self._estimates.add(
            [
                [*row[:2], spreadsheet_text(agent), *(f"{value:.10g}" for value in x.tolist())]
                for agent, x in zip(agents, estimates, strict=True)
                if agent in self._logged
            ]
        )

    def add_poses(self, now: float, poses: dict[str, tuple[float, float]]) -> None:
        if self._poses is None:
            self._poses = _Table(self.path / POSES, ("time", "agent", "x", "y"), _MOST_ROWS)
        self._poses.add([[round(now, 3), spreadsheet_text(a), *xy] for a, xy in poses.items()])

    def finish(self, result: Result) -> None:
        rows = [
            [spreadsheet_text(cluster), spreadsheet_text(name), *decision.tolist()]
            for cluster in self._sums
            for name, decision in result.by_agent.get(cluster, {}).items()
        ]
        if rows:
            width = max(map(len, rows))
            header = ["cluster", "agent", *(f"u{entry}" for entry in range(width - 2))]
            rows = [header, *(row + [""] * (width - len(row)) for row in rows)]
            write_whole(self.path / MEMBERS, _as_csv(rows))
        write_whole(self.path / RESULT, json.dumps({"version": VERSION, **result.to_dict()}) + "\n")

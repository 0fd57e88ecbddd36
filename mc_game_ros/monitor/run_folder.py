"""Writes a run folder. Every file is whole, or whole up to its last line, at every moment."""

from __future__ import annotations

import contextlib
import itertools
import json
import os
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..errors import ScenarioError
from ..scenario.names import token
from ..scenario.scenario import Scenario
from ..scenario.writing import to_yaml
from .convergence import Sample
from .course import DECISIONS, ROSTER, Course
from .result import Result
from .tables import Table, as_csv, spreadsheet_text, write_whole

VERSION = 2
_CLOSED_VERSION = 1  # a game that is not open needs no more, so earlier releases can read it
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


class RunFolder:
    def __init__(self, wanted: Path, scenario: Scenario, driver: str) -> None:
        copies = scenario.code.copies(GAME)
        space = scenario.game.space
        files = [
            *_FILES,
            *[MEMBERS] * bool(space.sums),
            *[ROSTER, DECISIONS] * scenario.algorithm.open,
        ]
        if clash := set(scenario.code.companions) & set(files):
            raise ScenarioError(f"game.files: {min(clash)} is the name of a run folder's own file")
        others = [n for n, content in copies.items() if _differs(wanted.expanduser() / n, content)]
        self.path = path = claim(wanted, [*files, *others])
        self._driver = driver
        self._header: list[object] = []  # what the columns of the estimates stand for
        self._describe(scenario)
        write_whole(path / SCENARIO, to_yaml(scenario.as_data(GAME)))
        for name, content in copies.items():
            if not (path / name).exists():
                (path / name).parent.mkdir(parents=True, exist_ok=True)
                (path / name).write_bytes(content)
        self._metrics = Table(path / METRICS, COLUMNS, _MOST_ROWS)
        self._poses: Table | None = None
        self._course = Course(path, space) if scenario.algorithm.open else None

    def regroup(
        self, scenario: Scenario, members: Mapping[str, str], serial: int, time: float
    ) -> None:
        """The manifest follows an open game. The estimates start again if x has other entries."""
        assert self._course is not None
        self._describe(scenario)
        self._course.regroup(scenario.game.space, members, serial, time)

    def _describe(self, scenario: Scenario) -> None:
        space = scenario.game.space
        self._sums = [cluster.name for cluster in space.sums]
        events = scenario.network.events
        manifest = {
            "format": "mc_game_ros run",
            "version": VERSION if scenario.algorithm.open else _CLOSED_VERSION,
            "name": scenario.name,
            "driver": self._driver,
            "mode": scenario.algorithm.mode,
            "method": scenario.algorithm.method,
            "tolerance": scenario.algorithm.tolerance,
            "clusters": {c.name: {"agents": c.agents, "dim": c.size} for c in space.clusters},
            "sums": self._sums,
            "edges": scenario.topology.edges,
            "events": [{"at": e.at, "action": e.action, "groups": e.groups} for e in events],
            "robots": scenario.robots is not None,
            "radius": scenario.robots.radius if scenario.robots else None,
        }
        write_whole(self.path / MANIFEST, json.dumps(manifest) + "\n")
        self._logged = set(space.agents[:: -(-len(space.agents) // _MOST_AGENTS)])
        if space.labels != self._header:
            self._header = list(space.labels)
            most = min(_MOST_ROWS, max(8, _MOST_NUMBERS // (len(self._logged) * space.size)))
            header = ["round", "time", "agent", *(f"x{entry}" for entry in range(space.size))]
            self._estimates = Table(self.path / ESTIMATES, header, most)

    def add(self, row: Sequence[Any], sample: Sample) -> None:
        self._metrics.add([row])
        rows = []
        spelt: dict[bytes, list[str]] = {}  # most agents have the same x, and spelling it is slow
        for agent, x in zip(sample.agents, sample.estimates, strict=True):
            if agent in self._logged:
                if (key := x.tobytes()) not in spelt:
                    spelt[key] = [f"{value:.10g}" for value in x.tolist()]
                rows.append([*row[:2], spreadsheet_text(agent), *spelt[key]])
        self._estimates.add(rows)
        if self._course is not None:
            self._course.add(sample)

    def add_poses(self, now: float, poses: dict[str, tuple[float, float]]) -> None:
        if self._poses is None:
            self._poses = Table(self.path / POSES, ("time", "agent", "x", "y"), _MOST_ROWS)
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
            write_whole(self.path / MEMBERS, as_csv(rows))
        write_whole(self.path / RESULT, json.dumps({"version": 1, **result.to_dict()}) + "\n")

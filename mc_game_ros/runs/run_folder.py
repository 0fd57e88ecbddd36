"""Writes a run folder. Every file is whole, or whole up to its last line, at every moment.

A write that fails is reported, and never raised: the game matters more than its log.
"""

from __future__ import annotations

import contextlib
import errno
import itertools
import json
import os
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..digest import checksum, digest
from ..errors import ScenarioError
from ..scenario.code import GAME_AS_RUN
from ..scenario.names import token
from ..scenario.scenario import Scenario
from ..scenario.writing import to_yaml
from ..verify.sample import Sample
from . import plan_files, readings, trace
from .course import DECISIONS, ROSTER, Course
from .plan_files import HeardPlan, PlanFiles
from .result import Result
from .tables import MOST_ROWS, Table, WholeFile, as_csv, spreadsheet_text

VERSION = 3
MANIFEST, RESULT = "run.json", "result.json"
METRICS, ESTIMATES, POSES = "metrics.csv", "estimates.csv", "poses.csv"
MEMBERS, TRACE = "members.csv", "trace.csv"
SCENARIO, GAME = "scenario_as_run.yaml", GAME_AS_RUN
COLUMNS = ("round", "time", "nash_gap", "residual", "consensus_error", "residual_is_estimate")
_FILES = (METRICS, MANIFEST, RESULT, ESTIMATES, POSES, SCENARIO, GAME, TRACE)
_MOST_NUMBERS = 2_000_000  # in the file of estimates
_DENSE_SHARE = 0.9  # of those, for every round: the rest leaves room for the later samples
_MOST_AGENTS = 100  # in that file; more lines could not be told apart


class DiskFullError(ScenarioError):
    """The place is a sound one, and may have room later."""


def ros_home() -> Path:
    return Path(os.environ.get("ROS_HOME") or Path.home() / ".ros")


def default_place(scenario: Scenario) -> Path:
    home = ros_home()
    return home / "mc_game_runs" / f"{token(scenario.name)[:80]}-{time.strftime('%Y%m%d-%H%M%S')}"


def check_place(wanted: Path) -> None:
    try:
        wanted.expanduser().mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise _refusal(wanted, error) from error
    if not os.access(wanted.expanduser(), os.W_OK):
        raise ScenarioError(f"cannot write to {wanted}: permission denied")


def _refusal(place: Path, error: OSError) -> ScenarioError:
    reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
    kind = DiskFullError if error.errno in (errno.ENOSPC, errno.EDQUOT) else ScenarioError
    return kind(f"cannot write to {place}: {reason}")


def claim(wanted: Path, names: Sequence[str]) -> Path:
    """`wanted`, or else `wanted-2`, `wanted-3`, ...: the first that holds none of these files."""
    wanted = Path(os.path.abspath(wanted.expanduser()))
    for number in itertools.count(1):
        path = wanted if number == 1 else wanted.with_name(f"{wanted.name}-{number}")
        if number > 1 and path.is_file():
            continue
        check_place(path)
        if not any((path / name).exists() for name in names):
            try:
                (path / names[0]).touch(exist_ok=False)
                break
            except FileExistsError:  # another run was quicker
                continue
            except OSError as error:
                raise _refusal(path, error) from error
    return path


def _differs(path: Path, content: bytes) -> bool:
    return path.exists() and not (path.is_file() and path.read_bytes() == content)


def _series(scenario: Scenario, code: Mapping[str, bytes]) -> int:
    """The same for runs that differ only in their seeds, or in what they record."""
    given = scenario.data.get("algorithm", {})
    algorithm = {key: value for key, value in given.items() if key not in ("seed", "record")}
    files = {name: checksum(content) for name, content in code.items()}
    return digest([{**scenario.data, "algorithm": algorithm}, files])


def _as_json(content: dict[str, Any]) -> WholeFile:
    return WholeFile(f"{json.dumps(content)}\n".encode())


class RunFolder:
    """`warn` is told whenever writing starts to fail. A place that can never do is refused."""

    def __init__(
        self,
        wanted: Path,
        scenario: Scenario,
        driver: str,
        warn: Callable[[str], object] = warnings.warn,
    ) -> None:
        copies = scenario.code.copies(GAME)
        space = scenario.game.space
        files = [
            *_FILES,
            *[readings.PLANT] * bool(scenario.plant),
            *[MEMBERS] * bool(space.sums),
            *[ROSTER, DECISIONS] * scenario.algorithm.open,
            *plan_files.FILES * scenario.algorithm.may_plan,
        ]
        if clash := set(scenario.code.companions) & set(files):
            raise ScenarioError(f"game.files: {min(clash)} is the name of a run folder's own file")
        others = [n for n, content in copies.items() if _differs(wanted.expanduser() / n, content)]
        self.path = Path(os.path.abspath(wanted.expanduser()))
        self._unclaimed: list[str] | None = [*files, *others]
        with contextlib.suppress(DiskFullError):
            self._claim()
        self._warn = warn
        self._trouble = ""
        self._records_all = scenario.algorithm.records_all
        self._metrics = Table(COLUMNS, None if self._records_all else MOST_ROWS)
        self._trace = Table(trace.COLUMNS)
        self._files: dict[str, Table | WholeFile] = {METRICS: self._metrics, TRACE: self._trace}
        self._copies = copies
        self._series = _series(scenario, copies)
        self._driver = driver
        self._header: list[object] = []  # what the columns of the estimates stand for
        self._plans = PlanFiles()
        self._describe(scenario)
        self._files[SCENARIO] = WholeFile(to_yaml(scenario.as_data(GAME)).encode())
        self._poses: Table | None = None
        self._course = Course(space) if scenario.algorithm.open else None
        self._files |= self._course.tables if self._course else {}
        self.save()

    def regroup(
        self, scenario: Scenario, members: Mapping[str, str], serial: int, time: float
    ) -> None:
        """The manifest follows an open game. The estimates start again if x has other entries."""
        assert self._course is not None
        self._describe(scenario)
        self._course.regroup(scenario.game.space, members, serial, time)
        self.save()

    def _describe(self, scenario: Scenario) -> None:
        space = scenario.game.space
        self._sums = [cluster.name for cluster in space.sums]
        events = scenario.network.events
        self._manifest = {
            "format": "mc_game_ros run",
            "version": VERSION,
            "name": scenario.name,
            "driver": self._driver,
            "mode": scenario.algorithm.mode.name,
            "open": scenario.algorithm.open,
            "plans": bool(self._plans.tables),
            "method": scenario.algorithm.method,
            "series": self._series,
            "tolerance": scenario.algorithm.tolerance,
            "clusters": {c.name: {"agents": c.agents, "dim": c.size} for c in space.clusters},
            "sums": self._sums,
            "edges": scenario.topology.edges,
            "events": [{"at": e.at, "action": e.action, "groups": e.groups} for e in events],
            "plant": scenario.plant is not None,
            "robots": scenario.robots is not None,
            "radius": scenario.robots.radius if scenario.robots else None,
        }
        self._files[MANIFEST] = _as_json(self._manifest)
        self._logged = set(space.agents[:: -(-len(space.agents) // _MOST_AGENTS)])
        if space.labels != self._header:
            self._header = list(space.labels)
            most = max(8, _MOST_NUMBERS // (len(self._logged) * space.size))
            most = most if self._records_all else min(most, MOST_ROWS)
            self._dense_rows = int(_DENSE_SHARE * most)
            header = ["round", "time", "agent", *(f"x{entry}" for entry in range(space.size))]
            self._files[ESTIMATES] = self._estimates = Table(header, most)

    def add(
        self, row: Sequence[Any], sample: Sample, is_extra: bool = False, plan: int | None = None
    ) -> None:
        """An extra row is one that only `record: all` has. It is not written before `save`."""
        if plan is not None:
            self._metrics.widen([*COLUMNS, "plan"])
        self._metrics.add([row if plan is None else [*row, plan]])
        self._dense_rows -= 1
        if self._dense_rows >= 0 or not is_extra:
            self._add_estimates(row, sample)
        if not is_extra:
            if self._course is not None:
                self._course.add(sample)
            self.save()

    def add_trace(self, rows: Sequence[Sequence[Any]]) -> None:
        self._trace.add(rows)

    def _add_estimates(self, row: Sequence[Any], sample: Sample) -> None:
        rows = []
        spelt: dict[bytes, list[str]] = {}  # most agents have the same x, and spelling it is slow
        for agent, x in zip(sample.agents, sample.estimates, strict=True):
            if agent in self._logged:
                if (key := x.tobytes()) not in spelt:
                    spelt[key] = [f"{value:.10g}" for value in x.tolist()]
                rows.append([*row[:2], spreadsheet_text(agent), *spelt[key]])
        self._estimates.add(rows)

    def add_plans(self, plans: Sequence[HeardPlan]) -> None:
        for plan in plans:
            self._plans.add(plan)
        if not self._manifest["plans"]:
            self._manifest["plans"] = True
            self._files |= {**self._plans.tables, MANIFEST: _as_json(self._manifest)}
        self.save()

    def add_poses(self, now: float, poses: dict[str, tuple[float, float]]) -> None:
        if self._poses is None:
            self._files[POSES] = self._poses = Table(("time", "agent", "x", "y"), MOST_ROWS)
        self._poses.add([[round(now, 3), spreadsheet_text(a), *xy] for a, xy in poses.items()])
        self.save()

    def add_readings(self, step: int, taken: list[readings.Reading]) -> None:
        table = self._files.setdefault(readings.PLANT, Table(readings.COLUMNS, MOST_ROWS))
        assert isinstance(table, Table)
        table.add(readings.as_rows(step, taken))
        self.save()

    def finish(self, result: Result) -> Result:
        """Returns the result with its folder, and with what has become of that if it failed."""
        rows = [
            [spreadsheet_text(cluster), spreadsheet_text(name), *decision.tolist()]
            for cluster in self._sums
            for name, decision in result.by_agent.get(cluster, {}).items()
        ]
        if rows:
            width = max(map(len, rows))
            header = ["cluster", "agent", *(f"u{entry}" for entry in range(width - 2))]
            rows = [header, *(row + [""] * (width - len(row)) for row in rows)]
            self._files[MEMBERS] = WholeFile(as_csv(rows))
        self.save()
        self._files[RESULT] = _as_json({"version": VERSION, **self._noted(result).to_dict()})
        self.save()
        return self._noted(result)

    def _noted(self, result: Result) -> Result:
        message = "\n".join(filter(None, [result.message, self._trouble]))
        folder = str(self.path) if self._unclaimed is None and os.path.isdir(self.path) else None
        return replace(result, message=message, folder=folder)

    def save(self) -> None:
        """Write all that is due, which includes all that could not be written before."""
        trouble = ""
        try:
            self._write()
        except (OSError, ScenarioError) as error:
            reason = getattr(error, "strerror", None) or error
            trouble = f"The run folder {self.path} is incomplete: {reason}."
        if trouble and not self._trouble:
            with contextlib.suppress(OSError):  # stderr may be a file on the same disk
                self._warn(f"{trouble} This does not stop the game.")
        self._trouble = trouble

    def _write(self) -> None:
        self._claim()
        # A folder that was deleted stays so, and its name may since have gone to another run.
        metrics = self.path / METRICS
        if not (metrics.is_file() and metrics.stat().st_size == self._metrics.size):
            raise OSError(f"it or its {METRICS} has been deleted or replaced")
        for name, content in self._copies.items():
            if not (self.path / name).exists():
                (self.path / name).parent.mkdir(parents=True, exist_ok=True)
                self._files[name] = WholeFile(content)
        self._copies = {}
        failure = None
        for name, file in self._files.items():
            try:
                file.save(self.path / name)
            except OSError as error:  # the result may fit where the estimates do not
                failure = failure or error
        if failure is not None:
            raise failure

    def _claim(self) -> None:
        if self._unclaimed is not None:
            self.path, self._unclaimed = claim(self.path, self._unclaimed), None

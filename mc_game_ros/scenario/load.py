"""The two ways to a Scenario: from a file, and from Python data."""

from __future__ import annotations

import copy
import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import ScenarioError, suggestion
from ..game.game_type import SIGNATURES, CostFunction, GameType
from ..game.own_problem import exclusion
from ..numerics.blas import ONE_BLAS_THREAD
from . import overrides as changes
from . import schema
from .build_game import build_game
from .build_settings import build_algorithm, build_network, build_tuning
from .build_space import build_space
from .build_topology import build_topology
from .code import EXTERNAL, GameCode, load_code
from .document import Document
from .plant import build_plant
from .robots import build_robots
from .scenario import Scenario
from .table_params import match_tables
from .text import read_text

BUNDLED = Path(__file__).with_name("bundled")
_OPTIONAL = ("algorithm", "network", "shared_constraints")


def bundled_names() -> list[str]:
    return sorted(path.stem for path in BUNDLED.glob("*.yaml"))


def load_scenario(
    source: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """Read a scenario file, a package:// path or a bundled name. Python that it names is run.

    `overrides` maps dotted keys to new values, as in `{"network.loss": 0.3}`.
    """
    document = read_scenario(source)
    return _build(document.data, overrides or {}, Path(document.source), document, GameCode())


def read_scenario(source: str | os.PathLike[str]) -> Document:
    """As it is written, with nothing checked or run."""
    path = _locate(os.fspath(source))
    return Document(read_text(path), str(path), folder=path.parent)


def make_scenario(
    clusters: Mapping[str, Any],
    cost: CostFunction | None = None,
    gradient: CostFunction | None = None,
    **sections: Any,
) -> Scenario:
    """Build a scenario with no file. `clusters` and `sections` are the file's keys, as dicts.

    Give either `cost`, with an optional `gradient`, or `game={"type": ...}`. `own_problem`,
    `own_cost`, `own_gradient`, `cluster_cost` and `cluster_gradient` may join or replace `cost`.
    """
    sections |= {"cost": cost, "gradient": gradient}
    costs = {key: each for key in SIGNATURES if (each := sections.pop(key, None)) is not None}
    if "cost" not in costs:
        costs.pop("gradient", None)
    functions: dict[str, Any] = {}
    given = {"version": schema.VERSION, "clusters": clusters, **sections}
    data = changes.plain(given, (), functions)
    game = data.setdefault("game", {})
    if not isinstance(game, dict) or bool(costs) == ("type" in game):
        raise ScenarioError('give either a cost function or game={"type": ...}')
    game.setdefault("type", EXTERNAL)
    game_type = GameType.of(costs) if costs else None
    return _build(data, {}, Path.cwd() / "game", None, GameCode(game_type, names=functions))


def changed_scenario(scenario: Scenario, overrides: Mapping[str, Any]) -> Scenario:
    """The same code, with other data."""
    data = copy.deepcopy(scenario.data)
    for key, value in overrides.items():
        changes.apply(data, key, value)
    schema.check(data)
    return _with_code(data, scenario.name, scenario.code)


def _locate(source: str) -> Path:
    path = Path(os.path.expanduser(source))
    if url := re.fullmatch(r"package:/+([^/]*)/*(.*)", source):  # a Path keeps one of the slashes
        path = _share_folder(url[1], source) / url[2]
        source = str(path)
    if source in bundled_names() and not path.is_file():
        return BUNDLED / f"{source}.yaml"
    if not os.path.exists(path):
        near = [*bundled_names(), *(str(file) for file in path.parent.glob("*.y*ml"))]
        message = f"{source}: no such file or bundled scenario; {suggestion(source, near)}"
        raise ScenarioError(message)
    return path


def _share_folder(package: str, source: str) -> Path:
    try:
        from ament_index_python.packages import get_package_share_directory

        return Path(get_package_share_directory(package))
    except (ImportError, OSError, KeyError, ValueError) as error:
        message = f"{source}: found no ROS package '{package}'; source the workspace that has it"
        raise ScenarioError(message) from error


def _build(
    data: Any,
    overrides: Mapping[str, Any],
    path: Path,
    document: Document | None,
    given: GameCode,
) -> Scenario:
    if isinstance(data, dict):
        data = {key: {} if key in _OPTIONAL and v is None else v for key, v in data.items()}
        changes.apply_all(data, overrides)
    try:
        with ONE_BLAS_THREAD:
            scenario = _assemble(data, path, given)
    except ScenarioError as error:
        key = "".join(f"[{k}]" if isinstance(k, int) else f".{k}" for k in error.path).lstrip(".")
        where = document and f"{document.source}, line {document.line_of(error.path)}"
        for changed in overrides if key else ():
            if key.startswith(changed) or changed.startswith(f"{key}."):
                where = f"the override of {changed}"
        message = ": ".join(part for part in (where, key, str(error)) if part)
        raise ScenarioError(message, error.path) from error.__cause__
    source = f"{path}: " if document else ""
    if excluded := [name for name, cost in scenario.game.costs.items() if cost.is_excluded]:
        warnings.warn(source + exclusion(excluded), stacklevel=3)
    return replace(scenario, overrides=dict(overrides))


def _assemble(data: Any, path: Path, given: GameCode) -> Scenario:
    """`given` holds the functions that came from Python, and not from a file."""
    schema.check(data)
    code = load_code(data, path.parent)
    game_type = given.game_type or code.game_type
    code = replace(code, game_type=game_type, names={**code.names, **given.names})
    return _with_code(data, path.stem, code)


def _with_code(data: Any, name: str, code: GameCode) -> Scenario:
    space = build_space(data, code)
    data = match_tables(data, space, code.game_type)
    algorithm = build_algorithm(data, space, code)
    topology = build_topology(data, space, algorithm)
    robots = build_robots(data, space, algorithm)
    return Scenario(
        data.get("name", name),
        build_game(data, space, code.game_type),
        topology,
        algorithm,
        build_network(data.get("network", {}), space, topology),
        build_tuning(data, space, algorithm),
        robots,
        build_plant(data, code, algorithm),
        data,
        code,
    )

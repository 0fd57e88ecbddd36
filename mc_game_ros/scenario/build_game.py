"""The `game` section: finds the functions, and binds each agent's parameters to them."""

from __future__ import annotations

import importlib
import sys
import traceback
import zlib
from pathlib import Path
from types import ModuleType
from typing import Any

from ..errors import ScenarioError, suggestion
from ..game.cost import AgentInfo, Cost, GameType
from ..game.game import Game
from ..game.space import Space
from ..games import BUILT_IN
from .build_topology import require_known

EXTERNAL = "external"  # each agent is handed its cost in Python
_PATH = ("game", "type")


def find_game_type(name: str, folder: Path) -> tuple[GameType | None, Path | None]:
    """The game's functions, and the file that they were read from if the scenario names one."""
    if name in BUILT_IN or name == EXTERNAL:
        return BUILT_IN.get(name), None
    file = (folder / name).resolve() if name.endswith(".py") else None
    if file is not None and not file.is_file():
        near = [path.name for path in file.parent.glob("*.py")]
        hint = f"; {suggestion(file.name, near)}" if near else ""
        raise ScenarioError(f"there is no file {file}{hint}", _PATH)
    try:
        module = importlib.import_module(name) if file is None else _run_file(file)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{name}.".startswith(f"{error.name}."):
            hint = suggestion(name, [*BUILT_IN, *(path.name for path in folder.glob("*.py"))])
            message = f"'{name}' is no built-in game, Python file or module; {hint}"
        else:
            frames = traceback.extract_tb(error.__traceback__)
            own = [f for f in frames if f.name == "<module>"]
            place = f" ({own[0].filename}, line {own[0].lineno})" if own else ""
            message = f"{name} failed to load: {type(error).__name__}: {error}{place}"
        raise ScenarioError(message, _PATH) from error
    cost, gradient = getattr(module, "cost", None), getattr(module, "gradient", None)
    if not callable(cost):
        raise ScenarioError(f"{name} defines no function cost(x, agent)", _PATH)
    return GameType(cost, gradient), file


def _run_file(file: Path) -> ModuleType:
    module = ModuleType(f"mc_game_{zlib.crc32(bytes(file)):x}")
    module.__file__ = str(file)
    sys.modules[module.__name__] = module
    sys.path.insert(0, str(file.parent))  # so that it can import the files beside it
    try:
        # Compiled afresh: cached bytecode misses an edit made within the same second.
        exec(compile(file.read_bytes(), str(file), "exec", dont_inherit=True), module.__dict__)
    finally:
        sys.path.remove(str(file.parent))
    return module


def agent_info(data: dict[str, Any], space: Space, name: str) -> AgentInfo:
    cluster = space.cluster_of[name]
    own = data["clusters"][cluster.name]["agents"][name] or {}
    params = {**(data["game"].get("params") or {}), **own}
    index = cluster.agents.index(name)
    return AgentInfo(name, cluster.name, index, cluster.block, space.blocks, params)


def build_game(data: dict[str, Any], space: Space, game_type: GameType | None) -> Game:
    if "only" in data:
        require_known(data["only"], space.agents, ("only",))
    costs = {}
    unknown: list[ScenarioError] = []
    for name in [data["only"]] if "only" in data else space.agents:
        info = agent_info(data, space, name)
        try:
            if game_type is not None:
                costs[name] = Cost(game_type, info, space.local)
        except ScenarioError as error:
            own = data["clusters"][info.cluster]["agents"][name] or {}
            public = error.path and error.path[0] not in own
            place = ("game", "params") if public else ("clusters", info.cluster, "agents", name)
            located = ScenarioError(str(error), (*place, *error.path))
            if own or error.path:
                raise located from error
            unknown.append(located)  # named with no parameters: another owner's agent
    if unknown and not costs:
        raise unknown[0]
    return Game(space, costs)

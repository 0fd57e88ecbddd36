"""A game's own Python: the file or module that a scenario names, and the files that go with it."""

from __future__ import annotations

import importlib
import inspect
import sys
import traceback
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

from ..builtin_games import BUILT_IN
from ..errors import KeyPath, ScenarioError, suggestion
from ..game_model.game_type import SIGNATURES, GameType

EXTERNAL = "external"  # each agent is handed its cost in Python
_ENOUGH = ("cost", "own_problem", "own_cost", "cluster_cost")  # any one of these makes a game
_TYPE, _FILES = ("game", "type"), ("game", "files")
_IMPORTED: dict[str, Path] = {}  # modules that games have imported from beside them, and from where


@dataclass(frozen=True)
class GameCode:
    game_type: GameType | None = None
    file: Path | None = None
    companions: Mapping[str, Path] = field(default_factory=dict)  # by their names in a copy
    names: Mapping[str, Any] = field(default_factory=dict)  # where functions are looked up first
    _modules: dict[Path, ModuleType] = field(default_factory=dict)  # of companions, each run once

    def copies(self, file_name: str) -> dict[str, bytes]:
        """What a folder needs to hold this game, with its own file under `file_name`."""
        files = {**self.companions, **({file_name: self.file} if self.file else {})}
        try:
            return {name: path.read_bytes() for name, path in files.items()}
        except OSError as error:
            raise ScenarioError(f"cannot copy {error.filename}: {error.strerror}") from error

    def function(self, name: str, path: KeyPath) -> Callable[..., Any]:
        names = dict(self.names)
        for file in self.companions.values():
            if name not in names and file.suffix == ".py":
                if file not in self._modules:
                    self._modules[file] = _load(file.name, file, _FILES)
                names = {**vars(self._modules[file]), **names}
        if name not in names:
            known = [key for key, value in names.items() if inspect.isfunction(value)]
            hint = suggestion(name, known) if known else "name a Python file under game.files"
            raise ScenarioError(f"the game's files define no function '{name}'; {hint}", path)
        if not callable(names[name]):
            kind = type(names[name]).__name__
            raise ScenarioError(f"'{name}' is not a function; it is of type {kind}", path)
        return names[name]


def load_code(data: dict[str, Any], folder: Path) -> GameCode:
    spec = data["game"]
    name = str(spec["type"])
    module = None
    file = (folder / name).resolve() if name.endswith(".py") else None
    if file is not None and not file.is_file():
        near = [path.name for path in file.parent.glob("*.py")]
        hint = f"; {suggestion(file.name, near)}" if near else ""
        raise ScenarioError(f"there is no file {file}{hint}", _TYPE)
    home = file.parent if file else folder.resolve()
    listed = [
        _find(entry, [folder, home], place) for place, entry in enumerate(spec.get("files", []))
    ]
    if name not in BUILT_IN and name != EXTERNAL:
        module = _load(name, file, _TYPE, folder)
    imported = [path for path in _IMPORTED.values() if file and path.parent == home]
    companions = _companions([*listed, *filter(Path.exists, imported)], home)
    if listed and file and str(home) not in sys.path:
        sys.path.append(str(home))  # for a cost that imports a helper only when it is called
    if module is None:
        return GameCode(BUILT_IN.get(name), None, companions)
    functions = {key: getattr(module, key, None) for key in _keys(module, data["clusters"])}
    if all(functions.get(key) is None for key in _ENOUGH):
        raise ScenarioError(f"{name} defines no function cost(x, agent)", _TYPE)
    try:
        game_type = GameType.of(functions)
    except ScenarioError as error:
        raise ScenarioError(f"{name}: {error}", _TYPE) from error
    return GameCode(game_type, file, companions, vars(module))


def _keys(module: ModuleType, clusters: dict[str, Any]) -> list[str]:
    """The names that count. Beside a `cost`, those of members' functions do so only with a sum."""
    has_sum = any(spec.get("block") == "sum" for spec in clusters.values())
    takes_all = has_sum or not hasattr(module, "cost")
    return [key for key in SIGNATURES if takes_all or not key.startswith("own_")]


def _find(entry: str, folders: list[Path], place: int) -> Path:
    for folder in folders:
        if (path := (folder / entry).resolve()).exists():
            return path
    raise ScenarioError(f"there is no file {folders[0] / entry}", (*_FILES, place))


def _companions(paths: list[Path], home: Path) -> dict[str, Path]:
    found = {}
    for path in paths:
        base = home if path.is_relative_to(home) else path.parent
        for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
            if file.is_file() and "__pycache__" not in file.parts:
                found[file.relative_to(base).as_posix()] = file
    return found


def _load(name: str, file: Path | None, path: KeyPath, folder: Path | None = None) -> ModuleType:
    try:
        return importlib.import_module(name) if file is None else _run_file(file)
    except (Exception, SystemExit) as error:
        is_missing = isinstance(error, ModuleNotFoundError) and folder is not None and not file
        if is_missing and f"{name}.".startswith(f"{getattr(error, 'name', '')}."):
            assert folder is not None
            hint = suggestion(name, [*BUILT_IN, *(each.name for each in folder.glob("*.py"))])
            message = f"'{name}' is no built-in game, Python file or module; {hint}"
        else:
            frames = traceback.extract_tb(error.__traceback__)
            own = [f for f in frames if f.name == "<module>"]
            place = f" ({own[0].filename}, line {own[0].lineno})" if own else ""
            message = f"{name} failed to load: {type(error).__name__}: {error}{place}"
        raise ScenarioError(message, path) from error


def _run_file(file: Path) -> ModuleType:
    module = ModuleType(f"mc_game_{zlib.crc32(bytes(file)):x}")
    home = file.parent
    module.__file__ = str(file)
    sys.modules[module.__name__] = module
    for name, path in list(_IMPORTED.items()):  # another game's helper of the same name
        if path.parent != home and (home / path.name).exists():
            for loaded in [key for key in sys.modules if key.split(".")[0] == name]:
                del sys.modules[loaded]
            del _IMPORTED[name]
    before = set(sys.modules)
    sys.path.insert(0, str(home))  # so that it can import the files beside it
    try:
        # Compiled afresh: cached bytecode misses an edit made within the same second.
        exec(compile(file.read_bytes(), str(file), "exec", dont_inherit=True), module.__dict__)
    finally:
        sys.path.remove(str(home))
        for name in set(sys.modules) - before:
            origin = Path(getattr(sys.modules[name], "__file__", None) or "/")
            origin = origin.parent if origin.name == "__init__.py" else origin
            if origin.parent == home and name != __name__.split(".")[0]:
                _IMPORTED[name] = origin
    return module

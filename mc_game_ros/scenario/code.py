"""A user's Python: the files or modules that a scenario names, and those that go with them."""

from __future__ import annotations

import importlib
import inspect
import os
import sys
import traceback
import zlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

from ..errors import KeyPath, ScenarioError, suggestion
from ..game.builtin import BUILT_IN
from ..game.game_type import SIGNATURES, GameType
from ..methods.own.contract import Method
from ..methods.setup import BUILT_IN_METHODS
from .game_module import files_of, import_game
from .method_code import METHOD, GivenClass, find_class, source_file, split_name

EXTERNAL = "external"  # each agent is handed its cost in Python
GAME_AS_RUN = "game_as_run.py"  # what a run folder calls its copy of the game
_ENOUGH = ("cost", "own_problem", "own_cost", "cluster_cost")  # any one of these makes a game
_TYPE, _FILES = ("game", "type"), ("game", "files")
_IMPORTED: dict[str, Path] = {}  # modules that games have imported from beside them, and from where


@dataclass(frozen=True)
class MethodCode:
    kind: type[Method]
    class_name: str
    module: str
    file: Path | None  # unless it is named as a module

    def name(self, is_copy: bool) -> str:
        source = self.module if self.file is None else self.file.name if is_copy else self.file
        return f"{source}:{self.class_name}"

    @property
    def label(self) -> str:
        return self.name(is_copy=True)


@dataclass(frozen=True)
class GameCode:
    game_type: GameType | None = None
    file: Path | None = None
    companions: Mapping[str, Path] = field(default_factory=dict)  # by their names in a copy
    names: Mapping[str, Any] = field(default_factory=dict)  # where functions are looked up first
    package: str = ""  # that of a game which is named as a module
    method: MethodCode | None = None  # its files are among the companions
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
        for place, file in self.companions.items():
            if name not in names and file.suffix == ".py":
                if file not in self._modules:
                    self._modules[file] = _load(file.name, partial(self._run, place), _FILES)
                names = {**vars(self._modules[file]), **names}
        if name not in names:
            known = [key for key, value in names.items() if inspect.isfunction(value)]
            hint = suggestion(name, known) if known else "name a Python file under game.files"
            raise ScenarioError(f"the game's files define no function '{name}'; {hint}", path)
        if not callable(names[name]):
            kind = type(names[name]).__name__
            raise ScenarioError(f"'{name}' is not a function; it is of type {kind}", path)
        return names[name]

    def _run(self, place: str) -> ModuleType:
        if not place.startswith(f"{self.package}/"):
            return _run_file(self.companions[place])
        name = place.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
        return importlib.import_module(name)


def load_code(data: dict[str, Any], folder: Path) -> GameCode:
    entries, folder = data["game"].get("files", []), folder.resolve()
    code = _load_game(data, entries, folder)
    if (name := data.get("algorithm", {}).get("method", "auto")) in BUILT_IN_METHODS:
        return code
    method, files = _load_method(name, entries, folder)
    games = {**code.companions, **({code.file.name: code.file} if code.file else {})}
    for place in (p for p in files.keys() & games.keys() if not files[p].samefile(games[p])):
        raise ScenarioError(f"{files[place]} and {games[place]} cannot share a name", METHOD)
    others = {place: file for place, file in code.companions.items() if file not in files.values()}
    return replace(code, method=method, companions={**others, **files})


def _load_method(name: str, entries: list[str], folder: Path) -> tuple[MethodCode, dict[str, Path]]:
    """With its files, by their names in a copy."""
    source, class_name = split_name(name)
    if isinstance(name, GivenClass):
        names, file = {class_name: name.kind}, source_file(name.kind)
        beside = files_of(sys.modules[name.kind.__module__])[1] if file else []
        files = {path.name: path for path in beside if file and path.parent == file.parent}
    elif source.endswith(".py"):
        module, code = _from_file(source, [], folder, METHOD)
        names, file, files = vars(module), code.file, dict(code.companions)
    else:
        module = _import(source, entries, folder, METHOD, BUILT_IN_METHODS)
        root, paths = files_of(module)
        names, file, files = vars(module), None, _companions(paths, [root or folder])
    method = MethodCode(find_class(source, class_name, names), class_name, source, file)
    return method, {**files, **({file.name: file} if file else {})}


def _load_game(data: dict[str, Any], entries: list[str], folder: Path) -> GameCode:
    name = str(data["game"]["type"])
    if name in BUILT_IN or name == EXTERNAL:
        return GameCode(BUILT_IN.get(name), None, _companions(_find(entries, [folder]), [folder]))
    if name.endswith(".py"):
        module, code = _from_file(name, entries, folder, _TYPE)
    else:
        module, code = _from_module(name, entries, folder)
    functions = {key: getattr(module, key, None) for key in _keys(module, data["clusters"])}
    if all(functions.get(key) is None for key in _ENOUGH):
        raise ScenarioError(f"{name} defines no function cost(x, agent)", _TYPE)
    try:
        return replace(code, game_type=GameType.of(functions), names=vars(module))
    except ScenarioError as error:
        raise ScenarioError(f"{name}: {error}", _TYPE) from error


def _from_file(
    name: str, entries: list[str], folder: Path, key: KeyPath
) -> tuple[ModuleType, GameCode]:
    file = (folder / name).resolve()
    home = file.parent
    if not file.is_file():
        near = [path.name for path in home.glob("*.py")]
        hint = f"; {suggestion(file.name, near)}" if near else ""
        raise ScenarioError(f"there is no file {file}{hint}", key)
    listed = _find(entries, [folder, home])
    module = _load(name, partial(_run_file, file), key)
    imported = [path for path in _IMPORTED.values() if path.parent == home and path.exists()]
    if listed and str(home) not in sys.path:
        sys.path.append(str(home))  # for a cost that imports a helper only when it is called
    return module, GameCode(None, file, _companions([*listed, *imported], [home]))


def _from_module(name: str, entries: list[str], folder: Path) -> tuple[ModuleType, GameCode]:
    module = _import(name, entries, folder, _TYPE, BUILT_IN)
    root, files = files_of(module)
    listed = _find(entries, [folder, Path(module.__file__ or folder).parent])
    companions = _companions([*listed, *files], [root or folder, folder])
    return module, GameCode(None, None, companions, package=name.partition(".")[0])


def _import(
    name: str, entries: list[str], folder: Path, key: KeyPath, built_in: Iterable[str]
) -> ModuleType:
    beside = _companions([_within(folder, entry) for entry in entries], [folder]).values()
    meant = [*built_in, *(each.name for each in folder.glob("*.py"))]
    return _load(name, partial(import_game, name, beside), key, meant)


def _keys(module: ModuleType, clusters: dict[str, Any]) -> list[str]:
    """The names that count. Beside a `cost`, those of members' functions do so only with a sum."""
    has_sum = any(spec.get("block") == "sum" for spec in clusters.values())
    takes_all = has_sum or not hasattr(module, "cost")
    return [key for key in SIGNATURES if takes_all or not key.startswith("own_")]


def _within(folder: Path, entry: str) -> Path:
    """Links stay, as those of `colcon build --symlink-install` give a module its name."""
    return Path(os.path.abspath(folder / entry))


def _find(entries: list[str], folders: list[Path]) -> list[Path]:
    found = []
    for place, entry in enumerate(entries):
        paths = [_within(folder, entry) for folder in folders]
        if not (path := next(filter(Path.exists, paths), None)):
            raise ScenarioError(f"there is no file {paths[0]}", (*_FILES, place))
        found.append(path)
    return found


def _companions(paths: list[Path], homes: list[Path]) -> dict[str, Path]:
    found = {}
    for path in paths:
        base = next(filter(path.is_relative_to, homes), path.parent)
        for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
            if file.is_file() and "__pycache__" not in file.parts:
                found[file.relative_to(base).as_posix()] = file
    return found


def _load(
    name: str, load: Callable[[], ModuleType], path: KeyPath, meant: Iterable[str] = ()
) -> ModuleType:
    """A module that is not found may have been `meant` for one of those names."""
    try:
        return load()
    except (Exception, SystemExit) as error:
        is_missing = isinstance(error, ModuleNotFoundError) and meant
        if is_missing and f"{name}.".startswith(f"{getattr(error, 'name', '')}."):
            kind, hint = "game" if path == _TYPE else "method", suggestion(name, meant)
            message = f"'{name}' is no built-in {kind}, Python file or module; {hint}"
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

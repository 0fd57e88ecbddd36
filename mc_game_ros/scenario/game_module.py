"""A game that is named as a module: the files that a copy of it needs, and how to import a copy."""

from __future__ import annotations

import ast
import contextlib
import importlib
import importlib.machinery
import importlib.util
import sys
from collections.abc import Collection, Iterator
from pathlib import Path
from types import ModuleType

_OWN_PACKAGE = __name__.partition(".")[0]
_LIBRARIES = ("site-packages", "dist-packages")  # where a module's neighbours are not the user's
_COPIES: dict[str, Path] = {}  # by the top name of a game's module: the folder of the copy in use


def import_game(name: str, listed: Collection[Path]) -> ModuleType:
    """If its file is among those `listed`, that is a copy, which wins over an installed module."""
    top = name.partition(".")[0]
    if (old := _COPIES.pop(top, None)) is not None:
        with contextlib.suppress(ValueError):
            sys.path.remove(str(old))
        _forget({each.name.partition(".")[0] for each in old.glob("*")} | {top}, within=old)
    copy = next((file for file in listed if root_of(name, file)), None)
    root = copy and root_of(name, copy)
    if root and str(root) not in sys.path:
        inside = [file.relative_to(root) for file in listed if file.is_relative_to(root)]
        _forget({file.parts[0].removesuffix(".py") for file in inside if file.suffix == ".py"})
        sys.path.insert(0, str(root))  # it stays, for a cost that imports when it is called
        _COPIES[top] = root
        importlib.invalidate_caches()
    module = importlib.import_module(name)
    if copy and not copy.samefile(module.__file__ or "/"):
        raise ImportError(f"{module.__file__} hides the copy {copy}")
    return module


def root_of(name: str, file: Path) -> Path | None:
    """The folder from which `file` would be imported under that name, if it could be."""
    stem, _, suffix = file.name.partition(".")
    place = file.parent if stem == "__init__" else file.with_name(stem or "_")
    parts = tuple(name.split("."))
    is_module = f".{suffix}" in importlib.machinery.all_suffixes()
    return (
        place.parents[len(parts) - 1] if is_module and place.parts[-len(parts) :] == parts else None
    )


def files_of(module: ModuleType) -> tuple[Path | None, list[Path]]:
    """Its root, and the user's modules there that it imports, at its top or in a function."""
    top = module.__name__.partition(".")[0]
    file = Path(module.__file__ or "/").absolute()
    if top == _OWN_PACKAGE or not file.is_file() or not (root := root_of(module.__name__, file)):
        return None, []
    found: dict[str, Path | None] = {}
    waiting = [name for name in list(sys.modules) if name.partition(".")[0] == top]
    while waiting:
        name = waiting.pop()
        first = name.partition(".")[0]
        is_users = first == top or not (root.name in _LIBRARIES or first == _OWN_PACKAGE)
        if name and is_users and name not in found:
            found[name] = source = _file_in(root, name)
            waiting += [name.rpartition(".")[0], *(_imports(name, source) if source else ())]
    return root, sorted(filter(None, found.values()))


def _file_in(root: Path, name: str) -> Path | None:
    place = root.joinpath(*name.split("."))
    files = [place / "__init__.py"]
    files += [place.with_name(place.name + end) for end in importlib.machinery.all_suffixes()]
    return next(filter(Path.is_file, files), None)


def _imports(name: str, file: Path) -> Iterator[str]:
    """All names that may be modules which this one imports."""
    package = name if file.stem == "__init__" else name.rpartition(".")[0]
    with contextlib.suppress(SyntaxError, ValueError):  # compiled, or else it fails when imported
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (each.name for each in node.names)
            elif isinstance(node, ast.ImportFrom):
                with contextlib.suppress(ImportError):  # it leads out of its package
                    origin = "." * node.level + (node.module or "")
                    origin = importlib.util.resolve_name(origin, package)
                    yield from (f"{origin}.{each.name}" for each in node.names)


def _forget(tops: Collection[str], within: Path | None = None) -> None:
    for name, module in list(sys.modules.items()):
        if (top := name.partition(".")[0]) in tops and top != _OWN_PACKAGE:
            file = getattr(module, "__file__", None)
            if within is None or file is None or Path(file).is_relative_to(within):
                del sys.modules[name]

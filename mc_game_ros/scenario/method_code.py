"""`algorithm.method`, where it names a user's class, and the `options` that go with it."""

from __future__ import annotations

import contextlib
import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..digest import digest
from ..errors import ScenarioError, suggestion
from ..methods.own.contract import Method
from ..methods.setup import BUILT_IN_METHODS, OwnMethod
from ..source_lines import line_of_definition

METHOD, OPTIONS = ("algorithm", "method"), ("algorithm", "options")


class GivenClass(str):
    """A class that was given in Python, in the form of the name that a file would have for it."""

    kind: type

    @classmethod
    def of(cls, kind: type) -> GivenClass:
        file = source_file(kind)
        name = cls(f"{file or kind.__module__}:{kind.__name__}")
        name.kind = kind
        return name


def source_file(kind: type) -> Path | None:
    """None if running no file would make the class, as in a notebook or inside a function."""
    with contextlib.suppress(TypeError, OSError):
        file = Path(inspect.getfile(kind)).absolute()
        if file.suffix == ".py" and file.is_file() and kind.__qualname__ == kind.__name__:
            return file
    return None


def split_name(name: str) -> tuple[str, str]:
    """The file or module, and the class."""
    source, _, kind = name.rpartition(":")
    if not (source and kind.isidentifier()):
        hint = f"add its class, as in {name}:MyMethod"
        if not name.endswith(".py"):
            hint = f"{suggestion(name, BUILT_IN_METHODS)} Your own is FILE.py:Class or module:Class"
        raise ScenarioError(f"'{name}' is not valid; {hint}", METHOD)
    return source, kind


def find_class(source: str, name: str, names: Mapping[str, Any]) -> type[Method]:
    if name not in names:
        known = [key for key, each in names.items() if _is_method(each) and each is not Method]
        hint = suggestion(name, known) if known else "write a subclass of mc_game_ros.Method"
        raise ScenarioError(f"{source} defines no class '{name}'; {hint}", METHOD)
    kind = names[name]
    if not _is_method(kind):
        raise ScenarioError(f"{name} must be a subclass of mc_game_ros.Method", METHOD)
    if lacking := " and ".join(sorted(kind.__abstractmethods__)):
        raise ScenarioError(f"{name} must define {lacking}", METHOD)
    return kind


def build_own_method(kind: type[Method], options: Mapping[str, Any]) -> OwnMethod:
    """Refuses options that its constructor would."""
    signature, name = inspect.signature(kind), kind.__name__
    place = "" if kind.__init__ is Method.__init__ else f" ({line_of_definition(kind.__init__)})"
    parameters = list(signature.parameters.values())
    known = [p.name for p in parameters[1:] if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    if not any(p.kind is p.VAR_KEYWORD for p in parameters):
        for key in (key for key in options if key not in known):
            message = f"{name} takes no option '{key}'; {suggestion(key, known)}{place}"
            raise ScenarioError(message, (*OPTIONS, key))
    for key in known:
        if key not in options and signature.parameters[key].default is signature.empty:
            message = f"{name} needs the option '{key}'; add options: {{{key}: ...}}{place}"
            raise ScenarioError(message, OPTIONS)
    try:
        signature.bind(None, **options)
    except TypeError as error:
        message = f"{name} must take (agent, **options): {error}{place}"
        raise ScenarioError(message, METHOD) from None
    return OwnMethod(kind, options, _identity(kind))


def _identity(kind: type) -> int:
    """The same on every host that has a copy, however that is named or imported."""
    lines = []
    for each in filter(_is_method, kind.__mro__):
        with contextlib.suppress(TypeError, OSError):  # it has no file
            lines += [] if each is Method else inspect.getsource(each).split()
    return digest([kind.__name__, lines])


def _is_method(value: Any) -> bool:
    return isinstance(value, type) and issubclass(value, Method)

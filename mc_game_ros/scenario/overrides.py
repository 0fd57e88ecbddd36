"""Changes to a scenario by dotted key, as `--set algorithm.step_size=0.1` makes them."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import KeyPath, ScenarioError, suggestion
from ..methods.setup import BUILT_IN_METHODS
from ..numerics.arrays import are_numbers, is_sparse
from .constraint_keys import within_function
from .document import MAX_DEPTH, Document, holds_names, holds_params
from .method_code import METHOD, GivenClass

_CALLABLE = ((), ("name",), ("jacobian",))  # the places in a function's entry that name code


def key_path(key: str) -> KeyPath:
    """Digits count as a place in a list only where a scenario has lists of mappings."""
    parts: list[str | int] = list(key.split("."))
    if re.match(r"network\.(events|edges)\.[0-9]+(\.|$)", key):
        parts[2] = int(parts[2])
    return tuple(parts)


def parse_value(key: str, text: str) -> Any:
    return Document(text, f"the value of {key}", key_path(key), Path()).data


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    changes = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise ScenarioError(f"expected KEY=VALUE, such as network.loss=0.3; got '{assignment}'")
        changes[key.strip()] = parse_value(key.strip(), text)
    return changes


def split_assignments(text: str) -> list[str]:
    """Several KEY=VALUE in one launch argument, apart by spaces or semicolons."""
    return [part for part in re.split(r"[;\s]+(?=[^\s=;]+=)", text.strip("; ")) if part]


def apply(data: Any, key: str, value: Any) -> None:
    path = key_path(key)
    node = data
    for depth, part in enumerate(path):
        last = depth == len(path) - 1
        if isinstance(node, list) and str(part).isdigit() and int(part) < len(node):
            part = int(part)
        elif not isinstance(node, dict):
            raise ScenarioError(f"cannot set {key}: there is no '{part}' at that place")
        elif not last and node.get(part) is None:
            if (
                part not in node
                and path[0] == "clusters"
                and path[depth - 1] in ("clusters", "agents")
                and depth
            ):
                raise ScenarioError(f"cannot set {key}: no '{part}'; {suggestion(part, node)}")
            node[part] = {}
        if not last and isinstance(node[part], str) and within_function(path[: depth + 1]) == ():
            node[part] = {"name": node[part]}  # the long form, which has room for other keys
        if last:
            node[part] = plain(value, path)
        node = node[part]


def apply_all(data: dict[str, Any], overrides: Mapping[str, Any]) -> None:
    """So that one scenario serves a comparison, a change to a built-in method drops the options.

    A method's file that is named here is looked for in the working folder first.
    """
    for key, value in overrides.items():
        apply(data, key, value)
    if any(key_path(key) in (METHOD, METHOD[:1]) for key in overrides):
        algorithm = data["algorithm"] if isinstance(data["algorithm"], dict) else {}
        if (method := algorithm.get("method")) in BUILT_IN_METHODS:
            algorithm.pop("options", None)
        elif type(method) is str and os.path.isfile(method.rpartition(":")[0]):
            algorithm["method"] = os.path.abspath(method)


def plain(value: Any, path: KeyPath = (), functions: dict[str, Any] | None = None) -> Any:
    """A copy of Python data as a file would have given it: lists, dicts with text keys, scalars,
    and arrays among parameters. A constraint's function goes into `functions`."""
    if len(path) > MAX_DEPTH:
        raise ScenarioError(f"nested deeper than the limit of {MAX_DEPTH} levels")
    if path == METHOD and isinstance(value, type):
        return GivenClass.of(value)
    if is_sparse(value):
        value = value.toarray()
    if isinstance(value, (np.ndarray, np.generic)):
        if value.ndim and value.dtype.kind in "fiub" and holds_params(path):
            return np.array(value)
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item, (*path, str(key)), functions) for key, item in value.items()}
    if are_numbers(value) and not holds_names((*path, 0)):
        return list(value)
    if isinstance(value, (list, tuple)):
        return [plain(item, (*path, place), functions) for place, item in enumerate(value)]
    if callable(value) and functions is not None and within_function(path) in _CALLABLE:
        name = getattr(value, "__name__", "function")
        while functions.setdefault(name, value) is not value:
            name += "_"
        return name
    if value is None or isinstance(value, (str, bool, int, float)):
        return str(value) if holds_names(path) else value
    where = ".".join(map(str, path))
    wanted = (
        "a name, or a subclass of Method" if path == METHOD else "numbers, text, lists or dicts"
    )
    raise ScenarioError(f"{where}: expected {wanted}; got {type(value).__name__}")

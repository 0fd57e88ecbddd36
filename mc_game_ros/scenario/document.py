"""YAML text to plain data, with line numbers, limits, and names that stay names."""

from __future__ import annotations

import base64
import binascii
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ..errors import KeyPath, ScenarioError
from ..numerics.arrays import Array
from .constraint_keys import within_function
from .data.npy import read_npy
from .data.reference import read_agents, read_file
from .data.rows import MAX_DATA

MAX_DEPTH = 32
MAX_VALUES = 2_000_000  # after aliases are expanded
ARRAY_TAGS = ("!file", "!array", "!npy")

MATRICES = ("A_ub", "A_eq")
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_INTEGER = re.compile(r"[-+]?[0-9][0-9_]{0,300}")
_FLOAT = re.compile(r"[-+]?([0-9][0-9_]*\.?[0-9_]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_WORDS: dict[str, Any] = {
    **dict.fromkeys(("", "~", "null")),
    **dict.fromkeys(("true", "yes", "on"), True),
    **dict.fromkeys(("false", "no", "off"), False),
    **dict.fromkeys((".inf", "+.inf"), float("inf")),
    "-.inf": float("-inf"),
    ".nan": float("nan"),
}
_NAME_KEYS = ("from", "to", "stop", "leave", "start", "restart", "partition", "cut", "mend")


def holds_names(path: KeyPath) -> bool:
    """Whether the scalars at `path` are names, which stay text even if they read `1` or `no`."""
    if path[:1] == ("clusters",) and path[2:3] == ("graph",):
        path = ("x_graph", *path[3:])
    if path[:1] in (("links",), ("x_graph",)):
        return len(path) > 1 and all(isinstance(place, int) for place in path[1:])
    if path[:2] == ("network", "events") and path[3:4] == ("join",):
        return path[4:] in (("agent",), ("cluster",))
    if path[:1] == ("network",):
        return len(path) > 3 and path[3] in _NAME_KEYS and isinstance(path[2], int)
    return path == ("name",) or path[:1] == ("only",)


def holds_params(path: KeyPath) -> bool:
    """Whether the value at `path` reaches a user's function, so that an array must stay one."""
    if (rest := within_function(path)) is not None:
        return len(rest) > 1 and rest[0] == "params"
    if path[:1] == ("clusters",) and path[2:3] == ("agents",):
        return len(path) > 4 and (path[4] != "constraints" or len(path) == 5)
    if path[:2] == ("network", "events"):
        return path[3:5] == ("join", "params")
    if path[:1] == ("clusters",):
        return path[2:3] == ("params",)
    return path[:2] in (("game", "params"), ("algorithm", "options")) or path[:1] == ("params",)


@dataclass(slots=True)
class _Node:
    value: Any  # text, a list of nodes, or a dict of (line of the key, node)
    line: int
    plain: bool = False
    size: int = 1
    depth: int = 0
    tag: str = ""


class Document:
    """One parsed text. `at` is where in a scenario it belongs, if it is only a part.

    `!file` looks in `folder`. With none, as for a message from the network, it is refused.
    """

    def __init__(
        self, text: str, source: str, at: KeyPath = (), folder: Path | None = None
    ) -> None:
        self.source = source
        self._folder = folder
        self._numbers = 0
        self._anchors: dict[str, _Node] = {}
        self._count = 0
        try:
            self._root = self._parse(text)
        except yaml.MarkedYAMLError as error:
            raise self._syntax_error(error, text) from error
        except yaml.YAMLError as error:
            raise ScenarioError(f"{source}: not YAML text: {str(error).splitlines()[0]}") from error
        self.data = self._plain(self._root, at)

    def line_of(self, path: KeyPath) -> int:
        """The line of the key at `path`, or of the nearest one above it that exists."""
        node = self._root
        line = self._root.line
        for key in path:
            if isinstance(node.value, dict) and key in node.value:
                line, node = node.value[key]
            elif isinstance(node.value, list) and isinstance(key, int) and key < len(node.value):
                node = node.value[key]
                line = node.line
            else:
                break
        return line

    def _error(self, line: int, message: str) -> ScenarioError:
        return ScenarioError(f"{self.source}, line {line}: {message}")

    def _syntax_error(self, error: yaml.MarkedYAMLError, text: str) -> ScenarioError:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        message = f"not valid YAML: {error.problem}"
        if error.context_mark and error.context_mark.line + 1 != line:
            message += f" ({error.context} that starts on line {error.context_mark.line + 1})"
        if "\t" in "".join(text.split("\n")[line - 1 : line]):
            message += "; indent with spaces, not tabs"
        return self._error(line, message)

    def _parse(self, text: str) -> _Node:
        # Each of these marks comes with a value. Parsing so many would take several seconds.
        if text.count(",") + text.count("- ") > MAX_VALUES:
            raise ScenarioError(f"{self.source}: over the limit of {MAX_VALUES:,} values")
        events = yaml.parse(text, Loader=_LOADER)
        nodes = [
            self._node(event, events, 0) for event in events if isinstance(event, yaml.NodeEvent)
        ]
        nodes = [node for node in nodes if node.value != "" or not node.plain or node.tag]
        if len(nodes) > 1:
            raise self._error(nodes[1].line, "a second YAML document; a file holds one scenario")
        return nodes[0] if nodes else _Node("", 1, plain=True)

    def _node(self, event: Any, events: Any, depth: int) -> _Node:
        line = event.start_mark.line + 1
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(
                    line, f"the alias *{event.anchor} has no finished anchor above it"
                )
            node = self._anchors[event.anchor]
            self._grow(node.size, depth + node.depth, line)
            return node
        self._grow(1, depth, line)
        tag = (event.tag or "").removeprefix("tag:yaml.org,2002:")
        if tag not in ("", "!", "str", "int", "float", "bool", "null", "map", "seq", *ARRAY_TAGS):
            raise self._error(line, f"the tag '{tag}' is not allowed in a scenario")
        if isinstance(event, yaml.ScalarEvent):
            node = _Node(event.value, line, plain=tag != "str" and (not event.style or bool(tag)))
        else:
            items = []
            while not isinstance(inner := next(events), yaml.CollectionEndEvent):
                items.append(self._node(inner, events, depth + 1))
            is_list = isinstance(event, yaml.SequenceStartEvent)
            node = _Node(items if is_list else self._pairs(items), line)
            node.size += sum(item.size for item in items)
            node.depth = 1 + max((item.depth for item in items), default=0)
        node.tag = tag if tag in ARRAY_TAGS else ""
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _grow(self, values: int, depth: int, line: int) -> None:
        self._count += values
        if depth > MAX_DEPTH:
            raise self._error(line, f"nested deeper than the limit of {MAX_DEPTH} levels")
        if self._count > MAX_VALUES:
            raise self._error(line, f"over the limit of {MAX_VALUES:,} values, aliases expanded")

    def _pairs(self, items: list[_Node]) -> dict[str, tuple[int, _Node]]:
        pairs: dict[str, tuple[int, _Node]] = {}
        merged: dict[str, tuple[int, _Node]] = {}
        for key, value in zip(items[::2], items[1::2], strict=True):
            if not isinstance(key.value, str):
                raise self._error(key.line, "a key must be a name, not a list or a mapping")
            if key.value == "<<" and key.plain:
                for part in value.value if isinstance(value.value, list) else [value]:
                    if not isinstance(part.value, dict):
                        raise self._error(key.line, "'<<' merges mappings only")
                    merged = {**part.value, **merged}
            elif key.value in pairs:
                first = pairs[key.value][0]
                raise self._error(key.line, f"duplicate key '{key.value}', first on line {first}")
            else:
                pairs[key.value] = key.line, value
        return {**merged, **pairs}

    def _plain(self, node: _Node, path: KeyPath) -> Any:
        return self._tagged(node, path) if node.tag else self._untagged(node, path)

    def _untagged(self, node: _Node, path: KeyPath) -> Any:
        value = node.value
        if isinstance(value, dict):
            return {key: self._plain(item, (*path, key)) for key, (_, item) in value.items()}
        if isinstance(value, list):
            return [self._plain(item, (*path, place)) for place, item in enumerate(value)]
        if not node.plain or holds_names(path) or node.tag:
            return value
        if _INTEGER.fullmatch(value):
            return int(value.replace("_", ""))
        if _FLOAT.fullmatch(value):
            return float(value.replace("_", ""))
        return _WORDS.get(value.lower(), value)

    def _tagged(self, node: _Node, path: KeyPath) -> Any:
        """An array for a user's function; elsewhere, what could have been typed in its place."""
        is_matrix = bool(path) and path[-1] in MATRICES and not holds_params(path)
        given = _as_typed(node) if node.tag == "!file" else self._untagged(node, path)
        try:
            if node.tag == "!file" and path[:1] + path[2:] == ("clusters", "agents"):
                agents, count = read_agents(given, self._require_folder(), MAX_DATA - self._numbers)
                self._numbers += count
                return agents
            array = self._array(node.tag, given, is_matrix or path[-1:] == ("Q",))
        except ScenarioError as error:
            raise self._error(node.line, str(error)) from error
        self._numbers += array.size * (node.tag != "!array")
        if self._numbers > (most := MAX_DATA if node.tag == "!file" else MAX_VALUES):
            raise self._error(node.line, f"over the limit of {most:,} numbers from data files")
        if holds_params(path) and array.ndim:
            return array
        if is_matrix:
            return np.atleast_2d(array).tolist()
        is_row = len(path) > 1 and path[-2] in MATRICES
        return array.item() if array.size == 1 and not is_row else array.tolist()

    def _require_folder(self) -> Path:
        if self._folder is None:
            raise ScenarioError("!file is not allowed here")
        return self._folder

    def _array(self, tag: str, given: Any, is_matrix: bool) -> Array:
        if tag == "!file":
            return read_file(
                given, self._require_folder(), is_matrix, max(MAX_DATA - self._numbers, 0)
            )
        try:
            array = np.array(given) if tag == "!array" else read_npy(base64.b64decode(given))
        except (TypeError, ValueError, binascii.Error) as error:
            raise ScenarioError(f"not a valid {tag}: {error}") from error
        if array.dtype.kind not in "fiub":
            raise ScenarioError("!array takes numbers, in lists of equal length")
        return array


def _as_typed(node: _Node) -> Any:
    """With scalars as text, so that `007` can name a row."""
    if isinstance(node.value, dict):
        return {key: _as_typed(item) for key, (_, item) in node.value.items()}
    if isinstance(node.value, list):
        return list(map(_as_typed, node.value))
    return None if node.plain and node.value.lower() in ("", "~", "null") else node.value


def reads_as_other(text: str) -> bool:
    """Whether this text, with no quotes, would be read as a number or another value."""
    return bool(_FLOAT.fullmatch(text)) or text.lower() in _WORDS

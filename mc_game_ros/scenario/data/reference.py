"""What a `!file` tag stands for."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ...errors import ScenarioError, suggestion
from ...numerics.arrays import Array
from ..text import decode, read_bytes
from .npy import MAGIC, read_npy
from .numerals import NumeralError
from .roster import read_roster
from .selection import Selection
from .table import read_table

_KEYS = ("path", "column", "rows", "decimal")
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def read_file(given: Any, folder: Path, is_matrix: bool, most: int) -> Array:
    """One row or one column of a CSV file is a vector, unless a matrix is wanted."""
    with _opened(given, folder, (*_KEYS, "missing")) as (spec, data):
        if data.startswith(MAGIC) or spec["path"].lower().endswith(".npy"):
            if len(spec) > 1:
                raise ScenarioError("a .npy file is read whole, and takes no key but `path`")
            return read_npy(data)
        wanted = Selection.of(spec, most)
        table = read_table(decode(data).text, wanted, is_matrix)
    is_vector = 1 in table.shape and not is_matrix and len(wanted.columns) < 2
    return table.ravel() if is_vector else table


def read_agents(given: Any, folder: Path, most: int) -> tuple[dict[str, dict[str, Any]], int]:
    """With the count of their values."""
    with _opened(given, folder, (*_KEYS, "name")) as (spec, data):
        if data.startswith(MAGIC):
            raise ScenarioError("a .npy file has no names; a file of agents is CSV")
        text, is_unicode = decode(data)
        if not is_unicode:
            warnings.warn(
                f"{spec['path']} is not UTF-8, and is read as Western European text. If names "
                "come out wrong, save it as CSV UTF-8",
                stacklevel=1,
            )
        return read_roster(text, Selection.of(spec, most), spec["path"])


@contextmanager
def _opened(
    given: Any, folder: Path, keys: Collection[str]
) -> Iterator[tuple[dict[str, Any], bytes]]:
    """The tag's keys and the file's content. An error in reading that gets the file's name."""
    spec = given if isinstance(given, dict) else {"path": given}
    spec = {key: value for key, value in spec.items() if value is not None or key not in keys}
    for key in spec:
        if key not in keys:
            raise ScenarioError(f"unknown key '{key}' of !file; {suggestion(key, keys)}")
    if not (isinstance(spec.get("path"), str) and spec["path"]):
        raise ScenarioError("!file needs a path, as in !file day.csv or !file {path: day.csv}")
    path = folder / Path(spec["path"]).expanduser()
    if not path.is_file():
        near = [file.name for file in path.parent.glob("*.*") if file.suffix in (".csv", ".npy")]
        hint = f"; {suggestion(path.name, near)}" if near else ""
        raise ScenarioError(f"there is no file {path}{hint}")
    data = read_bytes(path)
    try:
        if data.startswith((_ZIP, _OLD_EXCEL)):
            raise ScenarioError("a workbook or an archive cannot be read; save it as CSV or .npy")
        yield spec, data
    except NumeralError as error:
        raise ScenarioError(f"{path}, line {error.line}: {error}") from error
    except ScenarioError as error:
        raise ScenarioError(f"{path}: {error}") from error

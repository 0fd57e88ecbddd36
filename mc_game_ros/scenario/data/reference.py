"""What a `!file` tag stands for."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ...errors import ScenarioError, suggestion
from ...numerics.arrays import Array
from ..text import decode, is_in_code_page, read_bytes
from .npy import MAGIC, read_npy
from .numerals import MARKS, NumeralError
from .roster import read_roster
from .table import read_table

_KEYS = ("path", "column", "decimal")
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def read_file(given: Any, folder: Path, is_matrix: bool) -> Array:
    """One row or one column of a CSV file is a vector, unless a matrix is wanted."""
    with _opened(given, folder, _KEYS) as (spec, data):
        column = spec.get("column")
        names = [] if column is None else column if isinstance(column, list) else [column]
        if data.startswith(MAGIC) or spec["path"].lower().endswith(".npy"):
            if len(spec) > 1:
                raise ScenarioError("a .npy file has no named columns and no decimal mark")
            return read_npy(data)
        table = read_table(decode(data), list(map(str, names)), spec.get("decimal"), is_matrix)
    is_vector = 1 in table.shape and not is_matrix and len(names) < 2
    return table.ravel() if is_vector else table


def read_agents(given: Any, folder: Path) -> dict[str, dict[str, Any]]:
    with _opened(given, folder, ("path", "decimal")) as (spec, data):
        if is_in_code_page(data):
            warnings.warn(
                f"{spec['path']} is not UTF-8, and is read as Western European text. If names "
                "come out wrong, save it as CSV UTF-8",
                stacklevel=1,
            )
        if data.startswith(MAGIC):
            raise ScenarioError("a .npy file has no names; a file of agents is CSV")
        return read_roster(decode(data), spec.get("decimal"))


@contextmanager
def _opened(
    given: Any, folder: Path, keys: Collection[str]
) -> Iterator[tuple[dict[str, Any], bytes]]:
    """The tag's keys and the file's content. An error in reading that gets the file's name."""
    spec = given if isinstance(given, dict) else {"path": given}
    for key in spec:
        if key not in keys:
            raise ScenarioError(f"unknown key '{key}' of !file; {suggestion(key, keys)}")
    if not (isinstance(spec.get("path"), str) and spec["path"]):
        raise ScenarioError("!file needs a path, as in !file day.csv or !file {path: day.csv}")
    if spec.get("decimal") not in (None, *MARKS):
        raise ScenarioError(f"the decimal mark is '.' or ',', in quotes; got {spec['decimal']!r}")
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

"""What a `!file` tag stands for."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ...errors import ScenarioError, suggestion
from ...numerics.arrays import Array
from ..text import decode, read_bytes
from .npy import MAGIC, read_npy
from .numerals import MARKS, NumeralError
from .table import read_table

_KEYS = ("path", "column", "decimal")
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def read_file(given: Any, folder: Path, is_matrix: bool) -> Array:
    """One row or one column of a CSV file is a vector, unless a matrix is wanted."""
    spec = given if isinstance(given, dict) else {"path": given}
    for key in spec:
        if key not in _KEYS:
            raise ScenarioError(f"unknown key '{key}' of !file; {suggestion(key, _KEYS)}")
    if not (isinstance(spec.get("path"), str) and spec["path"]):
        raise ScenarioError("!file needs a path, as in !file day.csv or !file {path: day.csv}")
    if spec.get("decimal") not in (None, *MARKS):
        raise ScenarioError(f"the decimal mark is '.' or ',', in quotes; got {spec['decimal']!r}")
    path = folder / Path(spec["path"]).expanduser()
    column = spec.get("column")
    if not path.is_file():
        near = [file.name for file in path.parent.glob("*.*") if file.suffix in (".csv", ".npy")]
        hint = f"; {suggestion(path.name, near)}" if near else ""
        raise ScenarioError(f"there is no file {path}{hint}")
    data = read_bytes(path)
    names = [] if column is None else column if isinstance(column, list) else [column]
    try:
        if data.startswith((_ZIP, _OLD_EXCEL)):
            raise ScenarioError("a workbook or an archive cannot be read; save it as CSV or .npy")
        if data.startswith(MAGIC) or path.suffix.lower() == ".npy":
            if len(spec) > 1:
                raise ScenarioError("a .npy file has no named columns and no decimal mark")
            return read_npy(data)
        table = read_table(decode(data), list(map(str, names)), spec.get("decimal"), is_matrix)
    except NumeralError as error:
        raise ScenarioError(f"{path}, line {error.line}: {error}") from error
    except ScenarioError as error:
        raise ScenarioError(f"{path}: {error}") from error
    is_vector = 1 in table.shape and not is_matrix and len(names) < 2
    return table.ravel() if is_vector else table

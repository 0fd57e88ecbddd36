"""Finds a table's header, and its columns, whatever their case or spacing."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

from ...errors import ScenarioError, suggestion
from .numerals import NumeralError, is_numeral
from .rows import Row

_SPACING = re.compile(r"^#|[\s_]+|(?<=\w)-(?=\w)")
MAX_COLUMNS = 100_000  # below a header that is searched; a spreadsheet has 16,384


def column_key(name: str) -> str:
    return _SPACING.sub("", name).casefold()


def find_header(head: Sequence[Row], names: Collection[str]) -> tuple[int, dict[str, int]]:
    """Its place among the first rows, and the place in it of each of these columns."""
    if any(len(row.cells) > MAX_COLUMNS for row in head):
        raise ScenarioError(f"over the limit of {MAX_COLUMNS:,} columns, for a table with names")
    wanted = set(map(column_key, names))

    def has_all(place: int) -> bool:
        return place < len(head) and wanted <= set(map(column_key, head[place].cells))

    place = next(filter(has_all, range(len(head))), None)
    if place is None:
        raise _no_column(head, names)
    while has_all(place + 1):  # a title may be the very name of a column
        place += 1
    return place, {name: _place(head[place], name) for name in names}


def _place(header: Row, name: str) -> int:
    found = [k for k, cell in enumerate(header.cells) if cell == name]
    key = column_key(name)
    found = found or [k for k, cell in enumerate(header.cells) if column_key(cell) == key]
    if len(found) > 1:
        raise NumeralError(f"{len(found)} columns are called '{name}'", header.line)
    return found[0]


def _no_column(head: Sequence[Row], names: Collection[str]) -> ScenarioError:
    first = next((k for k, row in enumerate(head) if any(map(is_numeral, row.cells))), 1)
    known = [cell for row in head[first - 1 : first] for cell in row.cells if cell]
    keys = set(map(column_key, known))
    name = min(names, key=lambda name: column_key(name) in keys)
    hint = suggestion(name, known) if known else "the file has no header"
    return ScenarioError(f"there is no column '{name}'; {hint}", (name,))

"""Finds the numbers among the rows of a CSV file: below any title and header, beside any labels."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from ...errors import ScenarioError, suggestion
from ...numerics.arrays import Array
from .numerals import NumeralError, decimal_mark, is_numeral, value
from .rows import Row, split_rows

# What stands where a number should: a mark for a missing value, or a number with a short unit.
_SPOILT = re.compile(
    r"#?n/?a|#[a-z/0]+[!?]|nan|null|none|[-?\u2013\u2014]+"
    r"|[-+($\u20ac\u00a3 ]*\d[\d.,]*\s?[^\d\s]{0,4}",
    re.IGNORECASE,
)
_DATE = re.compile(r"\d{1,4}\.\d\d?\.(\d{1,4})?")
_NUMBER = re.compile(r"(?<![\w^/-])-?\d")  # among words, and not as in m2 or s^-1
_TOTAL = re.compile(r"(grand )?total|sum|summe|gesamt|mean|average", re.IGNORECASE)


def read_table(text: str, names: Sequence[str], decimal: str | None, is_matrix: bool) -> Array:
    """The columns with these `names`, or else all that hold numbers. It has two dimensions."""
    rows, delimiter = split_rows(text, decimal, is_matrix)
    rows, columns = _named(rows, names) if names else _unnamed(rows)
    if not (rows and columns):
        raise ScenarioError("it holds no numbers")
    refuse_totals(rows[-1])
    cells = [(row.line, _cell(row, column)) for row in rows for column in columns]
    decimal = decimal or decimal_mark(cells, delimiter)
    return np.array([value(cell, decimal, line) for line, cell in cells]).reshape(len(rows), -1)


def _cell(row: Row, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""


def is_data(cell: str) -> bool:
    return is_numeral(cell) or bool(_SPOILT.fullmatch(cell) and not _DATE.fullmatch(cell))


def column_key(name: str) -> str:
    return name.removeprefix("#").strip().casefold()


def _named(rows: list[Row], names: Sequence[str]) -> tuple[list[Row], list[int]]:
    heads = [
        k
        for k, row in enumerate(rows)
        if set(map(column_key, names)) <= set(map(column_key, row.cells))
    ]
    if not heads:
        first = next((k for k, row in enumerate(rows) if any(map(is_numeral, row.cells))), 0)
        known = [cell for cell in rows[first - 1].cells if cell] if first else []
        name = next(
            (name for name in names if column_key(name) not in map(column_key, known)), names[0]
        )
        hint = suggestion(name, known) if known else "the file has no header"
        raise ScenarioError(f"there is no column '{name}'; {hint}")
    # A title may be the very name of a column, so the header is the last before the numbers.
    place = next((k for k in heads if k + 1 not in heads), heads[0])
    header = rows[place]
    rows = rows[place + 1 :]
    columns = []
    for name in names:
        found = [k for k, cell in enumerate(header.cells) if cell == name]
        found = found or [
            k for k, cell in enumerate(header.cells) if column_key(cell) == column_key(name)
        ]
        if len(found) > 1:
            raise NumeralError(f"{len(found)} columns are called '{name}'", header.line)
        columns += found
    if rows and not any(is_data(cell) or _NUMBER.search(cell) for cell in rows[0].cells):  # units
        rows = rows[1:]
    refuse_long_rows(rows, len(header.cells))
    return rows, columns


def _unnamed(rows: list[Row]) -> tuple[list[Row], list[int]]:
    first = next((k for k, row in enumerate(rows) if any(map(is_data, row.cells))), len(rows))
    # A title may hold a number too, as in "Year, 2024". Then a header of text follows it.
    texts = [k for k, row in enumerate(rows[:5]) if not any(map(is_data, row.cells))]
    if texts and texts[-1] > first and not any(is_data(r.cells[0]) for r in rows[: texts[-1]]):
        is_header = all(rows[texts[-1]].cells[1:]) and texts[-1] < len(rows) - 1
        first = texts[-1] + 1 if is_header else first
    header = rows[first - 1].cells if first else []
    if first > 1 and len(header) == 1 and _NUMBER.search(header[0]):
        message = f"'{header[0]:.40}' may be a header or a spoilt number; name the column to read"
        raise NumeralError(message, rows[first - 1].line)
    rows = rows[first:]
    width = max((len(row.cells) for row in rows), default=0)
    columns = [k for k in range(width) if any(is_data(_cell(row, k)) for row in rows)]
    counts = [_cell(row, 0) for row in rows] == list(map(str, range(len(rows))))
    if counts and first == 1 and len(header) > 1 and not header[0]:  # the index that pandas writes
        columns.remove(0)
    return rows, columns


def refuse_long_rows(rows: list[Row], width: int) -> None:
    for row in rows:
        if any(row.cells[width:]):
            message = f"{len(row.cells)} cells, and the header has {width}; is a comma decimal?"
            raise NumeralError(message, row.line)


def refuse_totals(last: Row) -> None:
    if any(_TOTAL.fullmatch(cell.rstrip(":")) for cell in last.cells):
        raise NumeralError("this looks like a row of totals; remove it", last.line)

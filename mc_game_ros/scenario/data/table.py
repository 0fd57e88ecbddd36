"""Finds the numbers among the rows of a CSV file: below any title and header, beside any labels."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import compress, count, islice

import numpy as np

from ...errors import ScenarioError
from ...numerics.arrays import Array
from .header import find_header
from .numerals import NUMERAL, NumeralError, decimal_mark, value
from .rows import Cells, Row, Sheet, over_the_limit
from .selection import Selection

_MISSING = re.compile(r"|#?n/?a|n/e|nan|null|none|[-?\u2013\u2014]+", re.IGNORECASE)
# What else stands where a number should: a spreadsheet's error, or a number with a short unit.
_SPOILT = r"#[a-z/0]+[!?]|[-+($\u20ac\u00a3 ]*\d[\d.,]*\s?[^\d\s]{0,4}"
_DATE = r"\d{1,4}\.\d\d?\.(\d{1,4})?$"
_DATA = re.compile(f"{NUMERAL.pattern}|{_MISSING.pattern}|(?!{_DATE})(?:{_SPOILT})", re.IGNORECASE)
_NUMBER = re.compile(r"(?<![\w^/-])-?\d")  # among words, and not as in m2 or s^-1
_TOTAL = re.compile(r"(grand )?total|sum|summe|gesamt|mean|average", re.IGNORECASE)


def read_table(text: str, wanted: Selection, is_matrix: bool) -> Array:
    """The columns that are named, or else all that hold numbers. It has two dimensions."""
    sheet = Sheet(text, wanted.decimal, is_matrix)
    places: dict[str, int] = {}
    if names := [*wanted.columns, *wanted.where]:
        above, places = find_header(sheet.head, names)
        header, first = sheet.head[above].cells, above + 1
        first += any(_is_of_units(row, places.values()) for row in sheet.head[first : first + 1])
    else:
        first = _first_with_numbers(sheet.head)
        header = sheet.head[first - 1].cells if first else []
    if first == len(sheet.head):
        raise ScenarioError("it holds no numbers")
    start = sheet.head[first].line
    pick = partial(wanted.pick, places=places)
    columns = [places[name] for name in wanted.columns]
    has_index = first == 1 and len(header) > 1 and not header[0] and _counts(sheet.head[1:])
    labels = {*places.values(), *[0] * has_index}
    if _has_too_many(
        pick(sheet.cells(start)), columns or _surely_read(sheet.head[first:], labels), wanted
    ):
        raise over_the_limit()
    rows = list(sheet.rows(start, pick))
    wanted.require_all(rows, sheet.head[first], places)
    if names:
        refuse_long_rows(rows, len(header))
    if not (columns := columns or [k for k in _with_numbers(rows) if k not in labels]):
        raise ScenarioError("it holds no numbers")
    refuse_totals(rows[-1])
    if wanted.skips_missing:
        rows = [row for row in rows if not any(_MISSING.fullmatch(row.cell(k)) for k in columns)]
    return _numbers(rows, columns, wanted.decimal, sheet.delimiter)


def _numbers(rows: list[Row], columns: list[int], decimal: str | None, delimiter: str) -> Array:
    if not rows:
        raise ScenarioError("a number is missing in every row")
    decimal = decimal or decimal_mark(
        ((r.line, r.cell(k)) for r in rows for k in columns), delimiter
    )
    numbers = []
    for row in rows:
        for cell in map(row.cell, columns):
            try:
                numbers.append(value(cell, decimal, row.line))
            except NumeralError as error:
                advice = "; to leave such rows out, write !file {path: ..., missing: skip}"
                message = f"{error}{advice if _MISSING.fullmatch(cell) else ''}"
                raise NumeralError(message, row.line) from error
    return np.array(numbers).reshape(len(rows), -1)


def _surely_read(rows: list[Row], labels: set[int]) -> list[int]:
    """The columns that have a number in the first row with any."""
    for row in rows:
        found = compress(count(), map(NUMERAL.fullmatch, row.cells))
        if columns := [place for place in found if place not in labels]:
            return columns
    return []


def _has_too_many(rows: Cells, columns: list[int], wanted: Selection) -> bool:
    """Keeps nothing, and stops at the limit."""
    if not columns:
        return False
    if wanted.skips_missing:
        last = max(columns)
        rows = (row for row in rows if last < len(row) and row[last][-1:].isdigit())
    return next(islice(rows, wanted.most // len(columns), None), None) is not None


def is_data(cell: str) -> bool:
    """Whether it is a number, or stands where one should."""
    return bool(cell and _DATA.fullmatch(cell))


def is_for_numbers(cells: Sequence[str]) -> bool:
    """Of a column. Among words, a mark such as NA is one more word."""
    if any(is_data(cell) and not _MISSING.fullmatch(cell) for cell in cells):
        return True
    return any(cells) and all(map(_MISSING.fullmatch, cells))


def _with_numbers(rows: list[Row]) -> list[int]:
    width = max((len(row.cells) for row in rows), default=0)
    return [k for k in range(width) if is_for_numbers([row.cell(k) for row in rows])]


def _is_of_units(row: Row, columns: Iterable[int]) -> bool:
    """A label with nothing in these columns is rather a row whose numbers are missing."""
    has_numbers = any(is_data(cell) or _NUMBER.search(cell) for cell in row.cells)
    return not has_numbers and (any(map(row.cell, columns)) or not row.cells[0])


def _counts(rows: list[Row]) -> bool:
    """As the index does that pandas writes."""
    return all(row.cells[0] == str(place) for place, row in enumerate(rows))


def _first_with_numbers(rows: list[Row]) -> int:
    first = next((k for k, row in enumerate(rows) if any(map(is_data, row.cells))), len(rows))
    # A title may hold a number too, as in "Year, 2024". Then a header of text follows it.
    texts = [k for k, row in enumerate(rows[:5]) if k > first and not any(map(is_data, row.cells))]
    if texts and not any(is_data(row.cells[0]) for row in rows[: texts[-1]]):
        is_header = all(rows[texts[-1]].cells[1:]) and texts[-1] < len(rows) - 1
        first = texts[-1] + 1 if is_header else first
    columns = _surely_read(rows[first:], set())
    while first > 1:  # below a header, a row of labels may have lost its numbers
        above, row = rows[first - 2 : first]
        cells = [row.cell(k) for k in columns]
        has_header = all(map(above.cell, columns))
        if has_header and not any(cells):
            first -= 1
        elif (has_header or len(row.cells) == 1) and cells and all(map(_NUMBER.search, cells)):
            message = (
                f"'{cells[0]:.40}' may be a header or a spoilt number; name the column to read"
            )
            raise NumeralError(message, row.line)
        else:
            break
    return first


def refuse_long_rows(rows: list[Row], width: int) -> None:
    for row in rows:
        if any(row.cells[width:]):
            message = f"{len(row.cells)} cells, and the header has {width}; is a comma decimal?"
            raise NumeralError(message, row.line)


def refuse_totals(last: Row) -> None:
    if any(_TOTAL.fullmatch(cell.rstrip(":")) for cell in last.cells):
        raise NumeralError("this looks like a row of totals; remove it", last.line)

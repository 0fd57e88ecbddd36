"""A CSV file with a row for each agent: a column `name`, and one for each parameter."""

from __future__ import annotations

import contextlib
import json
import re
from typing import Any

from ...errors import ScenarioError
from .numerals import NumeralError, decimal_mark, is_numeral, value
from .rows import DELIMITERS, Row, split_rows
from .table import column_key, is_data, refuse_long_rows, refuse_totals

_NAME = "name"
_TRUTHS = {"true": True, "false": False}
_LIST = re.compile(r"\[[\[\s]*[-+.]?\d")  # its start, which a remark in brackets does not have


def read_roster(text: str, decimal: str | None) -> dict[str, dict[str, Any]]:
    """An empty cell gives its agent no parameter, so that the game's own counts."""
    rows, delimiter = split_rows(text, decimal, True, _delimiter(text))
    first = next((k for k, row in enumerate(rows) if _NAME in map(column_key, row.cells)), None)
    if first is None:
        raise ScenarioError(f"a file of agents needs a header with a column '{_NAME}'")
    header, rows = rows[first], rows[first + 1 :]
    if not rows:
        raise ScenarioError("it has a header, but no agents")
    columns = _columns(header, rows)
    refuse_totals(rows[-1])
    names = _names(rows, columns.pop(_NAME))
    cells = [(row.line, row.cells[place]) for row in rows for place in columns.values()]
    decimal = decimal or decimal_mark(cells, delimiter)
    agents: dict[str, dict[str, Any]] = {name: {} for name in names}
    for key, place in columns.items():
        has_numbers = any(is_data(row.cells[place]) for row in rows)
        is_truth = all(row.cells[place].lower() in ("", *_TRUTHS) for row in rows)
        for name, row in zip(names, rows, strict=True):
            if _LIST.match(cell := row.cells[place]):
                agents[name][key] = _list(key, cell, decimal, row.line)
            elif cell:
                plain = _TRUTHS[cell.lower()] if is_truth else cell
                agents[name][key] = _number(key, cell, decimal, row.line) if has_numbers else plain
    return agents


def _delimiter(text: str) -> str | None:
    """The one beside the header's `name`. With that column alone, a tab splits nothing."""
    marks = re.escape(DELIMITERS)
    beside = rf'(?im)(?:^|([{marks}]))[ "#]*{_NAME}[ "]*(?:([{marks}])|$)'
    found = re.search(beside, text)
    return found and (found[1] or found[2] or "\t")


def _columns(header: Row, rows: list[Row]) -> dict[str, int]:
    width = max(place for place, cell in enumerate(header.cells) if cell) + 1
    refuse_long_rows(rows, width)
    for row in rows:
        if len(row.cells) < width:
            raise NumeralError(f"{len(row.cells)} cells, and the header has {width}", row.line)
    columns: dict[str, int] = {}
    for place, cell in enumerate(header.cells[:width]):
        key = _NAME if column_key(cell) == _NAME else cell
        values = [row.cells[place] for row in rows]
        if key in columns:
            raise NumeralError(f"2 columns are called '{key}'", header.line)
        if key:
            columns[key] = place
        elif any(values) and values != list(map(str, range(len(rows)))):  # the index of pandas
            raise NumeralError(f"column {place + 1} has no name", header.line)
    return columns


def _names(rows: list[Row], place: int) -> list[str]:
    lines: dict[str, int] = {}
    for row in rows:
        if not (name := row.cells[place]):
            raise NumeralError("this row has no name", row.line)
        if name in lines:
            raise NumeralError(f"'{name}' is already on line {lines[name]}", row.line)
        lines[name] = row.line
    return list(lines)


def _list(key: str, cell: str, decimal: str, line: int) -> Any:
    """Numbers in square brackets, as pandas writes a column of lists."""
    if decimal == "," and re.search(r",\d", cell):
        raise NumeralError(
            f"column {key}: a comma in {cell:.40} could be a decimal mark. In a list, put a space "
            'after each comma and use points for decimals, as in "[1.5, 2]"',
            line,
        )
    if re.fullmatch(r"[-+.,\deE\s\[\]]+", cell):
        with contextlib.suppress(ValueError):
            return json.loads(cell)
    raise NumeralError(f'column {key}: write the list {cell:.40} as "[1.5, 2]", in quotes', line)


def _number(key: str, cell: str, decimal: str, line: int) -> float:
    """As in YAML, one with no decimal mark is a whole number, and can serve as an index."""
    try:
        number = value(cell, decimal, line)
    except NumeralError as error:
        advice = "" if is_numeral(cell) else "; leave a cell empty if it has none"
        raise NumeralError(f"column {key}: {error}{advice}", line) from error
    is_whole = decimal not in cell and "e" not in cell.lower() and abs(number) < 2**53
    return int(number) if is_whole else number

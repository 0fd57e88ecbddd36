"""A CSV file with a row for each agent: a column of names, and one for each parameter."""

from __future__ import annotations

import contextlib
import json
import re
from collections.abc import Collection
from functools import partial
from typing import Any

from ...errors import ScenarioError
from ..schema import MAX_MEMBERS
from .header import column_key, find_header
from .numerals import NumeralError, decimal_mark, is_numeral, value
from .rows import DELIMITERS, Cells, Row, Sheet, over_the_limit
from .selection import Selection
from .table import is_for_numbers, refuse_long_rows, refuse_totals

_HEADER_WITHIN = 2**20  # characters from the start
_TRUTHS = {"true": True, "false": False}
_LIST = re.compile(r"\[[\[\s]*[-+.]?\d")  # its start, which a remark in brackets does not have


class Heading(str):
    """A column's name, until it has been matched to a parameter."""

    def __str__(self) -> str:  # so that it outlives a copy of the data
        return self


class Spoilt(str):
    """A cell that should be a number, and is not. That is a `problem` only if it is read."""

    problem: str
    stand_in: Any  # a sound value of its column, with which to find that out


def read_roster(text: str, wanted: Selection, source: str) -> tuple[dict[str, dict[str, Any]], int]:
    """With its count of values. An empty cell gives no parameter, so that the game's own counts."""
    sheet = Sheet(text, wanted.decimal, True, _delimiter(text, wanted.name))
    names = [wanted.name, *wanted.columns, *wanted.where]
    try:
        above, places = find_header(sheet.head, names)
    except ScenarioError as error:
        advice = ". Say which has the agents' names, with !file {path: ..., name: COLUMN}"
        raise ScenarioError(f"{error}{advice if error.path == (wanted.name,) else ''}") from error
    if above + 1 == len(sheet.head):
        raise ScenarioError("it has a header, but no agents")
    header, first = sheet.head[above : above + 2]
    pick = partial(wanted.pick, places=places)
    chosen = {places[name] for name in wanted.columns}
    count = _count(pick(sheet.cells(first.line)), chosen, wanted.most)
    rows = list(sheet.rows(first.line, pick))
    wanted.require_all(rows, first, places)
    columns = _columns(header, rows, places[wanted.name], chosen)
    refuse_totals(rows[-1])
    agents: dict[str, dict[str, Any]] = {name: {} for name in _names(rows, places[wanted.name])}
    cells = ((row.line, row.cells[place]) for row in rows for place in columns.values())
    decimal = wanted.decimal or decimal_mark(cells, sheet.delimiter)
    for key, place in columns.items():
        heading = Heading(key)
        for own, item in zip(
            agents.values(), _values(key, rows, place, decimal, source), strict=True
        ):
            if item is not None:
                own[heading] = item
    return agents, count


def _count(rows: Cells, chosen: Collection[int], most: int) -> int:
    """Keeps nothing, and stops at a limit."""
    count = 0
    for number, row in enumerate(rows, 1):
        if number > MAX_MEMBERS:
            raise ScenarioError(
                f"over the limit of {MAX_MEMBERS:,} members; take fewer with `rows`"
            )
        cells = [row[k] for k in chosen if k < len(row)] if chosen else row
        count += len(cells) - cells.count("") - (not chosen)
        if count <= most and "[" in "".join(cells):
            count += sum(cell.count(",") for cell in cells if cell.startswith("["))
        if count > most:
            raise over_the_limit()
    return count


def _values(key: str, rows: list[Row], place: int, decimal: str, source: str) -> list[Any]:
    """Of one column, with None for an empty cell."""
    cells = [row.cells[place] for row in rows]
    has_numbers = is_for_numbers(cells)
    is_truth = all(cell.lower() in ("", *_TRUTHS) for cell in cells)
    values: list[Any] = []
    for cell, row in zip(cells, rows, strict=True):
        try:
            if _LIST.match(cell):
                values.append(_list(key, cell, decimal, row.line))
            elif cell and has_numbers:
                values.append(_number(key, cell, decimal, row.line))
            else:
                values.append(_TRUTHS.get(cell.lower()) if is_truth else cell or None)
        except NumeralError as error:
            values.append(spoilt := Spoilt(cell))
            spoilt.problem = f"{source}, line {error.line}: {error}"
    sound = next((each for each in values if not isinstance(each, str | None)), 1)
    for each in values:
        if isinstance(each, Spoilt):
            each.stand_in = sound
    return values


def _delimiter(text: str, name: str) -> str | None:
    """The one beside the header's `name`. With that column alone, a tab splits nothing."""
    marks = re.escape(DELIMITERS)
    spelt = "[ _-]*".join(map(re.escape, column_key(name)))
    beside = re.compile(rf'(?im)(?:^|([{marks}]))[ "#]*{spelt}[ "]*(?:([{marks}])|$)')
    found = beside.search(text, 0, _HEADER_WITHIN)
    return found and (found[1] or found[2] or "\t")


def _columns(
    header: Row, rows: list[Row], of_names: int, chosen: Collection[int]
) -> dict[str, int]:
    """The places of the parameters."""
    width = max(place for place, cell in enumerate(header.cells) if cell) + 1
    refuse_long_rows(rows, width)
    for row in rows:
        if len(row.cells) < width:
            raise NumeralError(f"{len(row.cells)} cells, and the header has {width}", row.line)
    columns: dict[str, int] = {}
    for place, key in enumerate(header.cells[:width]):
        if place not in chosen if chosen else place == of_names:
            continue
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

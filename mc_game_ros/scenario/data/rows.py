"""From the text of a CSV file to rows of cells."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

from ...errors import ScenarioError
from .numerals import ADVICE, NumeralError, is_numeral

_QUOTED = re.compile(r'"[^"]*"')
_STARTS_AS_NUMBER = re.compile(r'\s*"?[-+.]?\d')
_ONE_COMMA = re.compile(r"[-+]?\d[\d.]*(,\d+([eE][-+]?\d+)?)?")  # at most
_FULL_WIDTH = {chr(code): chr(code - 0xFEE0) for code in range(0xFF0B, 0xFF1A)}  # digits and marks
_WHOLLY_QUOTED = re.compile(r'"([^"]*(?:""[^"]*)*)"[;,\t]*')
DELIMITERS = ";\t|,"
MAX_DATA = 1_000_000  # numbers from files: written into a run folder's scenario, they fit its limit
# A file's layout is judged by so many rows at its ends, or by a few rows if they have more cells.
_SAMPLE_ROWS, _SAMPLE_CELLS = 1000, 100_000

Cells = Iterator[list[str]]


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, place: int) -> str:
        return self.cells[place] if place < len(self.cells) else ""


def over_the_limit() -> ScenarioError:
    return ScenarioError(
        f"over the limit of {MAX_DATA:,} numbers from data files; of a table, take less with "
        "`column` or `rows`"
    )


class Sheet:
    """A CSV text, of which only the `head` is split up front. Empty rows are left out.

    The delimiter is guessed unless it is known.
    """

    def __init__(
        self, text: str, decimal: str | None, is_matrix: bool, delimiter: str | None = None
    ) -> None:
        for old, new in _FULL_WIDTH.items():
            text = text.replace(old, new)
        if stated := re.match(r'"?sep=(.)"?\n', text):  # Excel's own way to say it
            text = "\n" + text[stated.end() :]
            delimiter = stated[1]
        lines = _end_lines(text)
        if delimiter != "\t":
            _refuse_quoted_lines(lines)
        self.delimiter = delimiter or _delimiter(lines, decimal, is_matrix)
        self._text = text
        self.head: list[Row] = []
        count = 0
        for row in islice(self.rows(1, iter), _SAMPLE_ROWS):
            self.head.append(row)
            if (count := count + len(row.cells)) > _SAMPLE_CELLS and len(self.head) > 2:
                break

    def cells(self, start: int) -> Cells:
        """The rows from that line on, as they are. For counting: it is far quicker than `rows`."""
        with suppress(csv.Error):  # `rows` tells of that
            yield from filter(any, self._reader(start))

    def rows(self, start: int, pick: Callable[[Cells], Cells]) -> Iterator[Row]:
        """From that line on."""
        reader = self._reader(start)
        line = start  # at which the row in hand begins

        def filled() -> Cells:
            nonlocal line
            for cells in reader:
                if len(cells) > MAX_DATA + 1:  # a row may have a label
                    raise over_the_limit()
                if any(cells) and any(stripped := list(map(str.strip, cells))):
                    yield stripped
                line = start + reader.line_num

        try:
            for cells in pick(filled()):
                yield Row(line, cells)
        except csv.Error as error:
            raise NumeralError(f"not valid CSV: {error}", line) from error

    def _reader(self, start: int) -> Any:
        lines: Iterator[str] = islice(io.StringIO(self._text), start - 1, None)
        if self.delimiter == " ":
            lines = map(str.strip, lines)
        return csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=True)


def _end_lines(text: str) -> list[tuple[int, str]]:
    """The first and the last that are not empty, each after its number."""
    text = text.rstrip("\n")
    *first, rest = text.split("\n", _SAMPLE_ROWS)
    last = rest.rsplit("\n", _SAMPLE_ROWS)[-_SAMPLE_ROWS:]
    numbered = [*enumerate(first, 1), *enumerate(last, text.count("\n") + 2 - len(last))]
    return [(n, line.strip(" ")) for n, line in numbered if line.strip()]


def _refuse_quoted_lines(lines: list[tuple[int, str]]) -> None:
    """A spreadsheet saves these after it has opened a CSV file with the wrong delimiter."""
    quoted = [
        number
        for number, line in lines
        if (whole := _WHOLLY_QUOTED.fullmatch(line))
        and not is_numeral(whole[1].strip())
        and any(mark in whole[1] for mark in DELIMITERS)
    ]
    if len(quoted) > len(lines) / 2 and quoted[-1] == lines[-1][0]:
        raise NumeralError(
            "each whole line is in quotes, and so is a single cell. Use the file as it was "
            "exported, or split the cells (Text to Columns in a spreadsheet) and save it again",
            quoted[0],
        )


def _delimiter(lines: list[tuple[int, str]], decimal: str | None, is_matrix: bool) -> str:
    """Judged by the last lines, as a title may hold any of them."""
    with_digits = [line for _, line in lines if re.search(r"\d", line)][-20:]
    with_digits = [_QUOTED.sub("0", line) for line in with_digits]
    counts = {mark: sum(mark in line for line in with_digits) for mark in DELIMITERS}
    for mark in DELIMITERS[:-1]:
        if counts[mark] > len(with_digits) / 2 or (with_digits and mark in with_digits[-1]):
            return mark
    if not counts[","]:
        words = with_digits[-1].split(None, _SAMPLE_ROWS)[:_SAMPLE_ROWS] if with_digits else []
        is_spaced = len(words) > 1 and all(map(is_numeral, words))
        return " " if is_spaced and not _has_spaced_thousands(lines, is_matrix) else "\t"
    return ";" if _is_one_column(lines, decimal, is_matrix) else ","


def _has_spaced_thousands(lines: list[tuple[int, str]], is_matrix: bool) -> bool:
    body = [(n, line) for n, line in lines if _STARTS_AS_NUMBER.match(line)]
    if is_matrix or not body or not all(is_numeral(line) for _, line in body):
        return False
    if len({len(line.split()) for _, line in body}) == 1:
        number, line = body[0]
        raise NumeralError(f"'{line}' could be one number or several; use commas or none", number)
    return True


def _is_one_column(lines: list[tuple[int, str]], decimal: str | None, is_matrix: bool) -> bool:
    """A line such as 1,5 may be one number with a decimal comma, or two numbers."""
    first = next((k for k, (_, line) in enumerate(lines) if _ONE_COMMA.fullmatch(line)), None)
    if first is None or decimal == ".":
        return False
    body = [line for _, line in lines[first:]]
    if not all(_ONE_COMMA.fullmatch(line) and is_numeral(line) for line in body):
        return False
    if decimal == "," or any(re.search(r",0\d", line) for line in body):
        return True
    if is_matrix or any(
        "." in line and not re.match(r"[-+]?\d+(\.\d{3})+,", line) for line in body
    ):
        return False
    if first:  # a spreadsheet writes as many cells above the numbers as beside them
        above = lines[first - 1][1]
        return "," not in _QUOTED.sub("", above)
    number, line = next((n, line) for n, line in lines if "," in line)
    raise NumeralError(f"'{line}' could be one number or two; {ADVICE}", number)

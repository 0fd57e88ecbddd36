"""From the text of a CSV file to rows of cells."""

from __future__ import annotations

import csv
import io
import re
from typing import NamedTuple

from .numerals import ADVICE, NumeralError, is_numeral

_QUOTED = re.compile(r'"[^"]*"')
_STARTS_AS_NUMBER = re.compile(r'\s*"?[-+.]?\d')
_ONE_COMMA = re.compile(r"[-+]?\d[\d.]*(,\d+([eE][-+]?\d+)?)?")  # at most
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF0B, 0xFF1A)}  # digits, signs and marks
DELIMITERS = ";\t|,"


class Row(NamedTuple):
    line: int
    cells: list[str]


def split_rows(
    text: str, decimal: str | None, is_matrix: bool, delimiter: str | None = None
) -> tuple[list[Row], str]:
    """The rows that are not empty, and the delimiter, which is guessed unless it is known."""
    text = text.translate(_FULL_WIDTH)
    if stated := re.match(r'"?sep=(.)"?\n', text):  # Excel's own way to say it
        text = "\n" + text[stated.end() :]
        delimiter = stated[1]
    elif delimiter is None:
        delimiter = _delimiter(text, decimal, is_matrix)
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows = []
    line = 1
    try:
        for cells in reader:
            if any(stripped := [cell.strip() for cell in cells]):
                rows.append(Row(line, stripped))
            line = reader.line_num + 1
    except csv.Error as error:
        raise NumeralError(f"not valid CSV: {error}", line) from error
    return rows, delimiter


def _delimiter(text: str, decimal: str | None, is_matrix: bool) -> str:
    """Judged by the last lines, as a title may hold any of them."""
    lines = [(n, line.strip(" ")) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    with_digits = [_QUOTED.sub("0", line) for _, line in lines if re.search(r"\d", line)][-20:]
    counts = {mark: sum(mark in line for line in with_digits) for mark in DELIMITERS}
    for mark in DELIMITERS[:-1]:
        if counts[mark] > len(with_digits) / 2 or (with_digits and mark in with_digits[-1]):
            return mark
    if not counts[","]:
        last = with_digits[-1] if with_digits else ""
        is_spaced = len(last.split()) > 1 and all(map(is_numeral, last.split()))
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

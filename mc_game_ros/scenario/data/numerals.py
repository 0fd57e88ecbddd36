"""Numbers as spreadsheets write them, with a decimal point or comma and any thousands mark."""

from __future__ import annotations

import re
from collections.abc import Iterable

MARKS = ".,"


def _pattern(decimal: str) -> re.Pattern[str]:
    thousands = f"[{MARKS.replace(decimal, '')} '\u2019]"
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{thousands}[0-9]{{3}})+)"
    digits = rf"(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)"
    return re.compile(rf"[-+]?(?:{digits}(?:e[-+]?[0-9]+)?|inf|infinity)", re.IGNORECASE)


_PATTERNS = {decimal: _pattern(decimal) for decimal in MARKS}
NUMERAL = re.compile("|".join(each.pattern for each in _PATTERNS.values()), re.IGNORECASE)
_UNWANTED = {decimal: re.compile(f"[{MARKS.replace(decimal, '')} '\u2019]") for decimal in MARKS}


class NumeralError(ValueError):
    def __init__(self, message: str, line: int) -> None:
        super().__init__(message)
        self.line = line


def is_numeral(cell: str) -> bool:
    return NUMERAL.fullmatch(cell) is not None


def value(cell: str, decimal: str, line: int) -> float:
    if not _PATTERNS[decimal].fullmatch(cell):
        mark = f", with '{decimal}' as the decimal mark" if is_numeral(cell) else ""
        what = f"'{cell:.40}' is not a number{mark}" if cell else "a number is missing"
        raise NumeralError(what, line)
    return float(_UNWANTED[decimal].sub("", cell).replace(",", "."))


def decimal_mark(cells: Iterable[tuple[int, str]], delimiter: str) -> str:
    """From numerals, each after its line. One such as 1.234 can be read both ways."""
    doubtful = None
    for line, cell in cells:
        if "." not in cell and "," not in cell:
            continue
        readings = [decimal for decimal in MARKS if _PATTERNS[decimal].fullmatch(cell)]
        if len(readings) == 1:
            return readings[0]
        if readings and doubtful is None:
            doubtful = line, cell
    usual = "," if delimiter == ";" else "."
    if doubtful is None or usual in doubtful[1]:
        return usual
    line, cell = doubtful
    both = " or ".join(f"{value(cell, decimal, line):g}" for decimal in MARKS)
    raise NumeralError(f"'{cell}' could be {both}; {ADVICE}", line)


ADVICE = "say which with !file {path: ..., decimal: '.'} or decimal: ','"

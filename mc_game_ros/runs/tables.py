"""Files that are whole, or whole up to their last line, at every moment.

Each keeps what it has not yet written, so a `save` that works makes up for those that failed.
"""

from __future__ import annotations

import csv
import io
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

MOST_ROWS = 2000  # more than a plot has pixels across


def thin(samples: list[Any]) -> None:
    """Drop every other sample of the older half."""
    del samples[1 : (len(samples) - 1) // 2 + 1 : 2]


def spreadsheet_text(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    return f"'{text}" if text[:1] in tuple("=+-@'") else text


def read_name(cell: str) -> str:
    """As it was before `spreadsheet_text`."""
    return cell.removeprefix("'")


def as_csv(rows: Sequence[Sequence[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def read_rows(path: Path) -> list[list[str]]:
    """The whole rows below the header. A kill can leave half of a last one."""
    text = path.read_bytes().decode("utf-8-sig", "replace") if path.exists() else ""
    rows = list(csv.reader(text.split("\n")[:-1]))
    return [row for row in rows[1:] if len(row) == len(rows[0])]


def read_numbers(cells: list[str]) -> list[float]:
    return [float(cell) if cell else math.nan for cell in cells]


def write_whole(path: Path, content: bytes) -> None:
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


class WholeFile:
    """A file that is written once."""

    def __init__(self, content: bytes) -> None:
        self._unsaved: bytes | None = content

    def save(self, path: Path) -> None:
        if self._unsaved is not None:
            write_whole(path, self._unsaved)
            self._unsaved = None


class Table:
    """A CSV file of samples. Beyond the `most`, they are thinned."""

    def __init__(self, header: Sequence[str], most: int | None = None) -> None:
        self.size = 0  # of the file, in bytes, as `save` has left it
        self._most = most
        self._header, self._width = as_csv([header]), len(header)
        self._samples: list[bytes] = []
        self._saved: int | None = None  # the samples in the file; None if it must start anew

    def add(self, rows: Sequence[Sequence[Any]]) -> None:
        """A short row is filled with empty cells."""
        self._samples.append(as_csv([[*row, *[""] * (self._width - len(row))] for row in rows]))
        if self._most is not None and len(self._samples) > self._most:
            thin(self._samples)
            self._saved = None

    def widen(self, header: Sequence[str]) -> None:
        """Take this header if it is longer. The rows so far have nothing in its further columns."""
        if (more := len(header) - self._width) > 0:
            self._header, self._width = as_csv([header]), len(header)
            self._samples = [each.replace(b"\n", b"," * more + b"\n") for each in self._samples]
            self._saved = None

    def save(self, path: Path) -> None:
        if self._saved == len(self._samples):
            return
        if self._saved is None or not path.exists():
            write_whole(path, content := b"".join([self._header, *self._samples]))
            self.size = len(content)
        else:
            try:
                with path.open("ab") as file:
                    file.write(content := b"".join(self._samples[self._saved :]))
            except BaseException:  # a full disk takes part of a line, and Ctrl-C may come after all
                os.truncate(path, self.size)
                raise
            self.size += len(content)
        self._saved = len(self._samples)

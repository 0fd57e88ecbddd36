"""CSV files that are whole, or whole up to their last line, at every moment."""

from __future__ import annotations

import csv
import io
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any


def spreadsheet_text(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    return f"'{text}" if text[:1] in tuple("=+-@'") else text


def write_whole(path: Path, text: str) -> None:
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    partial.write_text(text, encoding="utf-8")
    partial.replace(path)


def as_csv(rows: Sequence[Sequence[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


class Table:
    """A CSV file of samples. When it is full, every other sample of its older half goes."""

    def __init__(self, path: Path, header: Sequence[str], most: int) -> None:
        self._path = path
        self._most = most
        self._header = ",".join(header) + "\n"
        self._samples: list[str] = []
        write_whole(path, self._header)

    def add(self, rows: Sequence[Sequence[Any]]) -> None:
        self._samples.append(as_csv(rows))
        if len(self._samples) > self._most:
            del self._samples[1 : self._most // 2 + 1 : 2]
            write_whole(self._path, self._header + "".join(self._samples))
        else:
            with self._path.open("a", encoding="utf-8") as file:
                file.write(self._samples[-1])

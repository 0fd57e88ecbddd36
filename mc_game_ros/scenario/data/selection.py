"""The keys of `!file` that say which part of a table is wanted."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from ...errors import ScenarioError, listing
from .numerals import MARKS
from .rows import Row

_TIME = r"(?:,? +|[T_])\d\d?:\d\d.*"  # after a date


@dataclass(frozen=True)
class Selection:
    most: int  # numbers that may still be read
    columns: Sequence[str] = ()
    decimal: str | None = None
    name: str = "name"  # the column of agents' names
    where: Mapping[str, Sequence[str]] = field(default_factory=dict)  # values, by column
    span: range | None = None  # of rows, from 0
    skips_missing: bool = False

    @classmethod
    def of(cls, spec: Mapping[str, Any], most: int) -> Selection:
        """`spec` has every scalar as the text that was typed."""
        if spec.get("decimal") not in (None, *MARKS):
            raise ScenarioError(
                f"the decimal mark is '.' or ',', in quotes; got {spec['decimal']!r}"
            )
        if spec.get("missing") not in (None, "skip", "error"):
            raise ScenarioError(f"`missing` is skip or error; got {spec['missing']!r}")
        if not isinstance(name := spec.get("name", "name"), str):
            raise ScenarioError("`name` is the one column that holds the agents' names")
        rows = spec.get("rows", {})
        is_by_value = isinstance(rows, dict)
        return cls(
            most,
            _texts("column", spec["column"]) if "column" in spec else (),
            spec.get("decimal"),
            name,
            {key: _texts(f"rows.{key}", each) for key, each in rows.items()} if is_by_value else {},
            None if is_by_value else _span(rows),
            spec.get("missing") == "skip",
        )

    def pick(self, rows: Iterator[list[str]], places: Mapping[str, int]) -> Iterator[list[str]]:
        """It reads no further than it yields. `places` has those of the columns in `where`."""
        for column, values in self.where.items():
            rows = filter(_having(places[column], values), rows)
        return rows if self.span is None else islice(rows, self.span.start, self.span.stop)

    def require_all(self, rows: Sequence[Row], first: Row, places: Mapping[str, int]) -> None:
        """That the `rows` which were picked are all that was asked for."""
        if self.span is not None and len(rows) < len(self.span):
            raise ScenarioError(f"it has fewer than {self.span.stop:,} rows below its header")
        for column, values in self.where.items():
            for value in values:
                if not any(map(_having(places[column], [value]), (row.cells for row in rows))):
                    others = listing(key for key in self.where if key != column)
                    raise ScenarioError(
                        f"no row has '{value}' under {column}{others and ', with that '}{others}; "
                        f"line {first.line} has '{first.cell(places[column]):.40}'"
                    )


def _texts(key: str, given: Any) -> list[str]:
    items = given if isinstance(given, list) else [given]
    if not (items and all(isinstance(item, str) for item in items)):
        raise ScenarioError(f"`{key}` takes one value or a list; got {given!r:.60}")
    return items


def _span(given: Any) -> range:
    found = re.fullmatch(r"([0-9]{1,9})(?: *- *([0-9]{1,9}))?", str(given))
    if not (found and 0 < int(found[1]) <= int(found[2] or found[1])):
        raise ScenarioError(
            "`rows` is the first and the last, counted from 1, as in 25-48; or a column and its "
            f"value, as in {{date: 2024-03-29}}. Got {given!r:.60}"
        )
    return range(int(found[1]) - 1, int(found[2] or found[1]))


def _having(place: int, values: Sequence[str]) -> Callable[[list[str]], Any]:
    either = "|".join(re.escape(value.strip()) for value in values)
    matches = re.compile(rf"\s*(?:{either})(?:{_TIME})?\s*", re.IGNORECASE).fullmatch
    return lambda cells: place < len(cells) and matches(cells[place])

"""A run's true error, round by round, and what it had spent by then."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from ..errors import listing
from ..numerics.arrays import Array
from ..verify.sample import Sample
from .tables import MOST_ROWS, thin

COLUMNS = ("round", "time", "error", "bytes", "gradient_calls")
_ERROR = COLUMNS.index("error")
_MOST_KEPT = 8_000_000  # numbers of estimates, 64 MB, beyond which the answer is sought at once
Reference = Callable[[], Array | None]  # the answer, if one is found


class Trace(Mapping[str, Array]):
    """The answer may take as long as the run. So a row holds its estimates until it is needed."""

    def __init__(self, reference: Reference, keeps_all: bool) -> None:
        self.is_outdated = False  # the game has changed, so the answer no longer holds
        self._reference: Reference | None = reference  # until it has been called
        self._answer: Array | None = None
        self._keeps_all = keeps_all
        self._rows: list[list[Any]] = []
        self._kept = 0
        self._arrays: dict[str, Array] = {}
        if keeps_all:
            self.resolve()

    def add(self, sample: Sample) -> None:
        error: Any = math.nan
        if self._reference is None and not self.is_outdated:
            error = self._error(sample.estimates)
        elif not self.is_outdated:
            error = self._distinct(sample.estimates)
        _, size, calls = sample.spent
        self._rows.append([sample.round, round(sample.time, 6), error, size, calls])
        self._arrays = {}
        if self._kept > _MOST_KEPT:
            self.resolve()
        if len(self._rows) > MOST_ROWS and not self._keeps_all:
            thin(self._rows)
            self._kept = sum(np.size(row[_ERROR]) for row in self._rows)

    def _distinct(self, estimates: Array) -> Array:
        """In a large game, neighbours often have the same x, and keep it for many rounds."""
        found = estimates[np.append(True, (estimates[1:] != estimates[:-1]).any(axis=1))]
        if self._rows and np.array_equal(found, last := self._rows[-1][_ERROR]):
            return last
        self._kept += found.size
        return found

    def resolve(self) -> None:
        if self._reference is not None:
            self._answer, self._reference = self._reference(), None
            for row in self._rows:
                if isinstance(row[_ERROR], np.ndarray):
                    row[_ERROR] = self._error(row[_ERROR])

    def rows(self, start: int = 0) -> list[list[Any]]:
        """An error that is not known, or not yet, is None."""
        return [
            [None if isinstance(v, np.ndarray) or math.isnan(v) else v for v in row]
            for row in self._rows[start:]
        ]

    def holes(self) -> str:
        """In words, the rounds that it should have and lacks."""
        rounds = sorted({-1, *(row[0] for row in self._rows)}) if self._keeps_all else []
        spans = [(a + 1, b - 1) for a, b in pairwise(rounds) if b > a + 1]
        named = listing(str(a) if a == b else f"{a} to {b}" for a, b in spans)
        return f"The trace lacks rounds {named}, whose reports did not all arrive." * bool(spans)

    def _error(self, estimates: Array) -> float:
        if self._answer is None:
            return math.nan
        with np.errstate(all="ignore"):
            return float(np.linalg.norm(estimates - self._answer, axis=1).max())

    def __getitem__(self, key: str) -> Array:
        if key == "error":
            self.resolve()
        if key not in self._arrays:
            place = dict(zip(COLUMNS, range(len(COLUMNS)), strict=True))[key]
            self._arrays[key] = np.array([row[place] for row in self._rows])
        return self._arrays[key]

    def __iter__(self) -> Iterator[str]:
        return iter(COLUMNS)

    def __len__(self) -> int:
        return len(COLUMNS)

    def __repr__(self) -> str:
        return repr(dict(self))

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy or a pickle is a dict, and does not hold on to the game."""
        return dict, (dict(self),)

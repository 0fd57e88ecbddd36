"""What a plant reports of each step, and the run folder's file of that."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import ScenarioError
from ..numerics.arrays import Array
from .tables import read_name, read_numbers, read_rows, spreadsheet_text

PLANT = "plant.csv"
COLUMNS = ("step", "quantity", "name", "entry", "value")
POSITION, LIMIT, TOTAL = "position", "limit", "total"  # these are drawn in ways of their own


class Reading(NamedTuple):
    quantity: str
    name: str  # empty for the plant's own clock
    entry: int
    value: float


def flatten(given: Any) -> list[Reading]:
    """Of what `act` returns."""
    try:
        return [
            Reading(str(quantity), str(name), entry, float(value))
            for quantity, named in given.items()
            for name, values in (named if isinstance(named, Mapping) else {"": named}).items()
            for entry, value in enumerate(np.ravel(values))
        ]
    except (AttributeError, TypeError, ValueError):
        wanted = 'numbers by quantity and name, such as {"Load (kW)": {"total": 3}}'
        raise ScenarioError(f"act must return {wanted}; got {given!r:.60}") from None


def as_rows(step: int, readings: list[Reading]) -> list[list[Any]]:
    return [
        [step, spreadsheet_text(quantity), spreadsheet_text(name), entry, f"{value:.10g}"]
        for quantity, name, entry, value in readings
    ]


def read_readings(folder: Path) -> dict[str, dict[str, Array]]:
    """By quantity and name: a row for each step, with its number and then the entries."""
    found: dict[str, dict[str, dict[int, list[float]]]] = defaultdict(dict)
    for step, quantity, name, _, value in read_rows(folder / PLANT):
        rows = found[read_name(quantity)].setdefault(read_name(name), {})
        rows.setdefault(int(step), [float(step)]).extend(read_numbers([value]))
    return {
        quantity: {name: _whole(list(rows.values())) for name, rows in named.items()}
        for quantity, named in found.items()
    }


def _whole(rows: list[list[float]]) -> Array:
    """A kill can leave a last step with only some of its entries."""
    return np.array([row for row in rows if len(row) == len(rows[0])])

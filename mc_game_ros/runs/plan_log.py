"""Reads the plans of a run folder into arrays."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..numerics.arrays import Array
from .plan_files import LIMITS, PLANS, PRICES
from .tables import read_name, read_numbers, read_rows

_Cells = dict[tuple[int, int], float]  # by row and column


@dataclass(frozen=True, eq=False)
class PlanLog:
    """Each array has a row for each of `steps`, and NaN for what the folder lacks.

    Of a step that was solved more than once, it has the last plan.
    """

    steps: Array  # rising
    times: Array
    own: dict[str, Array]  # by agent; a column for each entry
    seconds: dict[str, Array]  # by agent
    late: dict[str, Array]  # by agent; true or false
    decisions: dict[str, Array]  # by cluster; a column for each entry
    prices: dict[str, Array]
    limits: dict[str, Array]  # by key, such as b_ub or total.upper; a column for each entry
    uses: dict[str, Array]
    multipliers: dict[str, Array]


def read_plans(folder: Path) -> PlanLog | None:
    """None if the run had no plan. Raises ValueError if a file is damaged."""
    rows = read_rows(folder / PLANS)
    if not rows:
        return None
    serials = {int(step): serial for step, serial, *_ in rows}
    steps = sorted(serials)
    places = {serials[step]: place for place, step in enumerate(steps)}
    times = np.zeros(len(steps))
    found: dict[str, _Cells] = defaultdict(dict)
    for _, serial, time, agent, *cells in rows:
        if (place := places.get(serial)) is not None:
            times[place] = float(time)
            numbers = read_numbers(list(filter(None, cells)))
            found[read_name(agent)] |= {(place, k): each for k, each in enumerate(numbers)}
    agents = {name: _array(cells, len(steps)) for name, cells in found.items()}
    decisions, prices = _by_entry(folder / PRICES, places, 2)
    limits, uses, multipliers = _by_entry(folder / LIMITS, places, 3)
    return PlanLog(
        np.array(steps),
        times,
        {name: table[:, 2:] for name, table in agents.items()},
        {name: table[:, 0] for name, table in agents.items()},
        {name: table[:, 1] == 1 for name, table in agents.items()},
        decisions,
        prices,
        limits,
        uses,
        multipliers,
    )


def _by_entry(path: Path, places: dict[str, int], count: int) -> list[dict[str, Array]]:
    """Of a file whose rows have a name, an entry, and `count` figures: the arrays of each."""
    figures: list[dict[str, _Cells]] = [defaultdict(dict) for _ in range(count)]
    for _, serial, name, entry, *cells in read_rows(path):
        if (place := places.get(serial)) is not None:
            for found, value in zip(figures, read_numbers(cells), strict=True):
                found[read_name(name)][place, int(entry)] = value
    return [{name: _array(cells, len(places)) for name, cells in each.items()} for each in figures]


def _array(cells: _Cells, height: int) -> Array:
    rows, columns = np.array(list(cells)).T
    table = np.full((height, columns.max() + 1), np.nan)
    table[rows, columns] = list(cells.values())
    return table

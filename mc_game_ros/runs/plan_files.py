"""The files of a run folder that follow a game's plans. plan_log.py reads them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..game.limits import shared_keys
from ..game.space import Space
from ..numerics.arrays import Array
from ..protocol.plans.plan import Plan, PlanRecord
from .tables import Table, spreadsheet_text

PLANS, PRICES, LIMITS = FILES = "plans.csv", "plan_prices.csv", "plan_limits.csv"
FUNCTIONS = "functions"  # in place of a limit's key
_COLUMNS = {
    PLANS: ("step", "serial", "time", "agent", "seconds", "late"),
    PRICES: ("step", "serial", "cluster", "entry", "decision", "price"),
    LIMITS: ("step", "serial", "key", "entry", "limit", "use", "multiplier"),
}
_MOST_NUMBERS = 5_000_000  # in the three together, whose text is also in memory: about 100 MB
_FEWEST_PLANS = 100  # that are kept of a game whose plans are huge: a day of quarter hours

_Rows = list[list[Any]]


class HeardPlan(NamedTuple):
    """One plan, as far as its agents have told of it."""

    time: float  # when the first did
    records: Mapping[str, PlanRecord]  # by agent; at least one
    space: Space  # with the plan's own constraints, if `x` is given
    x: Array | None  # None if those are not known


class PlanFiles:
    """There are none before the first plan. All three keep the same plans."""

    def __init__(self) -> None:
        self.tables: dict[str, Table] = {}
        self._serial = 0  # the agents' own starts again when all of them do

    def add(self, heard: HeardPlan) -> None:
        plan = next(iter(heard.records.values())).plan
        found = {PLANS: _shares(heard), PRICES: _prices(heard), LIMITS: _limits(heard, plan)}
        if not self.tables:
            numbers = sum(len(row) for rows in found.values() for row in rows)
            most = max(_FEWEST_PLANS, _MOST_NUMBERS // numbers)
            self.tables = {name: Table(columns, most) for name, columns in _COLUMNS.items()}
        width = max(len(record.plan.own) for record in heard.records.values())
        self.tables[PLANS].widen([*_COLUMNS[PLANS], *(f"own{entry}" for entry in range(width))])
        for name, rows in found.items():
            self.tables[name].add([[plan.step, self._serial, *row] for row in rows])
        self._serial += 1


def _shares(heard: HeardPlan) -> _Rows:
    time = round(heard.time, 3)
    return [
        [time, spreadsheet_text(name), round(seconds, 4), int(name in plan.late), *_spelt(plan.own)]
        for name, (plan, _, seconds, *_) in heard.records.items()
    ]


def _prices(heard: HeardPlan) -> _Rows:
    plans = {heard.space.cluster_of[name].name: each.plan for name, each in heard.records.items()}
    return [
        [spreadsheet_text(cluster), entry, *values]
        for cluster, plan in plans.items()
        for entry, values in enumerate(zip(_spelt(plan.decision), _spelt(plan.price), strict=True))
    ]


def _limits(heard: HeardPlan, plan: Plan) -> _Rows:
    space = heard.space
    if heard.x is None:
        return []
    matrix, ends = space.shared_rows
    named = shared_keys(space)
    signs = np.array([-1 if key == "total.lower" else 1 for key, _ in named])
    multipliers = _spelt(plan.multipliers)
    figures = _spelt(signs * ends), _spelt(signs * (matrix @ heard.x)), multipliers
    rows = [[*name, *row] for name, *row in zip(named, *figures, strict=False)]
    return rows + [[FUNCTIONS, k, "", "", each] for k, each in enumerate(multipliers[len(rows) :])]


def _spelt(values: Array) -> list[str]:
    """A spreadsheet has no infinity."""
    return [f"{value + 0.0:.10g}" if math.isfinite(value) else "" for value in values.tolist()]

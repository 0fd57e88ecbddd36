"""Which samples of a run are logged, and where to.

A row's Nash gap needs a best response from each cluster, so rows thin out as a run goes on.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from ..game.space import Space
from ..methods.mode import ASYNC, LOCKSTEP
from ..scenario.scenario import Scenario
from ..verify.sample import Sample
from .run_folder import COLUMNS, RunFolder
from .trace import Reference, Trace

# The ratio of the rounds of two rows. The dearer a row, the fewer: 1.04 gives 60 to a decade. In
# async mode an event may come at any round, and the plot should still show it.
_GROWTH = {LOCKSTEP: 1.04, ASYNC: 1.01}
_COSTLY_GROWTH, _HEAVY_GROWTH = 1.25, 2.0
_COSTLY_ESTIMATES = 2000  # numbers in a sample, from which writing them costs more than the gap
_HEAVY_CALLS = 1000  # of the costs, for one gradient of each: a gap then takes seconds
_HEAVY_MEMBERS = 100  # of sums, each of whose problems a gap solves again
_HEAVY_ENTRIES = 500  # of x: the dense algebra of a gap then takes seconds
# With constraints, a gap in more entries than this would take much of a live monitor's time.
_LARGE, _RARER = 50, 10
_OPEN_PERIOD = 0.2  # seconds


class Row(NamedTuple):
    round: int
    time: float
    nash_gap: float | None
    residual: float
    consensus_error: float
    residual_is_estimate: int
    plan: int | None = None  # the step of the plan that was measured

    @property
    def label(self) -> str:
        return f"round {self.round:,}" if self.plan is None else f"plan {self.plan}"


class MetricsLog:
    """A row also comes every `period` seconds. If the game `is_heavy`, only the last has a gap.

    With `record: all`, the rounds between those rows are logged too, with no gap.
    """

    def __init__(
        self,
        scenario: Scenario,
        folder: RunFolder | None,
        on_row: Callable[[Row], None] | None,
        period: float,
        reference: Reference | None,
    ) -> None:
        game = scenario.game
        space = game.space
        self.last: Sample | None = None
        self.has_rows = folder is not None or on_row is not None  # which take calls of the costs
        self._is_on = self.has_rows or reference is not None
        self.records_all = scenario.algorithm.records_all and self._is_on
        self.trace = Trace(reference or (lambda: None), self.records_all)
        self._last_due: Sample | None = None
        has_many_calls = game.is_numerical and game.gradient_calls > _HEAVY_CALLS
        self.is_heavy = has_many_calls
        self.is_heavy |= sum(len(cluster.agents) for cluster in space.sums) > _HEAVY_MEMBERS
        self.is_heavy |= space.size > _HEAVY_ENTRIES and not (
            game.is_affine and space.region.is_free
        )
        self.wants_gaps = folder is not None and not self.is_heavy
        self._folder = folder
        self._on_row = on_row
        self._least_period = period
        is_constrained = _is_constrained(space)
        if scenario.algorithm.open:  # whose log is to show each change
            period, is_constrained = min(period, _OPEN_PERIOD), False
        self._period = period * (_RARER if is_constrained and space.size > _LARGE else 1)
        self._growth = _GROWTH[scenario.algorithm.mode]
        if has_many_calls:
            self._growth = _HEAVY_GROWTH
        elif (
            is_constrained
            or game.is_numerical
            or len(space.agents) * space.size > _COSTLY_ESTIMATES
        ):
            self._growth = _COSTLY_GROWTH

    def is_due(self, round_: int, time: float = -math.inf) -> bool:
        """Only a fresh sample passes its time, or a monitor that lags would log ever more."""
        if not self._is_on:
            return False
        last = self._last_due
        return (
            last is None or round_ > self._growth * last.round or time >= last.time + self._period
        )

    def plan_period(self, space: Space) -> float:
        """Seconds from the row of a plan to that of another. Each has a new game to measure."""
        return self._least_period * (
            _RARER if _is_constrained(space) and space.size > _LARGE else 1
        )

    def write(self, row: Row | None, sample: Sample, is_due: bool = True) -> None:
        self.last = sample
        self._last_due = sample if is_due else self._last_due
        self.trace.add(sample)
        if row is None:
            return
        if self._folder is not None:
            if self.records_all:
                self._folder.add_trace(self.trace.rows(-1))
            self._folder.add(row[: len(COLUMNS)], sample, is_extra=not is_due, plan=row.plan)
        if self._on_row is not None:
            self._on_row(row)

    def flush(self) -> None:
        if self.records_all and self._folder is not None:
            self._folder.save()

    def finish(self, may_solve: bool) -> None:
        if self._folder is not None and not self.records_all:
            if may_solve and not self.is_heavy:
                self.trace.resolve()
            self._folder.add_trace(self.trace.rows())


def _is_constrained(space: Space) -> bool:
    return bool(space.feasible.rows or space.sums or not space.region.is_polytope)

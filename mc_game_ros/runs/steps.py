"""Adds up what the agents have spent, and makes rounds of the steps of async agents."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array
from ..protocol.reports import Report
from ..scenario.scenario import Scenario
from ..verify.sample import Spent

_FAR_BEHIND = 0.5  # of the round: agents with fewer steps would take too long to catch up


class Moment(NamedTuple):
    """A round between two samples."""

    round: int
    time: float
    agents: Sequence[str]
    estimates: Array
    spent: Spent


def total(counts: Sequence[Array]) -> Spent:
    return Spent(*map(int, np.sum(counts, axis=0)))


class Spending:
    """What each agent has spent so far. One whose process restarts counts from zero again."""

    def __init__(self) -> None:
        self.by_agent: dict[str, Array] = {}
        self._earlier: dict[str, Array] = {}  # in its former processes

    def take(self, report: Report) -> Array:
        """Returns a row for each of its tallies."""
        name = report.agent
        counts = np.array(report.tallies)[:, 1:]
        rows = counts + self._earlier.get(name, 0)
        if (rows[-1] < self.by_agent.get(name, 0)).any():
            self._earlier[name] = self.by_agent[name]
            rows = counts + self._earlier[name]
        self.by_agent[name] = rows[-1]
        return rows


class _Step(NamedTuple):
    time: float  # on the agent's clock
    round: int
    x: Array | None  # None from where a report is lost
    spent: Array


@dataclass
class _Walker:
    steps: deque[_Step] = field(default_factory=deque)  # that are in no round yet
    present: _Step | None = None
    last: _Step | None = None
    offset: float = math.inf  # from its clock to the driver's, by its quickest report
    began: float = math.inf  # the time of its first step, on its clock


class Steps:
    """A round of async mode is the last moment before any agent takes its next-numbered step."""

    def __init__(
        self, scenario: Scenario, spending: Spending, agents: Sequence[str], now: float
    ) -> None:
        self._walkers = {name: _Walker() for name in agents}
        self._spent = dict(spending.by_agent)
        self._silence = scenario.algorithm.suspect_after
        self._awaited = {name for name in agents if not scenario.network.starts_late(name)}
        self._awaited_until = now + scenario.algorithm.stall_after
        self.start = math.inf  # of the first step of all, on the driver's clock
        self._round = -1
        self._time = self._began = -math.inf  # of the last step, and of the round

    def take(self, report: Report, spent: Array, now: float) -> None:
        if (walker := self._walkers.get(report.agent)) is None:
            return
        self._awaited.discard(report.agent)
        first, last = report.round - len(spent) + 1, walker.last
        rows = enumerate(zip(report.tallies, report.estimates, spent, strict=True), first)
        steps = [_Step(tally[0], round_, x, counts) for round_, (tally, x, counts) in rows]
        if last is not None and steps[-1][:2] == last[:2]:  # a busy agent repeats its report
            return
        if last is not None and steps[-1].time < last.time:  # its host has started again
            walker.steps.clear()
            walker.offset, walker.present, last = math.inf, None, None
        walker.offset = min(walker.offset, now - steps[-1].time)
        if last is None:
            walker.began = steps[0].time
        self.start = min(self.start, walker.began + walker.offset)
        if last is None and report.agent not in self._spent:
            walker.present = steps[0]._replace(x=None) if first else steps[0]
        elif last is not None and first > last.round + 1:
            walker.steps.append(last._replace(x=None))
        walker.steps += steps
        walker.last = steps[-1]

    def rounds(self, end: int, now: float, is_last: bool) -> Iterator[Moment]:
        """Those of which all is known, with times on the driver's clock. At the run's end, all up
        to the round of its last sample."""
        walkers = self._walkers
        heard = [w.last.time + w.offset for w in walkers.values() if w.last is not None]
        known = min((time for time in heard if now - time <= self._silence), default=math.inf)
        if self._awaited and now < self._awaited_until:
            known = -math.inf
        due = [
            (step.time + walker.offset, name)
            for name, walker in walkers.items()
            for step in walker.steps
            if is_last or step.time + walker.offset <= known
        ]
        for time, name in sorted(due):
            step = walkers[name].steps[0]
            if step.round > self._round:
                if is_last and self._round == end:
                    return
                if self._round >= 0 and (moment := self._moment()):
                    yield moment
                self._round, self._began = step.round, time
            walkers[name].present = walkers[name].steps.popleft()
            self._spent[name] = np.maximum(step.spent, self._spent.get(name, 0))
            self._time = max(self._time, time)
            if not step.round or time > self._began + self._silence:  # the leader may have gone
                most = max((each.round for each in self._present().values()), default=0)
                self._round = most if most < _FAR_BEHIND * self._round else self._round

    def _moment(self) -> Moment | None:
        present = self._present()
        if not present or any(step.x is None for step in present.values()):
            return None
        estimates = np.array([step.x for step in present.values()])
        spent = total(list(self._spent.values()))
        return Moment(self._round, self._time, list(present), estimates, spent)

    def _present(self) -> dict[str, _Step]:
        """The last step of each agent that has not fallen silent."""
        return {
            name: step
            for name, walker in self._walkers.items()
            if (step := walker.present)
            and (step.x is None or self._time - step.time - walker.offset <= self._silence)
        }

"""Gathers the agents' reports of each plan, and rebuilds the game that the plan answers.

Statements of health come too seldom for that, so a plan's reports have all that it takes.
"""

from __future__ import annotations

import contextlib
from collections import deque
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property

from ..errors import CostError, ScenarioError
from ..game.game import Game
from ..game.limits import with_limits
from ..game.space import Space
from ..protocol.plans.plan import PlanRecord
from ..protocol.plans.terms import Terms
from ..protocol.reports import Report
from ..scenario.scenario import Scenario
from ..verify.sample import Sample, Spent
from .plan_files import HeardPlan
from .samples import sample_of

_MOST_KNOWN = 200  # closed plans: more than a latched topic can bring again


@dataclass(eq=False)
class ReportedPlan:
    """Its cached members are for when no more reports will come."""

    scenario: Scenario
    time: float  # of its first report
    deadline: float  # for the others
    first: PlanRecord
    reports: dict[str, Report] = field(default_factory=dict)
    records: dict[str, PlanRecord] = field(default_factory=dict)
    excluded: Collection[str] = ()  # members of sums that have no part in any answer

    @property
    def is_whole(self) -> bool:
        return all(name in self.reports or name in self.excluded for name in self.first.players)

    @cached_property
    def terms(self) -> Terms | None:
        return next((each.terms for each in self.records.values() if each.terms is not None), None)

    @cached_property
    def space(self) -> Space | None:
        """With the plan's own constraints; None if those are not known."""
        with contextlib.suppress(ValueError, KeyError, TypeError, CostError):  # as no agent sends
            if self.terms is not None:
                space = self.terms.space(with_limits(self.scenario.game.space, self.first.limits))
                if all(len(r.multipliers) == space.shared_count for r in self.reports.values()):
                    return space
        return None

    @property
    def heard(self) -> HeardPlan:
        stated = self.scenario.game.space
        records = {name: self.records[name] for name in stated.agents if name in self.records}
        x = None if self.space is None else next(iter(self.reports.values())).estimates[-1]
        return HeardPlan(self.time, records, self.space or stated, x)

    def rebuild(self, spent: Spent) -> tuple[Sample, Game | None]:
        """This calls costs. The game has all the players' costs, or none if some are not known.

        Without the plan's constraints, or without a player's report, there is no game.
        """
        game = self._game(self.space) if self.space is not None and self.is_whole else None
        reports = [self.reports[name] for name in self.scenario.agents if name in self.reports]
        if game is None:
            reports = [r for r in reports if len(r.multipliers) == len(reports[0].multipliers)]
        absent = frozenset(self.scenario.agents).difference(self.first.players)
        knows_costs = bool(game and game.costs)
        sample = sample_of(
            reports, self.scenario, self.time, spent, absent, may_end=False, knows_costs=knows_costs
        )
        return sample, game

    def _game(self, space: Space) -> Game:
        assert self.terms is not None
        stated, costs = self.scenario.game.costs, {}
        changes = {name: r.params for name, r in self.records.items() if r.params is not None}
        if changes.keys() & stated.keys() == set(self.first.players):
            with contextlib.suppress(ScenarioError, CostError, ValueError):
                public = self.terms.public
                costs = {name: stated[name].with_params(changes[name], public) for name in changes}
        is_same = all(cost.revision == self.reports[name].revision for name, cost in costs.items())
        return Game(space, costs if is_same else {}).with_space(space)


class PlanReports:
    """A plan is *closed* once all its players have reported it, or its deadline has passed."""

    def __init__(self) -> None:
        self.excluded: set[str] = set()  # by their health
        self._open: dict[tuple[int, int], ReportedPlan] = {}  # by serial and step
        self._closed: deque[tuple[int, int]] = deque(maxlen=_MOST_KNOWN)

    def take(self, report: Report, scenario: Scenario, time: float) -> None:
        record = report.plan
        assert record is not None
        if (key := (record.serial, record.plan.step)) in self._closed:
            return
        deadline = time + scenario.algorithm.leave_after
        plan = self._open.setdefault(
            key, ReportedPlan(scenario, time, deadline, record, excluded=self.excluded)
        )
        plan.reports.setdefault(report.agent, report)
        plan.records.setdefault(report.agent, record)

    def excuse(self, seconds: float) -> None:
        for plan in self._open.values():
            plan.deadline += seconds

    def close(self, time: float) -> list[ReportedPlan]:
        """In the order in which they were first heard of."""
        closed = []
        for key, plan in list(self._open.items()):
            if not plan.is_whole and time < plan.deadline:
                break
            self._closed.append(key)
            closed.append(self._open.pop(key))
        return closed

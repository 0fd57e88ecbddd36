"""All that an async agent does about shares. With no guarded limit and no sum, that is nothing."""

from __future__ import annotations

import math
from collections.abc import Collection
from operator import is_

from ...game.graphs.topology import Edge
from ...game.space import Space
from ...methods.setup import Setup
from ...numerics.arrays import Array
from ...numerics.interior.program import Program
from ...reasons import Cause, Reason
from ..computation import Outcome
from ..memory import Memory
from ..snapshot import Handout, Standing
from .absence import LEASE, Absence, Presence
from .accounts import AccountBook
from .device import Device
from .electorate import Electorate
from .forecasts import Forecasts
from .guard import Guard, Wish
from .messages import NO_NOTICE, Notice, Term
from .reserve import Reserve
from .rows import Rows, guarded_rows
from .saving import Saver

# The method's reasons to withhold that leave an agent's last point as good as it was.
_NO_NEWS = {Cause.CUT_OFF, Cause.AWAITING_NEWS, Cause.AWAITING_FEASIBLE, Cause.NO_ANSWER}
_INFEASIBLE = {
    Cause.LIMITS_UNMET, Cause.CLUSTER_INFEASIBLE, Cause.SHARED_INFEASIBLE, Cause.LIMITS_INFEASIBLE,
}  # fmt: skip


class Allowance:
    """It outlasts the charters of an open game."""

    def __init__(self, setup: Setup, name: str, incarnation: int) -> None:
        self.for_x = self.for_y = NO_NOTICE
        self._name, self._author = name, incarnation
        self._book, self._forecasts, self._absence = (
            AccountBook(name),
            Forecasts(name),
            Absence(setup),
        )
        self.reserve = Reserve(setup, name, self._book, self._forecasts)
        self.electorate = Electorate(setup, name)
        self._saver = Saver(Memory(), setup, self._book, self._forecasts, self.electorate)
        self._guard: Guard | None = None  # from its first want on
        self._device_for: tuple[Rows, Program | None] | None = None
        self._notices: dict[Edge, Notice] = {}
        self._want: Array | None = None  # an ordinary agent's last
        self._presence: Presence | None = None
        self._counted: Term | None = None  # when the company was last set
        self._inputs: tuple[object, ...] = ()  # of the last review, if that changed nothing
        self._lapses_at = math.inf  # unless it steps again
        self.set_setup(setup)

    def resume(self, memory: Memory) -> None:
        if memory is not self._saver.memory:
            self._saver = Saver(memory, self._setup, self._book, self._forecasts, self.electorate)

    def set_setup(self, setup: Setup) -> None:
        """The charter has changed."""
        self._setup = self._absence.setup = self._saver.setup = self.electorate.setup = setup
        self._x: Array | None = None  # the method's last decision
        self.reserve.set_setup(setup)
        self._forecasts.heard.clear()
        self._notices.clear()
        self._set_space(setup.space)

    def is_needed(self, space: Space) -> bool:
        """With these limits, which are the newest."""
        if space is not self._space:
            self._set_space(space)
        return bool(self._rows or space.sums)

    @property
    def is_at_rest(self) -> bool:
        return self._rows is None or (self._guard is not None and self._guard.is_at_rest)

    def hear(self, edge: Edge, notice: Notice) -> None:
        if notice is self._notices.get(edge, NO_NOTICE):
            return
        self._notices[edge], self._inputs = notice, ()
        self._book.merge(notice.accounts, are_totals=edge.kind == "x")
        for term in notice.terms:
            self.electorate.merge(term)
        if edge.kind == "x":
            self._forecasts.merge_totals(notice.forecasts)
        else:
            self._forecasts.heard[edge.source] = notice.forecasts

    def note_goodbyes(self, names: Collection[str]) -> None:
        self._absence.goodbyes.update(names)

    def drop(self, agents: Collection[str], holders: Collection[str]) -> None:
        """Either may have been struck off the roster long ago."""
        self.electorate.drop(agents, self._absence.goodbyes)
        for name in holders:
            if name in self.reserve.silent:
                self.reserve.close(self._cluster, name)
            else:
                self.reserve.close(next(c for c in self._space.sums if c.name == name), None)
        self._inputs = ()

    def is_handed_over(self, leavers: Collection[str]) -> bool:
        """Whether the goodbye of these would hand the majority to those who stay."""
        if self._rows is None or self._presence is None:
            return False
        return self.electorate.is_handed_over(self._book.company, leavers)

    def leave(self, names: Collection[str]) -> None:
        """When it next starts, it holds no share for these, nor for any that had joined and were
        still heard: those who stay keep their accounts, and it would miss their goodbyes."""
        for name in self._setup.joined & self._absence.everyone:
            self._book.members.pop(name, None)
            self._forecasts.members.pop(name, None)
        for name in names if self._cluster.is_sum else ():
            self.reserve.close(self._cluster, name)
        self.electorate.remove(names)
        self.for_x = self.for_x._replace(terms=self._terms)
        if self._name in self._setup.joined:
            self.electorate.forget()
        if self._rows or self._space.sums:
            self._saver.save(math.inf, has_news=True)

    def review(
        self, presence: Presence, outcome: Outcome, basis: Space, now: float, is_step: bool
    ) -> None:
        """The `outcome` is for the limits of that `basis`. Frames follow, if it `is_step`."""
        book, forecasts, guard = self._book, self._forecasts, self._guard
        if guard is not None and now > self._lapses_at:
            guard.grant.void()
            self._inputs = ()
        if is_step:
            self._lapses_at = now + LEASE * self._setup.algorithm.leave_after
        if presence != self._presence or self.electorate.term is not self._counted:
            self._set_company(presence)
        program, x = outcome.cost.own, outcome.estimate
        inputs = program, x, outcome.contribution, outcome.obstacle, self._saver.memory.has_failed
        is_same = self._inputs and all(map(is_, inputs, self._inputs))
        if is_same and (guard is None or guard.is_at_rest) and not self._absence.is_timing(now):
            return self._saver.save(now, has_news=False)
        if self._rows is not None and book.is_agreed:
            self.electorate.confirm(book.company)
            if self.electorate.term is not self._counted:
                self._set_company(presence)
        revision, company = book.revision, book.company
        forecasts.review(self._cluster, company)
        silent, is_guarded = self.reserve.silent, self._rows is not None
        for each in self._absence.freed(
            company, self._cluster, silent, book.outdated(), now, is_guarded
        ):
            self.reserve.close(*each)
        self._x, wish = self._x if x is None else x, self._wish(outcome, basis)
        if self._rows is not None:
            self._review_guard(self._rows, program, wish, now, is_step)
        self.reserve.review(program, wish.want, x, bool(self._guard and self._guard.is_stopped))
        totals, members = book.notices()
        of_sums = tuple(each for _, each in sorted(forecasts.totals.items()))
        self.for_x = _unless_same(self.for_x, Notice(totals, of_sums, self._terms))
        of_members = forecasts.for_members(company)
        self.for_y = _unless_same(self.for_y, Notice(members, of_members, self._terms))
        self._saver.save(now, has_news=True, may_creep=not self._space.sums)
        self._inputs = inputs if revision == book.revision and is_step else ()

    def applied(self, standing: Standing, outcome: Outcome) -> Standing:
        """The method's standing, with an `own` within the allowance."""
        if self._rows is None and not outcome.shortfall:
            return standing
        guard, handout, reason = self._guard, standing.handout, standing.reason
        missed = *outcome.shortfall, *(guard.shortfall if guard else ())
        shortfall = tuple({each.name: each for each in missed}.values())
        is_heard = reason is None or reason.cause in {*_INFEASIBLE, Cause.AWAITING_FEASIBLE}
        if guard is not None and guard.is_stopped and is_heard:
            handout, reason = None, Reason.of(Cause.STOPPED, self._name, *shortfall)
        elif guard is not None and (point := guard.grant.point) is not None:
            x = handout.estimate if handout else outcome.x if self._x is None else self._x
            if reason is None or self._goes_on(guard, reason.cause):
                handout, reason = Handout(x, self._cluster.block, point), None
        elif self._rows is not None:
            cause = (
                Cause.AWAITING_DISKS if guard and guard.lacks_disks else Cause.AWAITING_ALLOWANCE
            )
            outvoted = self.electorate.outvoted
            reason = reason or (Reason.of(Cause.CUT_OFF, outvoted) if outvoted else Reason(cause))
            handout = None
        is_met = standing.is_settled and reason is None and bool(guard and guard.is_met)
        return standing._replace(
            handout=handout,
            reason=reason,
            is_settled=is_met and not shortfall,
            shortfall=shortfall,
            expires=self._lapses_at if guard and self._cluster.is_leased else math.inf,
        )

    @property
    def _terms(self) -> tuple[Term, ...]:
        return (self.electorate.term,) if self._book.is_in_use else ()

    def _set_company(self, presence: Presence) -> None:
        company, electorate = self._absence.company(presence), self.electorate
        if self._guard is not None and presence != self._presence:
            self._guard.retry()
        if self._rows is not None:
            electorate.count(company, self._absence.goodbyes)
            company = company._replace(is_cut_off=company.is_cut_off or bool(electorate.awaited))
        self._book.set_company(company, electorate.term)
        self._presence, self._counted, self._inputs = presence, electorate.term, ()

    def _goes_on(self, guard: Guard, cause: Cause) -> bool:
        """With its last point, though the method has no decision for the newest limits."""
        if cause in _INFEASIBLE and guard.shortfall:
            return True
        if self._cluster.is_sum and cause is Cause.AWAITING_FEASIBLE:
            return True
        return guard.is_relied_on and cause in _NO_NEWS | _INFEASIBLE

    def _set_space(self, space: Space) -> None:
        algorithm, self._space = self._setup.algorithm, space
        self._cluster = space.cluster_of[self._name]
        rows = guarded_rows(space, algorithm.open) if algorithm.is_guarded else {}
        self._rows = rows.get(self._cluster.name)
        self._presence, self._inputs = None, ()
        self._book.set_rows(rows, self._cluster, self._setup.fixed_loads)
        if not rows:
            self._guard, self.for_x, self.for_y = None, NO_NOTICE, NO_NOTICE
            self.reserve.set_setup(self._setup)

    def _wish(self, outcome: Outcome, basis: Space) -> Wish:
        is_current = self._cluster.is_sum or basis is self._space
        want = outcome.own(self._cluster) if is_current else None
        is_excluded = outcome.cost.is_excluded
        is_out = is_excluded or (want is None and outcome.obstacle is not None)
        return Wish(want, is_out, outcome.shortfall, outcome.is_done, is_excluded)

    def _review_guard(
        self, rows: Rows, program: Program | None, wish: Wish, now: float, is_step: bool
    ) -> None:
        want, guard, old = wish.want, self._guard, self._device_for
        if guard is None and want is None and not wish.is_out:
            return  # the others wait for its first account, and any old one counts on
        if guard is None or old != (rows, program):
            self._device_for, algorithm = (rows, program), self._setup.algorithm
            device = (
                Device(program, rows) if program else Device.of_share(self._space, self._name, rows)
            )
            if guard is None:
                guard = Guard(
                    self._name, self._author, self._book, device, algorithm, not self._space.sums
                )
            guard.set_device(device, old is not None and old[0].layout == rows.layout)
            self._guard, self._want = (
                guard,
                None if self._want is None else device.inside(self._want),
            )
        if program is None:  # an ordinary agent's last want stands while its method has none
            want = self._want = self._want if want is None else want
        wish = wish._replace(want=want, is_out=wish.is_out and want is None)
        guard.review(wish, self._space.places[self._name], now, is_step, self._saver.is_unsaved)
        if not self._book.is_behind:
            self._book.state_total(self._author, self._setup.joined)


def _unless_same(old: Notice, new: Notice) -> Notice:
    ids = [[id(each) for records in notice for each in records] for notice in (old, new)]
    return old if ids[0] == ids[1] else new

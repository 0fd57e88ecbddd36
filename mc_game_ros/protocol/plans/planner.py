"""Takes one agent through each agenda: taking it up, solving it, and adopting its answer."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...errors import CostError, ScenarioError
from ...game.cost import Cost
from ...game.given_gradient import check_start
from ...game.graphs.topology import Edge
from ...methods.base import BaseMethod, DivergedError
from ...methods.fixed import FixedMethod, Solution
from ...methods.newton.jacobians import JacobianCache
from ...methods.setup import Setup
from ...numerics.arrays import Array
from ...reasons import Cause, Reason
from ..allowances.reserve import Reserve
from ..asynchronous.live_limits import LiveLimits
from ..asynchronous.roster import Roster
from ..events import Task
from ..wording import explain
from .agenda_log import AgendaLog
from .coordinator import Coordinator
from .inputs import Inputs
from .messages import Agenda, Bulletin, Envelope, Stage
from .plan import Plan, PlanRecord
from .requests import Asked, Requests
from .solve import Solve
from .terms import Terms
from .values import START, terms_of


class Adoption(NamedTuple):
    """How an agenda has ended for this agent."""

    method: FixedMethod
    terms: Terms | None = None  # unless it has failed
    record: PlanRecord | None = None  # unless the agent has no part in the answer
    gradient_calls: int = 0


class Planner:
    def __init__(self, setup: Setup, cost: Cost, limits: LiveLimits, roster: Roster) -> None:
        self.log = AgendaLog(cost.agent.name)
        self.inputs = Inputs(cost, setup.space)
        self.requests = Requests(0)
        self.solve: Solve | None = None  # the last
        self._setup, self._name = setup, cost.agent.name
        self._limits, self._roster = limits, roster
        self._coordinator = Coordinator(setup, self._name, limits)
        self._jacobians = JacobianCache()
        self._heard: dict[str, dict[str, Envelope]] = {"x": {}, "y": {}}
        self._is_heard_of = self._is_start_checked = False
        self._taken = 0  # the ticket of the last agenda that it took up
        self._failure: Reason | None = None  # of its own cost, in that
        self._began: tuple[Terms, float, int] = Terms(), 0.0, 0  # with the time and calls so far
        self._answered: tuple[Agenda, Cost] | None = None

    @property
    def is_active(self) -> bool:
        """Whether the game has turned to plans."""
        return self._is_heard_of or self.log.agenda is not None or self.has_requests

    @property
    def has_requests(self) -> bool:
        return bool(self.requests.shown)

    @property
    def is_answered(self) -> bool:
        """Whether the last plan is that of the game as it stands."""
        if self._answered is None:
            return False
        agenda, cost = self._answered
        return (
            agenda.ticket == self.log.ticket
            and cost is self.inputs.cost
            and agenda.limit_values == self._limits.values
            and [player.name for player in agenda.players] == self._roster.present
        )

    def enrol(self, requests: Requests, is_private: bool) -> None:
        """Before its first step. The `requests` are its runner's."""
        self.requests = requests
        self.log.state(incarnation=requests.incarnation, is_private=is_private)

    def succeed(self, old: Planner) -> None:
        """Under an open game's next charter."""
        self.log.inherit(old.log, self._setup.space.places)
        self.inputs.params, self._taken, self._is_heard_of = old.inputs.params, old._taken, True
        self._is_start_checked = old._is_start_checked

    def hear(self, edge: Edge, message: Bulletin | Envelope) -> bool:
        """True if that is news."""
        is_news, self._is_heard_of = not self._is_heard_of, True
        if isinstance(message, Bulletin):
            is_news |= self.log.merge(message, self._setup.space.places)
            message = message.envelope
        heard = self._heard[edge.kind]
        if message.body is None or message == heard.get(edge.source):
            return is_news
        heard[edge.source] = message
        return is_news or (message.ticket == self.log.ticket and self.log.is_under_way)

    def hear_ys(self, ys: Mapping[str, Envelope]) -> None:
        """The newest of each member, by any way."""
        self._heard["y"] |= {source: y for source, y in ys.items() if y.body is not None}

    def ask(self, asked: Asked, x: Array) -> Task[None]:
        """Raises ScenarioError, and asks for nothing, if no plan could be made of that."""
        agenda, requests, values = self.log.agenda, self.requests, asked.request.values
        if asked.params or any(value.key != START for value in values):
            old = (value._replace(step=0) for value in (agenda.values if agenda else ()))
            waiting = (value for request in requests.shown for value in request.values)
            new = (value._replace(step=0) for value in (*waiting, *values))
            given = self._coordinator.stated.after(old, new)
            space = self._limits.space if values else None
            yield partial(self.inputs.try_out, {**requests.params, **asked.params}, given, space, x)
        requests.add(asked)

    def advance(
        self, leads: bool, is_stalled: bool, fixed: FixedMethod, reserve: Reserve, now: float
    ) -> Task[Adoption | CostError | None]:
        """As far as it can without news, or else to the next thing that its agent must know."""
        log, requests, began = self.log, self.requests, self.log.moves
        while True:
            moves = log.moves
            if log.own.done == log.ticket or requests.is_changed:
                log.state(requests=requests.show())
            log.close(self._roster.present)
            if leads:
                last, is_stalled = fixed.solution.point, is_stalled and log.moves == began
                self._coordinator.review(log, self._roster.present, last, is_stalled, now)
            if (agenda := log.agenda) is None:
                return None
            if agenda.ticket != self._taken or log.own.done != agenda.ticket:
                if found := (yield from self._play(agenda, fixed, reserve, now)):
                    return found
            elif self._setup.space.sums and log.is_under_way:  # others may still need it
                yield from self._solve(agenda)
            if log.moves == moves:
                return None

    def _play(
        self, agenda: Agenda, fixed: FixedMethod, reserve: Reserve, now: float
    ) -> Task[Adoption | CostError | None]:
        log, me = self.log, (self._name, self.requests.incarnation)
        player = next((each for each in agenda.players if each[:2] == me), None)
        is_playing = player is not None and agenda.game == self._setup.digest
        try:
            if agenda.ticket != self._taken:
                self._taken, self._failure = agenda.ticket, None
                if player is not None:
                    taken = self.requests.take(agenda.step, player.seen)
                    self.inputs.params = {**self.inputs.params, **taken}
                if is_playing and agenda.stage is Stage.OPEN:
                    yield from self._take_up(agenda, reserve, now)
            yield from self._solve(agenda)
        except (CostError, ScenarioError, DivergedError) as error:
            self.solve = None
            log.state(failed=agenda.ticket)
            if isinstance(error, ScenarioError):
                error = CostError(self._name, str(error))
            if isinstance(error, CostError) and not error.runaway:
                self._failure = Reason.of(Cause.COST_FAILS, error.at(f"plan {agenda.step}"))
                return error
        if log.agenda is not agenda:
            return None
        if agenda.stage is Stage.OPEN:
            if is_playing and agenda.author == self._name:
                self._conclude(agenda)
            return None
        solve = self.solve if self.solve and self.solve.ticket == agenda.ticket else None
        is_awaited = log.is_under_way and bool(self._setup.space.sums and agenda.answer)
        if solve and is_awaited and not solve.is_finished:
            return None
        found: Adoption | None = None
        if is_playing:
            found = yield partial(self._adoption, agenda, solve, fixed, now)
        log.state(done=agenda.ticket, requests=self.requests.show())
        return found

    def _take_up(self, agenda: Agenda, reserve: Reserve, now: float) -> Task[None]:
        terms, inputs, is_author = terms_of(agenda.values), self.inputs, agenda.author == self._name
        try:
            space = yield partial(inputs.space_of, agenda, terms, is_author)
        except ScenarioError as error:
            self.log.post(agenda._replace(stage=Stage.CONCLUDED, failure=str(error)))
            return
        setup = reserve.for_method(replace(self._setup, space=space))
        before, reserved = self.solve.method if self.solve else None, reserve.reserved

        def job() -> Solve:
            cost = inputs.play(terms).within(space.domain)
            if not self._is_start_checked:
                check_start([cost], agenda.start.x, setup.algorithm.tolerance)
                self._is_start_checked = True
            self._began = terms, now, cost.gradient_calls
            return Solve(agenda, setup, cost, reserved, self._jacobians, before)

        self.solve = yield job

    def _solve(self, agenda: Agenda) -> Task[None]:
        """A member of a sum has its part of an answer only from its method."""
        solve, heard = self.solve, self._heard
        is_over = agenda.stage is not Stage.OPEN and not (self._setup.space.sums and agenda.answer)
        if solve is None or solve.ticket != agenda.ticket or is_over:
            return
        if solve.is_restless or solve.is_news("x", heard["x"]) or solve.is_news("y", heard["y"]):
            yield partial(solve.step, dict(heard["x"]), dict(heard["y"]))

    def _conclude(self, agenda: Agenda) -> None:
        log, solve, over = self.log, self.solve, agenda._replace(stage=Stage.CONCLUDED)
        failed = [name for name, status in log.statuses.items() if status.failed == agenda.ticket]
        if failed or solve is None:
            log.post(over._replace(failure=explain(Reason.of(Cause.PLAYER_FAILED, failed))))
            return
        if (leader := solve.leader) is not None and leader.has_ended:
            self._coordinator.note_newton(not (leader.has_given_up or leader.has_measured_again))
        if leader is not None and leader.has_given_up:
            self._coordinator.without_newton(log, agenda)
        elif solve.is_finished:
            log.post(over._replace(answer=solve.answer()))
        elif why := solve.why_hopeless():
            log.post(over._replace(failure=explain(why)))

    def _adoption(
        self, agenda: Agenda, solve: Solve | None, fixed: FixedMethod, now: float
    ) -> Adoption:
        """A job."""
        is_out = solve is None or (bool(self._setup.space.sums) and not solve.is_finished)
        if agenda.answer is None or solve is None or is_out:
            why = Reason.of(Cause.PLAN_FAILED, agenda.step, agenda.failure)
            why = why if agenda.failure else Reason(Cause.AWAITING_PLAN)
            solution = fixed.solution._replace(obstacle=self._failure or why)
            same = FixedMethod(fixed.setup, fixed.cost, solution, self._roster.absent)
            same.suspect = fixed.suspect
            return Adoption(same)
        terms, began_at, calls = self._began
        old, self._answered = solve.method, (agenda, self.inputs.cost)
        new = FixedMethod(old.setup, old.cost, Solution.of(old, *agenda.answer), solve.absent)
        plan, players = _plan(new, agenda), tuple(player.name for player in agenda.players)
        game = terms, players, agenda.limit_values, old.cost.changes
        record = None if plan is None else PlanRecord(plan, agenda.ticket, now - began_at, *game)
        return Adoption(new, terms, record, old.cost.gradient_calls - calls)


def _plan(method: BaseMethod[Any, Any], agenda: Agenda) -> Plan | None:
    if (x := method.decision()) is None:
        return None
    cluster, space, multipliers = method.cluster, method.setup.space, method.multipliers()
    decision = x[cluster.block]
    if (member := method.contribution()) is not None:
        own, price = member.decision, member.price
    else:
        rows = space.shared_rows[0]
        if space.shared_convex:
            rows = np.vstack([rows, space.shared_convex.jacobian(x)])
        own, price = decision[cluster.share(method.name)], multipliers @ rows[:, cluster.block]
    return Plan(agenda.step, own, decision, price, multipliers, agenda.late)

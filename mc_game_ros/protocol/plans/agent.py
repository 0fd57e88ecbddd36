"""An agent of a live game. From the first request that it hears of, it makes plans."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from functools import partial
from typing import Any

import numpy as np

from ...errors import CostError
from ...game.cost import Cost
from ...game.graphs.topology import Edge
from ...game.space import Space
from ...methods.base import BaseMethod
from ...methods.fixed import FixedMethod, Solution
from ...methods.setup import Setup
from ...numerics.polytope import FEASIBILITY_TOLERANCE
from ...reasons import Cause, Reason
from ..allowances.messages import Notice
from ..asynchronous.agent import AsyncAgent
from ..asynchronous.live_limits import Author
from ..changes import Record
from ..codec.async_frames import Repetition
from ..events import Sends, Task
from ..memory import Memory
from ..messages import Header, XFrame, YFrame, YMessage
from ..snapshot import Standing
from .dispatch import Dispatch
from .messages import Bulletin, Envelope
from .plan import PlanRecord
from .planner import Adoption, Planner
from .requests import Asked
from .saving import Saver
from .spaces import Spaces
from .terms import Terms

_REVISION = 2.0**-16  # frames between two beats count in the fraction of their sequence numbers
_URGENT = 30  # steps after a new plan or limit, in which allowances as a rule come to meet it
_SOLVING_GAP = 3.0  # lost beats to allow for while solving, as news repeats the last heartbeat too


class PlanningAgent(AsyncAgent):
    """Until then it is an `AsyncAgent`, and sends the very same frames."""

    def __init__(
        self, method: BaseMethod[Any, Any], incarnation: int, now: float, hands_out: bool = False
    ) -> None:
        super().__init__(method, incarnation, now, hands_out)
        self.planner = Planner(self.setup, method.cost, self.limits, self.roster)
        self._dispatch = Dispatch(self.setup, self.name, self.planner.log, self.roster, now)
        self._saver = Saver(self.memory)
        self._fixed: FixedMethod | None = None  # its method, once it makes plans
        self._plan: PlanRecord | None = None
        self._terms = Terms()  # of the fixed answer
        self._spaces = Spaces()
        self._has_news = self._is_stirred = False  # for the planner; for a beat
        self._notices: dict[Edge, Notice] = {}
        self._beaten: tuple[object, ...] = ()  # what the last beat said of limits and allowances
        self._revision = 0
        self._lost: dict[Edge, int] = {}  # each port's count
        self._lost_at = self._refreshed_at = self._regrouped_at = -math.inf

    @property
    def has_plans(self) -> bool:
        return self._fixed is not None

    @property
    def cost(self) -> Cost:
        return super().cost if self._fixed is None else self.planner.inputs.cost

    @property
    def is_step_due(self) -> bool:
        return self._has_news

    def resume(self, memory: Memory, author: Author, news: Record | None = None) -> None:
        super().resume(memory, author, news)
        self._saver = Saver(memory)
        if self.planner.log.agenda is None and (agenda := self._saver.restored()):
            self.planner.log.post(agenda)

    def succeed(self, old: AsyncAgent, heard_at: Mapping[str, float], goes_on: bool) -> None:
        super().succeed(old, heard_at, goes_on)
        if isinstance(old, PlanningAgent) and old._fixed is not None:
            self.planner.succeed(old.planner)
            self._plan, self._terms, last = old._plan, old._terms, old._fixed.solution
            known = {key: getattr(last, key) for key in ("obstacle", "contribution", "shortfall")}
            self._follow(self._frozen(self._spaces.setup(self.setup, self._terms), **known))
            self.outcome = self.computation.outcome(goes_on)

    def replan(self, asked: Asked, now: float) -> Task[Sends]:
        """Raises ScenarioError, and asks for nothing, if no plan could be made of that."""
        if self._fixed is None:
            self.planner.inputs.cost = self.cost
        yield from self.planner.ask(asked, self.outcome.x)
        return (yield from self.step(now))

    def set_cost(self, cost: Cost) -> Task[None]:
        if self._fixed is None:
            return (yield from super().set_cost(cost))
        yield partial(self.computation.check_cost, cost)
        self.planner.inputs.cost = cost
        self.unsettle()

    def step(self, now: float) -> Task[Sends]:
        planner, self._has_news = self.planner, False
        if not planner.is_active:
            return ()
        if self._fixed is None:
            waiting = Reason(Cause.AWAITING_PLAN) if self._reason_to_withhold() else None
            self._follow((yield partial(self._frozen, self.setup, obstacle=waiting)))
            planner.inputs.cost, self._is_stirred = self.outcome.cost, True
            yield from self._refresh(now)
        assert self._fixed is not None
        if self._is_behind and self.limits.space is not self.setup.space:
            yield from self._refresh(now)
        is_ready = self.roster.has_heard_all and not self.is_waiting
        leads = is_ready and self._dispatch.routes.coordinator == self.name
        ys = {source: y.of_method for source, y in self.inbox.relay.messages.items()}
        planner.hear_ys({s: y for s, y in ys.items() if isinstance(y, Envelope)})
        moved = planner.log.moves
        reserve = self.allowance.reserve
        while found := (
            yield from planner.advance(leads, self._dispatch.floods, self._fixed, reserve, now)
        ):
            if isinstance(found, CostError):
                self._fixed.suspect = planner.inputs.cost
                self._fail(found)
            else:
                yield from self._adopt(found, now)
        self._dispatch.solve = planner.solve
        if moved != planner.log.moves:
            self._note_news(now)
        return self._encode(self._dispatch.news(now), Repetition.IDLE)

    def tick(self, now: float) -> Task[Sends]:
        if not self.planner.is_active:
            return (yield from super().tick(now))
        dispatch = self._dispatch
        sends = list((yield from self.step(now)) if self._needs_step else ())
        if self._is_beat_due(now):
            self._is_stirred = False
            sends += yield from super().tick(now)
            most = _SOLVING_GAP if self.planner.log.is_under_way else math.inf
            self.cadence.allow_for(min(self.inbox.longest_gap, most))
            self._saver.save(self.planner.log.agenda, now)
        elif dispatch.is_repeat_due(now, self._is_lossy):
            sends += self._encode(dispatch.news(now, is_repeat=True), Repetition.BUSY)
        return sends

    def leave(self, companions: Collection[str] = ()) -> Sends:
        self._saver.save(self.planner.log.agenda, math.inf)
        return super().leave(companions)

    def standing(self) -> Standing:
        return super().standing()._replace(plan=self._plan)

    @property
    def _needs_step(self) -> bool:
        """Though no frame has brought news: a wait may be over, or someone may have been lost."""
        return self._fixed is None or self._dispatch.is_busy or self.planner.has_requests

    @property
    def _is_idle(self) -> bool:
        """An answer that is outdated never settles, and needs no more steps than one that has."""
        if self._fixed is None:
            return super()._is_idle and not self.planner.is_active
        is_quiet = self._rest > self.setup.algorithm.leave_after / 2 and not self._is_restless
        return not self._dispatch.is_busy and (super()._is_idle or is_quiet)

    @property
    def _is_lossy(self) -> bool:
        """With plans, frames are too few for a count of them to tell when losses have ended."""
        if self._fixed is None:
            return super()._is_lossy
        return self.cadence.beat_at < self._lost_at + self.setup.algorithm.leave_after

    @property
    def _rest(self) -> float:
        """Seconds since the last news of a plan."""
        return self.cadence.beat_at - self._dispatch.news_at

    @property
    def _is_ripe(self) -> bool:
        """Whether the answer has stood long enough to be worth the checks that `settled` needs."""
        return self._rest >= self.setup.algorithm.idle_period and not self._dispatch.is_busy

    @property
    def _is_restless(self) -> bool:
        """Whether something other than plans needs steps."""
        return self._is_in_doubt or self._is_trading

    @property
    def _is_in_doubt(self) -> bool:
        """Of the limits, its cost or who is there. One who is heard again is news to spread too."""
        has_regrouped = (
            self.cadence.beat_at < self._regrouped_at + self.setup.algorithm.suspect_after
        )
        has_news = self._is_behind or has_regrouped
        return has_news or self.is_stale or bool(self.error or self.roster.suspected)

    @property
    def _is_trading(self) -> bool:
        said = self.limits.record, self.allowance.for_x, self.allowance.for_y
        is_said = list(map(id, said)) == list(map(id, self._beaten))
        return self._is_stirred or not (is_said and self.allowance.is_at_rest)

    def _is_beat_due(self, now: float) -> bool:
        is_flooding = self._dispatch.is_flood_due(now, self.cadence.beat_at)
        # Allowances may trade for thousands of steps towards the last plan, and starve the next.
        is_urgent = now < self._refreshed_at + _URGENT * self.cadence.busy_period
        may_trade = is_urgent or not self.planner.log.is_under_way
        is_wanted = self._is_ripe or self._is_in_doubt or (may_trade and self._is_trading)
        return is_flooding or is_wanted or self.cadence.is_pulse_due(now)

    def _regroup(self) -> None:
        super()._regroup()
        self._regrouped_at = self.cadence.beat_at

    def _note_news(self, now: float) -> None:
        self._dispatch.news_at = now
        self.unsettle()

    def _take(self, edge: Edge, frame: XFrame | YFrame, now: float) -> None:
        super()._take(edge, frame, now)
        message = frame.message if isinstance(frame, XFrame) else frame.message.of_method
        if not isinstance(message, (Bulletin, Envelope)):
            return
        if (lost := self.ports[edge].lost) > self._lost.setdefault(edge, lost):
            self._lost[edge], self._lost_at = lost, now
        if frame.notice is not self._notices.get(edge):
            self._notices[edge], self._is_stirred = frame.notice, True
        if self.planner.hear(edge, message):
            self._has_news = True
            self._note_news(now)
        self._has_news |= self.limits.has_updates

    def _frozen(self, setup: Setup, **known: Any) -> FixedMethod:
        """A job: what its method has at present, but for what is `known` of the solution."""
        method = self.computation.method
        point = method.warm_start(np.zeros(len(method.x), dtype=bool))
        solution = Solution.of(method, point, np.zeros(setup.space.shared_count))
        return FixedMethod(setup, method.cost, solution._replace(**known), self.absent)

    def _follow(self, fixed: FixedMethod) -> None:
        self._fixed = fixed
        self.computation.follow(fixed)

    def _adopt(self, adoption: Adoption, now: float) -> Task[None]:
        if adoption.terms is not None:  # its coordinator had heard all
            self.roster.has_heard_all = True
            self._review_staleness(hears_any=True)
        self._terms = adoption.terms or self._terms
        self._follow(adoption.method)
        self.ledger.gradient_calls += adoption.gradient_calls
        self.cadence.note_report(-math.inf)
        self._note_news(now)
        yield from self._refresh(now, adoption.record)

    def _refresh(self, now: float, plan: PlanRecord | None = None) -> Task[None]:
        """Hand out the fixed answer, within the newest limits."""
        self._refreshed_at = now
        if (yield from self._step(({}, {}), now)):
            self._plan = plan or self._plan
            self._allot()
            self._record(False, now)

    def _step(
        self, messages: tuple[Mapping[str, Any], Mapping[str, YMessage]], now: float
    ) -> Task[bool]:
        xs, ys = messages
        if self._fixed is None:  # it has heard of plans since this tick began
            xs = {source: x for source, x in xs.items() if not isinstance(x, Bulletin)}
            ys = {source: y for source, y in ys.items() if not isinstance(y.of_method, Envelope)}
        else:
            own = Envelope(self.planner.log.ticket, None)
            xs, ys = {}, {source: y for source, y in ys.items() if y.of_method == own}
            self._fixed.is_current = self._is_ripe and self.planner.is_answered
        return super()._step((xs, ys), now)

    def _record(self, has_stepped: bool, now: float) -> None:
        if self._new_report is not None:
            self._new_report.plan = self._plan
        super()._record(has_stepped, now)

    def _setup_for_method(self) -> Setup:
        if self._fixed is None:
            return super()._setup_for_method()
        return self._spaces.setup(self.setup, self._terms)

    def _guarded(self, space: Space) -> Space:
        return self._spaces.guarded(space, self._terms)

    def _is_estimate_valid(self) -> bool:
        """A plan stays good while others come and go, and allowances see to new shared limits."""
        if self._fixed is None:
            return super()._is_estimate_valid()
        estimate, space = self.outcome.estimate, self.limits.space
        if estimate is None:
            return False
        return space.clusters == self._basis[2].space.clusters or space.local.contains(
            estimate, FEASIBILITY_TOLERANCE
        )

    def _frames(self) -> Sends:
        if self._fixed is None:
            return super()._frames()
        self._beaten = self.limits.record, self.allowance.for_x, self.allowance.for_y
        self._revision = 0
        return self._encode(self._dispatch.beat(), Repetition.BUSY)

    def _encode(
        self, messages: Mapping[Edge, Bulletin | Envelope], repetition: Repetition
    ) -> Sends:
        if not messages:
            return ()
        self._revision = min(self._revision + 1, int(1 / _REVISION) - 1)
        header = Header(self._heartbeat + self._revision * _REVISION, self._termination.count)
        repetition = Repetition.LOSSY if self._is_lossy else repetition
        check, sends = self.outcome.y_message.check, []
        for edge, message in messages.items():
            frame = (
                self._x_frame(header, message)
                if isinstance(message, Bulletin)
                else self._y_frame(header, YMessage(check, message))
            )
            sends.append((edge, self._codec.encode_for(edge, frame, repetition)))
        self.ledger.count(sends)
        return sends

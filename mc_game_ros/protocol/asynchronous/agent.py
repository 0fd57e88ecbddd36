"""`mode: async`: the agent steps on every tick, with the newest frame of each source."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from ...errors import CostError, ScenarioError, listing
from ...game.cost import Cost
from ...game.graphs.topology import Edge
from ...game.space import Space
from ...methods.base import BaseMethod, DivergedError, Reserved
from ...methods.setup import Setup
from ...numerics.arrays import Array
from ...numerics.polytope import FEASIBILITY_TOLERANCE
from ...reasons import Cause, Reason
from .. import drift
from ..agent import Agent
from ..allowances.absence import Presence
from ..allowances.allowance import Allowance
from ..changes import Record
from ..codec.async_frames import AsyncCodec, Repetition
from ..computation import Outcome
from ..events import Sends, Task
from ..memory import Memory
from ..messages import Drop, Header, XFrame, YFrame, YMessage
from ..port import Port
from ..reports import Report, Tally
from ..snapshot import AwaitedEdge, Standing, State
from .cadence import Cadence
from .inbox import Inbox
from .live_limits import Author, LiveLimits, Message
from .membership import Membership
from .pace import SLOW, Pace
from .roster import Roster

_LOSSY = 1.5  # a gap: one lost frame counts for the next 300


class _Order(NamedTuple):
    """What one tick asks of the computation."""

    setup: Setup
    reserved: Reserved
    messages: tuple[Mapping[str, Any], Mapping[str, YMessage]] | None  # None: take no step
    may_converge: bool
    hands_out: bool
    report: tuple[int, float] | None  # its round and time, if one is due


class AsyncAgent(Agent):
    def __init__(
        self, method: BaseMethod[Any, Any], incarnation: int, now: float, hands_out: bool = False
    ) -> None:
        super().__init__(method, incarnation, hands_out)
        setup, name = self.setup, self.name
        self.membership = Membership(setup.space.places, name, setup.algorithm, now)
        self.membership.strike(setup.gone)
        self.roster = Roster(setup, self.membership)
        self.inbox = Inbox(setup, name, self.ports, self.membership)
        self.limits = LiveLimits(setup.space, name)
        self.memory = Memory()  # the runner's, once it has resumed
        self.allowance = Allowance(setup, name, incarnation)
        self.cadence = Cadence(setup, name, now)
        self.pace = Pace(setup.space.agents)
        self.is_stale = True  # the decision lacks recent news from the cluster
        self.began_at = self._waits_until = now
        self._goes_on = False  # from a predecessor's decision, before it has heard everyone
        self._codec = AsyncCodec(setup, name, incarnation, self._termination.full)
        self._heartbeat = 0
        self._reserved = self.allowance.reserve.reserved  # as the method was last told
        self._last_report: Report | None = None
        self._new_report: Report | None = None  # it waits for the count of its step's frames
        self._unreported: list[tuple[Array, Tally]] = []  # steps, if all are recorded
        if setup.algorithm.records_all:
            self._unreported.append((method.x, self.ledger.tally(now)))
        self._basis = self._present_basis()  # of the outcome

    @property
    def absent(self) -> frozenset[str]:  # type: ignore[override]
        return self.roster.absent

    @property
    def period(self) -> float:
        period = self.cadence.period(self._is_idle)
        return min(period, drift.PERIOD) if self._watches_drift else period

    @property
    def rate(self) -> float:
        """Steps a second, while it has work; 0 while it idles."""
        busy = self.cadence.busy_period
        is_slowed = self.cadence.period(self._is_idle) > busy
        return 0.0 if is_slowed else self.pace.rates.get(self.name, 1 / busy)

    @property
    def is_working(self) -> bool:
        return self.roster.has_heard_all and not self._termination.count

    def receive(self, edge: Edge, port: Port, data: bytes, now: float) -> bool:
        was_settled = self.has_settled
        frame = self._codec.decode(edge, data)
        if frame is None:  # a piece of one
            return False
        if isinstance(frame, Drop):
            port.drop(frame)
            return False
        if isinstance(frame, XFrame):
            self.limits.merge(frame.changes)
            # Even an outdated frame may hold the heartbeat that a restarted agent needs to hear.
            self.membership.merge(frame.heartbeats)
        else:
            self.inbox.relay.take(edge.source, frame)
        if port.accept(frame.header, now):
            self._take(edge, frame, now)
        # A decision that breaks new limits is withheld at once.
        if has_updates := self.limits.has_updates:
            self.limits.review()
            self.unsettle()
            self._allot()
        return has_updates or self.has_settled != was_settled

    def tick(self, now: float) -> Task[Sends]:
        if self.state in (State.FAILED, State.DIVERGED):
            return ()
        cadence, period = self.cadence, self.cadence.period(self._is_idle)
        is_only_a_look = (
            self.period < period and now - cadence.ticked_at < period - drift.PERIOD / 2
        )
        yield from self._check_drift(now)
        if is_only_a_look and self._termination.count:
            return ()
        cadence.ticked_at = now = self._beat(now)
        if self.roster.is_behind:
            self._regroup()
            self._allot()
        method, inbox = self.computation.method, self.inbox
        timely = inbox.timely(self.absent)
        live = [port for port in timely if not inbox.is_silent(port, now)]
        # A user's method gets late messages too, as it may count on each.
        xs = inbox.xs(timely if self.setup.algorithm.own is None else inbox.x_ports)
        messages = xs, inbox.ys({*method.y_sources, *method.y_informants})
        inbox.request_relays(method.y_sources, now)
        self._review_staleness(hears_any=bool(live))
        before = self.round
        if not (yield from self._step(messages, now)):
            return ()  # to the others, an agent whose cost fails is silent
        self._allot(is_step=True)
        is_done = self.outcome.is_done and not self._is_behind and self.allowance.is_at_rest
        # The paper's y drains into a dead edge, which looks like the end of all work.
        needs_fresh_ys = is_done and self.setup.algorithm.method == "paper"
        if not needs_fresh_ys or inbox.has_fresh_ys(self.outcome.y_sources):
            self._termination.step(is_done, live)
        if self._is_idle:
            cadence.allow_for(inbox.longest_gap)
        is_busy = self.roster.has_heard_all and self._termination.count < SLOW
        self.pace.observe(self.membership.heartbeats, now, is_busy)
        sends = self._frames()
        self._record(self.round > before, now)
        return sends

    def pulse(self, now: float) -> Sends:
        """It shows that it is alive as often as an idle agent does, and passes on who else is."""
        self.limits.review()
        if self.error or not self.cadence.is_pulse_due(now):
            return ()
        self._beat(now)
        self._allot(is_step=True)
        if self._is_behind or not self.allowance.is_at_rest:
            self.unsettle()
        if (report := self._last_report) is not None:
            is_converged = report.locally_converged and self._termination.count > 0
            self.reports.append(replace(report, locally_converged=is_converged))
        return self._frames()

    def leave(self, companions: Collection[str] = ()) -> Sends:
        self.unsettle()  # which wakes the others
        self.allowance.leave([self.name, *companions])
        self._heartbeat = self.membership.say_goodbye(companions)
        return [(edge, frame) for edge, frame in self._frames() if edge.kind == "x"]

    def standing(self) -> Standing:
        standing = self.allowance.applied(super().standing(), self.outcome)
        return standing._replace(overruled=lost) if (lost := self.limits.overruled) else standing

    def set_cost(self, cost: Cost) -> Task[None]:
        yield from super().set_cost(cost)
        self._allot()

    def drop(self, name: str) -> None:
        """An absent agent, or all of a cluster's, have stopped for good."""
        space, holders = self.setup.space, self.allowance.reserve.holders
        whole = {c.name: c.agents for c in space.clusters if self.absent.issuperset(c.agents)}
        names = [name] if name in self.absent else whole.get(name, ())
        alone = [cluster for cluster, agents in whole.items() if agents == (name,)]
        held = [each for each in (name, *alone) if each in holders]
        awaited = set(self.allowance.electorate.awaited) - self.roster.suspected
        if not (held or awaited & {name, *names} or set(names) - self.membership.departed):
            silent = sorted({*holders, *awaited, *self.absent - self.membership.departed})
            known = f"only {listing(silent)} can be" if silent else "no one is silent"
            raise ScenarioError(f"agent {self.name} cannot drop '{name}': {known}")
        self.membership.dismiss(names)
        self.allowance.drop(names or [name], held)
        self.unsettle()

    def lacks(self, port: Port, now: float) -> bool:
        return port.source not in self.absent and self.inbox.is_silent(port, now)

    def resume(self, memory: Memory, author: Author, news: Record | None = None) -> None:
        """Before its first tick. `news` is the record that came with a charter."""
        self.memory = memory
        self.limits.resume(memory, author, news)
        self.allowance.resume(memory)
        self._take_limits()

    def set_limits(self, values: Mapping[int, float], message: Message | None) -> None:
        """The method learns of them by `follow_limits`, or at the next tick."""
        roster = self.roster
        hears_all = roster.has_heard_all and not (
            roster.suspected or roster.absent - self.setup.gone
        )
        if message is None and hears_all and self.limits.repeats(values):
            return  # a controller may restate a limit at every turn
        if reason := self.limits.write(values, message):
            raise ScenarioError(f"the change is infeasible: {reason}")
        self.limits.review()
        if self._is_behind:
            self.unsettle()

    def follow_limits(self) -> Task[None]:
        def job() -> Outcome:
            self.computation.set_setup(setup)
            return self.computation.outcome(hands_out)

        if self._take_limits():
            setup = self._setup_for_method()
            hands_out, basis = not self.is_stale, self._present_basis()
            try:
                self.outcome, self._basis = (yield job), basis
            except CostError as error:
                raise ScenarioError(f"with these limits, {error}") from error
            self._allot()

    def succeed(self, old: AsyncAgent, heard_at: Mapping[str, float], goes_on: bool) -> None:
        """Take over from the agent of an open game's last charter."""
        self.membership.inherit(old.membership, heard_at)
        self.allowance = old.allowance
        self.allowance.set_setup(self.setup)
        self.round, self.diagnosis, self._goes_on = old.round, old.diagnosis, goes_on
        self.is_stale, self._unreported = not goes_on, []
        for edge in self.ports.keys() & old.ports.keys():
            self.ports[edge].gap = old.ports[edge].gap

    def wait_until(self, time: float) -> None:
        """With no decision, as an open game may have moved on from the agent's file."""
        self._waits_until = time

    @property
    def is_waiting(self) -> bool:
        return self.cadence.beat_at < self._waits_until

    def lacks_news(self, now: float) -> bool:
        """Whether it misses a member, or has yet to hear one that it should have by now."""
        roster = self.roster
        is_overdue = not roster.has_heard_all and now - self.began_at > self.cadence.idle_period / 2
        return is_overdue or bool(roster.suspected or roster.absent - self.setup.gone)

    @property
    def _is_idle(self) -> bool:
        return self.has_settled and not (self.error or self.diagnosis.namesake)

    @property
    def _is_behind(self) -> bool:
        """Whether there is news that the method has not been told."""
        limits = self.limits
        has_news = limits.has_updates or limits.space is not self.setup.space
        return (
            has_news
            or self.roster.is_behind
            or self.allowance.reserve.reserved is not self._reserved
        )

    @property
    def _is_lossy(self) -> bool:
        return self.inbox.longest_gap > _LOSSY

    def _take(self, edge: Edge, frame: XFrame | YFrame, now: float) -> None:
        """The newest of its edge."""
        self._termination.receive(frame.header.termination_count)
        self.allowance.hear(edge, frame.notice)
        if isinstance(frame, XFrame):
            echo = float(frame.heartbeats[self.membership.places[self.name]])
            self.inbox.take_x(edge.source, frame.message, echo)

    def _setup_for_method(self) -> Setup:
        return self.allowance.reserve.for_method(self.setup)

    def _guarded(self, space: Space) -> Space:
        """What of it allowances are to hold."""
        return space

    def _allot(self, is_step: bool = False) -> None:
        """After whatever may have changed its want, its own set, or who is there."""
        if not self.allowance.is_needed(self._guarded(self.limits.space)):
            return
        roster, outcome = self.roster, self.outcome
        presence = Presence(
            roster.absent,
            roster.suspected,
            roster.departed,
            roster.cut_off is not None,
        )
        self.allowance.review(
            presence, outcome, self._guarded(self._basis[2].space), self.cadence.beat_at, is_step
        )

    def _present_basis(self) -> tuple[frozenset[str], frozenset[str], Setup]:
        return self.roster.absent, self.roster.suspected, self.setup

    def _reason_to_withhold(self) -> Reason | None:
        reason = self.error or self.diagnosis.namesake or self.exclusion
        if reason := reason or self.limits.fault or self.withheld:
            return reason
        if self.roster.cut_off is not None:
            return Reason.of(Cause.CUT_OFF, self.roster.cut_off)
        if self.is_stale:
            now, matched = self.cadence.beat_at, self.diagnosis.matched
            awaited = (
                AwaitedEdge(
                    edge, port.received > 0, matched.get(edge), self.inbox.is_bypassed(edge)
                )
                for edge, port in self.ports.items()
                if self.lacks(port, now)
            )
            return Reason(Cause.AWAITING_NEWS, tuple(awaited))
        return None if self._is_estimate_valid() else Reason(Cause.AWAITING_FEASIBLE)

    def _is_estimate_valid(self) -> bool:
        """Whether it may be acted on, given the news since it was made."""
        estimate, (absent, suspected, setup) = self.outcome.estimate, self._basis
        membership, space = self.membership, self.limits.space
        return (
            estimate is not None
            and (absent, suspected) == (membership.absent, membership.suspected)
            and (space is setup.space or space.feasible.contains(estimate, FEASIBILITY_TOLERANCE))
        )

    def _beat(self, now: float) -> float:
        """Returns the time, which is later than `now` if there has been a pulse since then."""
        now = self.cadence.beat_at = max(now, self.cadence.beat_at)
        self._heartbeat = self.membership.heartbeat(now)
        self.limits.review()
        return now

    def _regroup(self) -> None:
        roster, before = self.roster, self.absent
        roster.catch_up()
        self.inbox.forget(roster.absent)
        if roster.absent != before:
            self.inbox.find_relayable(roster.absent)
            self.computation.set_absent(roster.absent)
        if not roster.cut_off:
            self.computation.method.regroup(roster.absent, roster.suspected, roster.unheard)

    def _review_staleness(self, hears_any: bool) -> None:
        roster = self.roster
        roster.review_hearing()
        self.is_stale = (
            bool(roster.cut_off or self.limits.fault)
            or self.inbox.lacks_y
            or not (roster.has_heard_all or self._goes_on)
            or self.is_waiting
            or not roster.suspected.isdisjoint(self.setup.space.cluster_of[self.name].agents)
            or (bool(roster.suspected) and not hears_any)
        )

    def _take_limits(self) -> bool:
        if is_new := self.limits.space is not self.setup.space:
            self.setup = replace(self.setup, space=self.limits.space)
            self.unsettle()
        return is_new

    def _step(
        self, messages: tuple[Mapping[str, Any], Mapping[str, YMessage]], now: float
    ) -> Task[bool]:
        """False if the method has failed."""
        roster, is_running = self.roster, self.state is State.RUNNING
        revision = self.limits.revision
        self._take_limits()
        is_sound = not (self.is_stale or self.diagnosis.namesake)
        self._reserved = self.allowance.reserve.reserved
        order = _Order(
            self._setup_for_method(),
            self._reserved,
            messages if is_running and not roster.cut_off else None,
            may_converge=is_sound and roster.has_heard_all and not roster.suspected,
            hands_out=not self.is_stale,
            report=(self.round + is_running, now) if self.cadence.is_report_due(now) else None,
        )
        basis = self._present_basis()
        try:
            self.outcome, report = yield partial(self._compute, order)
        except (CostError, DivergedError) as failure:
            self._fail(failure)
            return False
        self._basis = basis
        if is_running:
            self._count_round()
        if order.messages is not None:
            self.error = None
        if report is not None:
            may_end = is_sound and not (self.outcome.obstacle or self._is_behind)
            self._new_report = replace(report, absent=self.absent, may_end=may_end, limits=revision)
            self.cadence.note_report(now)
        return True

    def _record(self, has_stepped: bool, now: float) -> None:
        steps, report = self._unreported, self._new_report
        if (has_stepped and self.setup.algorithm.records_all) or (report and not steps):
            steps.append((self.outcome.x, self.ledger.tally(now)))
        if report is not None:
            report.estimates, report.tallies = [x for x, _ in steps], [each for _, each in steps]
            self.reports.append(report)
            self._last_report, self._new_report, self._unreported = report, None, []

    def _compute(self, order: _Order) -> tuple[Outcome, Report | None]:
        """A job."""
        computation = self.computation
        if order.setup is not computation.method.setup:
            computation.set_setup(order.setup)
        computation.set_reserved(order.reserved)
        if order.messages is not None:
            computation.step(*order.messages)
        computation.review(order.may_converge)
        report = order.report and computation.report(*order.report, [computation.method.x])
        return computation.outcome(order.hands_out), report

    def _frames(self) -> Sends:
        header, outcome = Header(self._heartbeat, self._termination.count), self.outcome
        repetition = Repetition.LOSSY if self._is_lossy else Repetition.BUSY
        sends = self._codec.encode(
            self._x_frame(header, outcome.x_message),
            self._y_frame(header, outcome.y_message),
            Repetition.IDLE if self.has_settled else repetition,
        )
        self.ledger.count(sends)
        return sends

    def _x_frame(self, header: Header, message: Any) -> XFrame:
        heartbeats = self.membership.heartbeats
        return XFrame(header, heartbeats, self.limits.record, message, self.allowance.for_x)

    def _y_frame(self, header: Header, message: YMessage) -> YFrame:
        frame = self.inbox.relay.frame(header, message, self.membership, self.absent)
        notice = self.allowance.for_y
        return frame if notice is frame.notice else frame._replace(notice=notice)

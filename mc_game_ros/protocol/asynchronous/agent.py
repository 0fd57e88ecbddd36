"""`mode: async`: the agent steps on every tick, with the newest frame of each source."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

from ...errors import ScenarioError
from ...methods.base import Method
from ...methods.setup import Setup
from ...numerics.arrays import Array
from ...topology.topology import Edge
from .. import drift
from ..agent import Agent, Basis, Sends, Unlocked
from ..confirmation import Confirmation
from ..reports import ASYNC_STRIDE, Health, Report
from ..wire import BODY, LARGEST, Port
from ..wording import explain
from .heartbeats import PlainHeartbeats, ShortHeartbeats
from .live_limits import LiveLimits, Message
from .membership import Membership
from .pace import SLOW, Pace, slowest_edge
from .packer import Packer, Unpacker
from .quorum import why_outvoted
from .relay import MOST_LAG, MOST_LAG_IN_SUM, Relay

_LONGEST_REPORT_PERIOD = 0.2  # seconds, so that a monitor also keeps up with agents at a low rate
_LOSSY = 1.5  # a gap: one lost frame counts for the next 300
_MOST_STALE = (
    100  # ticks by which a y may lag, through loss alone; an older one is from a dead edge
)
_ROUNDING = 1e-6  # of a constraint's terms


class AsyncAgent(Agent):
    """A frame's number is its sender's heartbeat. An edge *lags* if others bring newer ones."""

    def __init__(
        self, setup: Setup, method: Method[Any, Any], incarnation: int, now: float
    ) -> None:
        agents = setup.space.agents
        confirmation = Confirmation(method)
        self._relay = relay = Relay(method.cluster.agents, method.name, confirmation.y_sizes)
        self.limits = LiveLimits(setup.space, method.name)
        x_size = len(self.limits.body) // 8 + confirmation.codec.least_x_size
        sizes = {"x": range(x_size, LARGEST), "y": range(relay.least_size, LARGEST)}
        super().__init__(setup, method, confirmation, incarnation, sizes)
        self.stale = True
        self.membership = Membership(setup.space.places, self.name, setup.algorithm, now)
        self.membership.strike(setup.gone)
        self.began_at = self._waits_until = now
        self._goes_on = False  # from a predecessor's decision, before it has heard everyone
        graph = setup.topology.x
        self._table = PlainHeartbeats(graph)
        if setup.space.sums:
            self._table = ShortHeartbeats(graph, self.name, incarnation)
        self._most_y_lag = MOST_LAG_IN_SUM if method.cluster.is_sum else MOST_LAG
        self._pace = Pace(agents)
        self._packer = Packer(method, confirmation, self._termination)
        self._unpackers = {edge: Unpacker(self._termination) for edge in self.ports}
        self._suspected: frozenset[str] = frozenset()
        self._disconnection = ""
        self._xs: dict[str, Any] = {}
        self._round_trips: dict[str, float] = {}  # by source, in this agent's ticks
        self._busy_period = 1 / setup.network.rates.get(self.name, setup.algorithm.rate)
        self._idle_period = setup.algorithm.idle_period
        self._heard_all = self._lacks_y = False
        self._heartbeat = 0
        self._last_report: Report | None = None
        self._reported_at = self._ticked_at = self._beat_at = now
        self._counted: dict[str, float] = {}  # y's heartbeats when the termination count last rose
        self._fresh_at: dict[str, tuple[float, float]] = {}  # each y's heartbeat, and its arrival
        self._find_relayable()

    @property
    def period(self) -> float:
        checks_drift = self._termination.count and self._may_drift
        return min(self._tick_period, drift.PERIOD) if checks_drift else self._tick_period

    @property
    def _is_idle(self) -> bool:
        return self._termination.is_detected and not (self.error or self.conflict)

    @property
    def _tick_period(self) -> float:
        if self.setup.algorithm.continuous and self._is_idle:
            return max(self._idle_period, self._busy_period)
        return self._busy_period

    def receive(self, edge: Edge, message: bytes, now: float) -> Sends:
        port = self.ports[edge]
        membership = self.membership
        frame = self._unpackers[edge].take(message)
        if frame is None or (opened := port.open(frame)) is None:
            return ()
        sequence, count = opened
        body = frame[BODY]
        if edge.kind == "x":
            start = 8 * self._table.size(edge.source)
            own = self.codec.decode_x(body[(end := start + self.limits.length(body, start)) :])
            if own is None or not self.limits.unpack(body[start:end]):
                port.drop("wrong size")
                return ()
            # Even an outdated frame may hold the heartbeat that a restarted agent needs to hear.
            membership.merge(heartbeats := self._table.unpack(edge.source, sequence, body))
        elif not self._relay.unpack(edge.source, sequence, body):
            port.drop("wrong size")
            return ()
        if port.accept(sequence, count, now):
            self._termination.receive(count)
            if edge.kind == "x":
                self._xs[edge.source] = own
                self._round_trips[edge.source] = membership[self.name] - float(
                    heartbeats[membership.places[self.name]]
                )
        return ()

    def tick(self, now: float, unlocked: Unlocked = nullcontext) -> Sends:
        if self.state in ("failed", "diverged"):
            return ()
        if self._may_drift:
            was_checking_drift = self.period < self._tick_period
            with unlocked():
                self._check_drift(now)
            is_early = now - self._ticked_at < self._tick_period - drift.PERIOD / 2
            if was_checking_drift and self._termination.count and is_early:
                return ()
        self._ticked_at = now = self._beat(now)
        if (self.membership.absent, self.membership.suspected) != (self.absent, self._suspected):
            self._regroup()
        timely = [p for p in self._x_ports if not (self._lags(p) or p.source in self.absent)]
        # A frame from long ago would hold the paper's mean back for ever.
        xs = {port.source: self._xs[port.source] for port in timely if port.source in self._xs}
        ys, limits = self._ys(), self.limits.revision
        live = [port for port in timely if not self._is_silent(port, now)]
        self._review_staleness(now, bool(live))
        with unlocked():
            self._follow_limits()
            if self.state == "running":
                if not self.cut_off and not self._step(xs, ys):
                    return ()  # to the others, an agent whose cost fails is silent
                self._count_round()
            reason = self.method.reason_to_withhold()
            self.withheld = explain(reason or self._confirmation.objection)
            is_in_doubt = self.stale or self._suspected or self.conflict or reason
            self._is_locally_converged = (
                self._heard_all and not is_in_doubt and self.method.is_locally_converged()
            )
            self._report_if_due(now, limits, may_end=not (self.stale or self.conflict or reason))
        is_converged = self._is_done and not self._is_behind
        if not is_converged or self._has_fresh_ys():
            self._termination.step(is_converged, live)
        if self._is_idle:
            self._idle_period = self._idle_period_for_loss()
        is_working = self._heard_all and self._termination.count < SLOW
        self._pace.observe(self.membership.heartbeats, now, is_working)
        self._packer.take(self.method)
        return self._make_frames()

    def pulse(self, now: float) -> Sends:
        """It shows that it is alive as often as an idle agent does, and passes on who else is."""
        self.limits.review(self._heard_all)
        if self.error or now - self._beat_at < 0.9 * self._idle_period:  # a timer may be early
            return ()
        self._beat(now)
        if self._is_behind:
            self._termination.reset()
        if self._last_report is not None:
            is_converged = self._last_report.locally_converged and self._termination.count > 0
            self.reports.append(replace(self._last_report, locally_converged=is_converged))
        return self._make_frames()

    @property
    def basis(self) -> Basis:
        return Basis(self.setup.space, self.absent, self._suspected)

    def still_allows(self, estimate: Array, basis: Basis) -> bool:
        membership, space = self.membership, self.limits.space
        return (
            (basis.absent, basis.suspected) == (membership.absent, membership.suspected)
            and not self.limits.fault
            and (space is basis.space or space.feasible.contains(estimate, _ROUNDING))
        )

    def set_limits(
        self, values: Mapping[int, float], message: Message | None, is_computing: bool = False
    ) -> None:
        """While it `is_computing`, the method learns of them at the next tick."""
        if reason := self.limits.write(values, message):
            raise ScenarioError(f"the change is infeasible: {reason}")
        self.limits.review(self._heard_all)
        if not is_computing:
            self._follow_limits()
            self.withheld = explain(
                self.method.reason_to_withhold() or self._confirmation.objection
            )
        elif self._is_behind:
            self._termination.reset()

    @property
    def _is_behind(self) -> bool:
        """Whether there is news that the method has not been told."""
        membership, limits = self.membership, self.limits
        is_told = (membership.absent, membership.suspected) == (self.absent, self._suspected)
        return not is_told or limits.has_updates or limits.space is not self.setup.space

    def _beat(self, now: float) -> float:
        """Returns the time, which is later than `now` if there has been a pulse since then."""
        self._beat_at = max(now, self._beat_at)
        self._heartbeat = self.membership.heartbeat(self._beat_at)
        self.limits.review(self._heard_all)
        return self._beat_at

    def _review_staleness(self, now: float, hears_any: bool) -> None:
        self._lacks_y = self._request_relays(now)
        self._heard_all = self._heard_all or self.membership.has_heard_all
        self.stale = (
            bool(self.cut_off or self.limits.fault)
            or self._lacks_y
            or not (self._heard_all or self._goes_on)
            or self.is_waiting
            or not self._suspected.isdisjoint(self.method.cluster.agents)
            or (bool(self._suspected) and not hears_any)
        )

    def _follow_limits(self) -> None:
        if (space := self.limits.space) is not self.setup.space:
            self.setup = replace(self.setup, space=space)
            self.method.set_setup(self.setup)
            self.set_cost(self.method.cost)

    def succeed(self, old: AsyncAgent, heard_at: Mapping[str, float], goes_on: bool) -> None:
        """Take over from the agent of an open game's last charter."""
        self.limits.inherit(old.limits)
        self.membership.inherit(old.membership, heard_at)
        self.round, self.conflict, self._goes_on = old.round, old.conflict, goes_on
        self.stale = not goes_on
        for edge in self.ports.keys() & old.ports.keys():
            self.ports[edge].gap = old.ports[edge].gap
        self._follow_limits()

    def wait_until(self, time: float) -> None:
        """With no decision, as an open game may have moved on from the agent's file."""
        self._waits_until = time

    @property
    def is_waiting(self) -> bool:
        return self._beat_at < self._waits_until

    def lacks_news(self, now: float) -> bool:
        """Whether it misses a member, or has yet to hear one that it should have by now."""
        is_overdue = not self._heard_all and now - self.began_at > self._idle_period / 2
        return is_overdue or bool(self._suspected or self.absent - self.setup.gone)

    def leave(self, companions: Collection[str] = ()) -> Sends:
        self._termination.reset()  # which wakes the others
        self._heartbeat = self.membership.say_goodbye(companions)
        return [(edge, frame) for edge, frame in self._make_frames() if edge.kind == "x"]

    def lacks(self, port: Port, now: float) -> bool:
        return port.source not in self.absent and self._is_silent(port, now)

    def health(self, now: float) -> Health:
        health = super().health(now)
        membership = self.membership
        health.heartbeat = int(membership[self.name])
        health.departed = sorted(membership.departed)
        health.limits = {str(place): value for place, value in self.limits.values.items()}
        health.limits_revision = self.limits.revision
        health.overruled = self.limits.overruled
        health.infeasible = self.limits.fault
        health.rate = (
            0.0
            if self._tick_period > self._busy_period
            else self._pace.rates.get(self.name, 1 / self._busy_period)
        )
        for edge, port in zip(health.edges, self.ports.values(), strict=True):
            edge.heartbeat = (
                port.sequence
                if edge.kind == "x"
                else int(self._relay.heartbeats.get(port.source, -1))
            )
            edge.needed = edge.kind == "x" or port.source in self.method.y_sources
            edge.bypassed = self._lags(port) if edge.kind == "x" else self._is_relayed(port)
        silent = self.absent | self._suspected
        trips = self._round_trips if self._heard_all and not self._termination.count else {}
        health.pace = self._pace.slowest(silent) or slowest_edge(
            health, self.setup.topology.x, trips, self._busy_period
        )
        return health

    def _report_if_due(self, now: float, limits: int, may_end: bool) -> None:
        period = (ASYNC_STRIDE - 0.5) * self._busy_period  # a timer may fire a little early
        if now - self._reported_at >= min(period, _LONGEST_REPORT_PERIOD):
            self._reported_at = now
            report = self._report([self.method.x], now)
            report.may_end = may_end
            report.limits = limits
            self._last_report = report
            self.reports.append(report)

    def _idle_period_for_loss(self) -> float:
        """Short enough that losses in a row hardly ever make an idle agent seem silent."""
        algorithm = self.setup.algorithm
        return min(algorithm.idle_period, algorithm.suspect_after / (2 * self._longest_gap))

    @property
    def _longest_gap(self) -> float:
        """Its own frames probably fare as those that it receives."""
        return max((port.gap for port in self._x_ports), default=1.0)

    def _make_frames(self) -> Sends:
        membership, packer = self.membership, self._packer
        head = self._head(self._heartbeat)
        table = self._table.pack(membership.heartbeats, self._heartbeat)
        is_lossy = self._longest_gap > _LOSSY
        x = packer.frame("x", head + table, [self.limits.body], is_lossy)
        y = packer.frame("y", head, self._relay.pack(membership, self.absent), is_lossy)
        return [(edge, x if edge.kind == "x" else y) for edge in self._out]

    def _lags(self, port: Port) -> bool:
        return self.membership[port.source] - port.sequence > MOST_LAG

    def _is_relayed(self, port: Port) -> bool:
        is_ahead = self._relay.heartbeats.get(port.source, -1) > port.sequence
        return self._lags(port) and is_ahead and not self._lacks_y

    def _ys(self) -> dict[str, bytes]:
        """Those that the method needs, and any others that are recent."""
        relay, method = self._relay, self.method
        return {
            source: body
            for source, body in relay.bodies.items()
            if source in method.y_sources
            or source in method.y_informants
            or self.membership[source] - relay.heartbeats[source] <= _MOST_STALE
        }

    def _request_relays(self, now: float) -> bool:
        """Ask for the y of sources whose edges lag. True if some y has long come by no way."""
        membership = self.membership
        relay = self._relay
        lacks_y = False
        for source in self.method.y_sources:
            lag = membership[source] - self.ports[Edge(source, self.name, "y")].sequence
            if source in self._relayable and lag > self._most_y_lag:
                relay.ask(source, membership[source])
            heartbeat = relay.heartbeats.get(source, -1)
            known = self._fresh_at.get(source)
            if known is None or known[0] != heartbeat:
                self._fresh_at[source] = heartbeat, now
            elif membership[source] - heartbeat > 2 * self._most_y_lag:
                lacks_y = lacks_y or now - known[1] > self.setup.algorithm.suspect_after
        return lacks_y

    def _has_fresh_ys(self) -> bool:
        """The paper's y drains into a dead edge, which looks like the end of all work."""
        if self.setup.algorithm.method != "paper":
            return True
        heartbeats = {
            source: self._relay.heartbeats.get(source, -1) for source in self.method.y_sources
        }
        if any(
            heartbeat <= self._counted.get(source, -1) for source, heartbeat in heartbeats.items()
        ):
            return False
        self._counted = heartbeats
        return True

    def _regroup(self) -> None:
        membership = self.membership
        if membership.absent != self.absent:
            self._disconnection = self.setup.topology.disconnection(membership.absent)
        silent = membership.absent, membership.suspected, membership.departed
        self.cut_off = why_outvoted(self.setup.space, *silent) or self._disconnection
        changed = membership.absent != self.absent
        self.absent = membership.absent
        self._suspected = membership.suspected
        for edge, port in self.ports.items():
            if edge.source in self.absent:
                self._xs.pop(edge.source, None)
                self._relay.forget(edge.source)
                self._counted.pop(edge.source, None)
                port.sequence = -1
        if changed:
            self._find_relayable()
            self._confirmation.regroup(self.absent)
        if not self.cut_off:
            unheard = frozenset(name for name in self.absent if not membership[name])
            self.method.regroup(self.absent, self._suspected, unheard)

    def _find_relayable(self) -> None:
        """The sources whose y could come without their own edge."""
        graph = self.setup.topology.y[self.method.cluster.name].without(self.absent)
        sources = graph.sources[self.name]
        others = [graph.without([self.name]).hops_to(source) for source in sources]
        self._relayable = {s for s in sources if sum(s in reaching for reaching in others) > 1}

    def _is_silent(self, port: Port, now: float) -> bool:
        return port.heard_at is None or now - port.heard_at > self.setup.algorithm.suspect_after

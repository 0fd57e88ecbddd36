"""`mode: lockstep`: round k + 1 is computed from exactly the frames of round k."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Mapping
from functools import partial
from typing import Any

from ..errors import CostError
from ..game.graphs.topology import Edge
from ..methods.base import BaseMethod, DivergedError
from ..numerics.arrays import Array
from .agent import Agent
from .codec.frames import LockstepCodec, check_size
from .computation import Outcome
from .events import Sends, Task
from .messages import Drop, Header, YMessage
from .port import Port
from .reports import STRIDE, Report, Tally
from .snapshot import State

_MOST_RESENT = 8  # frames on one edge at one time: a longer burst would itself cause loss
# Seconds without progress before a resend, and more for each agent. Resending sooner would add
# load just when a large game is short of processor time.
_PATIENCE, _PATIENCE_PER_AGENT = 0.05, 0.005
_HASTE = 8  # times less patience while frames get lost, as a wait then most likely means a loss
_LOSS_MEMORY = 5.0  # seconds after a gap in the numbers, for which the network counts as lossy
# Each resend in vain lengthens the wait a little. It stays short enough for a late starter.
_BACK_OFF, _MOST_BACK_OFFS, _LONGEST_WAIT = 1.2, 30, 0.2
_REPORT_EVERY = 4  # resends; reports are larger than frames, and only a late monitor needs them
_PERIOD_ALONE = 0.001  # seconds, for an agent with no edges: its ticks are all that drives it


class LockstepAgent(Agent):
    """Edges carry no acknowledgements, but the graph bounds how far two agents can drift apart.

    A source can be ahead by the length of the path back to it, which sizes the inbox. A target can
    be behind by the length of its path to here, which sizes the resend buffer. An agent that makes
    no progress resends from that buffer, which covers late starters and lost frames alike.
    """

    def __init__(self, method: BaseMethod[Any, Any], incarnation: int, now: float) -> None:
        super().__init__(method, incarnation, hands_out=True)
        setup = self.setup
        union, period = setup.topology.union, setup.topology.period
        self._codec = LockstepCodec(setup, self.name)
        self._out = setup.topology.edges_from(self.name)
        self._lead = {name: hops * period for name, hops in union.hops_from(self.name).items()}
        lag = union.hops_to(self.name)
        self._windows = {edge: lag[edge.target] * period + 1 for edge in self._out}
        self._sent = deque([self._frames()], maxlen=max(self._windows.values(), default=1))
        self._inbox: defaultdict[int, dict[Port, Any]] = defaultdict(dict)
        self._x_ports, self._y_ports = (
            [port for edge, port in self.ports.items() if edge.kind == kind] for kind in "xy"
        )
        self._batch: list[Array] = []  # the estimates since the last report
        self._tallies: list[Tally] = []  # likewise
        self._last_report = self.computation.report(0, now, [method.x])
        self._last_report.tallies = [self.ledger.tally(now)]
        self.ledger.count(self._sent[0])
        self.reports.append(self._last_report)
        network = setup.network
        self._patience = _PATIENCE + _PATIENCE_PER_AGENT * len(setup.space.agents)
        self._latency = 2 * network.worst_delay
        self._lossy_until = float("inf") if network.worst_loss else now
        self._attempts = 0
        self._moved_at = now
        self._started = self._has_checked = False

    @property
    def period(self) -> float:
        if not self.ports:
            return _PERIOD_ALONE
        return self._patience / (_HASTE if self._lossy_until > self._moved_at else 1)

    def receive(self, edge: Edge, port: Port, data: bytes, now: float) -> bool:
        frame = self._codec.decode(edge, data)
        if isinstance(frame, Drop):
            port.drop(frame)
            return False
        header, message = frame
        ahead = (sequence := header.sequence) - self.round
        if ahead and ahead > self._lead[port.source]:
            port.drop(Drop.OUT_OF_STEP)
            return False
        if sequence > port.sequence + 1 > 0:
            self._lossy_until = max(self._lossy_until, now + _LOSS_MEMORY)
        port.accept(header, now)
        if ahead >= 0:
            self._inbox[sequence][port] = message
        return False

    def tick(self, now: float) -> Task[Sends]:
        yield from self._check_drift(now)
        if not self.ports:
            self._inbox.update({self.round + ahead: {} for ahead in range(STRIDE)})
            return (yield from self.step(now))
        wait = self.period * _BACK_OFF ** min(self._attempts, _MOST_BACK_OFFS)
        wait = min(wait, max(_LONGEST_WAIT, self._patience))
        if self._started and now - self._moved_at < wait + self._latency:
            return ()
        self._moved_at = now
        self._attempts += 1
        if self._attempts % _REPORT_EVERY == 0:
            self.reports.append(self._last_report)
        sends = self._resend()
        # With no simulated faults, resends only serve late starters, and are no cost of the method.
        if self._started and not self.setup.network.is_perfect:
            self._count(sends)
        self._started = True
        return sends

    def step(self, now: float) -> Task[Sends]:
        sends: list[tuple[Edge, bytes]] = []
        while self.is_step_due:
            slot = self._inbox[self.round]
            # A fixed order of summing makes the iterates independent of the order of arrival.
            xs = {port.source: slot[port] for port in self._x_ports}
            ys = {port.source: slot[port] for port in self._y_ports}
            is_reported = (self.round + 1) % STRIDE == 0 or self._is_last(self.round + 1)
            if (
                self.round
                and not is_reported
                and (quick := self.computation.relay(xs, ys, self.outcome))
            ):
                sends += self._finish_round(quick, None, now)
                continue
            earlier = self._batch if is_reported else None
            try:
                outcome, report = yield partial(self._compute, xs, ys, self.round + 1, now, earlier)
            except (CostError, DivergedError) as failure:
                self._fail(failure)
                break
            sends += self._finish_round(outcome, report, now)
        return sends

    def lacks(self, port: Port, now: float) -> bool:
        return self.state is State.RUNNING and port not in self._inbox.get(self.round, ())

    def awaited(self) -> list[Edge]:
        """All the edges that it `lacks`."""
        if self.state is not State.RUNNING:
            return []
        if slot := self._inbox.get(self.round):
            return [edge for edge, port in self.ports.items() if port not in slot]
        return list(self.ports)

    @property
    def is_step_due(self) -> bool:
        slot = self._inbox.get(self.round)
        return slot is not None and len(slot) == len(self.ports) and self.state is State.RUNNING

    def _compute(
        self,
        xs: Mapping[str, Any],
        ys: Mapping[str, YMessage],
        round_: int,
        now: float,
        earlier: list[Array] | None,
    ) -> tuple[Outcome, Report | None]:
        """A job. It makes a report if it is given the `earlier` estimates for that."""
        computation, report = self.computation, None
        computation.step(xs, ys)
        if earlier is not None:
            computation.review(may_converge=True)
            report = computation.report(round_, now, [*earlier, computation.method.x])
        return computation.outcome(), report

    def _finish_round(self, outcome: Outcome, report: Report | None, now: float) -> Sends:
        del self._inbox[self.round]
        self.outcome = outcome
        self._count_round()
        self._batch.append(outcome.x)
        self._tallies.append(self.ledger.tally(now))
        if report is not None:
            report.tallies = self._tallies
            self._last_report, self._batch, self._tallies = report, [], []
            self.reports.append(report)
        if outcome.is_done or self._termination.count:
            self._termination.step(outcome.is_done, self._x_ports)
        self._sent.append(self._frames())
        self._has_checked = self._has_checked or outcome.y_message.check is not None
        self._count(self._sent[-1])
        self._attempts = 0
        self._moved_at = now
        return self._sent[-1]

    def _count(self, sends: Sends) -> None:
        """The check of an answer is no method's work, in bytes as in gradient calls."""
        self.ledger.count(sends)
        if self._has_checked:
            self.ledger.bytes -= sum(check_size(frame) for edge, frame in sends if edge.kind == "y")

    def _frames(self) -> Sends:
        header, outcome = Header(self.round, self._termination.count), self.outcome
        x, y = self._codec.encode(header, outcome.x_message, outcome.y_message)
        return [(edge, x if edge.kind == "x" else y) for edge in self._out]

    def _resend(self) -> Sends:
        kept: dict[Edge, list[bytes]] = {edge: [] for edge in self._windows}
        for age, earlier in enumerate(reversed(self._sent)):
            for edge, frame in earlier:
                if age < self._windows[edge]:
                    kept[edge].append(frame)
        sends = []
        for edge, frames in kept.items():
            window = len(frames)
            ages = list(range(window))
            if window > _MOST_RESENT:
                # A target that holds everyone up lacks the oldest frame. The rest take turns.
                turn = self._attempts * (_MOST_RESENT - 1)
                ages = [*{(turn + i) % (window - 1) for i in range(_MOST_RESENT - 1)}, window - 1]
            sends += [(edge, frames[age]) for age in sorted(ages, reverse=True)]
        return sends

"""`mode: lockstep`: round k + 1 is computed from exactly the frames of round k."""

from __future__ import annotations

from collections import defaultdict, deque
from contextlib import nullcontext
from typing import Any

from ..methods.base import Method
from ..methods.setup import Setup
from ..numerics.arrays import Array
from ..topology.topology import Edge
from .agent import Agent, Sends, Unlocked
from .confirmation import Confirmation
from .reports import STRIDE
from .wire import BODY, LARGEST, Port
from .wording import explain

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

    def __init__(
        self, setup: Setup, method: Method[Any, Any], incarnation: int, now: float
    ) -> None:
        confirmation = Confirmation(method)
        sizes = {"x": range(confirmation.codec.least_x_size, LARGEST), "y": confirmation.y_sizes}
        super().__init__(setup, method, confirmation, incarnation, sizes)
        union = setup.topology.union
        self._lead = union.hops_from(self.name)
        lag = union.hops_to(self.name)
        self._windows = [lag[edge.target] + 1 for edge in self._out]
        self._sent = deque([self._frames()], maxlen=max(self._windows, default=1))
        self._inbox: defaultdict[int, dict[Port, Any]] = defaultdict(dict)
        self._y_ports = [port for edge, port in self.ports.items() if edge.kind == "y"]
        self._batch: list[Array] = []
        self._last_report = self._report([method.x], now)
        self.reports.append(self._last_report)
        network = setup.network
        self._patience = _PATIENCE + _PATIENCE_PER_AGENT * len(setup.space.agents)
        self._latency = 2 * network.worst_delay
        self._lossy_until = float("inf") if network.worst_loss else now
        self._attempts = 0
        self._moved_at = now
        self._started = False

    @property
    def period(self) -> float:
        if not self.ports:
            return _PERIOD_ALONE
        return self._patience / (_HASTE if self._lossy_until > self._moved_at else 1)

    def receive(self, edge: Edge, message: bytes, now: float) -> Sends:
        port = self.ports[edge]
        opened = port.open(message)
        if opened is None:
            return ()
        sequence, count = opened
        body: Any = message[BODY]
        if edge.kind == "x":
            body = self.codec.decode_x(body)
        if body is None or (edge.kind == "y" and not self._confirmation.split(body)):
            port.drop("wrong size")
            return ()
        if sequence > self.round + self._lead[port.source]:
            port.drop("out of step")
            return ()
        if sequence > port.sequence + 1 > 0:
            self._lossy_until = max(self._lossy_until, now + _LOSS_MEMORY)
        port.accept(sequence, count, now)
        if sequence < self.round:
            return ()
        slot = self._inbox[sequence]
        slot[port] = body
        return self._advance(now) if len(slot) == len(self.ports) else ()

    def tick(self, now: float, unlocked: Unlocked = nullcontext) -> Sends:
        self._check_drift(now)
        if not self.ports:
            self._inbox.update({self.round + ahead: {} for ahead in range(STRIDE)})
            return self._advance(now)
        wait = self.period * _BACK_OFF ** min(self._attempts, _MOST_BACK_OFFS)
        wait = min(wait, max(_LONGEST_WAIT, self._patience))
        if self._started and now - self._moved_at < wait + self._latency:
            return ()
        self._started = True
        self._moved_at = now
        self._attempts += 1
        if self._attempts % _REPORT_EVERY == 0:
            self.reports.append(self._last_report)
        return self._resend()

    def lacks(self, port: Port, now: float) -> bool:
        return self.state == "running" and port not in self._inbox.get(self.round, ())

    def awaited(self) -> list[Port]:
        """All the ports that it `lacks`."""
        slot = self._inbox.get(self.round, ())
        ports = self.ports.values() if self.state == "running" else ()
        return [port for port in ports if port not in slot]

    def _advance(self, now: float) -> Sends:
        sends: list[tuple[Edge, bytes]] = []
        while self.state == "running":
            slot = self._inbox.get(self.round)
            if slot is None or len(slot) < len(self.ports):
                break
            # A fixed order of summing makes the iterates independent of the order of arrival.
            xs = {port.source: slot[port] for port in self._x_ports}
            if not self._step(xs, {port.source: slot[port] for port in self._y_ports}):
                break
            del self._inbox[self.round]
            self._count_round()
            self._batch.append(self.method.x)
            if self.round % STRIDE == 0 or self.state == "finished":
                self.withheld = explain(
                    self.method.reason_to_withhold() or self._confirmation.objection
                )
                self._is_locally_converged = self.method.is_locally_converged()
                self._last_report = self._report(self._batch, now)
                self.reports.append(self._last_report)
                self._batch = []
            if self._is_done or self._termination.count:
                self._termination.step(self._is_done, self._x_ports)
            self._sent.append(self._frames())
            sends += self._sent[-1]
            self._attempts = 0
            self._moved_at = now
        return sends

    def _frames(self) -> Sends:
        head = self._head(self.round)
        x = head + self.codec.encode_x(self.method.x_message).whole
        y = head + self._confirmation.part + self.codec.encode_y(self.method.y_message).whole
        return [(edge, x if edge.kind == "x" else y) for edge in self._out]

    def _resend(self) -> Sends:
        sends = []
        for place, window in enumerate(self._windows):
            window = min(window, len(self._sent))
            ages = list(range(window))
            if window > _MOST_RESENT:
                # A target that holds everyone up lacks the oldest frame. The rest take turns.
                turn = self._attempts * (_MOST_RESENT - 1)
                ages = [*{(turn + i) % (window - 1) for i in range(_MOST_RESENT - 1)}, window - 1]
            sends += [self._sent[-1 - age][place] for age in sorted(ages, reverse=True)]
        return sends

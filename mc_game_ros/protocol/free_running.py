"""`mode: async`: the agent steps on every tick, with the newest frame of each edge."""

from __future__ import annotations

from ..errors import listing
from ..topology.topology import Edge
from .agent import Agent, Sends
from .method import Method
from .reports import ASYNC_STRIDE
from .roster import Roster
from .setup import Setup
from .wire import BODY, Port


class FreeRunningAgent(Agent):
    def __init__(self, setup: Setup, method: Method, life: int, now: float) -> None:
        agents = setup.space.agents
        super().__init__(setup, method, life, x_extra=len(agents))
        self.stale = True
        self._roster = Roster(agents, self.name, setup.algorithm, now)
        self._quiet: frozenset[str] = frozenset()
        self._newest: dict[str, dict[str, bytes]] = {"x": {}, "y": {}}
        self._busy_period = 1 / setup.network.rates.get(self.name, setup.algorithm.rate)
        self._heard_all = False
        self._reported_at = now

    @property
    def period(self) -> float:
        if self.setup.algorithm.continuous and self.settled:
            return max(self.setup.algorithm.idle_period, self._busy_period)
        return self._busy_period

    def receive(self, edge: Edge, frame: bytes, now: float) -> Sends:
        port = self.ports[edge]
        opened = port.open(frame)
        if opened is None:
            return ()
        (sequence, calm), body = opened, frame[BODY]
        if edge.kind == "x":
            # Even an outdated frame may hold the beat that a restarted agent needs to hear.
            self._roster.hear(self._roster.layout.unpack_from(body))
            body = body[self._roster.layout.size :]
        if port.accept(sequence, calm, now):
            self._newest[edge.kind][edge.source] = body
            self._calm = min(self._calm, calm + 1)
        return ()

    def tick(self, now: float) -> Sends:
        if self.error:
            return ()
        roster = self._roster
        beat = roster.beat(now)
        if (roster.absent, roster.quiet) != (self.absent, self._quiet):
            self._regroup()
        if self.state == "running":
            if not self.cut_off and not self._step(self._newest["x"], self._newest["y"]):
                return ()
            self._count_round()
        self._heard_all = self._heard_all or roster.has_heard_all
        live = [port for port in self._x_ports if not self._is_silent(port, now)]
        self.stale = (
            bool(self.cut_off)
            or not self._heard_all
            or not self._quiet.isdisjoint(self.method.cluster.agents)
            or (bool(self._quiet) and not live)
        )
        self._count_calm(not (self.stale or self._quiet) and self.method.is_calm(), live)
        if now - self._reported_at >= min((ASYNC_STRIDE - 0.5) * self._busy_period, 0.2):
            self._reported_at = now
            self._report([self.method.x], now, self._calm > 0).may_end = not self.stale
        return self._frames(beat, roster.layout.pack(*roster.beats))

    def _regroup(self) -> None:
        roster, agents = self._roster, self.setup.space.agents
        if roster.absent != self.absent:
            self.cut_off = self.setup.topology.disconnection(roster.absent)
            if 2 * len(roster.absent) > len(agents):
                silent = listing(name for name in agents if name in roster.absent)
                self.cut_off = f"fewer than half the agents are heard; not {silent}"
        self.absent, self._quiet = roster.absent, roster.quiet
        for edge, port in self.ports.items():
            if edge.source in self.absent:
                self._newest[edge.kind].pop(edge.source, None)
                port.sequence = -1
        if not self.cut_off:
            self.method.regroup(self.absent, self._quiet)

    def _is_silent(self, port: Port, now: float) -> bool:
        return port.heard_at is None or now - port.heard_at > self.setup.algorithm.quiet_after

    def lacks(self, port: Port, now: float) -> bool:
        return port.source not in self.absent and self._is_silent(port, now)

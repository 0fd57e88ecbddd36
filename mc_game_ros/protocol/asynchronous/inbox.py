"""The newest message of each edge into an async agent, and which of them are fit to step with."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from ...game.graphs.topology import Edge
from ...methods.own.parcel import Parcel
from ...methods.setup import Setup
from ..messages import YMessage
from ..port import Port
from .membership import Membership
from .relay import MOST_LAG, MOST_LAG_IN_SUM, Relay

# Ticks by which a y may lag, through loss alone; an older one is from a dead edge.
_MOST_STALE = 100


class Inbox:
    """A frame's number is its sender's heartbeat. An edge *lags* if others bring newer ones."""

    def __init__(
        self, setup: Setup, name: str, ports: Mapping[Edge, Port], membership: Membership
    ) -> None:
        cluster = setup.space.cluster_of[name]
        self.relay = Relay(cluster.agents, name)
        self.round_trips: dict[str, float] = {}  # by source, in this agent's ticks
        self.lacks_y = False  # some y that is needed has long come by no way
        self._name = name
        self._ports = ports
        self.x_ports = [port for edge, port in ports.items() if edge.kind == "x"]
        self._membership = membership
        self._graph = setup.topology.y[cluster.name]
        self._suspect_after = setup.algorithm.suspect_after
        self._most_y_lag = MOST_LAG_IN_SUM if cluster.is_sum else MOST_LAG
        self._xs: dict[str, Any] = {}
        self._fresh_at: dict[str, tuple[float, float]] = {}  # each y's heartbeat, and its arrival
        self._counted: dict[str, float] = {}  # y's heartbeats when `has_fresh_ys` last held
        self.find_relayable(())

    @property
    def longest_gap(self) -> float:
        """The agent's own frames probably fare as those that it receives."""
        return max((port.gap for port in self.x_ports), default=1.0)

    def take_x(self, source: str, message: Any, echo: float) -> None:
        """`echo` is this agent's own heartbeat, as the source knew it."""
        is_parcel = isinstance(message, Parcel)
        self._xs[source] = message.after(self._xs.get(source)) if is_parcel else message
        self.round_trips[source] = self._membership[self._name] - echo

    def timely(self, absent: Collection[str]) -> list[Port]:
        """Of the x ports. A frame from long ago would hold the paper's mean back for ever."""
        return [port for port in self.x_ports if not (self._lags(port) or port.source in absent)]

    def xs(self, ports: Sequence[Port]) -> dict[str, Any]:
        return {port.source: self._xs[port.source] for port in ports if port.source in self._xs}

    def ys(self, needed: Collection[str]) -> dict[str, YMessage]:
        """And any others that are recent."""
        heartbeats, membership = self.relay.heartbeats, self._membership
        return {
            source: message
            for source, message in self.relay.messages.items()
            if source in needed or membership[source] - heartbeats[source] <= _MOST_STALE
        }

    def request_relays(self, sources: Sequence[str], now: float) -> None:
        """Ask for the y of those sources whose edges lag."""
        membership, relay = self._membership, self.relay
        self.lacks_y = False
        for source in sources:
            lag = membership[source] - self._ports[Edge(source, self._name, "y")].sequence
            if source in self._relayable and lag > self._most_y_lag:
                relay.ask(source, membership[source])
            heartbeat = relay.heartbeats.get(source, -1)
            known = self._fresh_at.get(source)
            if known is None or known[0] != heartbeat:
                self._fresh_at[source] = heartbeat, now
            elif membership[source] - heartbeat > 2 * self._most_y_lag:
                self.lacks_y |= now - known[1] > self._suspect_after

    def has_fresh_ys(self, sources: Sequence[str]) -> bool:
        """Whether each has sent a newer one since this last held."""
        heartbeats = {source: self.relay.heartbeats.get(source, -1) for source in sources}
        if any(beat <= self._counted.get(source, -1) for source, beat in heartbeats.items()):
            return False
        self._counted = heartbeats
        return True

    def forget(self, absent: Collection[str]) -> None:
        for edge, port in self._ports.items():
            if edge.source in absent:
                self._xs.pop(edge.source, None)
                self.relay.forget(edge.source)
                self._counted.pop(edge.source, None)
                port.sequence = -1

    def find_relayable(self, absent: Collection[str]) -> None:
        """The sources whose y could come without their own edge."""
        graph = self._graph.without(absent)
        sources = graph.sources[self._name]
        others = [graph.without([self._name]).hops_to(source) for source in sources]
        self._relayable = {s for s in sources if sum(s in reaching for reaching in others) > 1}

    def is_silent(self, port: Port, now: float) -> bool:
        return port.heard_at is None or now - port.heard_at > self._suspect_after

    def heartbeat_on(self, edge: Edge) -> int:
        """Its source's, in the newest frame; for y, by any way."""
        if edge.kind == "x":
            return int(self._ports[edge].sequence)
        return int(self.relay.heartbeats.get(edge.source, -1))

    def is_bypassed(self, edge: Edge) -> bool:
        port = self._ports[edge]
        is_relayed = self.heartbeat_on(edge) > port.sequence and not self.lacks_y
        return self._lags(port) and (edge.kind == "x" or is_relayed)

    def _lags(self, port: Port) -> bool:
        return self._membership[port.source] - port.sequence > MOST_LAG

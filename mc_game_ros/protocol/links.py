"""The fate of the frames that one agent sends, under the scenario's simulated faults."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

from ..game.graphs.network import Action, Channel, Event, Network
from ..game.graphs.topology import Edge


class Links:
    def __init__(self, name: str, network: Network, seed: int) -> None:
        self.positions: Mapping[str, Any] = {}  # of robots; the driver keeps them
        self._name = name
        self._network = network
        self._seed = seed
        self._channels: dict[Edge, Channel] = {}
        self._sides: dict[str, int] = {}  # of a partition
        self._cut: set[str] = set()  # targets whose edges are cut

    def renew(self) -> None:
        """For other edges, whose luck must not repeat that of the last."""
        self._seed += 1
        self._channels = {}

    def apply(self, event: Event) -> None:
        if event.action in (Action.PARTITION, Action.HEAL):
            self._sides = {n: side for side, group in enumerate(event.groups) for n in group}
        elif event.action in (Action.CUT, Action.MEND):
            targets = {target for source, target in event.groups if source == self._name}
            self._cut = self._cut | targets if event.action is Action.CUT else self._cut - targets

    def reaches(self, other: str) -> bool:
        return self._sides.get(other) == self._sides.get(self._name)

    def arrivals(self, edge: Edge, messages: Sequence[bytes]) -> list[tuple[float, bytes]]:
        """Which of the messages of a frame sent now arrive, and after how long."""
        is_cut = not self.reaches(edge.target) or edge.target in self._cut
        if edge.target and is_cut:  # on real nodes, the lobby has no one target
            return []
        if (most := self._network.range) is not None:
            here, there = self.positions.get(self._name), self.positions.get(edge.target)
            if here is not None and there is not None and math.dist(here, there) > most:
                return []
        if (channel := self._channels.get(edge)) is None:
            channel = self._channels[edge] = Channel(self._network, edge, self._seed)
        copies = [(delay, message) for delay in channel.delays() for message in messages]
        return [copy for copy in copies if channel.passes(copy[1])]

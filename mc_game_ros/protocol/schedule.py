"""When the scenario's events are due, as one agent sees it."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator

from ..game.graphs.network import Event
from ..methods.setup import Setup


class Schedule:
    """Events count from `origin`. Real hosts share no clock and start at different times, so with
    no origin given it is the moment when every source that should be up has been heard."""

    def __init__(self, setup: Setup, name: str, now: float, origin: float | None) -> None:
        self.events = deque(setup.network.events)  # that are to come
        self._origin = origin
        self._latest_origin = now + setup.algorithm.leave_after  # a source may never be heard
        sources = {edge.source for edge in setup.topology.edges_into(name)}
        self._unheard = {name for name in sources if not setup.network.starts_late(name)}

    def hear(self, source: str) -> None:
        self._unheard.discard(source)

    def due(self, now: float) -> Iterator[Event]:
        if self._origin is None:
            if self._unheard and now < self._latest_origin:
                return
            self._origin = now
        while self.events and now - self._origin >= self.events[0].at:
            yield self.events.popleft()

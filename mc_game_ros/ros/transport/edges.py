"""The topics on which one agent's frames come and go."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial

from ...game.graphs.topology import Edge
from ...methods.setup import Setup
from ...protocol.events import Sends
from ...protocol.links import Links
from ...protocol.open_game.runner import LOBBY, UPDATES
from .endpoints import Endpoints
from .inbox import Inbox
from .lobby_topics import LobbyTopics
from .outbox import Outbox
from .reporter import ASYNC_DEPTH, REPORT_DEPTH

_RESENDS = 20  # frames, beyond the rounds by which a source can be ahead in lockstep


class Edges:
    """Its methods are called under `lock`, which its own timer takes too."""

    def __init__(
        self,
        setup: Setup,
        name: str,
        links: Links,
        endpoints: Endpoints,
        receive: Callable[[Edge, bytes], None],
        lock: AbstractContextManager[object],
    ) -> None:
        self.setup = self._read_setup = setup
        self._name = name
        self._lock = lock
        mode = setup.algorithm.mode
        depth = (
            min(len(setup.space.agents) + _RESENDS, REPORT_DEPTH)
            if mode.waits_for_edges
            else ASYNC_DEPTH
        )
        lobby = None
        if setup.algorithm.open:
            lobby = LobbyTopics(endpoints, partial(receive, LOBBY))
            lobby.take_updates(partial(receive, UPDATES))
        self._outbox = Outbox(setup, name, links, endpoints, depth, lobby)
        self._inbox = Inbox(endpoints, receive, depth, has_pieces=mode.is_for_radios)
        self._inbox.follow(setup.topology.edges_into(name))
        self.readers = self._inbox.readers
        # Simulated delays are kept to a tenth, within what a Python timer can do.
        if delay := setup.network.worst_delay:
            endpoints.timer(min(max(delay / 10, 0.002), 0.02), self._release)

    def send(self, sends: Sends, at_once: bool = False) -> None:
        self._outbox.send(sends, at_once)

    def stop(self) -> None:
        self._outbox.drop_delayed()

    def follow_targets(self, setup: Setup) -> None:
        self.setup = setup
        self._outbox.follow(setup)

    def follow_sources(self) -> None:
        """On the executor, which may not bear another thread's removing a subscription."""
        if self._read_setup is not self.setup:
            self._read_setup = self.setup
            self._inbox.follow(self.setup.topology.edges_into(self._name))

    def _release(self) -> None:
        with self._lock:
            self._outbox.release()

"""Publishes an agent's frames on its edges, under the scenario's simulated faults."""

from __future__ import annotations

import heapq
import itertools
import time

from rclpy.publisher import Publisher

from ...game.graphs.topology import Edge
from ...methods.setup import Setup
from ...protocol.codec.pieces import MARK, CutFrame
from ...protocol.events import Sends
from ...protocol.links import Links
from ...protocol.open_game.runner import LOBBY
from . import topics
from .endpoints import Endpoints, qos
from .lobby_topics import LobbyTopics
from .piece_writer import PieceWriter


class Outbox:
    def __init__(
        self,
        setup: Setup,
        name: str,
        links: Links,
        endpoints: Endpoints,
        depth: int,
        lobby: LobbyTopics | None,
    ) -> None:
        self._name = name
        self._links = links
        self._endpoints = endpoints
        self._lobby = lobby
        self._is_perfect = setup.network.is_perfect
        self._profile = qos(depth, reliable=setup.algorithm.mode.waits_for_edges)
        self._delayed: list[tuple[float, int, Edge, bytes]] = []
        self._order = itertools.count()
        self._publishers: dict[Edge, Publisher] = {}
        self._pieces: dict[str, PieceWriter] = {}  # by target
        self.follow(setup)

    def follow(self, setup: Setup) -> None:
        name, endpoints, publishers = self._name, self._endpoints, self._publishers
        edges = setup.topology.edges_from(name)
        for edge in publishers.keys() - set(edges):
            endpoints.remove(publishers.pop(edge))
        for target in self._pieces.keys() - {edge.target for edge in edges}:
            self._pieces.pop(target).close()
        self._senders = {}
        for edge in edges:
            if edge not in publishers:
                publishers[edge] = endpoints.frame_publisher(topics.edge(edge), self._profile)
                self._pieces.setdefault(edge.target, PieceWriter(endpoints, topics.pieces(edge)))
            size = (setup.space if edge.kind == "x" else setup.space.cluster_of[name]).size
            self._senders[edge] = endpoints.publish_method(publishers[edge]), size

    def send(self, sends: Sends, at_once: bool = False) -> None:
        last = wrapped = None  # a frame goes to several targets in a row
        for edge, frame in sends:
            if self._is_perfect and not isinstance(frame, CutFrame) and edge is not LOBBY:
                publish, size = self._senders[edge]
                if frame is not last:
                    last, wrapped = frame, self._endpoints.wrap(frame, size)
                publish(wrapped)
                continue
            for delay, message in self._links.arrivals(edge, self._messages(edge, frame)):
                if delay and not at_once:
                    due = time.monotonic() + delay
                    heapq.heappush(self._delayed, (due, next(self._order), edge, message))
                else:
                    self._publish(edge, message)

    def release(self) -> None:
        """Those whose delay is over."""
        while self._delayed and self._delayed[0][0] <= time.monotonic():
            self._publish(*heapq.heappop(self._delayed)[2:])

    def drop_delayed(self) -> None:
        self._delayed.clear()

    def _messages(self, edge: Edge, frame: bytes) -> list[bytes]:
        """The whole frame goes too if anyone reads it but the target, who has the pieces."""
        if not isinstance(frame, CutFrame):
            return [frame]
        served = min(self._pieces[edge.target].readers, 1)
        is_watched = self._publishers[edge].get_subscription_count() > served
        return [*frame.packets, *[frame] * is_watched]

    def _publish(self, edge: Edge, message: bytes) -> None:
        if edge is LOBBY and self._lobby is not None:
            self._lobby.say([message])
        elif edge in self._senders:  # unless it has gone during a delay
            publish, size = self._senders[edge]
            if message.startswith(MARK):
                self._pieces[edge.target].send(message)
            else:
                publish(self._endpoints.wrap(message, size))

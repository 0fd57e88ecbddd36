"""Subscribes to the edges into an agent, which in an open game come and go."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

from rclpy.subscription import Subscription

from ...game.graphs.topology import Edge
from ...protocol.codec.pieces import kind_of
from . import topics
from .endpoints import Endpoints, qos
from .piece_writer import PIECES_QOS


class Inbox:
    """Edges are always read best-effort. Lockstep has its own resends, and a reliable reader would
    hold them up behind a lost frame until the middleware's next heartbeat."""

    def __init__(
        self,
        endpoints: Endpoints,
        receive: Callable[[Edge, bytes], None],
        depth: int,
        has_pieces: bool,
    ) -> None:
        self.readers: dict[Edge, Subscription] = {}
        self._endpoints = endpoints
        self._receive = receive
        self._profile = qos(depth, reliable=False)
        self._has_pieces = has_pieces
        self._pieces: dict[str, Subscription] = {}  # by source

    def follow(self, edges: Sequence[Edge]) -> None:
        endpoints = self._endpoints
        for edge in self.readers.keys() - set(edges):
            endpoints.remove(self.readers.pop(edge))
        for source in self._pieces.keys() - {edge.source for edge in edges}:
            endpoints.remove(self._pieces.pop(source))
        for edge in (edge for edge in edges if edge not in self.readers):
            if self._has_pieces and edge.source not in self._pieces:
                topic, call = topics.pieces(edge), partial(self._receive_packet, edge)
                self._pieces[edge.source] = endpoints.subscribe_bursts(topic, call, PIECES_QOS)
            call = partial(self._receive, edge)
            self.readers[edge] = endpoints.subscribe_frames(topics.edge(edge), call, self._profile)

    def _receive_packet(self, between: Edge, packet: bytes) -> None:
        if (edge := between._replace(kind=kind_of(packet))) in self.readers:
            self._receive(edge, packet)

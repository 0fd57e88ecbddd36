"""Publishes an agent's frames on its edges, under the scenario's simulated faults."""

from __future__ import annotations

import heapq
import itertools
import time

from ...protocol.agent import Sends
from ...protocol.pieces import MARK, CutFrame
from ...protocol.runner import AgentRunner
from ...protocol.setup import Setup
from ...topology.topology import Edge
from . import topics
from .endpoints import Endpoints, qos
from .piece_writer import PieceWriter


class Outbox:
    def __init__(self, setup: Setup, runner: AgentRunner, endpoints: Endpoints, depth: int) -> None:
        self._runner = runner
        self._is_perfect = setup.network.is_perfect
        self._delayed: list[tuple[float, int, Edge, bytes]] = []
        self._order = itertools.count()
        edges = setup.topology.edges_from(runner.name)
        sizes = {"x": setup.space.size, "y": setup.space.cluster_of[runner.name].size}
        profile = qos(depth, reliable=setup.algorithm.mode == "lockstep")
        self._publishers = {e: endpoints.frame_publisher(topics.edge(e), profile) for e in edges}
        self._senders = {e: endpoints.sender(self._publishers[e], sizes[e.kind]) for e in edges}
        self._pieces = {e.target: PieceWriter(endpoints, topics.pieces(e)) for e in edges}

    def send(self, sends: Sends, at_once: bool = False) -> None:
        for edge, frame in sends:
            if self._is_perfect and not isinstance(frame, CutFrame):
                self._senders[edge](frame)
                continue
            for delay, message in self._runner.arrivals(edge, self._messages(edge, frame)):
                if delay and not at_once:
                    due = time.monotonic() + delay
                    heapq.heappush(self._delayed, (due, next(self._order), edge, message))
                else:
                    self._publish(edge, message)

    def release(self) -> None:
        """Those whose delay is over."""
        while self._delayed and self._delayed[0][0] <= time.monotonic():
            self._publish(*heapq.heappop(self._delayed)[2:])

    def _messages(self, edge: Edge, frame: bytes) -> list[bytes]:
        """The whole frame goes too if anyone reads it but the target, who has the pieces."""
        if not isinstance(frame, CutFrame):
            return [frame]
        served = min(self._pieces[edge.target].readers, 1)
        is_watched = self._publishers[edge].get_subscription_count() > served
        return [*frame.packets, *[frame] * is_watched]

    def _publish(self, edge: Edge, message: bytes) -> None:
        send = self._pieces[edge.target].send if message.startswith(MARK) else self._senders[edge]
        send(message)

"""All agents' heartbeats, as they travel at the start of an x body.

As a rule they are plain doubles. That would be most of a frame in a game with sums, which has many
agents and a short x. There, a frame has the low byte of each, and only a few in full:

    incarnation | a slice that moves on each time | the sender's targets | low bytes, six a double

A receiver keeps a copy of each source's table. It raises an entry by the least that gives the new
low byte, so the copy is never too high. One that is too low, after a jump, is mended by the slice.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...game.graphs.graph import Graph
from ...numerics.arrays import Array

_SLICES = 16  # frames in which the slice goes round. It takes 0.5 bytes an agent, beside 1.33
_PER_DOUBLE = 6  # bytes: a double holds a whole number of 53 bits


class PlainHeartbeats:
    def __init__(self, graph: Graph) -> None:
        self._count = len(graph.nodes)

    def size(self, source: str) -> int:
        """In doubles."""
        return self._count

    def pack(self, heartbeats: Array, sequence: int) -> bytes:
        return heartbeats.tobytes()

    def unpack(self, source: str, sequence: int, body: bytes) -> Array:
        """None of them is higher than its sender knew."""
        return np.frombuffer(body, count=self._count)


class _Copy(NamedTuple):
    incarnation: float
    sequence: int
    halves: Array  # twice each heartbeat, as a goodbye is a half


class ShortHeartbeats(PlainHeartbeats):
    def __init__(self, graph: Graph, name: str, incarnation: int) -> None:
        super().__init__(graph)
        self._name = name
        self._incarnation = incarnation
        self._slice = np.arange(-(-self._count // _SLICES))
        self._words = -(-self._count // _PER_DOUBLE)
        # A restarted agent must hear its own old heartbeat at once.
        self._targets = {
            sender: np.array([graph.index[target] for target in graph.targets[sender]], dtype=int)
            for sender in (name, *graph.sources[name])
        }
        self._copies: dict[str, _Copy] = {}

    def size(self, source: str) -> int:
        return 1 + len(self._slice) + len(self._targets[source]) + self._words

    def pack(self, heartbeats: Array, sequence: int) -> bytes:
        low = np.zeros(self._words * _PER_DOUBLE, dtype=np.uint8)
        low[: self._count] = (2 * heartbeats).astype(np.int64)
        words = np.zeros((self._words, 8), dtype=np.uint8)
        words[:, :_PER_DOUBLE] = low.reshape(-1, _PER_DOUBLE)
        whole = heartbeats[self._in_full(self._name, sequence)]
        return np.concatenate([[self._incarnation], whole, words.view("<i8")[:, 0]]).tobytes()

    def unpack(self, source: str, sequence: int, body: bytes) -> Array:
        numbers = np.frombuffer(body, count=self.size(source))
        copy = self._copies.get(source)
        if copy is None or copy.incarnation != numbers[0]:
            copy = _Copy(numbers[0], -1, np.zeros(self._count, dtype=np.int64))
        if sequence > copy.sequence:
            whole = numbers[1:].clip(0, 2.0**52)
            words = whole[-self._words :].astype("<i8").view(np.uint8).reshape(-1, 8)
            low = words[:, :_PER_DOUBLE].ravel()[: self._count]
            halves = copy.halves + ((low - copy.halves) & 0xFF)
            halves[self._in_full(source, sequence)] = 2 * whole[: -self._words]
            copy = self._copies[source] = _Copy(numbers[0], sequence, halves)
        return copy.halves / 2

    def _in_full(self, sender: str, sequence: int) -> Array:
        moving = (self._slice + sequence % _SLICES * len(self._slice)) % self._count
        return np.concatenate([moving, self._targets[sender]])

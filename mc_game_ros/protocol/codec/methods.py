"""The codec of each method."""

from __future__ import annotations

from typing import Any

from ...methods.auto import proposal, subtotal
from ...methods.auto.board import Board
from ...methods.auto.branch import branch_length
from ...methods.base import Raw
from ...methods.setup import Setup
from .bodies import Body, MethodCodec


def codec_for(setup: Setup, name: str) -> MethodCodec[Any, Any]:
    """That of one agent. It shares no state with the agent's method."""
    return _RawCodec(setup, name)


class _RawCodec(MethodCodec[Raw, Raw]):
    def __init__(self, setup: Setup, name: str) -> None:
        space, algorithm = setup.space, setup.algorithm
        cluster = space.cluster_of[name]
        self._board = None
        if algorithm.method == "auto":
            self._board = Board(proposal.Layout(space, algorithm), space.size)
            self.least_x_size = self._board.least_size
            start = cluster.is_sum * branch_length(cluster.size)
            self.y_sizes = [start + n for n in subtotal.Layout(cluster.size, algorithm).body_sizes]
        else:
            self.least_x_size = space.shared.rows + space.size
            self.y_sizes = [cluster.size if algorithm.mode == "lockstep" else 2 + 2 * cluster.size]

    def encode_x(self, message: Raw) -> Body:
        return Body(message.whole, message.parts or [message.whole])

    def encode_y(self, message: Raw) -> Body:
        return self.encode_x(message)

    def decode_x(self, body: bytes) -> Raw | None:
        least = 8 * self.least_x_size
        if self._board is None:
            return Raw(body) if len(body) == least else None
        return Raw(body) if len(body) >= least and self._board.is_sound(body) else None

    def decode_y(self, body: bytes) -> Raw | None:
        return Raw(body) if len(body) / 8 in self.y_sizes else None

"""What an agent has spent on its game."""

from __future__ import annotations

from collections.abc import Sequence

from ..game.graphs.topology import Edge
from .codec.pieces import CutFrame
from .reports import Tally


class Ledger:
    def __init__(self, gradient_calls: int) -> None:
        self.messages = self.bytes = 0
        self.gradient_calls = gradient_calls

    def count(self, sends: Sequence[tuple[Edge, bytes]]) -> None:
        self.messages += len(sends)
        for _, frame in sends:
            self.bytes += sum(map(len, frame.packets)) if type(frame) is CutFrame else len(frame)

    def add(self, earlier: Ledger) -> None:
        self.messages += earlier.messages
        self.bytes += earlier.bytes
        self.gradient_calls += earlier.gradient_calls

    def tally(self, now: float) -> Tally:
        return now, self.messages, self.bytes, self.gradient_calls

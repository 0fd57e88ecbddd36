"""What is said in the lobby: JSON objects, compressed and cut into packets.

Each has `wire`, `game`, `from` and `kind`, and by its kind:

    hello       cluster, constraints, incarnation, rank     I am here, and know of this charter.
                                                            An onlooker has no cluster
    charter     charter                                     This is the highest that I know of
    goodbye     names                                       These have left
    roll_call   names                                       Say hello, if you are one of these
    update      id, serial, type, public, named             Issue this after that serial number
    refusal     id, reason                                  Not that update, or that incarnation
"""

from __future__ import annotations

import json
from enum import Enum
from typing import Any

from ..codec import header
from ..codec.pieces import Cutter, Joiner

Speech = dict[str, Any]
MALFORMED = (TypeError, ValueError, LookupError, AttributeError, OverflowError, RecursionError)


class Kind(Enum):
    HELLO = "hello"
    CHARTER = "charter"
    GOODBYE = "goodbye"
    REFUSAL = "refusal"
    ROLL_CALL = "roll_call"
    UPDATE = "update"


class Talk:
    def __init__(self, game: int, name: str) -> None:
        self._marks = {"wire": header.VERSION, "game": game}
        self._name = name
        self._joiner = Joiner(spare=1000)  # pieces of many speakers' long messages may be about

    def packets(self, kind: Kind, **content: Any) -> list[bytes]:
        speech = {**self._marks, "from": self._name, "kind": kind.value, **content}
        return Cutter("l").cut(json.dumps(speech).encode())

    def hear(self, packet: bytes) -> Speech | None:
        """What the packet completes, if that is of this game."""
        try:
            speech = json.loads(self._joiner.take(packet) or b"")
            is_ours = self._marks.items() <= speech.items() and isinstance(speech["from"], str)
            return {**speech, "kind": Kind(speech["kind"])} if is_ours else None
        except MALFORMED:
            return None

"""One member's part in a sum's price search, and what that puts before its y body, as doubles.

    call: serial number, curvature, entry and amount of a shortfall, price, level
    reply: checksum of the call and of the absent, the subtree's response

The root's call spreads over every y edge, and the one with the highest number holds. Replies are
summed up the tree. None of this is ever on an x edge.
"""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterable, Sequence

import numpy as np

from ...game_model.cost import Cost
from ...game_model.members import Contribution, Members, Stiffness
from ...game_model.response import Response
from ...numerics.arrays import Array
from .pricing import Call, Shortfall

_HEAD, _MARK = struct.Struct("<4d"), struct.Struct("<d")
_INCOMPLETE = _MARK.pack(-1)


def branch_length(size: int) -> int:
    """In doubles."""
    return (_HEAD.size + _MARK.size) // 8 + 2 * size + Response.length(size)


class Branch:
    def __init__(
        self, cost: Cost, size: int, tolerance: float, guess: Contribution | None = None
    ) -> None:
        self._size = size
        self._tolerance = tolerance
        self._take_member(Members([cost], size, tolerance, guess and {cost.agent.name: guess}))
        self._start = _HEAD.size + 16 * size  # of the reply
        self.length = 8 * branch_length(size)  # in bytes
        self.is_priced = guess is not None  # the contribution answers a price of its cluster's
        self._serial = 0.0
        self._call = bytes(self._start)
        self._own: Array | None = None  # this member's response to the call
        self._summed: tuple[bytes, Sequence[bytes]] | None = None
        self.total: Array | None = None  # the subtree's, once it is complete
        self.body = self._call + _INCOMPLETE.ljust(self.length - self._start, b"\0")

    @property
    def call(self) -> Call | None:
        """The newest that it knows."""
        _, curvature, entry, amount = _HEAD.unpack_from(self._call)
        if not curvature > 0:
            return None
        shortfall = Shortfall(int(entry), amount) if amount else None
        price, level = np.frombuffer(self._call, offset=_HEAD.size).reshape(2, -1)
        return Call(price, Stiffness(curvature, level), shortfall)

    @property
    def parts(self) -> tuple[bytes, bytes]:
        """Of `body`: the call, and the reply."""
        return self._call, self.body[self._start :]

    def set_cost(self, cost: Cost) -> None:
        """The decision meets the new constraints at once, at the old price."""
        old = self.contribution
        guesses = {} if old is None else {cost.agent.name: old}
        member = Members([cost], self._size, self._tolerance, guesses)
        call = self.call or Call(np.zeros(self._size), Stiffness(1.0, np.zeros(self._size)), None)
        member.respond(call.price if old is None else old.price, call.stiffness)
        member.commit()
        self._take_member(member)
        self._own = self._summed = None

    def commit(self) -> None:
        """At a new point. The root calls again only after every member has reached that."""
        self._member.commit()
        self._take_member(self._member)
        self.is_priced |= self._own is not None

    def announce(self, call: Call) -> None:
        head = _HEAD.pack(self._serial + 1, call.stiffness.curvature, *(call.shortfall or (0, 0)))
        self._take(head + call.price.tobytes() + call.stiffness.level.tobytes())

    def hear(self, bodies: Iterable[bytes]) -> bool:
        """True if one of them has a newer call."""
        calls = [body[: self._start] for body in bodies if not body.startswith(self._call)]
        newest = max([self._call, *calls], key=lambda call: (_MARK.unpack_from(call)[0], call))
        if is_new := newest is not self._call:
            self._take(newest)
        return is_new

    def gather(self, children: Sequence[bytes], absent_checksum: float) -> None:
        """Members that differ on who is absent use different trees, so their sums do not mix."""
        mark = _MARK.pack(zlib.crc32(self._call, int(absent_checksum)))
        if (mark, children) == self._summed or (call := self.call) is None:
            return
        if self._own is None:
            self._own = self._member.respond(call.price, call.stiffness).pack()
        self._summed = mark, children
        self.total = None
        if all(body.startswith(mark, self._start) for body in children):
            count, offset = len(self._own), self._start + _MARK.size
            self.total = sum((np.frombuffer(b, float, count, offset) for b in children), self._own)
        reply = _INCOMPLETE if self.total is None else mark + self.total.tobytes()
        self.body = (self._call + reply).ljust(self.length, b"\0")

    def _take_member(self, member: Members) -> None:
        self._member = member
        self.contribution: Contribution | None = next(iter(member.contributions().values()), None)

    def _take(self, call: bytes) -> None:
        self._call = call
        self._serial = _MARK.unpack_from(call)[0]
        self._own = self.total = None

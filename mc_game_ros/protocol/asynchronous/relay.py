"""Carries a member's y round an edge that is dead, slow or very lossy, in async mode.

The methods keep their trees and weights. Only the way that a body travels changes, so agents need
not agree on which edges work, and a wrong guess costs nothing but bytes. A receiver asks for a
source's bodies by raising a number that all members pass on: the heartbeat until which they are
wanted. Until then, every member adds the newest that it has to its own frames.

    y body: that heartbeat for each member; (member, heartbeat, length, body) ...; own body
"""

from __future__ import annotations

import struct
from collections.abc import Collection, Sequence

from .membership import Membership

# Ticks of a source by which an edge may lag the quickest way. At 70% loss it lags by 2 or 3.
MOST_LAG = 6
_HOLD = 300  # ticks for which a request stands, so that a bad edge is not tried again and again
_ITEM = struct.Struct("<3d")
_COUNT = struct.Struct("<d")


class Relay:
    def __init__(self, members: Sequence[str], name: str, sizes: Collection[int]) -> None:
        """`sizes` are those that a method's y body may have, in doubles."""
        self._members = members
        self._name = name
        self._lengths = {8 * size for size in sizes}
        self._head = struct.Struct(f"<{len(members)}d")
        self._wanted: Sequence[float] = (0.0,) * len(members)
        self._no_requests = bytes(self._head.size + _COUNT.size)
        self.least_size = len(members) + 1 + min(sizes)
        self.bodies: dict[str, bytes] = {}  # the newest of each member, by any way
        self.heartbeats: dict[str, float] = {}  # at which those were sent

    def ask(self, source: str, heartbeat: float) -> None:
        """`heartbeat` is the source's latest."""
        place = self._members.index(source)
        self._wanted = [*self._wanted[:place], heartbeat + _HOLD, *self._wanted[place + 1 :]]

    def forget(self, source: str) -> None:
        self.bodies.pop(source, None)
        self.heartbeats.pop(source, None)

    def pack(self, own: bytes, heartbeats: Membership, absent: Collection[str]) -> bytes:
        if not any(self._wanted):  # as long as all edges are sound
            return self._no_requests + own
        items = [
            _ITEM.pack(place, self.heartbeats[name], len(body) // 8) + body
            for place, (name, until) in enumerate(zip(self._members, self._wanted, strict=True))
            if until
            and heartbeats[name] < until
            and name not in absent
            and (body := self.bodies.get(name))
        ]
        return b"".join([self._head.pack(*self._wanted), _COUNT.pack(len(items)), *items, own])

    def unpack(self, source: str, heartbeat: float, data: bytes) -> bool:
        """Take what is new in a frame's body. False, with nothing taken, if it is malformed."""
        found = []
        at = self._head.size + _COUNT.size
        count = _COUNT.unpack_from(data, self._head.size)[0]
        for _ in range(int(min(max(count, 0), len(self._members)))):
            place, then, size = _ITEM.unpack_from(data.ljust(at + _ITEM.size), at)
            if 8 * size not in self._lengths or place not in range(len(self._members)):
                return False
            start = at + _ITEM.size
            at = at + _ITEM.size + 8 * int(size)
            found.append((self._members[int(place)], then, data[start:at]))
        if len(data) - at not in self._lengths:
            return False
        if (theirs := self._head.unpack_from(data)) != self._wanted:
            self._wanted = tuple(map(max, theirs, self._wanted))
        for name, then, body in [*found, (source, heartbeat, data[at:])]:
            if name != self._name and then > self.heartbeats.get(name, -1):
                self.bodies[name] = body
                self.heartbeats[name] = then
        return True

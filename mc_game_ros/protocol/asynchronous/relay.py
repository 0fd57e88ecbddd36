"""Carries a member's y round an edge that is dead, slow or very lossy, in async mode.

The methods keep their trees and weights. Only the way that a body travels changes, so agents need
not agree on which edges work, and a wrong guess costs nothing but bytes. A receiver asks for a
source's bodies by raising a number that all members pass on: the heartbeat until which they are
wanted. Until then, every member adds the newest that it has to its own frames.

    two counts; (member, that heartbeat) ...; (member, heartbeat, length, body) ...; own body
"""

from __future__ import annotations

import struct
from collections.abc import Collection, Sequence
from itertools import chain

from .membership import Membership

# Ticks of a source by which an edge may lag the quickest way. At 70% loss it lags by 2 or 3.
MOST_LAG = 6
MOST_LAG_IN_SUM = 24  # among hundreds of edges, mere loss would often make one lag by 6
_HOLD = 300  # ticks for which a request stands, so that a bad edge is not tried again and again
_COUNTS = _REQUEST = struct.Struct("<2d")
_ITEM = struct.Struct("<3d")
_NOTHING = _COUNTS.pack(0, 0)


class Relay:
    def __init__(self, members: Sequence[str], name: str, sizes: Collection[int]) -> None:
        """`sizes` are those that a method's y body may have, in doubles."""
        self._members = members
        self._name = name
        self._lengths = {8 * size for size in sizes}
        self._wanted: dict[int, float] = {}  # by the member's place
        self.least_size = _COUNTS.size // 8 + min(sizes)
        self.bodies: dict[str, bytes] = {}  # the newest of each member, by any way
        self.heartbeats: dict[str, float] = {}  # at which those were sent

    def ask(self, source: str, heartbeat: float) -> None:
        """`heartbeat` is the source's latest."""
        self._wanted[self._members.index(source)] = heartbeat + _HOLD

    def forget(self, source: str) -> None:
        self.bodies.pop(source, None)
        self.heartbeats.pop(source, None)

    def pack(self, heartbeats: Membership, absent: Collection[str]) -> list[bytes]:
        """The parts that go before the agent's own body."""
        if not self._wanted:  # as long as all edges are sound
            return [_NOTHING]
        self._wanted = {
            place: until
            for place, until in self._wanted.items()
            if heartbeats[name := self._members[place]] < until and name not in absent
        }
        items = [
            (_ITEM.pack(place, self.heartbeats[name], len(body) // 8), body)
            for place in self._wanted
            if (body := self.bodies.get(name := self._members[place]))
        ]
        requests = [_REQUEST.pack(*each) for each in self._wanted.items()]
        return [b"".join([_COUNTS.pack(len(requests), len(items)), *requests]), *chain(*items)]

    def unpack(self, source: str, heartbeat: float, data: bytes) -> bool:
        """Take what is new in a frame's body. False, with nothing taken, if it is malformed."""
        places = range(len(self._members))
        asked, count = (int(min(max(n, 0), len(places))) for n in _COUNTS.unpack_from(data))
        at = _COUNTS.size + asked * _REQUEST.size
        requests = list(_REQUEST.iter_unpack(data[:at].ljust(at)[_COUNTS.size :]))
        found = []
        for _ in range(count):
            place, then, size = _ITEM.unpack_from(data.ljust(at + _ITEM.size), at)
            if 8 * size not in self._lengths or place not in places:
                return False
            start = at + _ITEM.size
            at = at + _ITEM.size + 8 * int(size)
            found.append((self._members[int(place)], then, data[start:at]))
        if len(data) - at not in self._lengths or any(p not in places for p, _ in requests):
            return False
        for place, until in requests:
            self._wanted[int(place)] = max(until, self._wanted.get(int(place), 0.0))
        for name, then, body in [*found, (source, heartbeat, data[at:])]:
            if name != self._name and then > self.heartbeats.get(name, -1):
                self.bodies[name] = body
                self.heartbeats[name] = then
        return True

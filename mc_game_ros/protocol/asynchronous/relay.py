"""Carries a member's y round an edge that is dead, slow or very lossy, in async mode.

The methods keep their trees and weights. Only the way that a message travels changes, so agents
need not agree on which edges work, and a wrong guess costs nothing but bytes. A receiver asks for a
source's messages by raising a number that all members pass on: the heartbeat until which they are
wanted. Until then, every member adds the newest that it has to its own frames.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence

from ...methods.own.parcel import Parcel
from ..messages import Header, Relayed, YFrame, YMessage
from .membership import Membership

# Ticks of a source by which an edge may lag the quickest way. At 70% loss it lags by 2 or 3.
MOST_LAG = 6
MOST_LAG_IN_SUM = 24  # among hundreds of edges, mere loss would often make one lag by 6
_HOLD = 300  # ticks for which a request stands, so that a bad edge is not tried again and again


class Relay:
    def __init__(self, members: Sequence[str], name: str) -> None:
        self._members = members
        self._name = name
        self._wanted: dict[int, float] = {}  # by the member's place
        self.messages: dict[str, YMessage] = {}  # the newest of each member, by any way
        self.heartbeats: dict[str, float] = {}  # at which those were sent

    def ask(self, source: str, heartbeat: float) -> None:
        """`heartbeat` is the source's latest."""
        self._wanted[self._members.index(source)] = heartbeat + _HOLD

    def forget(self, source: str) -> None:
        self.messages.pop(source, None)
        self.heartbeats.pop(source, None)

    def frame(
        self, header: Header, own: YMessage, heartbeats: Membership, absent: Collection[str]
    ) -> YFrame:
        if not self._wanted:  # as long as all edges are sound
            return YFrame(header, (), (), own)
        self._wanted = {
            place: until
            for place, until in self._wanted.items()
            if heartbeats[name := self._members[place]] < until and name not in absent
        }
        relayed = [
            Relayed(place, self.heartbeats[name], self.messages[name])
            for place in self._wanted
            if (name := self._members[place]) in self.messages
        ]
        return YFrame(header, list(self._wanted.items()), relayed, own)

    def take(self, source: str, frame: YFrame) -> None:
        for place, until in frame.requests:
            self._wanted[place] = max(until, self._wanted.get(place, 0.0))
        for place, heartbeat, message in frame.relayed:
            self._keep(self._members[place], heartbeat, message)
        self._keep(source, frame.header.sequence, frame.message)

    def _keep(self, name: str, heartbeat: float, message: YMessage) -> None:
        if name != self._name and heartbeat > self.heartbeats.get(name, -1):
            if isinstance(parcel := message.of_method, Parcel) and name in self.messages:
                message = YMessage(message.check, parcel.after(self.messages[name].of_method))
            self.messages[name] = message
            self.heartbeats[name] = heartbeat

"""One member's part in a sum's price search.

The root's call spreads over every y edge, and the one with the highest number holds. Replies are
summed up the tree. None of this is ever on an x edge.
"""

from __future__ import annotations

import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add, is_
from typing import NamedTuple

import numpy as np

from ...game.cost import Cost
from ...game.members import Contribution, Members, ProximalWeight
from ...game.response import Response
from ...numerics.arrays import Array
from ...numerics.triangle import from_triangle, to_triangle
from .pricing import Call


@dataclass(frozen=True, eq=False)
class Announcement:
    serial: float
    call: Call  # with no curvature, there has been none

    @cached_property
    def _values(self) -> Array:
        price, (curvature, level), shortfall = self.call
        return np.concatenate([(self.serial, curvature, *(shortfall or (0, 0))), price, level])

    @cached_property
    def rank(self) -> tuple[float, list[int]]:
        """Two roots may have used one number. Any order of those will do that all agree on."""
        return self.serial, self._values.view(np.uint8).tolist()

    def checksum(self, absent_checksum: float) -> float:
        """Members that differ on who is absent use different trees, so their sums do not mix."""
        return float(zlib.crc32(self._values.data, int(absent_checksum)))


class Reply(NamedTuple):
    """The `Response` of a whole subtree."""

    checksum: float  # of the announcement that it answers
    value: float
    worth: float
    restless: float
    pulled: float
    amount: Array
    lasting: Array
    slope: Array  # its upper triangle

    @classmethod
    def of(cls, checksum: float, own: Response) -> Reply:
        scalars = own.value, own.worth, own.restless, own.pulled
        return cls(checksum, *scalars, own.amount, own.lasting, to_triangle(own.slope))

    def plus(self, other: Reply) -> Reply:
        return Reply(self.checksum, *map(add, self[1:], other[1:]))

    def response(self) -> Response:
        found = Response(size := len(self.amount))
        found.value, found.worth = float(self.value), float(self.worth)
        found.restless, found.pulled = float(self.restless), float(self.pulled)
        found.amount, found.lasting = self.amount, self.lasting
        found.slope = from_triangle(self.slope, size)
        return found


class Branch:
    def __init__(
        self, cost: Cost, size: int, tolerance: float, guess: Contribution | None = None
    ) -> None:
        self._size = size
        self._tolerance = tolerance
        self._take_member(Members([cost], size, tolerance, guess and {cost.agent.name: guess}))
        self.is_priced = guess is not None  # the contribution answers a price of its cluster's
        zeros = np.zeros(size)
        self.announcement = Announcement(0.0, Call(zeros, ProximalWeight(0.0, zeros), None))
        self.reply: Reply | None = None  # the subtree's, once it is complete
        self._own: Response | None = None  # this member's response to the call
        self._summed: Sequence[object] = [None]  # what the reply was made of

    @property
    def call(self) -> Call | None:
        """The newest that it knows."""
        call = self.announcement.call
        return call if call.proximal_weight.curvature > 0 else None

    def set_cost(self, cost: Cost) -> None:
        """The decision meets the new constraints at once, at the old price."""
        old = self.contribution
        guesses = {} if old is None else {cost.agent.name: old}
        member = Members([cost], self._size, self._tolerance, guesses)
        call = self.call or Call(
            np.zeros(self._size), ProximalWeight(1.0, np.zeros(self._size)), None
        )
        member.respond(call.price if old is None else old.price, call.proximal_weight)
        member.commit()
        self._take_member(member)
        self._take(self.announcement)

    def commit(self) -> None:
        """At a new point. The root calls again only after every member has reached that."""
        self._member.commit()
        self._take_member(self._member)
        self.is_priced |= self._own is not None

    def announce(self, call: Call) -> None:
        self._take(Announcement(self.announcement.serial + 1, call))

    def hear(self, announcements: Iterable[Announcement | None]) -> bool:
        """True if one of them is newer."""
        known = self.announcement
        for each in announcements:
            if each is None or each is known or each.serial < known.serial:
                continue
            if each.rank > self.announcement.rank:
                self._take(each)
        return self.announcement is not known

    def gather(self, below: Sequence[Reply | None], absent_checksum: float) -> None:
        """Make the subtree's `reply`, if that of each child is to the same call."""
        terms = [absent_checksum, *below]
        if all(map(is_, terms, self._summed)) or (call := self.call) is None:
            return
        if self._own is None:
            self._own = self._member.respond(call.price, call.proximal_weight)
        self._summed, self.reply = terms, None
        checksum = self.announcement.checksum(absent_checksum)
        found = [each for each in below if each and each.checksum == checksum]
        if len(found) == len(below):
            self.reply = reduce(Reply.plus, found, Reply.of(checksum, self._own))

    def _take_member(self, member: Members) -> None:
        self._member = member
        self.contribution: Contribution | None = next(iter(member.contributions().values()), None)

    def _take(self, announcement: Announcement) -> None:
        self.announcement = announcement
        self.reply = self._own = None
        self._summed = [None]

"""What frames say of allowances: on y edges about members, and on x edges about clusters."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

from ...numerics.arrays import Array

NO_VIEW = 0
NO_TICKET = -1.0


class Use(IntEnum):
    """The figures that an account has for each limit. All but the last two add up."""

    HELD = 0  # by what is handed out
    CLAIM = 1  # the most that may be, until the next account
    FIRM = 2  # of the claim, what counts in full while it is heard. The rest is its slide's
    WANT = 3
    LEAST = 4  # that its own constraints allow; if it has been stopped, its fixed load
    NEED = 5  # the least, whether or not it has been stopped
    BASE = 6  # the lower of the least and its fixed load
    IDLE = 7  # the higher of the claim and its fixed load
    RISE = 8  # that it has yet to claim firmly
    MISSED = 9  # the excess for which it has been stopped, if only the method could tell
    END = 10  # the limit itself, as it knows it


class Account(NamedTuple):
    """Of a member, or the total of a cluster."""

    name: str
    version: float  # whole, unless another than its owner has amended it
    closed: int  # 0, or its place in the order in which shares were freed
    author: int  # an incarnation
    layout: int  # a checksum of the guarded rows
    view: int  # of those, who is heard and who votes. Acknowledgements count only within one
    round: int
    seen: int  # all whom it hears have reached this round
    ticket: float  # its place in the order of admission, if it needs more than its fixed load
    unheard: str  # the names of those that it has given up, a line each
    holders: str  # likewise, in a total: the silent members whose shares it counts
    heard: str  # and the others. Both are for a later teammate, which may never have known them
    unsaved: int  # how many of its agents know of a claim that their disks would not bring back
    uses: Array  # a row for each `Use`, end to end
    loads: Array  # on the entries of `now`: what counts while it is silent, and its fixed load

    @property
    def figures(self) -> Array:
        return self.uses.reshape(len(Use), -1)


class Forecast(NamedTuple):
    """A part of a sum in all its entries, for the method to count on while its owner is silent."""

    name: str
    version: float
    closed: int
    part: Array  # empty for a cluster, whose block all know
    fixed: Array  # what is left of it after a goodbye; empty if that is 0


class Term(NamedTuple):
    """Who has a vote. Names are a line each."""

    number: int
    voters: str
    outgoing: str  # the last term's voters, until all who are heard have this one


class Notice(NamedTuple):
    accounts: tuple[Account, ...] = ()
    forecasts: tuple[Forecast, ...] = ()
    terms: tuple[Term, ...] = ()  # one, if any limit is guarded


NO_NOTICE = Notice()

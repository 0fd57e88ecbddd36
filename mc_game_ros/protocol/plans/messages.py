"""What agents tell each other about plans. Each record restates all, and newer ones replace it."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

from ...game.limits import from_array
from ...methods.setup import Start
from ...numerics.arrays import Array
from ..codec.bodies import Body

AUTHORS = 2**20  # a ticket is a count of agendas times this, and a mark of its author


class Value(NamedTuple):
    key: str  # as in `Terms`; or `total`, or `start`
    data: bytes
    step: int  # for which it was given
    stated: int = 0  # once it is in force, a digest of what it replaces in the scenario


class Request(NamedTuple):
    step: int
    number: int  # counts an agent's requests
    values: tuple[Value, ...]


class Status(NamedTuple):
    """Only its agent changes it."""

    name: str
    version: int
    incarnation: int
    done: int  # the ticket of the last agenda that it is through with
    failed: int  # and of the last in which its cost failed
    requests: tuple[Request, ...]  # that no plan has taken yet
    is_private: bool = True  # its cost, which the other clusters' files then lack

    @property
    def has_values(self) -> bool:
        return any(request.values for request in self.requests)


class Player(NamedTuple):
    name: str
    incarnation: int
    seen: int  # the number of its last request that counts
    is_late: bool

    def is_of(self, status: Status | None) -> bool:
        return status is not None and status.incarnation == self.incarnation


class Answer(NamedTuple):
    point: Start
    multipliers: Array


class Stage(IntEnum):
    OPEN = 0
    CONCLUDED = 1  # it has an answer or a failure
    CLOSED = 2  # and all players are through with it


class Agenda(NamedTuple):
    ticket: int
    stage: Stage
    step: int
    author: str
    game: int  # the digest of the setup, which an open game changes
    players: tuple[Player, ...]
    values: tuple[Value, ...]  # all that are in force
    limits: Array  # the live ones: their places, and then their values
    start: Start
    by_newton: bool
    answer: Answer | None = None
    failure: str = ""

    @property
    def rank(self) -> tuple[int, int]:
        return self.ticket, self.stage

    @property
    def late(self) -> tuple[str, ...]:
        return tuple(player.name for player in self.players if player.is_late)

    @property
    def limit_values(self) -> dict[int, float]:
        return from_array(self.limits)


class Envelope(NamedTuple):
    """A method's message, which only the players of that agenda can read."""

    ticket: int
    body: Body | None

    def for_target(self, name: str) -> Envelope:
        if self.body is None or self.body.brief is None or name in self.body.brief[0]:
            return self
        return Envelope(self.ticket, self.body.brief[1])


class Bulletin(NamedTuple):
    """The x message of an agent that makes plans. An edge gets only the parts that it needs."""

    agenda: Agenda | None
    statuses: tuple[Status, ...]
    envelope: Envelope

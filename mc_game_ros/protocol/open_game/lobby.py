"""One agent's part in the lobby: what it has heard there, and when it speaks.

Any member could answer a hello, or issue a charter. They take turns by their places in the roster,
so as a rule the first does, and the others find that it has been done.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ...methods.setup import Algorithm
from .charter import NO_RANK, Charter, Newcomer, Rank, outranks
from .talk import MALFORMED, Kind, Speech, Talk

_TURN = 0.15  # seconds that each member leaves to the one before it: time to issue and be heard
_MOST_TURNS = 8  # later members share the last, so that none waits long for those out of range
_REQUEST_PERIOD = 0.2  # seconds between the hellos of one that is outside
_BEACON = 2.0  # seconds between the first member's: two parts of a game must find each other again
_COPIES = 3  # of a new charter. Whoever misses them all asks for it
_LONGEST_REASON = 1000  # characters
_MOST_NOTED = 1000  # of each kind of news, so that a flood cannot fill the memory


class Hello(NamedTuple):
    newcomer: Newcomer
    rank: Rank
    last_at: float


@dataclass
class Business:
    """What the next charter is to change."""

    leavers: list[str] = field(default_factory=list)
    newcomers: list[Newcomer] = field(default_factory=list)
    update: Speech | None = None

    def __bool__(self) -> bool:
        return bool(self.leavers or self.newcomers or self.update)


class Lobby:
    def __init__(self, talk: Talk, me: Newcomer, charter: Charter, algorithm: Algorithm) -> None:
        self.talk = talk
        self.me = me
        self.charter = charter  # the highest that it has heard of
        self.is_member = False
        self.claims_until = -math.inf  # having taken a namesake's place, it may yet be refused
        self.cut_off_at = -math.inf  # when it last heard too few of the members
        self.refusal = ""  # why a member has turned it away
        self.hellos: dict[str, Hello] = {}
        self.goodbyes: set[str] = set()
        self._algorithm = algorithm
        self._update: Speech | None = None
        self._outbox: list[bytes] = []
        self._spoke_at = -math.inf
        self._is_hello_due = True
        self._charter_due = math.inf
        self._copies = 0
        self._business_since = math.inf
        self._vouched_at = math.inf  # when it last knew that members play by its charter

    @property
    def is_busy(self) -> bool:
        """Whether it has something to say or to do soon."""
        is_due = self._is_hello_due or min(self._charter_due, self._business_since) < math.inf
        return is_due or bool(self._outbox or self.goodbyes or self._update or self._newcomers())

    def is_deserted(self, now: float) -> bool:
        """Whether it waits to be admitted to a game whose members seem all to have gone."""
        is_outside = self.charter.epoch and self.me.name not in self.charter.members
        self._vouched_at = min(self._vouched_at, now) if is_outside else now
        return now - self._vouched_at > _BEACON + self._algorithm.leave_after

    def hear(self, speech: Speech, now: float) -> None:
        with contextlib.suppress(*MALFORMED):
            kind = speech["kind"]
            if kind is Kind.HELLO:
                self._hear_hello(speech, now)
            elif kind is Kind.CHARTER:
                self._hear_charter(Charter.from_data(speech["charter"]))
            elif kind is Kind.GOODBYE:
                self.goodbyes |= self.charter.members.keys() & set(speech["names"]) - {self.me.name}
            elif kind is Kind.REFUSAL:
                self._hear_refusal(int(speech["id"]), str(speech["reason"])[:_LONGEST_REASON], now)
            elif kind is Kind.ROLL_CALL:
                self._is_hello_due |= self.me.name in speech["names"]
            elif kind is Kind.UPDATE and self.is_member and speech["serial"] == self.charter.serial:
                number, type_name = int(speech["id"]), str(speech["type"])
                parts = {"public": speech["public"], "named": list(map(str, speech["named"]))}
                self._update = {"id": number, "type": type_name, **parts}

    def speak(self, now: float, is_troubled: bool, is_fit: bool) -> list[bytes]:
        """A member `is_troubled` if it lacks news of others. One that is not fit must seem gone."""
        period = _BEACON if self._turn(()) == 0 else math.inf
        period = self._algorithm.idle_period if is_troubled else period
        period = period if self._is_secure(now) else _REQUEST_PERIOD
        if is_fit and (self._is_hello_due or now - self._spoke_at >= period):
            self._spoke_at = now
            self.say(Kind.HELLO, **self.me._asdict(), rank=self.charter.rank)
        self._is_hello_due = False
        if now >= self._charter_due:
            self.say(Kind.CHARTER, charter=self.charter.as_data())
            self._copies = max(self._copies - 1, 0)
            self._charter_due = now + _TURN / _COPIES if self._copies else math.inf
        packets, self._outbox = self._outbox, []
        return packets

    def say(self, kind: Kind, **content: Any) -> None:
        self._outbox += self.talk.packets(kind, **content)

    def issue(self, charter: Charter, now: float) -> None:
        self._adopt(charter)
        self._charter_due, self._copies = now, _COPIES

    def refuse(self, business: Business, reason: str) -> None:
        if business.update:
            self.say(Kind.REFUSAL, id=business.update["id"], reason=reason)
            self._update = None
        for newcomer in business.newcomers:
            self.say(Kind.REFUSAL, id=newcomer.incarnation, reason=reason)
            self.hellos.pop(newcomer.name, None)

    def lost(self, absent: Collection[str], now: float) -> set[str]:
        """Of the members that its edges bring no news of, those that are silent here too.

        A crash cuts a ring, and then many seem absent. But each that lives then says hello.
        """
        since = now - (self._algorithm.leave_after - self._algorithm.suspect_after)
        self.hellos = {name: each for name, each in self.hellos.items() if each.last_at > since}
        return (self.charter.members.keys() & set(absent)) - self.hellos.keys()

    def business(self, leavers: Collection[str], now: float) -> Business:
        """Empty, unless it has lasted until this member's turn."""
        found = Business(sorted(leavers), self._newcomers(), self._update)
        self._business_since = min(self._business_since, now) if found else math.inf
        return found if now - self._business_since >= self._turn(leavers) else Business()

    def _is_secure(self, now: float) -> bool:
        return self.is_member and now >= self.claims_until

    def _newcomers(self) -> list[Newcomer]:
        """Each has seen this charter, and so has found that it fits in."""
        members, rank = self.charter.members, self.charter.rank
        return [h.newcomer for n, h in self.hellos.items() if n not in members and h.rank == rank]

    def _turn(self, leavers: Collection[str]) -> float:
        names = [name for name in self.charter.members if name not in leavers]
        place = names.index(self.me.name) if self.me.name in names else _MOST_TURNS
        return _TURN * min(place, _MOST_TURNS)

    def _hear_hello(self, speech: Speech, now: float) -> None:
        serial, epoch, digest = map(int, speech["rank"])
        rank, own = (serial, epoch, digest), self.charter.rank
        is_outside = speech["from"] not in self.charter.members or rank == NO_RANK
        if speech.get("incarnation") == self.me.incarnation:
            return
        if rank == own and not is_outside:
            self._vouched_at = now
        if outranks(rank, own):
            self._is_hello_due |= now - self._spoke_at >= _REQUEST_PERIOD
        elif self.is_member and (outranks(own, rank) or (is_outside and rank != own)):
            self._charter_due = min(self._charter_due, now + self._turn([speech["from"]]))
        if "cluster" not in speech or not (rank == own or epoch or own[1] or is_outside):
            return  # an onlooker, or one whose file differs
        name, cluster = str(speech["name"]), str(speech["cluster"])
        newcomer = Newcomer(name, cluster, dict(speech["constraints"]), int(speech["incarnation"]))
        if name == self.me.name:
            if self.is_member:
                self.say(
                    Kind.REFUSAL, id=newcomer.incarnation, reason=f"the name '{name}' is in use"
                )
        elif len(self.hellos) < _MOST_NOTED:
            self.goodbyes.discard(name)
            self.hellos[name] = Hello(newcomer, rank, now)

    def _hear_refusal(self, number: int, reason: str, now: float) -> None:
        if number == self.me.incarnation and not self._is_secure(now):
            self.refusal = reason
        if self._update and number == self._update["id"]:
            self._update = None
        self.hellos = {n: h for n, h in self.hellos.items() if h.newcomer.incarnation != number}

    def _hear_charter(self, charter: Charter) -> None:
        rank, own = charter.rank, self.charter.rank
        is_stranger = not (self.is_member or own[1])  # its own file is then of no account
        if rank == own and not self._copies:
            self._charter_due = math.inf
        elif outranks(rank, own) or (is_stranger and rank != own):
            self._adopt(charter)
            self._charter_due, self._copies = math.inf, 0
            self._is_hello_due |= not self.is_member

    def _adopt(self, charter: Charter) -> None:
        if charter.serial != self.charter.serial:
            self._update = None
        left = self.charter.members.keys() - charter.members.keys()
        self.hellos = {name: each for name, each in self.hellos.items() if name not in left}
        self.goodbyes &= charter.members.keys()
        self.charter = charter
        self._business_since = self._vouched_at = math.inf

"""Follows an open game from the lobby, and takes no part: for a monitor, and for an update."""

from __future__ import annotations

import contextlib
import math

from ...scenario.scenario import Scenario
from .charter import NO_RANK, Charter, Rank, outranks
from .public_part import game_id, update_of
from .talk import MALFORMED, Kind, Speech, Talk

_ASKING = 0.3  # seconds between its questions
_OUTLIVED = 5.0  # seconds in which members state only other charters: over two beacons


class Onlooker:
    def __init__(self, file: Scenario, run: int) -> None:
        self.charter: Charter | None = None
        self.ranks: dict[str, Rank] = {}  # that members have last stated
        self._talk = Talk(game_id(file, run), "")
        self._is_behind = True
        self._asked_at = -math.inf
        self._is_doubted = False  # a member has stated another charter, and none this one since
        self._trusted_at = math.inf
        self._is_outlived = False  # all have started afresh, so a lower charter is the game's

    def hear(self, packet: bytes) -> Speech | None:
        speech, known = self._talk.hear(packet), self.charter
        with contextlib.suppress(*MALFORMED):
            if speech and speech["kind"] is Kind.CHARTER:
                charter = Charter.from_data(speech["charter"])
                if known is None or self._is_outlived or outranks(charter.rank, known.rank):
                    self.charter = charter
                    self._is_behind = self._is_doubted = self._is_outlived = False
                    self.ranks = {a: r for a, r in self.ranks.items() if a in charter.members}
            elif speech and speech["kind"] is Kind.HELLO and known and "cluster" in speech:
                serial, epoch, digest = map(int, speech["rank"])
                rank = serial, epoch, digest
                self._is_doubted = rank != known.rank
                if not self._is_doubted:
                    self._trusted_at = math.inf
                if speech["from"] in known.members:
                    self.ranks[speech["from"]] = rank
                    self._is_behind |= outranks(rank, known.rank)
        return speech

    def speak(self, now: float) -> list[bytes]:
        """It asks for the charter while it lacks the highest."""
        self._trusted_at = min(self._trusted_at, now) if self._is_doubted else now
        self._is_outlived = now - self._trusted_at > _OUTLIVED
        if not ((self._is_behind or self._is_outlived) and self._may_ask(now)):
            return []
        known = None if self._is_outlived else self.charter
        return self._talk.packets(Kind.HELLO, rank=known.rank if known else NO_RANK)

    def _may_ask(self, now: float) -> bool:
        if is_due := now - self._asked_at >= _ASKING:
            self._asked_at = now
        return is_due


class Courier(Onlooker):
    """Brings the game one update, and finds out who has taken it."""

    def __init__(self, file: Scenario, run: int, number: int) -> None:
        """`number` tells this update from any other."""
        super().__init__(file, run)
        self.refusal = ""
        self._update = {**update_of(file), "id": number}
        self._ranks_of_it: set[Rank] = set()  # of the charters that have it
        self._serial: int | None = None  # that it is to follow

    @property
    def is_issued(self) -> bool:
        return self.charter is not None and self.charter.update_id == self._update["id"]

    @property
    def taken(self) -> list[str]:
        """The members that have said that they play by it."""
        if self.charter is None or not self.is_issued:
            return []
        return [name for name in self.charter.members if self.ranks.get(name) in self._ranks_of_it]

    @property
    def missing(self) -> list[str]:
        taken = set(self.taken)
        return [
            name for name in (self.charter.members if self.charter else ()) if name not in taken
        ]

    @property
    def is_done(self) -> bool:
        return bool(self.refusal) or (self.is_issued and not self.missing)

    def hear(self, packet: bytes) -> Speech | None:
        speech = super().hear(packet)
        if speech and speech.get("kind") is Kind.REFUSAL and speech.get("id") == self._update["id"]:
            self.refusal = str(speech.get("reason"))[:1000]
        if self.charter is not None and self.is_issued:
            self._ranks_of_it.add(self.charter.rank)
        if self.charter is not None and self._serial is None:
            self._serial = self.charter.serial
        elif self.charter and self.charter.serial != self._serial and not self.is_issued:
            self.refusal = "another update crossed it, and holds. Look at that, and send this again"
        return speech

    def requests(self, now: float) -> tuple[list[bytes], list[bytes]]:
        """For the lobby, and for the topic of updates."""
        if self._is_behind or not self._may_ask(now):
            return self.speak(now), []
        if self.is_issued:
            return self._talk.packets(Kind.ROLL_CALL, names=self.missing), []
        return [], self._talk.packets(Kind.UPDATE, **self._update, serial=self._serial)

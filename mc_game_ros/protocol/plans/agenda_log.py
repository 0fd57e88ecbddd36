"""The newest agenda and statuses that an agent knows of."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

from .messages import Agenda, Bulletin, Stage, Status


class AgendaLog:
    def __init__(self, name: str) -> None:
        self.agenda: Agenda | None = None
        self.statuses: dict[str, Status] = {}
        self.own = Status(name, 0, 0, 0, 0, ())
        self.moves = 0  # counts the changes of the agenda and of its own status

    @property
    def ticket(self) -> int:
        return 0 if self.agenda is None else self.agenda.ticket

    @property
    def is_under_way(self) -> bool:
        return self.agenda is not None and self.agenda.stage is not Stage.CLOSED

    def merge(self, bulletin: Bulletin, agents: Collection[str]) -> bool:
        """True if it had news."""
        is_news = bulletin.agenda is not None and self.post(bulletin.agenda)
        for status in bulletin.statuses:
            known = self.statuses.get(status.name)
            if status.name == self.own.name:
                if status.version >= self.own.version and status != self.own:  # of a former life
                    is_news |= self.state(version=status.version + 1)
            elif status.name in agents and (known is None or status.version > known.version):
                self.statuses[status.name], is_news = status, True
        return is_news

    def post(self, agenda: Agenda) -> bool:
        if is_news := self.agenda is None or agenda.rank > self.agenda.rank:
            self.agenda, self.moves = agenda, self.moves + 1
        return is_news

    def state(self, **fields: Any) -> bool:
        """Change the agent's own status. True if that differs."""
        new = self.own._replace(**fields)
        if is_news := new != self.own or new.name not in self.statuses:
            self.own = new._replace(version=max(new.version, self.own.version + 1))
            self.statuses[new.name], self.moves = self.own, self.moves + 1
        return is_news

    def new_steps(self, present: Collection[str]) -> set[int]:
        """That someone has asked for, beyond that of the agenda."""
        last = -1 if self.agenda is None else self.agenda.step
        statuses = (self.statuses[name] for name in present if name in self.statuses)
        return {each.step for status in statuses for each in status.requests if each.step > last}

    def close(self, present: Collection[str]) -> None:
        """The agenda, if all its players that are left are through with it."""
        if (agenda := self.agenda) is None or agenda.stage is not Stage.CONCLUDED:
            return
        for player in agenda.players:
            status = self.statuses.get(player.name)
            is_lost = player.name not in present or not (status is None or player.is_of(status))
            if not (is_lost or (status is not None and status.done >= agenda.ticket)):
                return
        self.post(agenda._replace(stage=Stage.CLOSED))

    def is_missed(self, present: Collection[str]) -> bool:
        """Whether one who is no player of the agenda may not know of it."""
        statuses, players = self.statuses, self.agenda.players if self.agenda else ()
        playing = {player.name for player in players if player.is_of(statuses.get(player.name))}
        others = (statuses.get(name) for name in present if name not in playing)
        return any(status is None or status.done < self.ticket for status in others)

    def inherit(self, old: AgendaLog, agents: Collection[str]) -> None:
        """Under an open game's next charter, which has these agents."""
        self.own, self.agenda = old.own, old.agenda
        self.statuses = {name: status for name, status in old.statuses.items() if name in agents}

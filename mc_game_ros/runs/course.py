"""The files of a run folder that follow an open game: who came and went, and what each decided."""

from __future__ import annotations

from collections.abc import Mapping

from ..game.space import Space
from ..verify.sample import Sample
from .tables import Table, spreadsheet_text

ROSTER, DECISIONS = "roster.csv", "decisions.csv"
_MOST_SAMPLES = 1000
_MOST_NUMBERS = 500  # of members of sums, in a sample: more could not be told apart


class Course:
    def __init__(self, space: Space) -> None:
        self._roster = Table(("time", "event", "agent", "cluster"))
        self._decisions = Table(("time", "cluster", "agent", "entry", "value"), _MOST_SAMPLES)
        self.tables = {ROSTER: self._roster, DECISIONS: self._decisions}
        self._members: Mapping[str, str] = {}
        self._serial = 0
        self.regroup(space, {name: c.name for name, c in space.cluster_of.items()}, 0, 0.0)

    def regroup(self, space: Space, members: Mapping[str, str], serial: int, time: float) -> None:
        old = self._members
        events = [("leave", name, old[name]) for name in old if name not in members]
        events += [("update", "", "")] * (serial != self._serial)
        events += [("join", name, members[name]) for name in members if name not in old]
        self._roster.add([[round(time, 3), *map(spreadsheet_text, each)] for each in events])
        self._space, self._members, self._serial = space, members, serial

    def add(self, sample: Sample) -> None:
        """The agent is left empty for entries that are no one's, such as a sum's."""
        pairs = zip(self._space.labels, sample.mean.tolist(), strict=True)
        rows = [(cluster, owner, entry, value) for (cluster, owner, _, entry), value in pairs]
        rows += [
            (self._space.cluster_of[name].name, name, entry, value)
            for name, member in sample.members.items()
            for entry, value in enumerate(member.decision.tolist())
        ][:_MOST_NUMBERS]
        time = round(sample.time, 3)
        self._decisions.add(
            [[time, *map(spreadsheet_text, names), k, f"{value:.7g}"] for *names, k, value in rows]
        )

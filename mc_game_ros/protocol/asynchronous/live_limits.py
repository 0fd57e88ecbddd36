"""The limits in force: the scenario's, as the record of changes alters them.

Every x frame restates the record. Of changes that have crossed, the tighter bound holds.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from ...digest import digest
from ...errors import CostError
from ...game import limits
from ...game.limits import Limit
from ...game.space import Space
from ...reasons import Cause, Reason
from ..changes import MESSAGE, REPLAY, Change, Record, Value
from ..memory import Memory

_MOST_TAKEN = 10_000  # ids of messages. A publisher that is found anew replays those of any age


class Age(Enum):
    """Of a message, by how it came. That tells what its author can have seen."""

    FRESH = auto()  # published while this agent listened: all
    LATCHED = auto()  # found by an agent that had long listened, so no older: all
    ONLY_HISTORY = auto()  # found on starting, from the topic's only publisher: earlier messages
    UNKNOWN = auto()  # nothing


class Message(NamedTuple):
    id: int  # the same for each copy, and for no other message
    topic: int
    age: Age


@dataclass
class Author:
    """An agent as a maker of changes, from its start to its end."""

    id: int
    taken: dict[int, None] = field(default_factory=dict)  # messages and updates, oldest first
    replaying: set[int] = field(default_factory=set)  # topics, from whose history it has taken

    def take(self, message: int) -> None:
        self.taken[message] = None
        if len(self.taken) > _MOST_TAKEN:
            del self.taken[next(iter(self.taken))]


def values_of(wanted: Mapping[Limit, float]) -> dict[int, Value]:
    return {k.label: Value(k.sign * value, k.sign * k.stated) for k, value in wanted.items()}


class LiveLimits:
    """`space` has the last limits that were feasible. `fault` is set while the newest are not."""

    def __init__(self, space: Space, name: str) -> None:
        self.space = self._stated = space
        self.fault: Reason | None = None
        self.values: dict[int, float] = {}  # by place, where they are not the stated ones
        self.record = Record()
        self._rank = space.places[name]
        self._memory, self._author = Memory(), Author(0)
        self._wanted = self.values  # by the record; `review` applies them
        self._changed: set[int] = set()  # places in `space`
        self._overruled: tuple[Record, int, Reason | None] = self.record, 0, None  # and for what

    def resume(self, memory: Memory, author: Author, news: Record | None = None) -> None:
        """Take up the record in `memory`, and keep it there from now on."""
        self._memory, self._author = memory, author
        record = memory.state.changes.merged(news or Record())
        if record.changes:
            self._keep(record.within(limits.by_label(self._stated)))
            self.review()

    @property
    def has_updates(self) -> bool:
        """That `review` has yet to apply. A message that repeats a value is none."""
        return self._wanted is not self.values

    @property
    def revision(self) -> int:
        """Equal for agents that have the same values, and 0 while those are the stated ones."""
        return digest(self.values) if self.values else 0

    @property
    def overruled(self) -> Reason | None:
        """A change made here that has lost to another, until either is replaced."""
        key = self.record, len(self._author.taken)
        if key[0] is not self._overruled[0] or key[1] != self._overruled[1]:
            self._overruled = *key, self._find_overruled()
        return self._overruled[2]

    def repeats(self, values: Mapping[int, float]) -> bool:
        """Whether each is what one change, which crossed none, has made it."""
        for place, value in values.items():
            limit = limits.table(self._stated)[place]
            is_alone = len(self.record.by_label.get(limit.label, ())) == 1
            if not (is_alone and self._wanted.get(place, limit.stated) == value):
                return False
        return True

    def write(self, values: Mapping[int, float], message: Message | None = None) -> str:
        """Returns why the change is refused, if it is."""
        record, author, table = self.record, self._author, limits.table(self._stated)
        new = values_of({table[place]: value for place, value in values.items()})
        if message is None:
            record = record.after(author.id, self._rank, new)
        elif self._is_news(message):
            is_recent = message.age in (Age.FRESH, Age.LATCHED)
            earlier = record.all_messages(message.topic) if message.age is Age.ONLY_HISTORY else ()
            record = record.after(
                author.id, MESSAGE if is_recent else REPLAY, new, message.id, message.topic,
                sees=lambda old: is_recent or old.message in earlier,
            )  # fmt: skip
        if record is not self.record:
            if (wanted := self._values(record)) != self.values or self.fault:
                space = self._space_with(wanted)
                if reason := limits.why_infeasible(self.space, space):
                    return reason
                self.space, self.fault, self.values = space, None, wanted
            self._keep(record)
            if message is not None and message.age is Age.ONLY_HISTORY:
                author.replaying.add(message.topic)
        if message is not None:
            author.take(message.id)
        return ""

    def merge(self, other: Record) -> None:
        if (record := self.record.merged(other)) is not self.record:
            self._keep(record)

    def review(self) -> None:
        """Apply what has arrived. Two changes that were feasible apart may not be so together."""
        if not self.has_updates:
            return
        self.values = self._wanted
        space = self._space_with(self.values)
        try:
            reason = limits.why_infeasible(self.space, space)
        except CostError as error:
            reason = str(error)
        self.fault = Reason.of(Cause.LIMITS_INFEASIBLE, reason) if reason else None
        self.space = self.space if reason else space

    def _find_overruled(self) -> Reason | None:
        author = self._author
        for change in self.record.changes:
            if change.writer == author.id or change.message in author.taken:
                known = limits.by_label(self._stated)
                for limit in (known[label] for label in change.values if label in known):
                    wanted = limit.sign * change.values[limit.label].wanted
                    if wanted != (holding := self._wanted.get(limit.place, limit.stated)):
                        return Reason.of(
                            Cause.LIMIT_OVERRULED, limit.key, limit.index, wanted, holding
                        )
        return None

    def _is_news(self, message: Message) -> bool:
        record, author = self.record, self._author
        held = record.of_message(message.id)
        if held and held.rank == REPLAY and message.age is Age.FRESH:  # its other copy came first
            return True
        if message.id in author.taken:
            return False
        if message.age is Age.ONLY_HISTORY and message.topic in author.replaying:
            return True  # it must retire what it follows, even if it is known
        return not held and message.id not in record.messages

    def _keep(self, record: Record) -> None:
        self.record, wanted = record, self._values(record)
        self._wanted = self.values if wanted == self.values else wanted
        known, state = limits.by_label(self._stated), self._memory.state
        stated = {label: known[label].stated for label in record.by_label if label in known}
        if (record, stated) != (state.changes, state.stated_limits):
            self._memory.keep(changes=record, stated_limits=stated)

    def _space_with(self, values: Mapping[int, float]) -> Space:
        table = limits.table(self._stated)
        self._changed.update(values)
        return limits.with_limits(
            self.space, {place: values.get(place, table[place].stated) for place in self._changed}
        )

    def _values(self, record: Record) -> dict[int, float]:
        known, found = limits.by_label(self._stated), {}
        for label, changes in record.by_label.items():
            if (limit := known.get(label)) and (value := _holding(limit, changes)) != limit.stated:
                found[limit.place] = value
        return found


def _holding(limit: Limit, changes: list[Change]) -> float:
    """A change whose author played by another stated value has crossed the present one too."""
    stated = limit.sign * limit.stated
    ranked = [change.values[limit.label] for change in sorted(changes, key=lambda c: c.rank)]
    if limit.key == "b_eq":
        return next((each.wanted for each in ranked if each.stated == stated), stated)
    crossed = [stated for each in ranked if each.stated != stated]
    return limit.sign * min(*crossed, *(each.wanted for each in ranked), float("inf"))

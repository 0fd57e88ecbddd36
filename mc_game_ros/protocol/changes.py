"""The one record of a live game's public changes: calls, messages on a topic, and updates.

A change retires what its author had seen of the same limits. Two that are both left have crossed.
The record holds those that are left, and a version vector of all that it has seen, so two records
merge with no clock: what one has seen and no longer holds has been retired. This is a multi-value
register with dots. Several agents take the same message, and DDS may play it again at any time, so
a message's change is known by that message's id as well.

Both memories are bounded. A change that has been forgotten counts as one that crossed.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

_MOST_WRITERS = 64  # beside those whose changes hold. Each start of an agent is a new one
_MOST_MESSAGES = 32  # for each topic: thrice what a subscription can queue for a sleeper
_MOST_LAPSED = 32  # changes of limits that the game no longer has, as those of agents that left
MESSAGE, REPLAY = -1, -2  # the ranks of a message or update, and of one of unknown age


class Value(NamedTuple):
    """A lower bound is negated, so that less is always tighter."""

    wanted: float
    stated: float  # by the scenario that its author played


class Change(NamedTuple):
    writer: int
    serial: int  # above that of every change that its writer had seen
    message: int  # the id of the message or update that brought it, or 0
    rank: int  # of two equalities that cross, that of the lower holds. An agent's is its place
    values: Mapping[int, Value]  # by the limits' labels; only those that are not retired

    @property
    def key(self) -> tuple[int, int]:
        return (self.message, 0) if self.message else (self.writer, self.serial)


@dataclass(frozen=True)
class Record:
    changes: tuple[Change, ...] = ()
    # By writer: its last serial number, and that of the last change that concerned it.
    seen: Mapping[int, tuple[int, int]] = field(default_factory=dict)
    messages: Mapping[int, tuple[int, int]] = field(default_factory=dict)  # serial number, topic

    @cached_property
    def by_label(self) -> dict[int, list[Change]]:
        found: dict[int, list[Change]] = {}
        for change in self.changes:
            for label in change.values:
                found.setdefault(label, []).append(change)
        return found

    def of_message(self, message: int) -> Change | None:
        return next((each for each in self.changes if each.message == message), None)

    def all_messages(self, topic: int) -> set[int]:
        """Their ids; none once some may have been forgotten."""
        found = {message for message, (_, where) in self.messages.items() if where == topic}
        return found if len(found) < _MOST_MESSAGES else set()

    def after(
        self,
        writer: int,
        rank: int,
        values: Mapping[int, Value],
        message: int = 0,
        topic: int = 0,
        sees: Callable[[Change], bool] = lambda _: True,
    ) -> Record:
        """With a new change, whose author `sees` some of those that hold."""
        serial = 1 + max((last for _, last in self.seen.values()), default=0)
        seen, changes = dict(self.seen), [Change(writer, serial, message, rank, values)]
        for old in self.changes:
            if old.key == changes[0].key or (sees(old) and old.values.keys() & values.keys()):
                seen[old.writer] = max(old.serial, seen.get(old.writer, (0, 0))[0]), serial
                if old.key != changes[0].key:
                    changes.append(_only(old, old.values.keys() - values.keys()))
            else:
                changes.append(old)
        seen[writer] = serial, serial
        messages = {**self.messages, message: (serial, topic)} if message else self.messages
        return _bounded(changes, seen, messages)

    def merged(self, other: Record) -> Record:
        """Itself, if the other has no news."""
        if other is self or other == self:
            return self
        kept = self._unretired(other) | other._unretired(self)
        for label in self.by_label.keys() & other.by_label.keys() - {label for _, label in kept}:
            # Two agents took two messages in opposite orders, so each has retired the other's.
            crossed = (*self.by_label[label], *other.by_label[label])
            kept.add((min((c.values[label], c.key) for c in crossed)[1], label))
        copies: dict[tuple[int, int], Change] = {}
        both = (*self.changes, *other.changes)
        for change in sorted(both, key=lambda c: (c.rank, c.serial, c.writer)):
            known = copies.get(change.key, change).values
            copies[change.key] = change._replace(values={**known, **change.values})
        changes = [_only(c, [k for k in c.values if (key, k) in kept]) for key, c in copies.items()]
        seen = _highest(self.seen, other.seen)
        record = _bounded(changes, seen, _highest(self.messages, other.messages))
        return self if record == self else record

    def within(self, labels: Collection[int]) -> Record:
        """Less the oldest of the changes that concern none of these."""
        lapsed = [c for c in self.changes if not any(label in labels for label in c.values)]
        if not (dropped := {change.key for change in lapsed[:-_MOST_LAPSED]}):
            return self
        return replace(self, changes=tuple(c for c in self.changes if c.key not in dropped))

    def as_rows(self) -> list[list[list[float]]]:
        """Three tables of numbers, for frames, charters and saved state."""
        changes = [
            [*change[:4], *(n for label, value in change.values.items() for n in (label, *value))]
            for change in self.changes
        ]
        seen, messages = (
            [[key, *pair] for key, pair in sorted(each.items())]
            for each in (self.seen, self.messages)
        )
        return [changes, seen, messages]  # type: ignore[list-item]

    @classmethod
    def from_rows(cls, tables: Any) -> Record:
        """Raises ValueError or TypeError."""
        rows, *others = tables
        changes = []
        for writer, serial, message, rank, *rest in rows:
            if not all(map(math.isfinite, rest)):
                raise ValueError("a limit is not finite")
            triples = zip(rest[::3], rest[1::3], rest[2::3], strict=True)
            values = {_whole(label): Value(float(a), float(b)) for label, a, b in triples}
            changes.append(
                Change(_whole(writer), _whole(serial), _whole(message), _whole(rank), values)
            )
        seen, messages = (
            {_whole(key): (_whole(a), _whole(b)) for key, a, b in table} for table in others
        )
        return _bounded(changes, seen, messages)

    def _unretired(self, other: Record) -> set[tuple[tuple[int, int], int]]:
        """Of its changes, the keys and labels that the other holds too, or has yet to see."""
        theirs = {change.key: change.values for change in other.changes}
        found = set()
        for change in self.changes:
            is_seen = other.seen.get(change.writer, (0, 0))[0] >= change.serial
            is_seen = is_seen or change.message in other.messages
            left = theirs.get(change.key, () if is_seen else change.values)
            found |= {(change.key, label) for label in change.values if label in left}
        return found


def _only(change: Change, labels: Iterable[int]) -> Change:
    return change._replace(values={label: change.values[label] for label in labels})


def _whole(number: Any) -> int:
    if not (abs(number) < 2**52 and number == int(number)):
        raise ValueError(f"{number!r} is no id or count")
    return int(number)


def _highest(
    one: Mapping[int, tuple[int, int]], other: Mapping[int, tuple[int, int]]
) -> dict[int, tuple[int, int]]:
    found = dict(one)
    for key, (first, second) in other.items():
        known = found.get(key, (first, second))
        found[key] = max(first, known[0]), max(second, known[1])
    return found


def _bounded(
    changes: Iterable[Change],
    seen: Mapping[int, tuple[int, int]],
    messages: Mapping[int, tuple[int, int]],
) -> Record:
    """In one order, so that equal records have equal bytes."""
    left = sorted((c for c in changes if c.values), key=lambda c: (c.serial, c.writer, c.message))
    writers = {change.writer for change in left}
    writers.update(sorted(seen, key=lambda writer: (seen[writer][1], writer))[-_MOST_WRITERS:])
    by_topic: dict[int, list[int]] = {}
    for message in sorted(messages, key=lambda message: (messages[message], message)):
        by_topic.setdefault(messages[message][1], []).append(message)
    return Record(
        tuple(_only(change, sorted(change.values)) for change in left),
        {writer: pair for writer, pair in seen.items() if writer in writers},
        {each: messages[each] for ids in by_topic.values() for each in ids[-_MOST_MESSAGES:]},
    )

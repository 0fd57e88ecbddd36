"""Spreads changed bounds and right-hand sides over the x edges, in async mode.

Every x frame restates all the values that were ever changed, so a restarted agent learns them from
its first frame. For each entry it has the last change of each *writer*. A change retires all those
that its writer knew of. So two that are not retired have crossed, and then the tighter bound holds;
of two equalities, that of the first writer. This is a multi-value register.

An agent's stamps count its changes. All messages on a topic have one writer, which comes before the
agents, and their stamps are the times at which they were published. So it does not matter how many
members receive a message, or when a latched publisher plays it again.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from ...digest import digest
from ...errors import CostError
from ...game import limits
from ...game.space import Space
from ...reasons import Cause, Reason
from ..messages import LimitChange

_TOPIC, _FORMER = -1, -2  # writers: that of all messages, and any that has left an open game
FIRST_WRITER = _FORMER
_MICROSECONDS = 1e6
# Seconds. A fresh message that seems older by more was not overtaken, but comes by a slow clock.
_MOST_OVERTAKEN = 2.0
_TIGHTNESS = {"lower": 1, "upper": -1, "b_ub": -1, "b_eq": 0}  # how it goes with the value


class Publication(NamedTuple):
    """What is known of the message that brought a change."""

    published_at: float  # seconds on its publisher's clock; 0 if that is not known
    may_be_replay: bool  # it came by a latched subscription


class _Change(NamedTuple):
    stamp: float
    is_retired: bool
    value: float


_Changes = dict[int, dict[int, _Change]]  # by place and writer


class LiveLimits:
    """`space` has the last limits that were feasible. `fault` is set while the newest are not."""

    def __init__(self, space: Space, name: str) -> None:
        self.space = self._original = space
        self.fault: Reason | None = None
        self.stated: tuple[LimitChange, ...] = ()  # what its frames say
        self._writer = space.places[name]
        self._names = [
            (key, index)
            for spans in limits.places(space).values()
            for key, span in spans.items()
            for index in range(len(span))
        ]
        self._changes: _Changes = {}
        self._mine: dict[int, int] = {}  # the writer of each entry's last change made here
        self._early: dict[int, float] | None = {}  # own changes, until everyone has been heard
        self._has_news = False  # since `stated` was made
        self.values: dict[int, float] = {}  # by place, as of the last review

    @property
    def has_updates(self) -> bool:
        """That `review` has yet to apply. A message that repeats a value is none."""
        return self._has_news and self._values(self._changes) != self.values

    @property
    def revision(self) -> int:
        """Equal for agents that have the same values, and 0 before any change."""
        return digest(self.values) if self.values else 0

    @property
    def overruled(self) -> Reason | None:
        """A change made here that has lost to another, until either is replaced."""
        for place, writer in self._mine.items():
            change, value = self._changes[place][writer], self._value(place, self._changes[place])
            if not change.is_retired and change.value != value:
                return Reason.of(Cause.LIMIT_OVERRULED, *self._names[place], change.value, value)
        return None

    def write(self, values: Mapping[int, float], message: Publication | None = None) -> str:
        """Returns why the change is refused, if it is."""
        writer = self._writer if message is None else _TOPIC
        changes = {place: dict(each) for place, each in self._changes.items()}
        written = []
        for place, value in values.items():
            known = changes.setdefault(place, {})
            if stamp := _stamp(known, writer, value, message):
                known |= {other: each._replace(is_retired=True) for other, each in known.items()}
                known[writer] = _Change(stamp, False, value)
                written.append(place)
        if not written:
            return ""
        if (wanted := self._values(changes)) != self.values or self.fault:
            space = limits.with_limits(self.space, wanted)
            if reason := limits.why_infeasible(self.space, space):
                return reason
            self.space, self.fault, self.values = space, None, wanted
        self._changes = changes
        self._mine |= dict.fromkeys(written, writer)
        self._restate()
        if self._early is not None and message is None:
            self._early.update(values)
        return ""

    def inherit(self, old: LiveLimits) -> None:
        """From before an open game changed. A change lapses if the stated value is another."""
        new = limits.by_label(self._original)
        places = {was: new[k] for k, was in limits.by_label(old._original).items() if k in new}
        writers = {
            w: self._original.places.get(a, _FORMER) for a, w in old._original.places.items()
        }
        for place in old._changes.keys() & places.keys():
            known = self._changes[places[place]] = {}
            for writer, change in old._changes[place].items():
                if (now := writers.get(writer, writer)) != _FORMER:
                    known[now] = change
                elif not change.is_retired and change.value == old.values.get(place):
                    known[now] = change._replace(stamp=1.0)
            if not known:
                del self._changes[places[place]]
        self._early = old._early and {places[p]: v for p, v in old._early.items() if p in places}
        self._has_news = True
        self.review(has_heard_all=False)

    def merge(self, changes: tuple[LimitChange, ...]) -> None:
        """Take what is new in those that a frame states."""
        for place, writer, *rest in () if changes is self.stated else changes:
            known, change = self._changes.setdefault(place, {}), _Change._make(rest)
            if writer not in known or change > known[writer]:
                known[writer] = change
                self._has_news = True

    def review(self, has_heard_all: bool) -> None:
        """Apply what has arrived. Two changes that were feasible apart may not be so together."""
        if self.has_updates:
            self._apply()
        if self._has_news:
            self._restate()
        if self._early is not None and has_heard_all:
            # A restarted agent did not know of the changes that its first ones were to replace.
            early, self._early = self._early, None
            self.write(early)

    def _apply(self) -> None:
        self.values = self._values(self._changes)
        space = limits.with_limits(self.space, self.values)
        try:
            reason = limits.why_infeasible(self.space, space)
        except CostError as error:
            reason = str(error)
        self.fault = Reason.of(Cause.LIMITS_INFEASIBLE, reason) if reason else None
        self.space = self.space if reason else space

    def _values(self, changes: _Changes) -> dict[int, float]:
        return {place: float(self._value(place, known)) for place, known in changes.items()}

    def _value(self, place: int, known: Mapping[int, _Change]) -> float:
        tightness = _TIGHTNESS[self._names[place][0]]

        def rank(writer: int) -> tuple[bool, float, int]:
            return not known[writer].is_retired, tightness * known[writer].value, -writer

        return known[max(known, key=rank)].value

    def _restate(self) -> None:
        self._has_news = False
        self.stated = tuple(
            LimitChange(place, writer, *change)
            for place, known in sorted(self._changes.items())
            for writer, change in sorted(known.items())
        )


def _stamp(
    known: Mapping[int, _Change], writer: int, value: float, message: Publication | None
) -> float:
    """For a new change of one entry; 0 if it is no news."""
    last = known[writer].stamp if writer in known else 0.0
    is_same = {each.value for each in known.values() if not each.is_retired} == {value}
    if message is not None and message.published_at:
        stamp = float(round(message.published_at * _MICROSECONDS))
        if stamp > last:
            return stamp
        if stamp > last - _MOST_OVERTAKEN * _MICROSECONDS:
            return 0.0
    is_replay = message is not None and message.may_be_replay and bool(known)
    return 0.0 if is_same or is_replay else last + 1

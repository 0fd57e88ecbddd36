"""What one robot knows of the others, and how old that is. Times are on its own clock."""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import NamedTuple

from .positions import AgedState, Message, State

# Seconds without news, after which a robot is silent. One that hears too few stops by then.
SILENT_AFTER = 0.6
_UNHEARD_AFTER = 0.3  # seconds without a robot's own frames, after which others pass its state on
_MOST_STRANGERS = 30  # robots that have left an open game, and are still avoided where they stood
_TICK = 0.2  # seconds by which two readings of one simulated clock may differ


class Neighbour(NamedTuple):
    state: State
    true_at: float  # or later
    heard_at: float

    def is_silent(self, now: float) -> bool:
        return now - self.heard_at > SILENT_AFTER

    def uncertain_time(self, now: float) -> float:
        """For how long it may have been moving since its state. A silent robot has stopped."""
        return min(now, self.heard_at + SILENT_AFTER) - self.true_at


class Neighbours:
    def __init__(self, own: int, members: Collection[int]) -> None:
        self.members = set(members)  # of the game. Others are avoided all the same
        self.heard: dict[int, Neighbour] = {}
        self._own = own
        self._presumed: dict[int, Neighbour] = {}
        self._last: dict[int, tuple[float, Message]] = {}  # each robot's own frame, and its arrival

    @property
    def known(self) -> dict[int, Neighbour]:
        return {**self._presumed, **self.heard}

    def unheard(self) -> set[int]:
        return self.members - {self._own, *self.heard}

    def presume(self, state: State) -> None:
        """Take a robot for a silent one in this state, until it is heard."""
        long_ago = -2 * SILENT_AFTER
        self._presumed[int(state.robot)] = Neighbour(state, long_ago, long_ago)

    def hear(self, message: Message, now: float) -> None:
        if message.sender == self._own:
            return
        is_unknown = message.sender not in self._last
        self._last[message.sender] = now, message
        if is_unknown:
            self._forget()
        echo = message.echoes.get(self._own, -1.0)
        # An echo from the future is from before this robot restarted.
        sent_at = min(echo, now) if 0 <= echo <= now + _TICK else now
        for age, silence, state in message.states:
            robot = int(state.robot)
            true_at = sent_at - max(age, 0.0)
            old = self.heard.get(robot)
            is_new = old is None or (state.stamp != old.state.stamp and true_at >= old.true_at)
            if is_new and robot != self._own:
                self.heard[robot] = Neighbour(state, true_at, now - min(max(silence, 0.0), age))

    def _forget(self) -> None:
        """The robots outside the game that have been silent longest."""
        for known in (self.heard, self._last):
            strangers = [robot for robot in known if robot not in self.members]
            strangers.sort(key=lambda robot: self._last.get(robot, (-math.inf,))[0])
            for robot in strangers[:-_MOST_STRANGERS]:
                del known[robot]

    def message(self, own: State | None, now: float) -> Message:
        recent = {
            robot: (at, message)
            for robot, (at, message) in self._last.items()
            if now - at < SILENT_AFTER
        }
        echoes = {
            robot: message.clock + now - at
            for robot, (at, message) in recent.items()
            if now - at < _UNHEARD_AFTER
        }
        states = [
            AgedState(now - known.true_at, now - known.heard_at, known.state)
            for robot, known in self.heard.items()
            if any(robot not in m.echoes for k, (_, m) in recent.items() if k != robot)
        ]
        own_state = [] if own is None else [AgedState(0.0, 0.0, own)]
        return Message(self._own, now, echoes, [*own_state, *states])

    def hears_most(self, absent: Collection[int], now: float) -> bool:
        """Of two groups that lose each other, at most one may drive on."""
        counted = ((self.heard.keys() | self._last.keys()) & self.members) - set(absent)
        live = {robot for robot, known in self.heard.items() if not known.is_silent(now)}
        live |= {robot for robot, (at, _) in self._last.items() if now - at <= SILENT_AFTER}
        return 2 * (1 + len(live & counted)) > 1 + len(counted)

"""What one robot knows of the others, and how old that is. Times are on its own clock."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

from ..errors import listing
from .positions import IDS, AgedState, Message, State, robot_id

# Seconds without news, after which a robot is silent. One that hears too few stops by then.
SILENT_AFTER = 0.6
_UNHEARD_AFTER = 0.3  # seconds without a robot's own frames, after which others pass its state on
# Robots outside the game that have fallen silent, and are still avoided where they stood.
_MOST_STRANGERS = 30
_FORGOTTEN = 5.0  # seconds of silence, after which a robot that never said where it was has gone
_TICK = 0.2  # seconds by which two readings of one simulated clock may differ
_DRIFT = 1.01  # times as fast as another robot's, at the most, this one's clock runs


class Neighbour(NamedTuple):
    state: State
    true_at: float  # or later
    heard_at: float

    def is_silent(self, now: float) -> bool:
        return now - self.heard_at > SILENT_AFTER

    def is_outdated_by(self, state: State, true_at: float, is_first_hand: bool) -> bool:
        """The dates are only bounds. A robot's own clock orders its own frames for certain."""
        if is_first_hand and state.stamp > self.state.stamp:
            return True
        return state.stamp != self.state.stamp and true_at >= self.true_at

    def uncertain_time(self, now: float) -> float:
        """For how long it may have been moving since its state. A silent robot has stopped."""
        return min(now, self.heard_at + SILENT_AFTER) - self.true_at


class _Frame(NamedTuple):
    """The last that a robot has sent itself."""

    heard_at: float
    sent_at: float  # or later
    message: Message


class Sighting(NamedTuple):
    """Of a robot by its own odometry or poses."""

    at: float
    states: Sequence[State]  # one for each place where it may be


class Neighbours:
    def __init__(self, name: str, members: Collection[str]) -> None:
        self.heard: dict[int, Neighbour] = {}
        self.evident: set[int] = set()  # those whose bases or localisers are there
        self._name = name
        self._own = robot_id(name)
        self._seen: dict[int, Sighting] = {}
        self._last: dict[int, _Frame] = {}
        self.regroup(members)

    def regroup(self, members: Collection[str]) -> None:
        """Those of the game. Others are avoided all the same."""
        self.members = {robot_id(name): name for name in members}

    def known(self, now: float) -> dict[int, Neighbour]:
        """Each by the best news of it. Further places where one may be add `IDS` to its id."""
        known = dict(self.heard)
        for robot, (at, states) in self._seen.items():
            heard = self.heard.get(robot)
            if heard is None or (heard.is_silent(now) and at > heard.heard_at):
                long_ago = -2 * SILENT_AFTER  # it makes no promises, and so counts as silent
                for place, state in enumerate(states):
                    known[robot + place * IDS] = Neighbour(state, long_ago, long_ago)
        return known

    def name(self, robot: int) -> str:
        robot %= IDS
        if robot in self._last and robot not in self.members:
            return self._last[robot].message.name
        return self.members.get(robot, "a robot outside the game")

    def listing(self, robots: Collection[int]) -> str:
        return listing(sorted({self.name(robot) for robot in robots}))

    def unheard(self) -> set[int]:
        return self.members.keys() - {self._own, *self.heard}

    def silent(self, seconds: float, now: float) -> set[int]:
        """All that have names, and have not said where they are for so long."""
        named = (self.members.keys() | self._last.keys()) - {self._own}
        return named - {k for k, heard in self.heard.items() if now - heard.heard_at <= seconds}

    def unplaced(self, absent: Collection[int], now: float) -> set[int]:
        """Those that play, speak or have a base, and of which no position is known."""
        speaking = {k for k, frame in self._last.items() if now - frame.heard_at < _FORGOTTEN}
        there = (self.members.keys() - set(absent)) | speaking | self.evident
        return there - {self._own, *self.heard, *self._seen}

    def see(self, robot: int, sighting: Sighting) -> None:
        self._seen[robot] = sighting

    def hear(self, message: Message, now: float) -> None:
        if message.sender == self._own:
            return
        is_unknown = message.sender not in self._last
        sent_at = min(self._date(message, now), now)
        self._last[message.sender] = _Frame(now, sent_at, message)
        if is_unknown:
            self._forget()
        for age, silence, state in message.states:
            robot = int(state.robot)
            true_at = sent_at - max(age, 0.0)
            old = self.heard.get(robot)
            is_new = old is None or old.is_outdated_by(state, true_at, robot == message.sender)
            if is_new and robot != self._own:
                self.heard[robot] = Neighbour(state, true_at, now - min(max(silence, 0.0), age))

    def _date(self, message: Message, now: float) -> float:
        """Echoes fail just when frames queue up, so one with none is dated from the one before."""
        echo = message.echoes.get(self._own, -1.0)
        if 0 <= echo <= now + _TICK:  # one from the future is from before this robot restarted
            return echo
        if (last := self._last.get(message.sender)) is None:
            return now
        seconds = message.clock - last.message.clock
        has_restarted = seconds < -SILENT_AFTER  # a frame that is merely overtaken is less late
        return now if has_restarted else last.sent_at + _DRIFT * seconds

    def _forget(self) -> None:
        """The robots outside the game that have been silent longest."""
        for known in (self.heard, self._last):
            strangers = [robot for robot in known if robot not in self.members]
            strangers.sort(key=lambda robot: self._last.get(robot, (-math.inf,))[0])
            for robot in strangers[:-_MOST_STRANGERS]:
                del known[robot]
        kept = self.members.keys() | self._last.keys()
        self._seen = {robot: seen for robot, seen in self._seen.items() if robot in kept}

    def message(self, own: State | None, now: float) -> Message:
        recent = {
            robot: (at, message)
            for robot, (at, _, message) in self._last.items()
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
        return Message(self._name, now, echoes, [*own_state, *states])

    def hears_most(self, absent: Collection[int], now: float) -> bool:
        """Of two groups that lose each other, at most one may drive on."""
        counted = ((self.heard.keys() | self._last.keys()) & self.members.keys()) - set(absent)
        live = {robot for robot, known in self.heard.items() if not known.is_silent(now)}
        live |= {k for k, frame in self._last.items() if now - frame.heard_at <= SILENT_AFTER}
        return 2 * (1 + len(live & counted)) > 1 + len(counted)

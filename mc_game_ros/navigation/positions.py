"""What robots tell each other, as frames of doubles on one topic.

    wire version, digest, run, sender, its clock, an echo for each robot, (age, silence, State) ...

An *echo* is what the named robot's clock read, at the least, when this frame was sent. So that
robot can bound the frame's age with no common clock. The echo is NO_ECHO if the sender does not
hear that robot, which also asks everyone to pass its state on.
"""

from __future__ import annotations

import struct
from collections.abc import Sequence
from typing import NamedTuple

from ..protocol import wire

NO_ECHO = -1.0


class State(NamedTuple):
    """A robot's own account of itself. Lengths are metres, in the shared frame."""

    robot: float  # its place among the agents
    stamp: float  # on its own clock
    x: float
    y: float
    vx: float = 0.0
    vy: float = 0.0
    speed: float = 0.0  # at most; and it gathers speed no faster than `avoidance` allows
    max_speed: float = 0.0
    radius: float = 0.0
    uncertainty: float = 0.0  # the error of x and y from noise
    reckoned: float = 0.0  # and from commands that odometry has not yet confirmed
    ask_x: float = 0.0  # the way that it asks the others to clear, from x and y
    ask_y: float = 0.0
    frame: float = 0.0  # a checksum of its name; 0 if it has none
    is_placed: float = 0.0
    is_mobile: float = 0.0  # it can make way


class AgedState(NamedTuple):
    age: float  # at most
    silence: float  # the last part of that, in which nothing newer was heard
    state: State


class Message(NamedTuple):
    sender: int
    clock: float
    echoes: Sequence[float]
    states: Sequence[AgedState]


_AGED_STATE = struct.Struct(f"<{2 + len(State._fields)}d")


class Layout:
    def __init__(self, robots: int, digest: int, run: int) -> None:
        self._robots = robots
        self._prefix = wire.prefix(digest, run)
        self._head = struct.Struct(f"<{2 + robots}d")

    def pack(self, message: Message) -> bytes:
        head = self._head.pack(message.sender, message.clock, *message.echoes)
        states = (_AGED_STATE.pack(item.age, item.silence, *item.state) for item in message.states)
        return b"".join([self._prefix, head, *states])

    def unpack(self, frame: bytes) -> Message | None:
        """None if the frame is malformed, or from another game or run."""
        start = len(self._prefix) + self._head.size
        sized = len(frame) >= start and (len(frame) - start) % _AGED_STATE.size == 0
        if not (sized and frame.startswith(self._prefix) and wire.is_finite(frame)):
            return None
        sender, clock, *echoes = self._head.unpack_from(frame, len(self._prefix))
        states = [
            AgedState(row[0], row[1], State(*row[2:]))
            for row in _AGED_STATE.iter_unpack(frame[start:])
        ]
        places = [sender, *(item.state.robot for item in states)]
        if not all(place.is_integer() and 0 <= place < self._robots for place in places):
            return None
        return Message(int(sender), clock, echoes, states)

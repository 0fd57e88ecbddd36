"""What robots tell each other, as frames of doubles on one topic.

    wire version, digest, run, sender, clock, count, (robot, echo) ..., (age, silence, State) ...

An *echo* is what the named robot's clock read, at the least, when this frame was sent. So that
robot can bound the frame's age with no common clock. There is none for a robot that the
sender does not hear, which also asks everyone to pass its state on.
"""

from __future__ import annotations

import hashlib
import struct
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..protocol import wire
from ..scenario.scenario import Scenario


def robot_id(name: str) -> int:
    """48 bits, which a double holds."""
    return int.from_bytes(hashlib.sha256(name.encode()).digest()[:6], "big")


def robot_ids(scenario: Scenario) -> dict[str, int]:
    """Their places, but in an open game, where those change."""
    is_open = scenario.algorithm.open
    return {a: robot_id(a) if is_open else place for place, a in enumerate(scenario.agents)}


class State(NamedTuple):
    """A robot's own account of itself. Lengths are metres, in the shared frame."""

    robot: float  # its id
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
    echoes: Mapping[int, float]
    states: Sequence[AgedState]


_AGED_STATE = struct.Struct(f"<{2 + len(State._fields)}d")


_HEAD, _ECHO = struct.Struct("<3d"), struct.Struct("<2d")


class Layout:
    def __init__(self, digest: int, run: int) -> None:
        self._prefix = wire.prefix(digest, run)

    def pack(self, message: Message) -> bytes:
        head = _HEAD.pack(message.sender, message.clock, len(message.echoes))
        echoes = (_ECHO.pack(*each) for each in message.echoes.items())
        states = (_AGED_STATE.pack(item.age, item.silence, *item.state) for item in message.states)
        return b"".join([self._prefix, head, *echoes, *states])

    def unpack(self, frame: bytes) -> Message | None:
        """None if the frame is malformed, or from another game or run."""
        start = len(self._prefix) + _HEAD.size
        if not (len(frame) >= start and frame.startswith(self._prefix) and wire.is_finite(frame)):
            return None
        sender, clock, count = _HEAD.unpack_from(frame, len(self._prefix))
        end = start + _ECHO.size * int(count)
        if not start <= end <= len(frame) or (len(frame) - end) % _AGED_STATE.size:
            return None
        echoes = {int(robot): echo for robot, echo in _ECHO.iter_unpack(frame[start:end])}
        states = [
            AgedState(row[0], row[1], State(*row[2:]))
            for row in _AGED_STATE.iter_unpack(frame[end:])
        ]
        ids = [sender, *(item.state.robot for item in states)]
        if not all(each.is_integer() and 0 <= each < 2**48 for each in ids):
            return None
        return Message(int(sender), clock, echoes, states)

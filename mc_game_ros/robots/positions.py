"""What robots tell each other, as frames of doubles on one topic.

    wire version, clock, count, count, name ..., (robot, echo) ..., (age, silence, State) ...

A frame says nothing of a game or a run: robots that disagree about those still share the floor.
The sender's name, as it is in topics, lets others find its odometry if it falls silent.

An *echo* is what the named robot's clock read, at the least, when this frame was sent. So that
robot can bound the frame's age with no common clock. There is none for a robot that the
sender does not hear, which also asks everyone to pass its state on.
"""

from __future__ import annotations

import functools
import struct
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..digest import checksum
from ..protocol.codec import header
from ..scenario.names import MAX_LENGTH, token

_WHOLE = 6  # bytes of a whole number that a double holds
IDS = 256**_WHOLE  # all robots' ids are below it


@functools.lru_cache(maxsize=1024)
def robot_id(name: str) -> int:
    return checksum(token(name).encode())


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
    reckoned: float = 0.0  # and from all else, such as commands that odometry has not yet shown
    ask_x: float = 0.0  # the way that it asks the others to clear, from x and y
    ask_y: float = 0.0
    frame: float = 0.0  # a checksum of its name; 0 if it has none
    is_placed: float = 0.0
    is_mobile: float = 0.0  # it can make way
    heading: float = 0.0
    zero_x: float = 0.0  # from where its odometry counts
    zero_y: float = 0.0
    zero_heading: float = 0.0
    pose_error: float = 0.0  # of its localiser, beside `reckoned`; it counts as a wider radius


class AgedState(NamedTuple):
    age: float  # at most
    silence: float  # the last part of that, in which nothing newer was heard
    state: State


class Message(NamedTuple):
    name: str  # of its sender
    clock: float
    echoes: Mapping[int, float]
    states: Sequence[AgedState]

    @property
    def sender(self) -> int:
        return robot_id(self.name)


_HEAD, _LETTERS, _ECHO = struct.Struct("<4d"), struct.Struct("<d"), struct.Struct("<2d")
_AGED_STATE = struct.Struct(f"<{2 + len(State._fields)}d")


def pack(message: Message) -> bytes:
    name = token(message.name).encode()
    words = [int.from_bytes(name[k : k + _WHOLE], "little") for k in range(0, len(name), _WHOLE)]
    head = _HEAD.pack(header.VERSION, message.clock, len(words), len(message.echoes))
    echoes = (_ECHO.pack(*each) for each in message.echoes.items())
    states = (_AGED_STATE.pack(item.age, item.silence, *item.state) for item in message.states)
    return b"".join([head, *map(_LETTERS.pack, words), *echoes, *states])


def unpack(frame: bytes) -> Message | None:
    """None if the frame is malformed, or of another wire version."""
    if len(frame) < _HEAD.size or not header.is_finite(frame):
        return None
    version, clock, word_count, echo_count = _HEAD.unpack_from(frame)
    start = _HEAD.size + _LETTERS.size * int(word_count)
    end = start + _ECHO.size * int(echo_count)
    fits = _HEAD.size < start <= end <= len(frame) and not (len(frame) - end) % _AGED_STATE.size
    if version != header.VERSION or not fits:
        return None
    words = [word for (word,) in _LETTERS.iter_unpack(frame[_HEAD.size : start])]
    echoes = {int(robot): echo for robot, echo in _ECHO.iter_unpack(frame[start:end])}
    states = [
        AgedState(row[0], row[1], State(*row[2:])) for row in _AGED_STATE.iter_unpack(frame[end:])
    ]
    whole = [*words, *(item.state.robot for item in states)]
    if not all(each.is_integer() and 0 <= each < IDS for each in whole):
        return None
    letters = b"".join(int(word).to_bytes(_WHOLE, "little") for word in words)
    name = letters.rstrip(b"\0").decode("ascii", "replace")
    is_token = len(name) <= MAX_LENGTH and token(name) == name
    return Message(name, clock, echoes, states) if is_token else None

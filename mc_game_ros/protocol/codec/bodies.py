"""What the frames need of a method's codec."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from typing import Generic, NamedTuple, TypeVar

X = TypeVar("X")
Y = TypeVar("Y")
Message = TypeVar("Message")


class Body(NamedTuple):
    whole: bytes
    parts: Sequence[bytes]  # what a receiver needs of it, in parts that change at different times
    # Of an x body in async mode: the targets that need all of it, and what will do for the rest.
    brief: tuple[Collection[str], Body] | None = None


class BodyCodec(ABC, Generic[Message]):
    """Of one kind of message, as little-endian doubles. A body ends with its payload."""

    sizes: Sequence[int]  # of a body, in doubles, from the least up; bids make one longer still

    @abstractmethod
    def encode(self, message: Message) -> Body: ...

    @abstractmethod
    def decode(self, body: bytes) -> Message | None:
        """None if it cannot be read. Its numbers must be finite."""


class MethodCodec(Generic[X, Y]):
    """Of one agent."""

    def __init__(self, x: BodyCodec[X], y: BodyCodec[Y]) -> None:
        self.encode_x, self.decode_x = x.encode, x.decode
        self.encode_y, self.decode_y = y.encode, y.decode

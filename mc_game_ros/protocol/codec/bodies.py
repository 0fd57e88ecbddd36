"""What the frames need of a method's codec."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Generic, NamedTuple, TypeVar

X = TypeVar("X")
Y = TypeVar("Y")


class Body(NamedTuple):
    whole: bytes
    parts: Sequence[bytes]  # what a receiver needs of it, in parts that change at different times


class MethodCodec(Generic[X, Y]):
    """Of one agent. A body ends with its payload. One that cannot be read decodes as None."""

    least_x_size: int  # of an x body, in doubles
    y_sizes: Collection[int]  # that a y body may have, in doubles

    def encode_x(self, message: X) -> Body:
        raise NotImplementedError

    def encode_y(self, message: Y) -> Body:
        raise NotImplementedError

    def decode_x(self, body: bytes) -> X | None:
        raise NotImplementedError

    def decode_y(self, body: bytes) -> Y | None:
        raise NotImplementedError

"""Bodies that are nested records of numbers and arrays, laid out by their annotations.

a number    one double                 a record     its fields in order
an array    its length | its values    a union      which kind it is | that
a tuple     its length | its items     None         nothing
"""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterator
from functools import cache
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np

from ...numerics.arrays import Array

_DOUBLE = struct.Struct("<d")
_NUMBERS = (float, int, bool)
# Told the name and value of each field as it is read, so that it can raise ValueError.
Check = Callable[[str, Any], None]


@cache
def _fields(record: type) -> list[tuple[str, Any]]:
    return list(get_type_hints(record).items())


@cache
def _kinds(kind: Any) -> tuple[Any, ...] | None:
    """Of a union, with arrays under their plain class."""
    if get_origin(kind) not in (Union, UnionType):
        return None
    return tuple(np.ndarray if each == Array else each for each in get_args(kind))


def pack(value: Any, kind: Any) -> Iterator[bytes]:
    if kind in _NUMBERS:
        yield _DOUBLE.pack(value)
    elif kinds := _kinds(kind):
        yield _DOUBLE.pack(kinds.index(type(value)))
        yield from pack(value, type(value))
    elif isinstance(value, np.ndarray):
        yield _DOUBLE.pack(len(value))
        yield value.astype("<f8", copy=False).tobytes()
    elif get_origin(kind) is tuple:
        yield _DOUBLE.pack(len(value))
        for item in value:
            yield from pack(item, get_args(kind)[0])
    elif value is not None:
        for item, (_, each) in zip(value, _fields(kind), strict=True):
            yield from pack(item, each)


def count_doubles(value: Any) -> int:
    """That `pack` gives for a record with no tuples in it."""
    if isinstance(value, tuple):
        return _unions(type(value)) + sum(map(count_doubles, value))
    return 1 + len(value) if isinstance(value, np.ndarray) else int(value is not None)


@cache
def _unions(record: type) -> int:
    return sum(_kinds(kind) is not None for _, kind in _fields(record))


class Reader:
    """Raises ValueError on anything but what `pack` gives. Its arrays are views of the body."""

    def __init__(self, body: bytes, check: Check) -> None:
        self._numbers, self._at = np.frombuffer(body), 0
        self._check = check

    def read_all(self, kind: Any) -> Any:
        found = self._read(kind)
        if self._at != len(self._numbers):
            raise ValueError("too long")
        return found

    def _read(self, kind: Any) -> Any:
        if kind in _NUMBERS:
            return kind(self._take(1).item())
        if kinds := _kinds(kind):
            return self._read(kinds[self._count(len(kinds) - 1)])
        if kind is NoneType:
            return None
        if kind is np.ndarray or kind == Array:
            return self._take(self._count(len(self._numbers)))
        if get_origin(kind) is tuple:
            return tuple(
                self._read(get_args(kind)[0]) for _ in range(self._count(len(self._numbers)))
            )
        values = []
        for name, each in _fields(kind):
            values.append(self._read(each))
            self._check(name, values[-1])
        return kind(*values)

    def _count(self, most: int) -> int:
        if not 0 <= (count := self._take(1).item()) <= most:
            raise ValueError("a count that cannot be")
        return int(count)

    def _take(self, count: int) -> Array:
        start, self._at = self._at, self._at + count
        if self._at > len(self._numbers):
            raise ValueError("too short")
        return self._numbers[start : self._at]

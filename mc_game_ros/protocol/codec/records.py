"""Bodies that are nested records of numbers and arrays, laid out by their annotations.

a number    one double                 a record     its fields in order
an array    its length | its values    a union      which kind it is | that, or nothing for None
a text      its length | its letters, eight to a double
bytes       their count | those, likewise       a tuple      its length | its items
"""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterable, Iterator
from enum import Enum, IntEnum, auto
from functools import cache
from itertools import groupby
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np

from ...numerics.arrays import Array

_DOUBLE = struct.Struct("<d")
_LONG = 512  # bytes: a shorter part is hardly worth its name and the head of its piece
# Told the name and value of each field as it is read, so that it can raise ValueError.
Check = Callable[[str, Any], None]


class _Form(Enum):
    NUMBER = auto()
    NOTHING = auto()
    ARRAY = auto()
    TEXT = auto()
    BYTES = auto()
    TUPLE = auto()
    UNION = auto()
    RECORD = auto()


@cache
def _layout(kind: Any) -> tuple[_Form, Any]:
    """With the classes of a union, or the names and kinds of a record's fields."""
    if kind in (float, int, bool) or (get_origin(kind) is None and issubclass(kind, IntEnum)):
        return _Form.NUMBER, None
    if kind is NoneType:
        return _Form.NOTHING, None
    if kind in (np.ndarray, Array):
        return _Form.ARRAY, None
    if kind is str:
        return _Form.TEXT, None
    if kind is bytes:
        return _Form.BYTES, None
    if get_origin(kind) is tuple:
        return _Form.TUPLE, get_args(kind)[0]
    if get_origin(kind) in (Union, UnionType):
        return _Form.UNION, [np.ndarray if each == Array else each for each in get_args(kind)]
    hints = get_type_hints(kind).items()
    return _Form.RECORD, [(name, np.ndarray if each == Array else each) for name, each in hints]


def pack(value: Any, kind: Any) -> Iterator[bytes]:
    form, parts = _layout(kind)
    if form is _Form.NUMBER:
        yield _DOUBLE.pack(value)
    elif form is _Form.ARRAY:
        yield _DOUBLE.pack(len(value))
        yield value.astype("<f8", copy=False).tobytes()
    elif form is _Form.UNION:
        yield _DOUBLE.pack(parts.index(type(value)))
        yield from pack(value, type(value))
    elif form is _Form.RECORD:
        for item, (_, each) in zip(value, parts, strict=True):
            yield from pack(item, each)
    elif form is _Form.TEXT:
        letters = value.encode()
        yield from pack(np.frombuffer(letters + bytes(-len(letters) % 8)), Array)
    elif form is _Form.BYTES:
        yield _DOUBLE.pack(len(value))
        yield value + bytes(-len(value) % 8)
    elif form is _Form.TUPLE:
        yield _DOUBLE.pack(len(value))
        for item in value:
            yield from pack(item, parts)


def pack_with_length(record: Any) -> bytes:
    data = b"".join(pack(record, type(record)))
    return _DOUBLE.pack(len(data) // 8) + data


def next_record(body: bytes, at: int) -> tuple[bytes, int]:
    """What follows the length at that place, and its end. Raises ValueError or struct.error."""
    (length,), start = _DOUBLE.unpack_from(body, at), at + _DOUBLE.size
    if not 0 <= length <= (len(body) - start) // 8:
        raise ValueError("a length that cannot be")
    end = start + 8 * int(length)
    return body[start:end], end


def parts_of(chunks: Iterable[bytes]) -> list[bytes]:
    """Each long one by itself, as it may come again beside others, and the short ones joined."""
    groups = groupby(chunks, lambda chunk: len(chunk) > _LONG)
    return [part for is_long, run in groups for part in (run if is_long else [b"".join(run)])]


def count_doubles(value: Any) -> int:
    """That `pack` gives."""
    if isinstance(value, tuple):
        return _unions(type(value)) + sum(map(count_doubles, value))
    return 1 + len(value) if isinstance(value, np.ndarray) else int(value is not None)


@cache
def _unions(record: type) -> int:
    return sum(_layout(kind)[0] is _Form.UNION for _, kind in _layout(record)[1])


class Reader:
    """Raises ValueError on anything but what `pack` gives. Its arrays are views of the body."""

    def __init__(self, body: bytes, check: Check = lambda *_: None) -> None:
        self._numbers, self._at = np.frombuffer(body), 0
        self._check = check

    def read_all(self, kind: Any) -> Any:
        found = self._read(kind)
        if self._at != len(self._numbers):
            raise ValueError("too long")
        return found

    def _read(self, kind: Any) -> Any:
        form, parts = _layout(kind)
        if form is _Form.NUMBER:
            return kind(self._take(1).item())
        if form is _Form.ARRAY:
            return self._take(self._count(len(self._numbers)))
        if form is _Form.UNION:
            return self._read(parts[self._count(len(parts) - 1)])
        if form is _Form.NOTHING:
            return None
        if form is _Form.TEXT:
            return self._read(Array).tobytes().rstrip(b"\0").decode()
        if form is _Form.BYTES:
            count = self._count(8 * len(self._numbers))
            return self._take(-(-count // 8)).tobytes()[:count]
        if form is _Form.TUPLE:
            return tuple(self._read(parts) for _ in range(self._count(len(self._numbers))))
        values = []
        for name, each in parts:
            values.append(value := self._read(each))
            self._check(name, value)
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

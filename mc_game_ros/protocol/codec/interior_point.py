"""The bodies of the interior-point method. Each record is laid out as records.py says.

x   the posts | the answer | x
y   wanted, broken | the call | the reply | the gradient

Each of those that may be missing comes after its length, and a length of 0 ends the posts. They
change at different times, and so are encoded, decoded and cut into pieces apart.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from ...game.shortfall import read_excess
from ...game.space import Cluster, Space
from ...methods.interior_point.messages import Answer, Call, Post, Reply, XMessage, YMessage
from ...numerics.interior.slope import Entries
from ...numerics.triangle import triangle_length
from .bodies import Body, BodyCodec
from .records import Reader, next_record, pack_with_length

_DOUBLE, _COUNTS = struct.Struct("<d"), struct.Struct("<2d")
_NOTHING = _DOUBLE.pack(0)
_OF_X = {"x", "origin", "marks"}
_OF_SHARED = {"compliance": 1, "target": 1, "multipliers": 1, "shared_multipliers": 1, "shifts": 2}
_KEPT = 4  # decoded records, for each cluster and for the agent's own: sources restate theirs


class SweepCodec(BodyCodec[Any]):
    """Of x messages; or given a `cluster`, of its y messages."""

    def __init__(self, space: Space, cluster: Cluster | None = None) -> None:
        self._space = space
        self._is_x = cluster is None
        self._size = 0 if cluster is None else cluster.size  # of the block that is being read
        self._payload = 8 * (self._size or space.size)
        self._parts: dict[int, tuple[object, bytes]] = {}  # of the last body, by their ids
        self._encoded: tuple[object, Body] = None, Body(b"", ())
        self._record = lru_cache(_KEPT * (len(space.clusters) + 1))(self._read)
        self.sizes = [2 * (2 - self._is_x) + self._payload // 8]

    def encode(self, message: XMessage | YMessage) -> Body:
        if message is not self._encoded[0]:
            known, self._parts = self._parts, {}
            brief = None
            if isinstance(message, XMessage):
                rest = [_NOTHING, self._part(message.answer, known), message.x.tobytes()]
                parts = [*(self._part(post, known) for post in message.posts), *rest]
                if message.readers is not None:
                    brief = message.readers, Body(b"".join(rest), rest)
            else:
                records = (self._part(each, known) for each in (message.call, message.reply))
                parts = [_COUNTS.pack(*message[:2]), *records, message.gradient.tobytes()]
            self._encoded = message, Body(b"".join(parts), parts, brief)
        return self._encoded[1]

    def decode(self, body: bytes) -> XMessage | YMessage | None:
        end = len(body) - self._payload
        try:
            parts = list(_parts_of(body, 0 if self._is_x else _COUNTS.size, end))
            payload = np.frombuffer(body, float, -1, end)
            if self._is_x:
                *posts, none, answer = parts
                found = tuple(self._record(Post, each) for each in posts)
                return (
                    None
                    if none or None in found
                    else XMessage(found, self._record(Answer, answer), payload)
                )
            (wanted, broken), (call, reply) = map(int, _COUNTS.unpack_from(body)), parts
            return YMessage(
                wanted, broken, self._record(Call, call), self._record(Reply, reply), payload
            )
        except (ValueError, IndexError, OverflowError, struct.error):
            return None

    def _part(self, record: Any, known: dict[int, tuple[object, bytes]]) -> bytes:
        if record is None:
            return _NOTHING
        if (found := known.get(id(record))) is None:
            found = record, pack_with_length(record)
        self._parts[id(record)] = found
        return found[1]

    def _read(self, kind: type, data: bytes) -> Any:
        return Reader(data, self._check).read_all(kind) if data else None

    def _check(self, name: str, value: Any) -> None:
        """An array is like the block, unless its name says otherwise."""
        space, size, fits = self._space, self._size, True
        if name == "place":
            self._size, fits = space.clusters[value].size, value >= 0
        elif isinstance(value, Entries):
            lengths = {"jacobian": size * space.size, "square": size * size}
            whole = lengths.get(name, triangle_length(size))
            places, count = value.places, len(value.values)
            fits = count == whole if places is None else count == len(places)
            fits &= places is None or bool(((places >= 0) & (places < whole)).all())
        elif name == "excess":
            read_excess(space, value)
        elif name == "ends":
            fits = value is None or len(value) == space.shared.rows
        elif name == "factors":
            fits = not len(value) % size
        elif isinstance(value, np.ndarray) and name not in Entries._fields:
            shared = name in _OF_SHARED and _OF_SHARED[name] * space.shared_count
            fits = len(value) == (
                space.size if name in _OF_X else size if shared is False else shared
            )
        if not fits:
            raise ValueError(f"{name} is of the wrong size")


def _parts_of(body: bytes, at: int, end: int) -> Iterator[bytes]:
    while at < end:
        record, at = next_record(body, at)
        yield record
    if at != end:
        raise ValueError("the lengths do not add up")

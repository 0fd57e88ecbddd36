"""The bodies of the interior-point method: its messages, as records.py lays them out."""

from __future__ import annotations

from functools import lru_cache
from typing import Any, get_type_hints

import numpy as np

from ...game.shortfall import read_excess
from ...game.space import Cluster, Space
from ...methods.interior_point.messages import Post, XMessage, YMessage
from ...numerics.interior.slope import Entries
from ...numerics.triangle import triangle_length
from .bodies import Body, BodyCodec
from .records import Reader, pack

_KEPT = 16  # bodies that were decoded: in async mode, most sources restate their last
_OF_X = {"x", "origin", "marks"}
_OF_SHARED = {"compliance": 1, "target": 1, "multipliers": 1, "shared_multipliers": 1, "shifts": 2}


class SweepCodec(BodyCodec[Any]):
    """Of x messages; or given a `cluster`, of its y messages."""

    def __init__(self, space: Space, cluster: Cluster | None = None) -> None:
        self._space = space
        self._size = 0 if cluster is None else cluster.size  # of the block that is being read
        self._kind = XMessage if cluster is None else YMessage
        self._fields = get_type_hints(self._kind)
        self._parts: dict[int, tuple[object, bytes]] = {}  # of the last body, by their ids
        self._encoded: tuple[object, Body] = None, Body(b"", ())
        self._kept = lru_cache(_KEPT)(self._decode)
        x, y = np.zeros(space.size), np.zeros(self._size)
        blank = XMessage((), None, x) if cluster is None else YMessage(0, 0, None, None, y)
        self.sizes = [len(self.encode(blank).whole) // 8]

    def encode(self, message: XMessage | YMessage) -> Body:
        if message is not self._encoded[0]:
            items: list[tuple[Any, Any]] = list(zip(message, self._fields.values(), strict=True))
            if isinstance(message, XMessage):  # each post is a part, as they change in turn
                items[:1] = (len(message.posts), int), *((post, Post) for post in message.posts)
            known, self._parts = self._parts, {}
            parts = [self._part(value, kind, known) for value, kind in items]
            self._encoded = message, Body(b"".join(parts), parts)
        return self._encoded[1]

    def decode(self, body: bytes) -> Any:
        return self._kept(body)

    def _part(self, value: Any, kind: Any, known: dict[int, tuple[object, bytes]]) -> bytes:
        if not isinstance(value, tuple):
            return b"".join(pack(value, kind))
        self._parts[id(value)] = known.get(id(value)) or (value, b"".join(pack(value, kind)))
        return self._parts[id(value)][1]

    def _decode(self, body: bytes) -> Any:
        try:
            return Reader(body, self._check).read_all(self._kind)
        except (ValueError, IndexError, OverflowError):
            return None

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
        elif name == "factors":
            fits = not len(value) % size
        elif isinstance(value, np.ndarray) and name not in Entries._fields:
            shared = name in _OF_SHARED and _OF_SHARED[name] * space.shared_count
            fits = len(value) == (
                space.size if name in _OF_X else size if shared is False else shared
            )
        if not fits:
            raise ValueError(f"{name} is of the wrong size")

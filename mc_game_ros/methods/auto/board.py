"""Every cluster's last two proposals, as one agent knows them, and their layout in an x body.

    each cluster's version | each proposal's length | each cluster's earlier and latest proposal | x

The lengths are there only if they vary, as they do with shared constraints. Proposals stay bytes,
since most rounds only pass them on.
"""

from __future__ import annotations

import struct
from collections.abc import Sequence
from itertools import accumulate, chain, compress
from operator import gt

from .proposal import Layout

_VERSION = struct.Struct("<d")


class Board:
    def __init__(self, layout: Layout, size: int) -> None:
        """`size` is that of x."""
        count = len(layout.lengths)
        self._pairs = [(bytes(length), bytes(length)) for length in layout.lengths]
        self._head = struct.Struct(f"<{count}d")
        self._set_versions((0.0,) * count)
        self._table = struct.Struct(f"<{2 * count * layout.has_bids}d")
        self._least = [length for length in layout.lengths for _ in range(2)]
        self._start = self._head.size + self._table.size
        self._ends = list(accumulate([self._start, *self._least]))
        self._x_length = 8 * size
        self.least_size = (self._ends[-1] + self._x_length) // 8  # of a body, in doubles

    def is_sound(self, body: bytes) -> bool:
        """Whether the lengths add up, in a body of at least the least size."""
        if not self._table.size:
            return len(body) == 8 * self.least_size
        lengths = self._table.unpack_from(body, self._head.size)
        return (
            self._start + sum(lengths) + self._x_length == len(body)
            and not any(length % 8 for length in lengths)
            and not any(map(gt, self._least, lengths))
        )

    def read(self, body: bytes) -> bool:
        """Take what is newer in a sound body. True if there was any."""
        if body.startswith(self._stated):
            return False
        theirs = self._head.unpack_from(body)
        newer = list(compress(range(len(theirs)), map(gt, theirs, self.versions)))
        if not newer:
            return False
        ends = self._ends
        if self._table.size:
            lengths = map(int, self._table.unpack_from(body, self._head.size))
            ends = list(accumulate([self._start, *lengths]))
        for place in newer:
            start, middle, end = ends[2 * place : 2 * place + 3]
            self._pairs[place] = body[start:middle], body[middle:end]
        self._set_versions(tuple(map(max, theirs, self.versions)))
        return True

    def post(self, place: int, version: float, proposal: bytes) -> None:
        self._pairs[place] = self._pairs[place][1], proposal
        self._set_versions((*self.versions[:place], version, *self.versions[place + 1 :]))

    def write(self) -> list[bytes]:
        """The parts of a body, up to x."""
        proposals = list(chain.from_iterable(self._pairs))
        table = self._table.pack(*map(len, proposals)) if self._table.size else b""
        return [self._stated + table, *proposals]

    def choose(self, wanted: float, live: Sequence[bool]) -> tuple[list[bytes], bool]:
        """Each cluster's proposal of this version, or else its latest; and whether all the `live`
        clusters had one."""
        chosen = []
        aligned = True
        for (earlier, latest), version, counts in zip(
            self._pairs, self.versions, live, strict=True
        ):
            is_earlier = counts and version > wanted and _VERSION.unpack_from(earlier)[0] == wanted
            aligned = aligned and (is_earlier or version == wanted or not counts)
            chosen.append(earlier if is_earlier else latest)
        return chosen, aligned

    def _set_versions(self, versions: tuple[float, ...]) -> None:
        self.versions = versions
        self._stated = self._head.pack(*versions)  # as a body starts

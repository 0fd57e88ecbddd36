"""The x body of `method: auto`.

    each cluster's version | each proposal's length | each cluster's earlier and latest proposal | x

The lengths are there only if they vary, as they do with shared constraints. Most proposals are
no news, or are only passed on, so one is decoded only when the method reads it.
"""

from __future__ import annotations

import struct
from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate, compress, count
from operator import gt, is_not

from ...game.space import Space
from ...methods.auto.proposal import Proposal
from ...methods.auto.proposal_log import Pair, XMessage
from ...methods.mode import Mode
from .bodies import Body, BodyCodec
from .proposals import decode_proposal, encode_proposal, least_length


class AutoXCodec(BodyCodec[XMessage]):
    def __init__(self, space: Space, mode: Mode) -> None:
        blocks = [cluster.size for cluster in space.clusters]
        has_shift, rows = mode.follows_changes, space.shared_count
        self._versions = struct.Struct(f"<{len(blocks)}d")
        self._lengths = struct.Struct(f"<{2 * len(blocks) * bool(rows)}d")
        self._least = [least_length(size, has_shift) for size in blocks for _ in range(2)]
        self._least_ends = list(
            accumulate([self._versions.size + self._lengths.size, *self._least])
        )
        self._no_x = bytes(8 * space.size)
        self.sizes = [self._least_ends[-1] // 8 + space.size]
        self._readers = [
            partial(decode_proposal, size=size, has_shift=has_shift, shared_count=rows)
            for size in blocks
        ]
        self._encoded: tuple[XMessage | None, Body] = None, Body(b"", ())
        self._decoded: tuple[bytes, XMessage | None] = b"", None
        self._pairs: Sequence[Pair | None] = [None] * len(blocks)  # the last that were encoded
        self._data = [b""] * len(self._least)  # and their bytes

    def encode(self, message: XMessage) -> Body:
        """Its parts have zeros for x, which no agent reads."""
        if message is self._encoded[0]:
            return self._encoded[1]
        (versions, pairs, x), data = message, self._data
        for place in compress(count(), map(is_not, pairs, self._pairs)):
            data[2 * place : 2 * place + 2] = _encode_pair(pairs[place])
        self._pairs = pairs
        head = self._versions.pack(*versions)
        if self._lengths.size:
            head += self._lengths.pack(*map(len, data))
        payload = self._no_x if x is None else x.tobytes()
        body = Body(b"".join([head, *data, payload]), [head, *data, self._no_x])
        self._encoded = message, body
        return body

    def decode(self, body: bytes) -> XMessage | None:
        last, message = self._decoded
        if body == last:
            return message
        ends = self._ends(body) if self._lengths.size else self._least_ends
        if ends is None or ends[-1] + len(self._no_x) != len(body):
            return None
        message = XMessage(
            self._versions.unpack_from(body), _ReceivedPairs(body, ends, self._readers)
        )
        self._decoded = body, message
        return message

    def _ends(self, body: bytes) -> Sequence[int] | None:
        """Of the lengths, and of each proposal. None if a stated length cannot be right."""
        if len(body) < self._least_ends[0]:
            return None
        lengths = self._lengths.unpack_from(body, self._versions.size)
        if any(length % 8 for length in lengths) or any(map(gt, self._least, lengths)):
            return None
        return list(accumulate(map(int, lengths), initial=self._least_ends[0]))


class _ReceivedPair:
    __slots__ = "_read", "data"

    def __init__(self, data: tuple[bytes, bytes], read: Callable[[bytes], Proposal]) -> None:
        self.data, self._read = data, read

    @property
    def earlier(self) -> Proposal:
        return self._read(self.data[0])

    @property
    def latest(self) -> Proposal:
        return self._read(self.data[1])


class _ReceivedPairs(Sequence[Pair]):
    __slots__ = "_body", "_ends", "_readers"

    def __init__(
        self, body: bytes, ends: Sequence[int], readers: Sequence[Callable[[bytes], Proposal]]
    ) -> None:
        self._body, self._ends, self._readers = body, ends, readers

    def __getitem__(self, place: int) -> Pair:  # type: ignore[override]
        read, body = self._readers[place], self._body
        start, middle, end = self._ends[2 * place : 2 * place + 3]
        return _ReceivedPair((body[start:middle], body[middle:end]), read)

    def __len__(self) -> int:
        return len(self._readers)


def _encode_pair(pair: Pair) -> tuple[bytes, bytes]:
    if isinstance(pair, _ReceivedPair):
        return pair.data
    return encode_proposal(pair.earlier), encode_proposal(pair.latest)

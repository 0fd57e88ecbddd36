"""The x body of `method: auto`.

    each cluster's version | each proposal's length | each cluster's earlier and latest proposal | x

The lengths are there only if they vary, as they do with shared constraints. Most of a body is no
news to its receiver, so a proposal is decoded only when the method asks for it, and only once.
"""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache, partial
from itertools import accumulate
from operator import gt

import numpy as np

from ...game_model.space import Space
from ...methods.auto.method import XMessage
from ...methods.auto.proposal import Proposal
from ...methods.auto.proposal_log import Pair, ProposalLog
from .bodies import Body, BodyCodec
from .proposals import decode_proposal, encode_proposal, least_length

_KEPT = 3  # decoded proposals for each cluster: its last two, and the one that comes next


class AutoXCodec(BodyCodec[XMessage]):
    def __init__(self, space: Space, mode: str) -> None:
        self._blocks = blocks = [cluster.size for cluster in space.clusters]
        has_shift, rows = mode == "async", space.shared_count
        self._versions = struct.Struct(f"<{len(blocks)}d")
        self._lengths = struct.Struct(f"<{2 * len(blocks) * bool(rows)}d")
        self._least = [least_length(size, has_shift) for size in blocks for _ in range(2)]
        self._least_ends = list(
            accumulate([self._versions.size + self._lengths.size, *self._least])
        )
        self._no_x = bytes(8 * space.size)
        self.sizes = [self._least_ends[-1] // 8 + space.size]
        self._proposal = lru_cache(_KEPT * len(blocks))(
            partial(decode_proposal, has_shift=has_shift, shared_count=rows)
        )
        self._decoded: tuple[bytes, XMessage | None] = b"", None
        self._pairs: list[Pair | None] = [None] * len(blocks)  # the last that were encoded
        self._data = [b""] * len(self._least)  # and their bytes

    def _encode(self, message: XMessage) -> Body:
        """Its parts have zeros for x, which no agent reads."""
        log, data = message.log, self._data
        for place, pair in log.pairs.items():
            if pair is not self._pairs[place]:
                self._pairs[place] = pair
                data[2 * place : 2 * place + 2] = map(encode_proposal, pair)
        head = self._versions.pack(*log.versions)
        if self._lengths.size:
            head += self._lengths.pack(*map(len, data))
        return Body(b"".join([head, *data, message.x.tobytes()]), [head, *data, self._no_x])

    def decode(self, body: bytes) -> XMessage | None:
        last, message = self._decoded
        if body == last:
            return message
        ends = self._ends(body)
        if ends is None or ends[-1] + len(self._no_x) != len(body):
            return None
        pairs = _LazyPairs(body, ends, self._blocks, self._proposal)
        log = ProposalLog(self._versions.unpack_from(body), pairs)
        message = XMessage(log, np.frombuffer(body, float, -1, ends[-1]))
        self._decoded = body, message
        return message

    def _ends(self, body: bytes) -> Sequence[int] | None:
        """Of the lengths, and of each proposal. None if a stated length cannot be right."""
        if not self._lengths.size or len(body) < self._least_ends[0]:
            return self._least_ends
        lengths = self._lengths.unpack_from(body, self._versions.size)
        if any(length % 8 for length in lengths) or any(map(gt, self._least, lengths)):
            return None
        return list(accumulate(map(int, lengths), initial=self._least_ends[0]))


class _LazyPairs(Mapping[int, Pair]):
    """Any thread may read it."""

    def __init__(
        self,
        body: bytes,
        ends: Sequence[int],
        blocks: Sequence[int],
        decode: Callable[[bytes, int], Proposal],
    ) -> None:
        self._body, self._ends, self._blocks, self._decode = body, ends, blocks, decode

    def __getitem__(self, place: int) -> Pair:
        body, size = self._body, self._blocks[place]
        start, middle, end = self._ends[2 * place : 2 * place + 3]
        return self._decode(body[start:middle], size), self._decode(body[middle:end], size)

    def __iter__(self) -> Iterator[int]:
        return iter(range(len(self)))

    def __len__(self) -> int:
        return len(self._blocks)

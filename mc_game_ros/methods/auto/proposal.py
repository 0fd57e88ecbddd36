"""What a root publishes under `method: auto`, and its layout as doubles.

version, history, flags, damping
scales                  four to a double
point, target, shift    of the block; a shift only in async mode
bid                     only where there are shared constraints; see bid.py
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from itertools import compress
from operator import and_, or_
from typing import NamedTuple

import numpy as np

from ...game_model.space import Space
from ...numerics.arrays import Array
from ..setup import Algorithm

UNKNOWN = -1.0  # the history of an agent that is lost
RESET = 1  # the root has no usable gradient: everyone starts afresh from the published points
NEW_METRIC = 2  # earlier targets say nothing about this one
UNDEFINED = 4  # a member's cost failed at this point
WITHIN_TOLERANCE = 8  # the target is within the tolerance of the point
EXACT = 16  # and within rounding error
WANTS_CURVATURE = 32
LAST_SWEEP = 64  # the search for prices has gone on long enough
RESTLESS = 128  # the members of a sum still move, if perhaps not their sum

_HEAD = 4  # doubles
# A scale is a power of 2^(1/4), from 2^-128 to 2^128. Three more bits hold the entry's `Mark`.
_PER_DOUBLE, _BITS, _MIDDLE, _MARKS = 4, 13, 512, 8
_SHIFTS = _BITS * np.arange(_PER_DOUBLE)


class Proposals(NamedTuple):
    """One version from every cluster. Vectors of x have their blocks end to end."""

    histories: set[float]  # of the live clusters, as are the next three
    some: int  # the flags that any has set
    every: int  # and that all have
    damping: float
    resets: Array  # of each cluster, whether it asks for that
    bids: list[bytes]
    codes: Array
    point: Array  # at which the gradients were taken
    target: Array  # where each root would go from there
    shift: Array | None = None  # how far a change of costs has moved the target before this one


def encode_scales(scales: Array, marks: Array) -> Array:
    levels = np.clip(np.round(4 * np.log2(scales)) + _MIDDLE, 0, 2 * _MIDDLE - 1)
    codes = np.zeros(-(-len(scales) // _PER_DOUBLE) * _PER_DOUBLE, dtype=np.int64)
    codes[: len(scales)] = _MARKS * levels + marks
    return (codes.reshape(-1, _PER_DOUBLE) << _SHIFTS).sum(axis=1).astype(float)


class Layout:
    def __init__(self, space: Space, algorithm: Algorithm) -> None:
        self._has_shift = algorithm.mode == "async"
        self.has_bids = bool(space.shared_count)
        self.lengths: list[int] = []  # of each cluster's proposal up to its bid, in bytes
        places: list[list[Array]] = []
        entries = []
        start = codes = 0
        for cluster in space.clusters:
            packed = -(-cluster.size // _PER_DOUBLE)
            counts = [_HEAD, packed, *[cluster.size] * (2 + self._has_shift)]
            entries.append(_PER_DOUBLE * codes + np.arange(cluster.size))
            places.append(np.split(start + np.arange(sum(counts)), np.cumsum(counts)[:-1]))
            self.lengths.append(8 * sum(counts))
            start += sum(counts)
            codes += packed
        heads, *vectors = zip(*places, strict=True)
        self._heads = np.array(heads)
        self._vectors = [np.concatenate(part) for part in vectors]
        self._sizes = [cluster.size for cluster in space.clusters]
        self._entries = np.concatenate(entries)

    def pack(
        self,
        head: tuple[float, float, int, float],
        codes: Array,
        point: Array,
        target: Array,
        shift: Array,
    ) -> bytes:
        parts = [head, codes, point, target, shift]
        return np.concatenate(parts if self._has_shift else parts[:-1]).tobytes()  # type: ignore[arg-type]

    def unpack(self, proposals: Sequence[bytes], live: Sequence[bool]) -> Proposals:
        """Clusters that are not `live` stay where they are."""
        bids = []
        if self.has_bids:
            pairs = list(zip(proposals, self.lengths, strict=True))
            bids = [each[length:] for each, length in pairs]
            proposals = [each[:length] for each, length in pairs]
        numbers = np.frombuffer(b"".join(proposals))
        heads = numbers[self._heads]
        _, histories, flags, dampings = zip(*compress(heads.tolist(), live), strict=True)
        known = (each for each, past in zip(dampings, histories, strict=True) if past != UNKNOWN)
        bits = [int(each) for each in flags]
        codes, point, target, *shift = (numbers[places] for places in self._vectors)
        if not all(live):
            moves = np.repeat(live, self._sizes)
            target = np.where(moves, target, point)
            shift = [each * moves for each in shift]
        head = set(histories), reduce(or_, bits), reduce(and_, bits), next(known, dampings[0])
        resets = heads[:, 2] % 2 == RESET
        return Proposals(*head, resets, bids, codes, point, target, *shift)

    def decode_scales(self, codes: Array) -> tuple[Array, Array]:
        """Each entry's scale and its mark."""
        whole = np.minimum(np.maximum(codes, 0), 2.0**52).astype(np.int64)
        fields = ((whole[:, None] >> _SHIFTS) % 2**_BITS).ravel()[self._entries]
        return 2 ** ((fields // _MARKS - _MIDDLE) / 4), fields % _MARKS

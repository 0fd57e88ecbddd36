"""What a root publishes under `method: auto`, and its layout as doubles.

version, history, flags, damping
multipliers, dual curvature, cost response      one number each for every shared constraint
scales                                          four to a double
point, target, retarget                         of the block; a retarget only in async mode
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...game_model.space import Space
from ...numerics.arrays import Array
from ..setup import Algorithm

RESET = 1  # the root has no usable gradient: everyone starts afresh from the published points
NEW_METRIC = 2  # earlier targets say nothing about this one
UNDEFINED = 4  # a member's cost failed at this point
WITHIN_TOLERANCE = 8  # the target is within the tolerance of the point
EXACT = 16  # and within rounding error
WANTS_CURVATURE = 32

_HEAD = 4  # doubles
# A scale is a power of 2^(1/4), from 2^-256 to 2^256, and one more bit marks a curved entry.
_PER_DOUBLE, _BITS, _MIDDLE = 4, 12, 1024
_SHIFTS = _BITS * np.arange(_PER_DOUBLE)


class Proposals(NamedTuple):
    """One version from every cluster. Vectors of x have their blocks end to end."""

    histories: list[float]
    flags: list[int]
    dampings: Array
    multipliers: Array  # a row for each cluster
    dual_curvature: Array  # likewise: how far a unit multiplier moves each constraint
    cost_response: Array  # likewise: about how far the cluster's own costs would move it
    codes: Array
    point: Array  # at which the gradients were taken
    target: Array  # where each root would go from there
    retarget: Array  # where it would now go from the point before


def encode_scales(scales: Array, curved: Array) -> Array:
    levels = np.clip(np.round(4 * np.log2(scales)) + _MIDDLE, 0, 2 * _MIDDLE - 1)
    codes = np.zeros(-(-len(scales) // _PER_DOUBLE) * _PER_DOUBLE, dtype=np.int64)
    codes[: len(scales)] = 2 * levels + curved
    return (codes.reshape(-1, _PER_DOUBLE) << _SHIFTS).sum(axis=1).astype(float)


class Layout:
    def __init__(self, space: Space, algorithm: Algorithm) -> None:
        self._retargets = algorithm.mode == "async"
        rows = space.shared_count
        self.lengths: list[int] = []  # of each cluster's proposal, in doubles
        places: list[list[Array]] = []
        entries = []
        for cluster in space.clusters:
            packed = -(-cluster.size // _PER_DOUBLE)
            size = cluster.size
            counts = [_HEAD, rows, rows, rows, packed, size, size, size * self._retargets]
            start = sum(self.lengths)
            entries.append(_PER_DOUBLE * sum(len(p[4]) for p in places) + np.arange(size))
            places.append(np.split(start + np.arange(sum(counts)), np.cumsum(counts)[:-1]))
            self.lengths.append(sum(counts))
        parts = list(zip(*places, strict=True))
        self._tables = [np.array(part) for part in parts[:4]]
        self._vectors = [np.concatenate(part) for part in parts[4:]]
        self._entries = np.concatenate(entries)

    def pack(
        self,
        head: tuple[float, float, int, float],
        multipliers: Array,
        dual_curvature: Array,
        cost_response: Array,
        codes: Array,
        point: Array,
        target: Array,
        retarget: Array,
    ) -> bytes:
        parts = [head, multipliers, dual_curvature, cost_response, codes, point, target, retarget]
        return np.concatenate(parts if self._retargets else parts[:-1]).tobytes()  # type: ignore[arg-type]

    def unpack(self, joined: bytes) -> Proposals:
        numbers = np.frombuffer(joined)
        head, *shared = (numbers[places] for places in self._tables)
        flags = [int(flag) for flag in head[:, 2].tolist()]
        vectors = (numbers[places] for places in self._vectors)
        return Proposals(head[:, 1].tolist(), flags, head[:, 3], *shared, *vectors)

    def decode_scales(self, codes: Array) -> tuple[Array, Array]:
        """Each entry's scale, and whether some cost was curved in it with no one absent."""
        whole = np.clip(codes, 0, 2.0**52).astype(np.int64)
        fields = ((whole[:, None] >> _SHIFTS) % 2**_BITS).ravel()[self._entries]
        return 2 ** ((fields // 2 - _MIDDLE) / 4), fields % 2 == 1

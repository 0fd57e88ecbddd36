"""What a root publishes under `method: auto`."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from enum import IntFlag
from functools import reduce
from itertools import compress
from operator import and_, or_
from typing import Any, NamedTuple

import numpy as np

from ...numerics.arrays import Array
from .bid import Bid
from .scale_codes import code_count

UNKNOWN = -1.0  # the history of an agent that is lost


class Flag(IntFlag):
    NONE = 0
    RESET = 1  # the root has no usable gradient: everyone starts afresh from the published points
    NEW_METRIC = 2  # earlier targets say nothing about this one
    UNDEFINED = 4  # a member's cost failed at this point
    WITHIN_TOLERANCE = 8  # the target is within the tolerance of the point
    EXACT = 16  # and within rounding error
    WANTS_CURVATURE = 32
    LAST_SWEEP = 64  # the search for prices has gone on long enough


class Proposal(NamedTuple):
    """Its vectors are of the cluster's block."""

    version: float
    history: float
    flags: Flag
    damping: float
    codes: Array  # of the entries' scales and marks
    point: Array  # at which the gradients were taken
    target: Array  # where the root would go from there
    shift: Array | None  # in async mode: how far a change of costs has moved the last target
    bid: Bid | None  # where there are shared constraints

    @classmethod
    def blank(cls, size: int, has_shift: bool) -> Proposal:
        """Stands for one that has not been made yet."""
        codes, zeros = np.zeros(code_count(size)), np.zeros(size)
        return cls(
            0.0, 0.0, Flag.NONE, 0.0, codes, zeros, zeros, zeros if has_shift else None, None
        )


class Proposals(NamedTuple):
    """One version from every cluster. Vectors of x have their blocks end to end."""

    histories: set[float]  # of the live clusters, as are the next three
    some: Flag  # the flags that any has set
    every: Flag  # and that all have
    damping: float
    bids: Sequence[Bid | None]
    codes: Array
    point: Array
    target: Array
    shift: Array | None

    @classmethod
    def of(cls, proposals: Sequence[Proposal], live: Sequence[bool]) -> Proposals:
        """Clusters that are not `live` stay where they are."""
        _, histories, flags, dampings, codes, points, targets, shifts, bids = zip(
            *proposals, strict=True
        )
        point, target = np.concatenate(points), np.concatenate(targets)
        shift = None if shifts[0] is None else np.concatenate(shifts)
        if not all(live):
            histories, flags, dampings = (
                tuple(compress(each, live)) for each in (histories, flags, dampings)
            )
            moves = np.repeat(live, [len(each) for each in points])
            target = np.where(moves, target, point)
            shift = None if shift is None else shift * moves
        known = (each for each, past in zip(dampings, histories, strict=True) if past != UNKNOWN)
        distinct = set(flags)
        head = set(histories), reduce(or_, distinct), reduce(and_, distinct)
        return cls(
            *head, next(known, dampings[0]), bids, np.concatenate(codes), point, target, shift
        )


def history_after(proposals: Sequence[Proposal], choices: Sequence[int]) -> float:
    """A checksum of every value in the proposals, and of what an agent chose to do with them."""
    values: list[Any] = []
    for version, history, flags, damping, codes, point, target, shift, bid in proposals:
        values += (version, history, float(flags), damping), codes, point, target
        if shift is not None:
            values.append(shift)
        if bid is not None:
            stated = -1 if bid.price is None else len(bid.price.rows)
            values += (bid.checksum, bid.value, stated), *(bid.price or ()), bid.triangle
    checksum = zlib.crc32(np.concatenate(values).data)
    return float(zlib.crc32(np.array(choices, np.uint8).data, checksum))

"""Notices robots whose positions are not in one frame."""

from __future__ import annotations

import math
import zlib
from collections.abc import Mapping

from .neighbours import Neighbour
from .positions import State

_SAME_SPOT = 0.1  # metres: less than any two robots are apart, and more than odometry's noise


def checksum(frame: str) -> float:
    return float(zlib.crc32(frame.encode()))


def differ(own: State, others: Mapping[int, Neighbour]) -> bool:
    return len({own.frame, *(other.state.frame for other in others.values())} - {0.0}) > 1


class SameSpot:
    """Odometry that nothing places starts at zero on every robot, wherever that stands."""

    def __init__(self) -> None:
        self._coincident: set[int] = set()  # those last seen on this robot's spot while not placed

    def holds(self, own: State, others: Mapping[int, Neighbour], by_tf: bool) -> bool:
        """`by_tf`, robots that are placed may yet all look up one and the same frame."""
        unplaced = {
            k: each.state for k, each in others.items() if by_tf or not each.state.is_placed
        }
        near = {
            robot
            for robot, state in unplaced.items()
            if math.hypot(state.x - own.x, state.y - own.y) < _SAME_SPOT + own.uncertainty
        }
        self._coincident = (self._coincident - unplaced.keys()) | near
        if by_tf:
            return bool(near)
        return not own.is_placed and bool(self._coincident) and len(near) == len(unplaced)

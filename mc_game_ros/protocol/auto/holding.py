"""Which entries a root holds still, as they were decided by members that are now absent."""

from __future__ import annotations

from collections.abc import Collection
from enum import IntEnum

import numpy as np

from ...game_model.space import Cluster
from ...numerics.arrays import Array


class Mark(IntEnum):
    """What a cluster knows of an entry. Its root publishes these, so they outlive any agent."""

    UNKNOWN = 0  # no one present is curved in it, and the members were never all there to be asked
    FLAT = 1  # no member's cost is curved in it
    CURVED = 2
    GUESSED = 3  # unknown, and held in case it is an absent member's: no decision may rest on that


class Holding:
    """An entry is held if no one present is curved in it, and it belongs to an absent member.

    It does if it is in that member's stated share, or if it was curved with everyone there.
    """

    def __init__(self, cluster: Cluster, absent: Collection[str], has_shares: bool) -> None:
        self._is_anyone_absent = bool(absent)
        self._has_shares = has_shares
        self._theirs = np.zeros(cluster.size, dtype=bool)
        for agent, share in cluster.shares().items() if has_shares else ():
            self._theirs[share] = agent in absent

    def review(self, marks: Array, is_curved: Array) -> tuple[Array, Array]:
        """The new marks, and the entries to hold. `is_curved` is in the present members' costs."""
        if self._is_anyone_absent:
            unknown = Mark.UNKNOWN if self._has_shares else Mark.GUESSED
            marks = np.where((marks == Mark.FLAT) | (marks == Mark.CURVED), marks, unknown)
        else:
            marks = np.full(len(marks), Mark.FLAT)
        is_theirs = self._theirs | (marks == Mark.CURVED) | (marks == Mark.GUESSED)
        return np.where(is_curved, Mark.CURVED, marks), is_theirs & ~is_curved

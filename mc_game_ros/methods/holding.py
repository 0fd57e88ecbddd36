"""Which entries a root holds still, as they belong to members that are now absent, and at what."""

from __future__ import annotations

from collections.abc import Collection
from enum import IntEnum

import numpy as np

from ..game.space import Cluster
from ..numerics.arrays import Array
from ..reasons import Cause, Reason

HELD = 4  # added to the published mark of an entry that is held


class Mark(IntEnum):
    """What a cluster knows of an entry. Its root publishes these, so they outlive any agent."""

    UNKNOWN = 0  # no one present is curved in it, and the members were never all there to be asked
    FLAT = 1  # no member's cost is curved in it
    CURVED = 2
    GUESSED = 3  # unknown, and held in case it is an absent member's: no decision may rest on that


def held_values(cluster: Cluster, marks: Array, point: Array) -> Array:
    """For each entry, if it is held. One that was never decided is 0, and not the random start."""
    if cluster.is_sum:
        return point
    last = np.where(marks % HELD == Mark.UNKNOWN, 0.0, point)
    stated = cluster.when_absent
    return last if stated is None else np.where(np.isnan(stated), last, stated)


def unknown_owners(cluster: Cluster, marks: Array, absent: Collection[str]) -> Reason | None:
    """`marks` are of all of x, and `absent` are the cluster's own."""
    if absent and Mark.GUESSED + HELD in marks[cluster.block]:
        return Reason.of(Cause.OWNERS_UNKNOWN, cluster.name, frozenset(absent))
    return None


class Holding:
    """With `when_absent`, an absent member's share is held. Otherwise an entry is held if no one
    present is curved in it, and it is in that member's share or was curved with everyone there."""

    def __init__(self, cluster: Cluster, absent: Collection[str], has_shares: bool) -> None:
        self._is_anyone_absent = bool(absent)
        self._is_stated = cluster.when_absent is not None and bool(cluster.shares())
        self._has_shares = has_shares or self._is_stated
        self._theirs = cluster.shares_of(absent) & self._has_shares

    def review(self, marks: Array, is_curved: Array) -> Array:
        """The new marks. `is_curved` is in the present members' costs."""
        if not self._is_anyone_absent:
            return np.where(is_curved, Mark.CURVED, Mark.FLAT)
        marks = marks % HELD
        unknown = Mark.UNKNOWN if self._has_shares else Mark.GUESSED
        marks = np.where((marks == Mark.FLAT) | (marks == Mark.CURVED), marks, unknown)
        is_theirs = self._theirs | (marks == Mark.CURVED) | (marks == Mark.GUESSED)
        is_held = self._theirs if self._is_stated else is_theirs & ~is_curved
        return np.where(is_held, marks + HELD, np.where(is_curved, Mark.CURVED, marks))

"""What an agent hands out, or why its cluster has nothing that could be acted on."""

from __future__ import annotations

import numpy as np

from ...game.remainder import why_no_remainder
from ...game.space import Space
from ...numerics.arrays import Array
from ...reasons import Reason
from ..holding import HELD, Mark
from ..setup import Setup
from .follower import Follower
from .projector import ScaledProjector


class Decider:
    """Mixing may cross shared constraints, and a point may not yet hold a leaver's entries."""

    def __init__(self, setup: Setup, follower: Follower) -> None:
        self._follower = follower
        self._absent = self._silent = frozenset[str]()  # in any cluster
        self._held_from = 0  # the first point that is sure to show what is held for them
        self._was_moving = False  # when they left, so their last proposal may yet be on its way
        self._nearest: tuple[Array, ScaledProjector, Array | None] | None = None  # for those two
        self._reason: tuple[Space, Array, Reason | None] | None = None  # for that space and held
        self.regroup(setup.gone, frozenset())
        if _are_leavers_placed(setup, follower.mixer.projector.held):
            self._held_from = 0

    def regroup(self, absent: frozenset[str], suspected: frozenset[str]) -> None:
        """After the follower has."""
        if absent - self._absent:
            self._held_from = self._follower.converged_from + 1
            self._was_moving = not self._follower.mixer.is_locally_converged
        self._absent, self._silent = absent, absent | suspected

    def why_no_remainder(self, space: Space) -> Reason | None:
        """Why the agents that are still heard have no game left to play."""
        mixer = self._follower.mixer
        if (held := mixer.projector.held) is None or not self._silent:
            return None
        if self._reason is None or self._reason[0] is not space or self._reason[1] is not held:
            reason = why_no_remainder(self._silent, space, ~np.isnan(held), mixer.x)
            self._reason = space, held, reason
        return self._reason[2]

    def decision(self, space: Space) -> Array | None:
        """The feasible point that is nearest to x."""
        mixer = self._follower.mixer
        x, projector, known = mixer.x, mixer.projector, self._nearest
        if known is None or known[0] is not x or known[1] is not projector:
            known = self._nearest = x, projector, projector.nearest_feasible(x)
        is_early = self._follower.points < self._held_from
        return None if is_early and self._may_be_wrong(space, known[2]) else known[2]

    def _may_be_wrong(self, space: Space, decision: Array | None) -> bool:
        """Whether it may have moved a leaver's entries, or have left them at the wrong values."""
        mixer = self._follower.mixer
        return any(
            self._was_moving
            or decision is not mixer.x
            or (mixer.known[cluster.block] != mixer.x[cluster.block]).any()
            or (cluster.when_absent is not None and not np.isnan(cluster.when_absent).all())
            or Mark.UNKNOWN in mixer.marks[cluster.block] % HELD
            for cluster in space.clusters
            if not self._absent.isdisjoint(cluster.agents)
        )


def _are_leavers_placed(setup: Setup, held: Array | None) -> bool:
    """Whether the setup itself says what is held for each agent that has gone."""
    space, gone = setup.space, setup.gone
    theirs = space.entries_of(gone)
    is_placed = not theirs.any() or (held is not None and not np.isnan(held[theirs]).any())
    return is_placed and all(space.cluster_of[name].shares() for name in gone)

"""What `method: paper` and a user's method do with the entries of agents that are absent."""

from __future__ import annotations

import numpy as np

from ..game.remainder import released, why_no_remainder
from ..numerics.arrays import Array
from ..numerics.qp.projection import Projector
from ..reasons import Reason
from .setup import Setup

_REVIEW_STEPS = 50  # between looks at what is left to decide: held entries still average a little


class AbsentEntries:
    """As one agent holds them. No one moves them."""

    def __init__(self, setup: Setup, name: str) -> None:
        self.agents = self._unheard = frozenset[str]()
        self.reason: Reason | None = None  # why there is no game left to play
        self._name = name
        self.set_setup(setup)
        # With the entries of suspected members. Teammates give one up at different times, and must
        # not move its entries meanwhile.
        self._silent = self.held

    @property
    def held(self) -> Array:
        """Marks them in the agent's block."""
        return self._held[self._cluster.block]

    def set_absent(self, agents: frozenset[str], unheard: frozenset[str]) -> None:
        """The `unheard` have never decided anything, so their entries are 0 by default."""
        self.agents, self._unheard = agents, unheard
        self.set_setup(self._setup)

    def set_silent(self, agents: frozenset[str]) -> None:
        """The absent and the suspected."""
        setup = self._setup
        self._silent = setup.space.held(agents, setup.tuning.entries)[self._cluster.block]

    def set_setup(self, setup: Setup) -> None:
        """Its `when_absent` follows what the absent were granted."""
        space, entries = setup.space, setup.tuning.entries
        self._setup, self._cluster = setup, space.cluster_of[self._name]
        self._steps = 0
        self._held = space.held(self.agents, entries)
        self._stated = np.where(space.held(self._unheard, entries), 0.0, np.nan)  # NaN: not known
        for cluster in space.clusters:
            if (given := cluster.when_absent) is not None:
                is_given = self._held[cluster.block] & ~np.isnan(given)
                np.copyto(self._stated[cluster.block], given, where=is_given)

    def imposed_on(self, x: Array) -> Array:
        return np.where(np.isnan(self._stated), x, self._stated) if self.agents else x

    def review(self, x: Array) -> None:
        """In each step."""
        if not self._steps % _REVIEW_STEPS:
            self.reason = why_no_remainder(self.agents, self._setup.space, self._held, x)
        self._steps += 1

    def projector(self) -> Projector:
        """Onto what is left of the cluster's constraints."""
        constraints = released(self._cluster, self.held).constraints
        return Projector(constraints, held=self.held | self._silent)

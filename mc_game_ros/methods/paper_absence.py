"""What `method: paper` and a user's method do with the entries of agents that are absent."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array
from .setup import Setup

REVIEW_STEPS = 50  # between looks at what is left to decide: held entries still average a little


class Absence(NamedTuple):
    agents: frozenset[str]
    unheard: frozenset[str]
    held: Array  # marks their entries of x, which no one moves
    stated: Array  # the values of those, where any are known; else NaN

    @classmethod
    def of(cls, setup: Setup, agents: frozenset[str], unheard: frozenset[str]) -> Absence:
        """The `unheard` have never decided anything, so their entries are 0 by default."""
        space, entries = setup.space, setup.tuning.entries
        held = space.held(agents, entries)
        stated = np.where(space.held(unheard, entries), 0.0, np.nan)
        for cluster in space.clusters:
            if (given := cluster.when_absent) is not None:
                is_given = held[cluster.block] & ~np.isnan(given)
                np.copyto(stated[cluster.block], given, where=is_given)
        return cls(agents, unheard, held, stated)

    def under(self, setup: Setup) -> Absence:
        """Its `when_absent` follows what the absent were granted."""
        return Absence.of(setup, self.agents, self.unheard) if self.agents else self

    def imposed_on(self, x: Array) -> Array:
        return np.where(np.isnan(self.stated), x, self.stated) if self.agents else x

"""Which side of a partition may go on, so that two never spend the same slack or floor."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from ..game.space import Space
from ..methods.setup import Setup
from ..reasons import Cause, Reason


def why_outvoted(
    setup: Setup, voters: Collection[str], absent: Collection[str], suspected: Collection[str] = ()
) -> Reason | None:
    """Why those that are still heard must stand still, if they must.

    Agents that said goodbye cannot be playing on elsewhere, and so are no `voters`. Of two equal
    halves, the one with the scenario's first voter goes on. The `absent` include those who left.
    """
    agents = setup.space.agents
    strangers = sorted(set(voters).difference(agents))  # that had joined by a later charter
    voters = [*(name for name in agents if name in voters), *strangers]
    lost = [name for name in voters if name in absent]
    if 2 * len(lost) > len(voters):
        return Reason.of(Cause.MINORITY, tuple(lost))
    silent = [name for name in voters if name in absent or name in suspected]
    is_tie = 2 * len(silent) == len(voters) > 0
    if not (2 * len(silent) > len(voters) or (is_tie and silent[0] == voters[0])):
        return None
    unheard = {*absent, *suspected}
    if not (setup.algorithm.has_robots or strangers or _is_spanned(setup.space, unheard)):
        return None
    if is_tie:
        return Reason.of(Cause.LOSING_HALF, voters[0])
    return Reason.of(Cause.MINORITY, tuple(silent))


def _is_spanned(space: Space, silent: set[str]) -> bool:
    """Whether a cluster or a shared constraint reaches across the cut."""
    heard = set(space.agents) - silent
    sides = np.zeros((2, space.size), dtype=bool)
    for cluster in space.clusters:
        sides[:, cluster.block] = [
            [not side.isdisjoint(cluster.agents)] for side in (silent, heard)
        ]
    touches = (space.shared_rows[0] != 0) @ sides.T
    return bool(sides.all(axis=0).any() or touches.all(axis=1).any() or space.shared_functions)

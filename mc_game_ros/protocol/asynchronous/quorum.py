"""Which side of a partition may go on, so that two never spend the same slack."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from ...errors import listing
from ...game_model.space import Space


def why_outvoted(
    space: Space, absent: Collection[str], suspected: Collection[str], departed: Collection[str]
) -> str:
    """Why those that are still heard must stand still; empty if they need not.

    Agents that said goodbye cannot be playing on elsewhere, and so do not count. Of two equal
    halves, the one with the scenario's first agent goes on.
    """
    voters = [name for name in space.agents if name not in departed]
    lost = [name for name in voters if name in absent]
    if 2 * len(lost) > len(voters):
        return f"fewer than half the agents are heard; not {listing(lost)}"
    silent = [name for name in voters if name in absent or name in suspected]
    is_tie = 2 * len(silent) == len(voters)
    if not (2 * len(silent) > len(voters) or (is_tie and silent[0] == voters[0])):
        return ""
    if not _is_spanned(space, set(silent), set(voters) - set(silent)):
        return ""
    if is_tie:
        return f"only half the agents are heard, and the half with {voters[0]} is the one to go on"
    return f"fewer than half the agents are heard; not {listing(silent)}"


def _is_spanned(space: Space, one: set[str], other: set[str]) -> bool:
    """Whether a cluster or a shared constraint reaches across the cut."""
    sides = np.zeros((2, space.size), dtype=bool)
    for cluster in space.clusters:
        sides[:, cluster.block] = [[not side.isdisjoint(cluster.agents)] for side in (one, other)]
    touches = (space.shared_rows[0] != 0) @ sides.T
    return bool(sides.all(axis=0).any() or touches.all(axis=1).any() or space.shared_functions)

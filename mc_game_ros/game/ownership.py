"""Which entries of x belong to which agent, where that can be told."""

from __future__ import annotations

import numpy as np

from ..errors import CostError
from ..numerics.arrays import Array
from .game import Game
from .space import Cluster

_MOST_ENTRIES = 20_000  # of all agents' blocks together: a look costs a few calls for each


def by_agent(game: Game, x: Array, certain: bool) -> dict[str, dict[str, Array]]:
    """Each agent's equal share of its block. Unless the scenario makes that `certain`, a cluster
    is left out if its costs show that its members decide the entries together."""
    clusters = [cluster for cluster in game.space.clusters if not cluster.is_sum]
    may_look = game.is_complete and sum(c.size * len(c.agents) for c in clusters) <= _MOST_ENTRIES
    return {
        cluster.name: {agent: x[cluster.block][share] for agent, share in cluster.shares().items()}
        for cluster in clusters
        if certain or len(cluster.agents) == 1 or (may_look and _looks_shared_out(game, cluster, x))
    }


def _looks_shared_out(game: Game, cluster: Cluster, x: Array) -> bool:
    """Whether no entry is more curved in another member's cost than in its owner's."""
    if not (shares := cluster.shares()):
        return False
    try:
        curvatures = np.abs([game.costs[agent].curvature(x) for agent in cluster.agents])
    except CostError:
        return False
    own = np.concatenate(
        [row[share] for row, share in zip(curvatures, shares.values(), strict=True)]
    )
    most = curvatures.max(axis=0)
    # Curvatures within a tenth of each other count as equal: they are rough measurements.
    is_common = (curvatures.min(axis=0) > 0.9 * most).all()
    return bool((own >= 0.9 * most - 1e-6 * most.max()).all() and not is_common)

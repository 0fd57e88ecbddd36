"""A whole game, as only a simulator, a tuner or a monitor sees it. Agents never do."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from .arrays import Array
from .cost import Cost
from .space import Cluster, Space


class Game:
    def __init__(self, space: Space, costs: Mapping[str, Cost]) -> None:
        self.space = space
        self.costs = dict(costs)

    @property
    def is_complete(self) -> bool:
        return len(self.costs) == len(self.space.agents)

    @property
    def is_affine(self) -> bool:
        return all(cost.game_type.affine for cost in self.costs.values())

    def without(self, absent: Collection[str]) -> Game:
        return Game(self.space, {a: cost for a, cost in self.costs.items() if a not in absent})

    def cluster_cost(self, cluster: Cluster, x: Array) -> float:
        return sum(self.costs[a].value(x) for a in cluster.agents if a in self.costs)

    def cluster_gradient(self, cluster: Cluster, x: Array) -> Array:
        if self._stacked is not None:
            return self._stacked.mapping(x)[cluster.block]
        total = np.zeros(cluster.size)
        for agent in cluster.agents:
            if agent in self.costs:
                total += self.costs[agent].gradient(x)
        return total

    def mapping(self, x: Array) -> Array:
        """The game mapping M: each cluster's gradient in its own block."""
        if self._stacked is not None:
            return self._stacked.mapping(x)
        return np.concatenate([self.cluster_gradient(c, x) for c in self.space.clusters])

    def gradients(self, estimates: Array) -> Array:
        """Each agent's gradient at its own row of `estimates`, end to end."""
        if self._stacked is not None:
            return self._stacked.gradients(estimates)
        pairs = zip(self.costs.values(), estimates, strict=True)
        return np.concatenate([cost.gradient(x) for cost, x in pairs])

    @cached_property
    def _stacked(self) -> Any:
        makers = {cost.game_type.stacked for cost in self.costs.values()}
        make = makers.pop() if self.is_complete and len(makers) == 1 else None
        return make and make([cost.agent for cost in self.costs.values()])

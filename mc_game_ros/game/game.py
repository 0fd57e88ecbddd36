"""A whole game, as only a simulator, a tuner or a monitor sees it. Agents never do."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..numerics.arrays import EPSILON, Array
from ..numerics.derivatives import forward
from ..numerics.derivatives.costs import Differences, sparse_jacobian
from ..numerics.derivatives.scales import magnitude
from .cost import LARGE_BLOCK, VALUES_AN_ENTRY, Cost
from .space import Cluster, Space


class Game:
    def __init__(self, space: Space, costs: Mapping[str, Cost]) -> None:
        self.space = space
        self.costs = dict(costs)

    @cached_property
    def terms(self) -> dict[str, list[Cost]]:
        """What each cluster's cost in x sums: its agents' costs, and its own once."""
        found = {}
        for cluster in self.space.clusters:
            costs = [self.costs[agent] for agent in cluster.agents if agent in self.costs]
            common = [cost.of_cluster for cost in costs[:1] if cost.of_cluster is not None]
            found[cluster.name] = [cost for cost in costs if not cost.is_zero] + common
        return found

    @cached_property
    def all_terms(self) -> list[Cost]:
        return [cost for costs in self.terms.values() for cost in costs]

    @property
    def is_complete(self) -> bool:
        return len(self.costs) == len(self.space.agents)

    @cached_property
    def is_affine(self) -> bool:
        return all(cost.game_type.affine for cost in self.all_terms)

    @property
    def is_numerical(self) -> bool:
        return any(cost.game_type.gradient is None for cost in self.all_terms)

    def has_noise(self, x: Array) -> bool:
        """In a cost, or in a constraint that may bind near x."""
        return bool(self.space.region.coarse_functions(x)[0] or self.coarse_agents)

    @property
    def coarse_agents(self) -> list[str]:
        """Those whose gradients had more noise than rounding explains, when last measured."""
        return [cost.agent.name for cost in self.all_terms if cost.is_coarse]

    @property
    def gradient_calls(self) -> int:
        """Calls of a user's function for one gradient from every agent, roughly."""
        return sum(
            1 if cost.game_type.gradient else VALUES_AN_ENTRY * cluster.size
            for cluster in self.space.clusters
            for cost in self.terms[cluster.name]
        )

    @property
    def is_stacked(self) -> bool:
        """Whether all gradients can be had in one go."""
        return self._stacked is not None

    def with_space(self, space: Space) -> Game:
        return Game(space, {name: cost.within(space.domain) for name, cost in self.costs.items()})

    def without(self, absent: Collection[str]) -> Game:
        return Game(self.space, {a: cost for a, cost in self.costs.items() if a not in absent})

    def cluster_cost(self, cluster: Cluster, x: Array) -> float:
        return sum((cost.value(x) for cost in self.terms[cluster.name]), 0.0)

    def cluster_gradient(self, cluster: Cluster, x: Array) -> Array:
        if self._stacked is not None:
            return self._stacked.mapping(x)[cluster.block]
        total = np.zeros(cluster.size)
        for cost in self.terms[cluster.name]:
            total += cost.gradient(x)
        return total

    def mapping(self, x: Array) -> Array:
        """The game mapping M: each cluster's gradient in its own block."""
        if self._stacked is not None:
            return self._stacked.mapping(x)
        return np.concatenate([self.cluster_gradient(c, x) for c in self.space.clusters])

    def measure(self, x: Array, cluster: Cluster | None = None) -> tuple[Array, Array]:
        """The game mapping and its rounding error; with `cluster`, its block of those."""
        if self._stacked is not None:
            value = self.mapping(x)
            block = slice(None) if cluster is None else cluster.block
            terms = magnitude(self.mapping, x, self.space.local, value)
            return value[block], EPSILON * terms[block]
        sums = np.zeros((2, self.space.size))
        for cost in self.all_terms if cluster is None else self.terms[cluster.name]:
            sums[:, cost.agent.block] += cost.measure(x)
        value, noise = sums if cluster is None else sums[:, cluster.block]
        return value, noise

    def jacobian(self, x: Array) -> Array:
        if self._stacked is not None:
            return forward.jacobian(self.mapping, x, range(len(x)), self.space.local, True)
        return np.vstack(
            [self.cluster_jacobian(c, x, slice(0, len(x))) for c in self.space.clusters]
        )

    def cluster_jacobian(self, cluster: Cluster, x: Array, block: slice) -> Array:
        """The derivatives of a cluster's gradient in `block`, which must take in its own."""
        local = self.space.local
        columns = range(block.start, block.stop)
        costs = self.terms[cluster.name]
        if any(cost.is_coarse_at(x) for cost in costs):  # each then needs steps of its own
            return np.sum([cost.jacobian(x, columns) for cost in costs], axis=0)
        if not self.is_numerical:
            gradient, x = partial(self.cluster_gradient, cluster), local.clip(x)
            if len(columns) > LARGE_BLOCK and not self.is_affine:
                share = cluster.size // len(cluster.agents)
                width = share if 1 < share < len(columns) else math.isqrt(len(columns))
                if (found := sparse_jacobian(gradient, x, columns, local, width)) is not None:
                    return found
            return forward.jacobian(gradient, x, columns, local, self.is_affine)
        own = range(cluster.block.start - block.start, cluster.block.stop - block.start)
        cost = partial(self.cluster_cost, cluster)
        return Differences(cost, local).hessian(local.clip(x), columns).rows(own)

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

"""The public part of a game: who decides which block of x, and within which constraints."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Array
from .polytope import Polytope, product


@dataclass(frozen=True, eq=False)
class Cluster:
    name: str
    agents: tuple[str, ...]
    block: slice
    constraints: Polytope

    @property
    def size(self) -> int:
        return self.constraints.size


@dataclass(frozen=True, eq=False)
class Space:
    clusters: tuple[Cluster, ...]
    shared: Polytope  # linear rows on all of x; it has no bounds

    @property
    def size(self) -> int:
        return self.shared.size

    @cached_property
    def agents(self) -> tuple[str, ...]:
        return tuple(self.cluster_of)

    @cached_property
    def cluster_of(self) -> dict[str, Cluster]:
        return {agent: cluster for cluster in self.clusters for agent in cluster.agents}

    @cached_property
    def blocks(self) -> dict[str, slice]:
        return {cluster.name: cluster.block for cluster in self.clusters}

    @cached_property
    def local(self) -> Polytope:
        """The clusters' own constraints, on all of x."""
        return product([cluster.constraints for cluster in self.clusters])

    @cached_property
    def feasible(self) -> Polytope:
        return self.local.with_rows_of(self.shared)

    @cached_property
    def shared_rows(self) -> tuple[Array, Array, Array]:
        """A, b and the least value of each multiplier: inequalities first, then equalities."""
        shared = self.shared
        floor = np.concatenate([np.zeros(len(shared.b_ub)), np.full(len(shared.b_eq), -np.inf)])
        return (
            np.vstack([shared.a_ub, shared.a_eq]),
            np.concatenate([shared.b_ub, shared.b_eq]),
            floor,
        )

    def prices(self, x: Array, multipliers: Array, penalty: Array) -> Array:
        """The multipliers that an augmented Lagrangian asks for at x, or at each row of x."""
        rows, ends, floor = self.shared_rows
        return np.maximum(multipliers + penalty * (x @ rows.T - ends), floor)

    def held(self, absent: Collection[str], entries: Mapping[str, Sequence[int]]) -> Array:
        """Mark the entries of x that none but `absent` agents determine.

        `entries` gives, for each agent, the places in its block where its cost is curved.
        """
        held = np.zeros(self.size, dtype=bool)
        for cluster in self.clusters if absent else ():
            block = held[cluster.block]
            present = [agent for agent in cluster.agents if agent not in absent]
            for agent in set(cluster.agents) - set(present):
                block[list(entries.get(agent, ()))] = True
            for agent in present:
                block[list(entries.get(agent, ()))] = False
            block |= not present
        return held

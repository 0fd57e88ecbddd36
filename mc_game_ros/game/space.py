"""The public part of a game: who decides which block of x, and within which constraints."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..numerics.abs_cost import AbsCost
from ..numerics.arrays import Array
from ..numerics.convex import ConstraintFunction, ConvexConstraints
from ..numerics.polytope import Polytope, product
from ..numerics.region import Region


@dataclass(frozen=True, eq=False)
class Cluster:
    name: str
    agents: tuple[str, ...]
    block: slice
    limits: Polytope  # as stated for the whole cluster; a live game can change these
    of_agents: Polytope  # as stated for single agents, on the whole block
    abs_cost: AbsCost
    functions: tuple[ConstraintFunction, ...]  # of the block
    is_sum: bool = False  # the block is the sum of the members' private parts
    when_absent: Array | None = None  # of an absent agent's entries, if stated; NaN to hold them
    now: tuple[int, ...] | None = None  # the entries that devices act on at once, if stated
    is_leased: bool = (
        False  # the file gives `when_absent` values, so a silent agent loses its share
    )

    @property
    def size(self) -> int:
        return self.limits.size

    @cached_property
    def is_now(self) -> Array:
        return np.isin(np.arange(self.size), range(self.size) if self.now is None else self.now)

    @cached_property
    def constraints(self) -> Polytope:
        """All its bounds and linear constraints."""
        return self.limits.intersection(self.of_agents)

    @cached_property
    def domain(self) -> Polytope:
        """Where costs are called: within the bounds, and at `when_absent`."""
        own, stated = self.constraints, self.when_absent
        if stated is None:
            return own
        return replace(own, lower=np.fmin(own.lower, stated), upper=np.fmax(own.upper, stated))

    @cached_property
    def region(self) -> Region:
        convex = ConvexConstraints(self.functions, self.constraints)
        return Region(self.constraints, self.abs_cost, convex)

    def shares(self) -> dict[str, slice]:
        """Each agent's equal share of the block; none if it cannot be shared equally."""
        return self._shares

    def share(self, agent: str) -> slice:
        """Its equal share, or else all of the block."""
        return self._shares.get(agent, slice(None))

    @cached_property
    def _shares(self) -> dict[str, slice]:
        width, rest = divmod(self.size, len(self.agents))
        places = () if rest or self.is_sum else enumerate(self.agents)
        return {agent: slice(place * width, (place + 1) * width) for place, agent in places}

    def shares_of(self, agents: Collection[str]) -> Array:
        """Mark their entries."""
        marks = np.zeros(self.size, dtype=bool)
        for agent, share in self.shares().items():
            marks[share] = agent in agents
        return marks


@dataclass(frozen=True, eq=False)
class Space:
    clusters: tuple[Cluster, ...]
    shared: Polytope  # linear rows on all of x; it has no bounds
    shared_functions: tuple[ConstraintFunction, ...] = ()
    totals: tuple[tuple[str, int], ...] = ()  # the last shared rows, as `total`'s side and entry

    @property
    def size(self) -> int:
        return self.shared.size

    @cached_property
    def agents(self) -> tuple[str, ...]:
        return tuple(self.cluster_of)

    @cached_property
    def places(self) -> dict[str, int]:
        return {agent: place for place, agent in enumerate(self.agents)}

    @cached_property
    def cluster_of(self) -> dict[str, Cluster]:
        return {agent: cluster for cluster in self.clusters for agent in cluster.agents}

    @cached_property
    def sums(self) -> tuple[Cluster, ...]:
        return tuple(cluster for cluster in self.clusters if cluster.is_sum)

    @cached_property
    def blocks(self) -> dict[str, slice]:
        return {cluster.name: cluster.block for cluster in self.clusters}

    @cached_property
    def labels(self) -> list[tuple[str, str, int, int]]:
        """Of each entry, whoever comes or goes: its cluster, owner, share's size, and place."""
        return [
            (cluster.name, owner, share.stop - share.start, place)
            for cluster in self.clusters
            for owner, share in (cluster.shares() or {"": slice(0, cluster.size)}).items()
            for place in range(share.stop - share.start)
        ]

    @cached_property
    def is_now(self) -> Array:
        return np.concatenate([cluster.is_now for cluster in self.clusters])

    def entries_of(self, agents: Collection[str]) -> Array:
        """Mark their shares of x."""
        return np.concatenate([cluster.shares_of(agents) for cluster in self.clusters])

    @cached_property
    def local(self) -> Polytope:
        """The clusters' own bounds and linear constraints, on all of x."""
        return product([cluster.constraints for cluster in self.clusters])

    @cached_property
    def domain(self) -> Polytope:
        if all(cluster.when_absent is None for cluster in self.clusters):
            return self.local
        return product([cluster.domain for cluster in self.clusters])

    @cached_property
    def feasible(self) -> Polytope:
        return self.local.with_rows_of(self.shared)

    @cached_property
    def local_region(self) -> Region:
        parts = [cluster.abs_cost for cluster in self.clusters]
        abs_cost = AbsCost(
            np.concatenate([part.weight for part in parts]),
            np.concatenate([part.centre for part in parts]),
        )
        pieces = [piece.shifted(c.block.start) for c in self.clusters for piece in c.functions]
        return Region(self.local, abs_cost, ConvexConstraints(pieces, self.local))

    @cached_property
    def block_starts(self) -> Array:
        return np.array([cluster.block.start for cluster in self.clusters])

    @cached_property
    def owners(self) -> Array:
        """For each entry, the place of its cluster."""
        return np.repeat(np.arange(len(self.clusters)), [c.size for c in self.clusters])

    @cached_property
    def region(self) -> Region:
        """Everything. Of each kind of constraint, the shared ones come last."""
        pieces = [*self.local_region.convex.pieces, *self.shared_functions]
        convex = ConvexConstraints(pieces, self.local)
        return Region(self.feasible, self.local_region.abs_cost, convex)

    @cached_property
    def shared_convex(self) -> ConvexConstraints:
        return ConvexConstraints(self.shared_functions, self.local)

    @cached_property
    def shared_count(self) -> int:
        """Of multipliers: for the linear inequalities, the equalities and the functions."""
        return self.shared.rows + self.shared_convex.count

    @property
    def groups(self) -> list[slice]:
        """The blocks whose costs could be scaled apart, with the equilibrium unmoved."""
        return [slice(None)] if self.shared_count else list(self.blocks.values())

    @cached_property
    def shared_rows(self) -> tuple[Array, Array]:
        """A and b of the linear shared constraints."""
        shared = self.shared
        return np.vstack([shared.a_ub, shared.a_eq]), np.concatenate([shared.b_ub, shared.b_eq])

    @cached_property
    def multiplier_floor(self) -> Array:
        counts = len(self.shared.b_ub), len(self.shared.b_eq), self.shared_convex.count
        return np.repeat([0.0, -np.inf, 0.0], counts)

    def shared_excess(self, x: Array) -> Array:
        rows, rhs = self.shared_rows
        if not self.shared_functions:
            return rows @ x - rhs
        return np.concatenate([rows @ x - rhs, self.shared_convex.values(x)])

    def shared_terms(self, x: Array) -> Array:
        """The size of each shared constraint at x, in its own unit."""
        rows, rhs = self.shared_rows
        convex = self.shared_convex
        linear = np.abs(rows) @ np.abs(x) + np.abs(rhs)
        return np.concatenate([linear, convex.terms(x, convex.values(x))]) if convex else linear

    def augmented_multipliers(self, x: Array, multipliers: Array, penalty: Array) -> Array:
        """The multipliers that an augmented Lagrangian asks for at x, or at each row of x."""
        rows, rhs = self.shared_rows
        return np.maximum(multipliers + penalty * (x @ rows.T - rhs), self.multiplier_floor)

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
            if cluster.when_absent is not None and cluster.shares():
                block[:] = cluster.shares_of(absent)
            block |= not present
        return held

"""A game with sums as an ordinary one, whose matrices are no larger than x and the prices.

Each sum gets a further player, whose decision is its price. That player wants the block to equal
what the members supply at the price, and the cluster is paid the price for its block. So the
mapping is (M(x) - price, block - supply), which is monotone if M is, and has the game's equilibria.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..numerics.abs_cost import AbsCost
from ..numerics.arrays import EPSILON, Array, max_norm
from ..numerics.derivatives.scales import magnitude
from ..numerics.polytope import Polytope, product
from .cost import Cost
from .game import Game
from .game_type import AgentInfo, GameType
from .members import LEAST_SHARE, TIE_CURVATURE, Contribution, Members, ProximalWeight, price_level
from .metrics import Metrics
from .response import Response
from .space import Cluster, Space


class PricedGame(Game):
    """Its decision is x, and then the prices. Members answer from the decisions that they gave."""

    def __init__(
        self, game: Game, x: Array, given: Mapping[str, Contribution], tolerance: float
    ) -> None:
        super().__init__(_with_price_players(game.space), game.costs)
        self._game = game
        self._size = game.space.size
        self._entries = sum_entries(game.space)
        self.members = [
            Members([game.costs[a] for a in c.agents if a in given], c.size, tolerance, given)
            for c in game.space.sums
        ]
        # The size of the mapping's terms: at the answer, they may cancel.
        force = magnitude(game.mapping, x, game.space.local, game.mapping(x), is_coarse=True)
        self._stiffnesses = []
        self.least_sizes = np.zeros(self.space.size)  # for entries that are near zero
        for cluster, player, some in zip(game.space.sums, self._players, self.members, strict=True):
            survey = some.survey()
            level = price_level(force[cluster.block], survey)
            self._stiffnesses.append(ProximalWeight(TIE_CURVATURE, level))
            largest = max_norm(x[cluster.block]) or np.inf
            self.least_sizes[cluster.block] = LEAST_SHARE * np.minimum(survey.span, largest)
            self.least_sizes[player.block] = LEAST_SHARE * level
        self._last: tuple[bytes, list[Response]] | None = None

    @property
    def is_affine(self) -> bool:
        return False

    def responses(self, z: Array) -> list[Response]:
        """Of each sum, to its price in z."""
        if self._last is None or self._last[0] != z[self._size :].tobytes():
            sums = zip(self.members, self._players, self._stiffnesses, strict=True)
            found = [
                some.respond(z[player.block], proximal_weight)
                for some, player, proximal_weight in sums
            ]
            self._last = z[self._size :].tobytes(), found
        return self._last[1]

    def measure(self, x: Array, cluster: Cluster | None = None) -> tuple[Array, Array]:
        value, noise = (each.copy() for each in self._game.measure(x[: self._size]))
        prices, blocks = x[self._size :], x[self._entries]
        value[self._entries] -= prices
        noise[self._entries] += EPSILON * np.abs(prices)
        responses = self.responses(x)
        supply = np.concatenate([each.amount for each in responses])
        errors = [each.error(x[p.block]) for each, p in zip(responses, self._players, strict=True)]
        return np.concatenate([value, blocks - supply]), np.concatenate([noise, *errors])

    def jacobian(self, x: Array) -> Array:
        size = self._size
        whole = np.zeros((len(x), len(x)))
        whole[:size, :size] = self._game.jacobian(x[:size])
        whole[self._entries, np.arange(size, len(x))] = -1
        whole[np.arange(size, len(x)), self._entries] = 1
        for response, player in zip(self.responses(x), self._players, strict=True):
            whole[player.block, player.block] = response.slope
        return whole

    def nash_gap(self, z: Array) -> float:
        """By duality: what the clusters and the members could save, each at the prices in z."""
        responses = self.responses(z)
        x, prices = z[: self._size], np.zeros(self._size)
        prices[self._entries] = z[self._size :]
        gap = Metrics(_PaidGame(self._game, x, prices, responses)).nash_gap(x)
        for cluster, each in zip(self._game.space.sums, responses, strict=True):
            unmatched = prices[cluster.block] @ (x[cluster.block] - each.centre)
            gap += max(0.0, -each.value) + abs(float(unmatched))
        return gap

    @property
    def _players(self) -> tuple[Cluster, ...]:
        return self.space.clusters[len(self._game.space.clusters) :]


class _PaidGame(Game):
    """Each sum is paid its price, and may move its block only as far as its members could."""

    def __init__(self, game: Game, x: Array, prices: Array, responses: list[Response]) -> None:
        spans = {c.name: each.span for c, each in zip(game.space.sums, responses, strict=True)}
        clusters = [
            _within(c, x[c.block], spans[c.name]) if c.is_sum else c for c in game.space.clusters
        ]
        super().__init__(replace(game.space, clusters=tuple(clusters)), game.costs)
        paid = GameType(lambda x, c: -prices[c.block] @ x[c.block], lambda x, c: -prices[c.block])
        for cluster in game.space.sums:
            info = AgentInfo(cluster.name, cluster.name, 0, cluster.block, game.space.blocks, {})
            self.terms[cluster.name].append(
                Cost(replace(paid, affine=True), info, self.space.local)
            )


def _within(cluster: Cluster, block: Array, span: Array) -> Cluster:
    box = replace(Polytope.free(cluster.size), lower=block - span, upper=block + span)
    return replace(cluster, of_agents=box)


def sum_entries(space: Space) -> Array:
    """The places in x of all sums."""
    return np.concatenate([np.arange(space.size)[cluster.block] for cluster in space.sums])


def _with_price_players(space: Space) -> Space:
    players, start = [], space.size
    for cluster in space.sums:
        free, block = Polytope.free(cluster.size), slice(start, start := start + cluster.size)
        name = f"the price of {cluster.name}"
        players.append(Cluster(name, (), block, free, free, AbsCost.none(cluster.size), ()))
    shared = product([space.shared, Polytope.free(start - space.size)])
    return replace(space, clusters=(*space.clusters, *players), shared=shared)

"""`method: auto` seen from above: its common points, and the rounds in which they appear."""

from __future__ import annotations

import contextlib

import numpy as np

from ..errors import CostError
from ..game.cost import MAGNITUDE_CALLS, affine_hessian_calls
from ..game.game import Game
from ..game.space import Cluster
from ..methods.auto.follower import Follower
from ..methods.auto.gradients import Evaluator
from ..methods.auto.mixer import Stage
from ..methods.auto.root import Root
from ..methods.auto.subtotal import Measurement
from ..methods.setup import Algorithm, Setup
from ..methods.start import initial_estimates
from ..numerics.arrays import EPSILON, Array
from ..numerics.sketch import HessianRows
from ..scenario.scenario import Scenario


class _ClusterEvaluator(Evaluator):
    """Of all of a cluster's costs at once, which is faster where the game can stack them."""

    def __init__(self, game: Game, cluster: Cluster, algorithm: Algorithm) -> None:
        super().__init__(cluster.size, algorithm, game.terms[cluster.name])
        self.stacked_calls = 0  # that each member's cost would have had
        self._game = game
        self._cluster = cluster
        self._stacked: HessianRows | None = None  # the same everywhere, as such a game is affine

    def _gradient_at(self, x: Array) -> Array:
        self.stacked_calls += self._game.is_stacked
        return self._game.cluster_gradient(self._cluster, x)

    def _measure(self, x: Array) -> tuple[Array, Measurement]:
        game, cluster = self._game, self._cluster
        if not game.is_stacked:
            return super()._measure(x)
        gradient, noise = game.measure(x, cluster)
        self.stacked_calls += 1 + MAGNITUDE_CALLS
        if self._stacked is None:
            self.stacked_calls += affine_hessian_calls(cluster.size)
            jacobian = game.cluster_jacobian(cluster, x, cluster.block)
            self._stacked = HessianRows.of(jacobian, self._places)
        dependence = (noise / EPSILON - np.abs(gradient)).clip(0)
        return gradient, Measurement(noise, dependence, self._stacked)


class AutoIteration:
    """The agents' own roots, and one follower for them all. No sum has to go up a tree."""

    def __init__(self, game: Game, setup: Setup) -> None:
        self._space = space = setup.space
        clusters, algorithm = space.clusters, setup.algorithm
        self._game = game
        self._roots = [Root(setup, cluster) for cluster in clusters]
        self._evaluators = [_ClusterEvaluator(game, cluster, algorithm) for cluster in clusters]
        names = [setup.topology.y[cluster.name].root for cluster in clusters]
        self._root_names = names
        guesses = zip(initial_estimates(space, algorithm, names), clusters, strict=True)
        self.follower = Follower(setup, np.concatenate([x[c.block] for x, c in guesses]))
        self.mixer = self.follower.mixer
        for root in self._roots:
            root.open(self.follower)
        self._catch_up()

    def evaluate(self) -> Array:
        """Take the gradients at this point. Returns each agent's calls for that."""
        before = self._gradient_calls()
        with contextlib.suppress(CostError):  # `step` meets it again, in its own round
            for evaluator in self._evaluators:
                evaluator.at(self.follower)
        return self._gradient_calls() - before

    def _gradient_calls(self) -> Array:
        """A cluster's own cost counts for its root alone."""
        calls = []
        parts = zip(self._space.clusters, self._root_names, self._evaluators, strict=True)
        for cluster, root, evaluator in parts:
            for name in cluster.agents:
                cost = self._game.costs[name]
                common = cost.of_cluster.gradient_calls if cost.of_cluster and name != root else 0
                calls.append(cost.gradient_calls - common + evaluator.stacked_calls)
        return np.array(calls)

    def step(self) -> None:
        """To the next version."""
        totals = [evaluator.at(self.follower) for evaluator in self._evaluators]
        for root, total in zip(self._roots, totals, strict=True):
            root.work(self.follower, total)
        self._catch_up()

    def _catch_up(self) -> None:
        if self.follower.catch_up():
            for evaluator in self._evaluators:
                evaluator.outdate()


class AutoSchedule:
    def __init__(self, scenario: Scenario) -> None:
        topology = scenario.topology
        clusters = scenario.game.space.clusters
        graphs = [topology.y[cluster.name] for cluster in clusters]
        spreads = [topology.x.hops_from(graph.root) for graph in graphs]
        # Rounds for a version of each block (row) to reach each agent (column).
        self.hops = np.array([[spread[agent] for agent in scenario.agents] for spread in spreads])
        depths = {a: d for graph in graphs for a, d in graph.hops_to(graph.root).items()}
        trips = self.hops + [depths[agent] for agent in scenario.agents]
        firsts = [topology.x.index[cluster.agents[0]] for cluster in clusters]
        self._trips = np.maximum(np.maximum.reduceat(trips, firsts, axis=1), 1)
        roots = [topology.x.index[graph.root] for graph in graphs]
        self._sweeps = np.maximum(self.hops[:, roots], 1)

    def following(self, rounds: Array, stage: Stage) -> Array:
        """The round of each root's next version, given the rounds of the last ones."""
        trips = self._sweeps if stage is Stage.PRICES else self._trips
        return (rounds[:, None] + trips).max(axis=0)

    def arrivals(self, rounds: Array) -> Array:
        """The round in which each agent has all proposals, given those in which they were made."""
        return (rounds[:, None] + self.hops).max(axis=0)

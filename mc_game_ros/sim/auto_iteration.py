"""`method: auto` seen from above: its common points, and the rounds in which they appear."""

from __future__ import annotations

import contextlib
from functools import partial

import numpy as np

from ..errors import CostError
from ..game.cost import MAGNITUDE_CALLS, affine_hessian_calls
from ..game.game import Game
from ..game.members import Contribution, Members
from ..game.response import Response
from ..game.space import Cluster
from ..methods.auto.decision import obstacle
from ..methods.auto.follower import Follower
from ..methods.auto.gradients import Evaluator
from ..methods.auto.mixer import Stage
from ..methods.auto.pricing import Call
from ..methods.auto.root import Root
from ..methods.auto.subtotal import Measurement
from ..methods.setup import Algorithm, Setup
from ..methods.start import initial_estimates
from ..numerics.arrays import EPSILON, Array
from ..numerics.sketch import HessianRows
from ..reasons import Reason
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
        self._members = {
            c.name: Members([game.costs[name] for name in c.agents], c.size, algorithm.tolerance)
            for c in space.sums
        }
        self._calls: dict[str, Call] = {}
        self.sweeps = np.zeros(len(clusters), dtype=int)  # of each sum's members, for this version
        names = [setup.topology.y[cluster.name].root for cluster in clusters]
        self._root_names = names
        guesses = zip(initial_estimates(space, algorithm, names), clusters, strict=True)
        self.follower = Follower(setup, np.concatenate([x[c.block] for x, c in guesses]))
        self.mixer = self.follower.mixer
        for root in self._roots:
            root.open(self.follower)
        self._catch_up()

    @property
    def obstacle(self) -> Reason | None:
        space = self._space
        found = (obstacle(space, c, self.mixer, (), self._calls.get(c.name)) for c in space.sums)
        return next(filter(None, found), None)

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
        self.sweeps = np.zeros_like(self.sweeps)
        for place, (root, total) in enumerate(zip(self._roots, totals, strict=True)):
            root.work(self.follower, total, partial(self._ask, place))
        self._catch_up()

    def _ask(self, place: int, call: Call, is_new: bool) -> Response:
        name = self._space.clusters[place].name
        self._calls[name] = call
        self.sweeps[place] += 1
        return self._members[name].respond(call.price, call.proximal_weight)

    def _catch_up(self) -> None:
        if self.follower.catch_up():
            for evaluator in self._evaluators:
                evaluator.outdate()
            self.contributions: dict[str, Contribution] = {}
            for members in self._members.values():
                members.commit()
                self.contributions |= members.contributions()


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
        # Rounds for a sum's call to reach its members, and for their responses to come back.
        self.calls = np.array(
            [max(hops + depths[a] for a, hops in g.hops_from(g.root).items()) for g in graphs]
        )

    def following(self, rounds: Array, stage: Stage) -> Array:
        """The round of each root's next version, given the rounds of the last ones."""
        trips = self._sweeps if stage is Stage.PRICES else self._trips
        return (rounds[:, None] + trips).max(axis=0)

    def arrivals(self, rounds: Array) -> Array:
        """The round in which each agent has all proposals, given those in which they were made."""
        return (rounds[:, None] + self.hops).max(axis=0)

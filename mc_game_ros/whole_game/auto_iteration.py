"""`method: auto` seen from above: its common points, and the rounds in which they appear."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..errors import CostError
from ..game_model.members import Contribution, Members
from ..game_model.space import Cluster
from ..methods.auto import proposal, subtotal
from ..methods.auto.mixer import Mixer, Stage
from ..methods.auto.obstacles import obstacle
from ..methods.auto.pricing import Call
from ..methods.auto.root import Root
from ..methods.auto.subtotal import Measurement, Subtotal, measure
from ..methods.start import initial_estimates
from ..numerics.arrays import EPSILON, Array
from ..numerics.sketch import HessianRows
from ..reasons import Reason
from ..scenario.scenario import Scenario


class AutoIteration:
    """The agents' own roots, and one mixer for them all."""

    def __init__(self, scenario: Scenario) -> None:
        self._game = scenario.game
        setup = scenario.setup()
        self._clusters = clusters = setup.space.clusters
        self.x_layout = layout = proposal.Layout(setup.space, setup.algorithm)
        algorithm = setup.algorithm
        self.y_layouts = [subtotal.Layout(cluster.size, algorithm) for cluster in clusters]
        self._roots = [Root(setup, cluster, layout) for cluster in clusters]
        self._hessians: dict[tuple[str, str], HessianRows] = {}
        costs = self._game.costs
        self._members = {
            c.name: Members([costs[name] for name in c.agents], c.size, algorithm.tolerance)
            for c in setup.space.sums
        }
        self._calls: dict[str, Call] = {}
        names = [scenario.topology.y[cluster.name].root for cluster in clusters]
        guesses = zip(initial_estimates(setup.space, algorithm, names), clusters, strict=True)
        self.mixer = Mixer(setup, layout, np.concatenate([x[c.block] for x, c in guesses]))
        self._version = 0
        self._advance([Subtotal(subtotal.LOST, self.mixer.x, self.mixer.x, None)] * len(clusters))

    @property
    def obstacle(self) -> Reason | None:
        space = self._game.space
        found = (obstacle(space, c, self.mixer, (), self._calls.get(c.name)) for c in space.sums)
        return next(filter(None, found), None)

    def step(self) -> None:
        if self.mixer.stage is Stage.PRICES:
            self._advance([None] * len(self._clusters))
            return
        totals = []
        for cluster, layout in zip(self._clusters, self.y_layouts, strict=True):
            try:
                totals.append(self._total(cluster, layout))
            except CostError:
                if self.mixer.descent.stepper.refuge is None:
                    raise
                totals.append(layout.unpack(subtotal.UNDEFINED, np.zeros(layout.short)))
        self._advance(totals)

    def _advance(self, totals: Sequence[Subtotal | None]) -> None:
        self._version += 1
        made = []
        self.sweeps = np.zeros(len(totals), dtype=int)  # of each sum's members, for this version
        for place, (root, total) in enumerate(zip(self._roots, totals, strict=True)):
            root.begin(self.mixer, total)
            while (call := root.call) is not None:
                name = self._clusters[place].name
                self._calls[name] = call
                root.hear(self.mixer, self._members[name].respond(call.price, call.stiffness))
                self.sweeps[place] += 1
            made.append(root.propose(self._version, self.mixer))
        self.bid_sizes = (np.array([*map(len, made)]) - self.x_layout.lengths) // 8  # in doubles
        self.mixer.advance(made, [True] * len(made), aligned=True)
        if self.mixer.stage is not Stage.PRICES:
            self.contributions: dict[str, Contribution] = {}
            for members in self._members.values():
                members.commit()
                self.contributions |= members.contributions()

    def _total(self, cluster: Cluster, layout: subtotal.Layout) -> Subtotal:
        game = self._game
        x = self.mixer.x
        if not self.mixer.wants_curvature:
            gradient = game.cluster_gradient(cluster, x)
            return Subtotal(0, gradient, gradient, None)
        if game.is_stacked:  # affine, so that the Hessian is the same everywhere
            gradient, noise = game.measure(x, cluster)
            if (key := ("stacked", cluster.name)) not in self._hessians:
                jacobian = game.cluster_jacobian(cluster, x, cluster.block)
                self._hessians[key] = HessianRows.of(jacobian, layout.places)
            dependence = (noise / EPSILON - np.abs(gradient)).clip(0)
            measured = Measurement(noise, dependence, self._hessians[key])
            return layout.unpack(0, layout.pack(gradient, gradient, measured))
        gradient, measured = measure(game.terms[cluster.name], x, layout, self._hessians)
        return layout.unpack(0, layout.pack(gradient, gradient, measured))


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

"""`method: auto` seen from above: the versions of x, and the rounds in which they appear."""

from __future__ import annotations

import numpy as np

from ..game.arrays import Array
from ..protocol.block_step import BlockStep
from ..protocol.setup import Tuning, initial_estimates
from ..scenario.scenario import Scenario


def first_version(scenario: Scenario) -> Array:
    """Each block starts from its root's initial estimate."""
    space = scenario.game.space
    roots = [scenario.topology.y[cluster.name].root for cluster in space.clusters]
    guesses = initial_estimates(space, scenario.algorithm, roots)
    return np.concatenate([x[c.block] for x, c in zip(guesses, space.clusters, strict=True)])


class TreeIteration:
    def __init__(self, scenario: Scenario, tuning: Tuning, start: Array) -> None:
        self._game, self._space = scenario.game, scenario.game.space
        self._steppers = [BlockStep(self._space, c, tuning) for c in self._space.clusters]
        self.x, self.multipliers = start, np.zeros(self._space.shared.rows)

    def step(self, value: Array | None = None) -> None:
        """Make the next version. `value` is M(x), if the caller has it already."""
        value = self._game.mapping(self.x) if value is None else value
        rows = len(self.multipliers)
        parts = [
            stepper.advance(self.x, self.multipliers, value[cluster.block])
            for stepper, cluster in zip(self._steppers, self._space.clusters, strict=True)
        ]
        self.x, self.multipliers = np.concatenate([u[rows:] for u in parts]), parts[0][:rows]


class TreeSchedule:
    def __init__(self, scenario: Scenario) -> None:
        topology, clusters = scenario.topology, scenario.game.space.clusters
        graphs = [topology.y[cluster.name] for cluster in clusters]
        spreads = [topology.x.hops_from(graph.root) for graph in graphs]
        # Rounds for a version of each block (row) to reach each agent (column).
        self.hops = np.array([[spread[agent] for agent in scenario.agents] for spread in spreads])
        depths = {a: d for graph in graphs for a, d in graph.hops_to(graph.root).items()}
        trips = self.hops + [depths[agent] for agent in scenario.agents]
        firsts = [topology.x.index[cluster.agents[0]] for cluster in clusters]
        self._trips = np.maximum(np.maximum.reduceat(trips, firsts, axis=1), 1)

    def following(self, rounds: Array) -> Array:
        """The round of each root's next version, given the rounds of the last ones."""
        return (rounds[:, None] + self._trips).max(axis=0)

    def rounds_per_version(self) -> float:
        rounds = np.zeros(len(self._trips))
        for _ in range(20):
            rounds = self.following(rounds)
        return float(rounds.max()) / 20

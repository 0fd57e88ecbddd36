"""The paper's push-pull gradient tracking. In each round, with step size alpha, agent i takes

    x_i <- sum_j R_ij (x_j - alpha y_j)
    y_i <- sum_j C_ij y_j + grad f_i(new x_i) - grad f_i(old x_i)

R averages over an agent and its sources. C splits each y equally between an agent and its targets
in the cluster. A y moves only its own cluster's block, which is then projected on its constraints.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..game.cost import Cost
from ..game.error_bound import ErrorBound
from ..game.graphs.graph import Graph
from ..numerics.arrays import Array
from ..numerics.qp.projection import Projector
from .base import BaseMethod, bounded
from .paper_stopping import StoppingTest
from .setup import Setup


class Estimate(NamedTuple):
    multipliers: Array  # of the shared constraints; they mix as x does
    x: Array


class PaperMethod(BaseMethod[Estimate, Any]):
    """Its x message is x - alpha y, and its y message is one share of y."""

    y: Array  # tracks the mean of the cluster's gradients
    _multipliers: Array
    _lagrangian_gradient: Array

    def step(self, xs: Mapping[str, Estimate], ys: Mapping[str, Any]) -> None:
        old_gradient = self._lagrangian_gradient
        self._average(xs)
        self._evaluate()
        self.y = sum(ys.values(), self.y_message) + self._lagrangian_gradient - old_gradient
        self._push()
        self._share()

    def _average(self, xs: Mapping[str, Estimate]) -> None:
        own, others, count = self.x_message, xs.values(), len(xs) + 1
        self.x = sum([each.x for each in others], own.x) / count
        if len(own.multipliers):
            self._multipliers = sum([each.multipliers for each in others], own.multipliers) / count

    def _push(self) -> None:
        x, multipliers, block = self.x.copy(), self._multipliers, self.cluster.block
        own = self.x[block]
        x[block] = bounded(self.project(own - self.step_size * self.y, own))
        if len(multipliers):
            part = min(1.0, self.step_size * self.setup.tuning.dual_step)
            multipliers = multipliers + part * (self._augmented_multipliers - multipliers)
        self.x_message = Estimate(multipliers, x)

    def _share(self) -> None:
        self.y_message = self.y / (self._targets + 1)

    def _evaluate(self) -> None:
        """With shared constraints, f is the agent's share of the augmented Lagrangian."""
        self._lagrangian_gradient = self.gradient = self.cost.gradient(self.x)
        if len(self._multipliers):
            space = self.setup.space
            self._augmented_multipliers = space.augmented_multipliers(
                self.x, self._multipliers, self.penalty
            )
            term = self._augmented_multipliers @ space.shared_rows[0][:, self.cluster.block]
            self._lagrangian_gradient = self.gradient + term / self.members

    def __init__(self, setup: Setup, cost: Cost) -> None:
        super().__init__(setup, cost)
        self._use_graph(setup.topology.at(0).y[self.cluster.name])
        self.members = len(self.cluster.agents)  # that are present
        self.step_size = setup.tuning.step_size
        self.penalty = np.array(setup.tuning.penalty)
        self.project = Projector(self.cluster.constraints)
        self._multipliers = np.zeros(setup.space.shared.rows)
        self._stopping = StoppingTest()
        self._start()
        self.y = self._lagrangian_gradient
        self._push()
        self._share()

    def _use_graph(self, graph: Graph) -> None:
        self.y_sources = graph.sources[self.name]
        self._targets = len(graph.targets[self.name])

    def _start(self) -> None:
        self._evaluate()

    def multipliers(self) -> Array:
        return self._multipliers

    def plotted_y(self) -> Array:
        return self.y

    def is_locally_converged(self) -> bool:
        return self._stopping.is_met(self)

    def error_bound(self) -> ErrorBound:
        return self._stopping.error_bound(self)


class TurnTakingPaperMethod(PaperMethod):
    """On graphs that change each round. R and C are those of the round that a message is of."""

    _round = 0

    def step(self, xs: Mapping[str, Estimate], ys: Mapping[str, Any]) -> None:
        self._round += 1
        self._use_graph(self.setup.topology.at(self._round).y[self.cluster.name])
        super().step(xs, ys)

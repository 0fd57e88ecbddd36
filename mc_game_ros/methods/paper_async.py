"""The paper's method in a form that survives lost frames, restarts and absent agents."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..game.cost import Cost
from ..numerics.arrays import Array
from ..reasons import Reason
from .absent_entries import AbsentEntries
from .paper import Estimate, PaperMethod
from .setup import Setup


class RunningSum(NamedTuple):
    """Of all the shares that an agent has sent in one generation."""

    incarnation: float
    generation: float
    parts: Array  # a low row, which holds what the high one below it rounds away


class RobustPaperMethod(PaperMethod):
    """Its y message is the running sum of all shares so far.

    y is then the gradient, plus the sums received, less the sums sent. A lost frame is made good
    by the next, and no error builds up. The sums grow for ever under an active constraint, so each
    is kept as two doubles.

    The sums of one cluster belong to a generation. Whoever sees a restart, a leave or a return
    starts a higher one, and whoever sees a higher one clears its sums.
    """

    def __init__(self, setup: Setup, cost: Cost, incarnation: int) -> None:
        self._incarnation = incarnation
        self._incarnations: dict[str, float] = {}
        super().__init__(setup, cost)
        self._absent = AbsentEntries(setup, self.name)

    def _start(self) -> None:
        """y is made anew at each step, so a cost that fails now can wait for the first."""
        self._lagrangian_gradient = self.gradient = np.zeros(self.cluster.size)
        self._augmented_multipliers = self.multipliers()
        self._begin(0)

    def _begin(self, generation: float) -> None:
        self._generation = generation
        self._sent = np.zeros((2, self.cluster.size))
        self._received: dict[str, list[list[float]]] = {}

    def step(self, xs: Mapping[str, Estimate], ys: Mapping[str, RunningSum]) -> None:
        self._average(xs)
        self.x = self._absent.imposed_on(self.x)
        self._evaluate()
        self._absent.review(self.x)
        # The step was found for the whole graphs. With fewer to average with, it must be shorter.
        heard = (len(xs) + 1) / (len(self.setup.topology.x.sources[self.name]) + 1)
        present = self.members / len(self.cluster.agents)
        self.step_size = self.setup.tuning.step_size * heard * present
        self._track(ys)
        self._push()
        self._share()

    def _track(self, ys: Mapping[str, RunningSum]) -> None:
        for source, (incarnation, generation, parts) in ys.items():
            if self._incarnations.get(source) != incarnation:
                self._incarnations[source] = incarnation
                self._begin(max(generation, self._generation) + 1)
            elif generation > self._generation:
                self._begin(generation)
            if generation == self._generation:
                self._received[source] = parts.tolist()
        terms = [self._lagrangian_gradient.tolist(), *(-self._sent).tolist() * self._targets]
        for rows in self._received.values():
            terms += rows
        self.y = np.array([math.fsum(column) for column in zip(*terms, strict=True)])

    def _share(self) -> None:
        low, high = self._sent
        share = self.y / (self._targets + 1) + low
        total = high + share
        taken = total - high  # Knuth's two-sum: `total` and the new low part add up exactly
        self._sent = np.array([(high - (total - taken)) + (share - taken), total])
        self.y_message = RunningSum(self._incarnation, self._generation, self._sent)

    def held(self) -> Array:
        return self._absent.held

    def reason_to_withhold(self) -> Reason | None:
        return self._absent.reason

    def set_setup(self, setup: Setup) -> None:
        super().set_setup(setup)
        self._absent.set_setup(setup)
        self.project = self._absent.projector()

    def regroup(
        self, absent: frozenset[str], suspected: frozenset[str], unheard: frozenset[str]
    ) -> None:
        setup = self.setup
        self._absent.set_silent(absent | suspected)
        if absent != self._absent.agents:
            self._absent.set_absent(absent, unheard)
            graph = setup.topology.y[self.cluster.name].without(absent)
            self._use_graph(graph)
            self.members = len(graph.nodes)
            self._begin(self._generation + 1)
        self.set_setup(setup)

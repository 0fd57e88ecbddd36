"""The paper's method in a form that survives lost frames, restarts and absent agents."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..game.cost import Cost
from ..game.remainder import released, why_no_remainder
from ..numerics.arrays import Array
from ..numerics.qp.projection import Projector
from ..reasons import Reason
from .paper import Estimate, PaperMethod
from .paper_absence import REVIEW_STEPS, Absence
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
        self._absence = Absence.of(setup, frozenset(), frozenset())
        # The entries of suspected members. Teammates give one up at different times, and must not
        # move its entries meanwhile.
        self._in_doubt = self.held()
        self._reason: Reason | None = None
        self._steps = 0  # since the absent agents or the limits changed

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
        absence = self._absence
        self._average(xs)
        self.x = absence.imposed_on(self.x)
        self._evaluate()
        if not self._steps % REVIEW_STEPS:
            self._reason = why_no_remainder(absence.agents, self.setup.space, absence.held, self.x)
        self._steps += 1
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
        return self._absence.held[self.cluster.block]

    def reason_to_withhold(self) -> Reason | None:
        return self._reason

    def set_setup(self, setup: Setup) -> None:
        super().set_setup(setup)
        self._absence = self._absence.under(setup)
        held = self.held()
        self.project = Projector(
            released(self.cluster, held).constraints, held=held | self._in_doubt
        )
        self._steps = 0

    def regroup(
        self, absent: frozenset[str], suspected: frozenset[str], unheard: frozenset[str]
    ) -> None:
        setup = self.setup
        silent = setup.space.held(absent | suspected, setup.tuning.entries)
        self._in_doubt = silent[self.cluster.block]
        if absent != self._absence.agents:
            self._absence = Absence.of(setup, absent, unheard)
            graph = setup.topology.y[self.cluster.name].without(absent)
            self._use_graph(graph)
            self.members = len(graph.nodes)
            self._begin(self._generation + 1)
        self.set_setup(setup)

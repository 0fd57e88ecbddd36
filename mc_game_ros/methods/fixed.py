"""What stands in for an agent's method between plans: the last answer, which no step moves."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from ..game.contribution import Contribution
from ..game.cost import Cost
from ..game.error_bound import ErrorBound
from ..game.shortfall import Excess
from ..numerics.arrays import Array
from ..reasons import Reason
from .auto.projector import ScaledProjector
from .base import BaseMethod
from .holding import HELD
from .setup import Setup, Start


class Solution(NamedTuple):
    """One agent's part of an answer."""

    point: Start
    multipliers: Array
    gradient: Array
    contribution: Contribution | None
    cluster_multipliers: Array
    load: Array
    shortfall: tuple[Excess, ...]
    error_bound: ErrorBound
    obstacle: Reason | None

    @classmethod
    def of(cls, method: BaseMethod[Any, Any], point: Start, multipliers: Array) -> Solution:
        return cls(
            point, multipliers, method.gradient, method.contribution(),
            method.cluster_multipliers(), method.load(), method.shortfall(), method.error_bound(),
            method.reason_to_withhold(),
        )  # fmt: skip


class FixedMethod(BaseMethod[None, None]):
    x_message = y_message = None

    def __init__(
        self, setup: Setup, cost: Cost, solution: Solution, absent: frozenset[str]
    ) -> None:
        super().__init__(setup, cost)
        self.solution = solution
        self.x, self.gradient = solution.point.x, solution.gradient
        self.is_current = False  # it is the answer to the game as that stands
        self.suspect: Cost | None = None  # it has failed, and each step tries it again
        self._has_drifted = False
        self._decision: tuple[Setup | None, Array | None] = None, None
        self.regroup(absent, absent, absent)

    def step(self, xs: Mapping[str, None], ys: Mapping[str, None]) -> None:
        if self.suspect is not None:
            for cost in filter(None, (self.suspect, self.suspect.of_cluster)):
                cost.gradient(cost.domain.clip(self.x))
            self.suspect = None

    def regroup(
        self, absent: frozenset[str], suspected: frozenset[str], unheard: frozenset[str]
    ) -> None:
        graph = self.setup.topology.y[self.cluster.name]
        left = graph.without(absent.intersection(self.cluster.agents))
        self.y_sources = [] if left.disconnection() else left.children.get(self.name, [])

    def note_cost_change(self) -> None:
        self._has_drifted = True

    def decision(self) -> Array | None:
        """Moved into any limits that have changed since."""
        if self.solution.obstacle or (self.cluster.is_sum and self.solution.contribution is None):
            return None
        if self.solution.shortfall:
            return self.x
        if self._decision[0] is not self.setup:
            projector = ScaledProjector.of_answer(self.setup.space, *self.solution.point)
            self._decision = self.setup, projector.nearest_feasible(self.x)
        return self._decision[1]

    def warm_start(self, leavers: Array) -> Start:
        return self.solution.point

    def is_locally_converged(self) -> bool:
        return self.is_current and not (self._has_drifted or self.solution.shortfall)

    is_still_converged = is_at_precision_limit = is_locally_converged

    def multipliers(self) -> Array:
        return self.solution.multipliers

    def cluster_multipliers(self) -> Array:
        return self.solution.cluster_multipliers

    def contribution(self) -> Contribution | None:
        return None if self.solution.obstacle else self.solution.contribution

    def load(self) -> Array:
        return self.solution.load

    def shortfall(self) -> tuple[Excess, ...]:
        return self.solution.shortfall

    def error_bound(self) -> ErrorBound:
        return self.solution.error_bound

    def reason_to_withhold(self) -> Reason | None:
        return self.solution.obstacle

    def held(self) -> Array:
        return self.solution.point.marks[self.cluster.block] >= HELD

    def plotted_y(self) -> Array | None:
        return self.gradient

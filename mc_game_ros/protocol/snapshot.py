"""All that can be read of an agent, as of one moment."""

from __future__ import annotations

import math
from collections.abc import Mapping
from enum import Enum
from typing import Any, NamedTuple

from ..game.cost import Cost
from ..game.graphs.topology import Edge
from ..game.shortfall import Excess
from ..methods.setup import Setup
from ..numerics.arrays import Array
from ..reasons import Cause, Reason
from .plans.plan import PlanRecord


class State(str, Enum):
    """A statement of health has these as its words."""

    RUNNING = "running"
    FINISHED = "finished"  # at `max_rounds`
    DIVERGED = "diverged"
    FAILED = "failed"
    OUTSIDE = "outside"  # stopped, or not in an open game at present
    TURNED_AWAY = "turned away"  # refused by an open game in which it has never played


class AwaitedEdge(NamedTuple):
    edge: Edge
    was_heard: bool
    is_matched: bool | None  # by the middleware, where a driver knows
    is_bypassed: bool


class Handout(NamedTuple):
    """What may be acted on."""

    estimate: Array  # all of x
    block: slice
    own: Array


class Standing(NamedTuple):
    """An agent's part of a snapshot. It has either a handout or a reason."""

    state: State
    setup: Setup  # with the limits as it knows them
    handout: Handout | None
    reason: Reason | None
    is_settled: bool = False
    round: int = 0
    absent: frozenset[str] = frozenset()
    shortfall: tuple[Excess, ...] = ()
    expires: float = math.inf  # when the others may take its share, unless it steps again
    plan: PlanRecord | None = None
    overruled: Reason | None = None  # a change of its own that has lost to another


class Snapshot(NamedTuple):
    standing: Standing
    cost: Cost
    changes: tuple[Mapping[str, Any], ...]  # of its parameters, yet to be tried; none for a plan
    scenario: Any  # of an open game, the Scenario by which it last played; else None

    def at(self, now: float) -> Snapshot:
        """A process that was frozen may be read before it has stepped."""
        if now <= self.standing.expires:
            return self
        reason = self.standing.reason or Reason.of(Cause.LEASE_ENDED, self.cost.agent.name)
        return self._replace(
            standing=self.standing._replace(handout=None, reason=reason, is_settled=False)
        )

    @property
    def is_settled(self) -> bool:
        return self.standing.is_settled and not self.changes

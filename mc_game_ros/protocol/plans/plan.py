"""A finished plan."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from ...numerics.arrays import Array
from .terms import Terms


@dataclass(frozen=True, eq=False)
class Plan:
    """One agent's view of it. Its arrays cannot be written to."""

    step: int
    own: Array  # the agent's share of `decision`, or its u, before any allowance
    decision: Array  # its cluster's block of x
    price: Array  # of each entry of that block
    multipliers: Array  # of the shared constraints
    late: tuple[str, ...]  # agents that had not asked for it, and played with their last values

    def __post_init__(self) -> None:
        for name in ("own", "decision", "price", "multipliers"):
            values = getattr(self, name).copy()
            values.flags.writeable = False
            object.__setattr__(self, name, values)


class PlanRecord(NamedTuple):
    """What an agent reports of a plan, and of the game that it answers."""

    plan: Plan
    serial: int  # rises with every plan, also if a step is asked for again
    seconds: float  # from when the agent took it up
    terms: Terms | None  # a monitor on another node gets them from the first player alone
    players: tuple[str, ...]
    limits: Mapping[int, float]  # the live ones, by place
    params: Mapping[str, Any] | None  # its own that have changed in this run; None if private

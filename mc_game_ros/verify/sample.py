"""What the agents hold at one moment."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from ..game.contribution import Contribution
from ..game.error_bound import ErrorBound
from ..game.space import Space
from ..numerics.arrays import Array


class Spent(NamedTuple):
    """By all agents, to get to a round."""

    messages: int = 0
    bytes: int = 0
    gradient_calls: int = 0


@dataclass(frozen=True, eq=False)
class Sample:
    round: int
    time: float
    agents: Sequence[str]
    estimates: Array
    multipliers: Array
    absent: frozenset[str] = frozenset()
    may_end: bool = True
    mapping: Array | None = None  # the agents' own gradients, where their costs are not known
    held: Array | None = None  # entries that stay as their leavers left them
    locally_converged: bool = False  # no agent sees anything left to do
    at_precision_limit: bool = False  # and x will move no more
    error_bound: ErrorBound = field(default_factory=ErrorBound)  # the worst that an agent reports
    members: Mapping[str, Contribution] = field(
        default_factory=dict
    )  # of sums, that have an answer
    is_confirmed: bool = False  # the agents have checked their functions, and tried far moves
    spent: Spent = field(default_factory=Spent)
    cluster_multipliers: Mapping[str, Array] = field(default_factory=dict)  # with sums
    excluded: Sequence[str] = ()  # members of sums whose own constraints cannot be met
    loads: Mapping[str, Array] = field(
        default_factory=dict
    )  # in each sum, of others than `members`
    flatness: float = 0.0  # the worst that an agent reports

    @cached_property
    def mean(self) -> Array:
        return self.estimates.mean(axis=0)

    def prices(self, space: Space) -> dict[str, Array]:
        """Of each sum that has a member here. Once all agree, any member has the price."""
        given = self.members
        firsts = {c.name: next(filter(given.__contains__, c.agents), None) for c in space.sums}
        return {name: given[first].price for name, first in firsts.items() if first is not None}

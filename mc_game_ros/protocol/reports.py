"""What an agent tells whoever watches. No agent ever reads these."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..game.contribution import Contribution
from ..game.error_bound import ErrorBound
from ..numerics.arrays import Array
from .plans.plan import PlanRecord

# A report costs more than a round, so it covers several. A run's end is noticed that much later.
STRIDE = 20  # rounds in one report, in lockstep
ASYNC_STRIDE = 10  # steps between two reports, in async mode
_HEALTH_PERIOD = 0.5  # seconds between statements of health, so that a fault shows at once
_MOST_HEALTHS = 80  # a second, from all agents together: each costs as much as several rounds

# Of an agent at the end of a round: the time, and the messages, bytes and gradient calls so far.
Tally = Sequence[float]


def health_period(agents: int) -> float:
    return max(_HEALTH_PERIOD, agents / _MOST_HEALTHS)


@dataclass(eq=False)
class Report:
    agent: str
    round: int
    time: float  # on the agent's own clock
    estimates: list[Array]  # of consecutive rounds, ending with `round`
    multipliers: Array
    gradient: Array
    revision: int  # identifies the cost and its parameters
    held: Array  # of the block's entries, those that this agent holds for a leaver
    locally_converged: bool  # the agent itself sees nothing left to do
    at_precision_limit: bool  # and x will move no more
    absent: frozenset[str] = frozenset()
    may_end: bool = True  # false while a scheduled event is to come, or a robot is on its way
    limits: int = 0  # the revision of the live limits that it works with
    # How uncertain noise leaves its cluster's block.
    error_bound: ErrorBound = field(default_factory=ErrorBound)
    contribution: Contribution | None = None  # of a member of a sum that takes part
    is_confirmed: bool = False  # its functions are sound at x, and it knows of no better move
    tallies: Sequence[Tally] = ()  # one for each of the estimates
    cluster_multipliers: Array = field(default_factory=lambda: np.zeros(0))  # a root's, with sums
    is_excluded: bool = False  # it is a member of a sum whose own constraints cannot be met
    load: Array = field(default_factory=lambda: np.zeros(0))  # the method's `load`; empty for none
    flatness: float = 0.0  # how uncertain a flat minimum leaves a best response, by its size
    plan: PlanRecord | None = None  # the last, in a game that has plans


@dataclass
class EdgeHealth:
    source: str
    kind: str
    age: float | None  # seconds since the last sound frame; None if there was none
    received: int
    lost: int
    dropped: dict[str, int]
    waiting: bool  # this edge is what the agent lacks
    matched: bool | None = None  # whether the middleware sees a publisher, where a driver knows
    heartbeat: int = -1  # in async mode: the source's, in the newest frame; for y, by any way
    needed: bool = True  # the method uses what this edge carries
    bypassed: bool = False  # that comes sooner another way


@dataclass
class Health:
    agent: str
    incarnation: int  # differs after a restart
    round: int
    state: str  # running, finished, diverged or failed
    error: str = ""  # while still running: the cost fails at present
    edges: list[EdgeHealth] = field(default_factory=list)
    absent: list[str] = field(default_factory=list)
    cut_off: str = ""
    revision: int = 0
    params: dict[str, Any] | None = None
    conflict: str = ""  # another agent has this name
    mismatch: str = ""  # how a neighbour's file differs
    departed: list[str] = field(default_factory=list)  # those of the absent that said goodbye
    heartbeat: int = 0
    rate: float = 0.0  # steps a second, while it has work; 0 while it idles
    pace: str = ""  # the agent or edge that, as seen from here, slows everyone
    limits: dict[str, Any] | None = None  # those that are not as stated, by their places
    limits_revision: int = 0
    infeasible: str = ""  # why the newest limits cannot be used
    overruled: str = ""  # a change of limits that it made has lost to another
    unsaved: str = ""  # why its state cannot be saved
    withheld: str = ""  # why its method has no decision that could be acted on
    excluded: str = ""  # why this member of a sum takes no part
    shortfall: str = ""  # which limits cannot be met
    holders: list[str] = field(default_factory=list)  # silent, and their shares stay taken
    frame: str = ""  # in which its robot reports its position
    robot_fault: str = ""  # what keeps its robot from its goal
    robot_notes: str = ""  # warnings about its robot, a line each
    records_all: bool = False  # its reports have every round
    plan: int | None = None  # the step of its last plan
    late: list[str] = field(default_factory=list)  # the agents that were late for that

    @property
    def fault(self) -> str:
        """Why it has no decision, if that is for none of the network's reasons."""
        mine = self.error or self.conflict or self.mismatch or self.excluded
        return mine or self.infeasible or self.withheld

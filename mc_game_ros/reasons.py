"""Why an agent has no decision, and what else it has to tell. The core has no words for it."""

from __future__ import annotations

from enum import Enum, auto
from typing import Any, NamedTuple


class Cause(Enum):
    """Each is followed by the facts that go with it."""

    # Of the agent's cost.
    COST_FAILS = auto()  # the CostError
    COST_HANGS = auto()  # agent, seconds
    OVERFLOW = auto()  # agent, round
    EXCLUDED = auto()  # agent: a member of a sum whose own constraints cannot be met
    BETTER_MOVE = auto()  # cluster, saving, the Move
    TOO_FLAT = auto()  # cluster or member of a sum, the relative uncertainty

    # Of the game that is left to play.
    OWNERS_UNKNOWN = auto()  # cluster, its absent members
    LIMITS_UNMET = auto()  # each Excess, where their total is least
    STOPPED = auto()  # agent, each Excess that there would be with it
    NO_ANSWER = auto()
    NEVER_DECIDED = auto()  # the absent, cluster
    CLUSTER_INFEASIBLE = auto()  # the absent, cluster
    SHARED_INFEASIBLE = auto()  # the absent, the clusters that have held entries
    LIMITS_INFEASIBLE = auto()  # the error
    LIMIT_OVERRULED = auto()  # key, index, the value that was set, the one that holds

    # Of plans.
    AWAITING_PLAN = auto()
    PLAN_FAILED = auto()  # step, its author's words
    PLAYER_FAILED = auto()  # agents

    # Of the network.
    NAMESAKE = auto()  # agent
    MINORITY = auto()  # those that are not heard
    LOSING_HALF = auto()  # the agent whose half goes on
    DISCONNECTED = auto()  # the topology, the absent
    OUTVOTED = auto()  # silent agents that may have gone on alone
    CUT_OFF = auto()  # one of those four, as a Reason
    FILES_DIFFER = auto()  # agent, the others, the places
    AWAITING_NEWS = auto()  # each AwaitedEdge
    AWAITING_FEASIBLE = auto()
    AWAITING_ALLOWANCE = auto()
    AWAITING_DISKS = auto()
    LEASE_ENDED = auto()  # agent

    # Of taking part.
    NOT_RUNNING = auto()
    AWAITING_GAME = auto()
    AWAITING_ADMISSION = auto()
    REFUSED = auto()  # the error, or a member's words

    # News of an open game.
    OUTSIDE = auto()  # agent, the Reason
    ADMITTED = auto()  # agent, the number of the others
    JOINED = auto()  # agents
    LEFT = auto()  # agents
    UPDATE_TAKEN = auto()  # agent, serial number, whether its own update is void
    CHANGE_REFUSED = auto()  # agent, the error


class Reason(NamedTuple):
    cause: Cause
    facts: tuple[Any, ...] = ()

    @classmethod
    def of(cls, cause: Cause, *facts: Any) -> Reason:
        return cls(cause, facts)

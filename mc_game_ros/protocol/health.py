"""An agent's statement of health. This is where its reasons become words."""

from __future__ import annotations

from ..numerics.arrays import as_lists
from ..reasons import Cause, Reason
from .agent import Agent
from .asynchronous.agent import AsyncAgent
from .asynchronous.pace import slowest_edge
from .reports import EdgeHealth, Health
from .wording import explain


def health_of(agent: Agent, hang: Reason | None, now: float) -> Health:
    edges = [
        EdgeHealth(
            edge.source,
            edge.kind,
            None if port.heard_at is None else now - port.heard_at,
            port.received,
            port.lost,
            {reason.value: count for reason, count in port.dropped.items()},
            agent.lacks(port, now),
        )
        for edge, port in agent.ports.items()
    ]
    cost, withheld = agent.outcome.cost, agent.hindrance
    cause = withheld and withheld.cause  # a cost's own words go only where they are kept private
    health = Health(
        agent.name,
        agent.incarnation,
        agent.round,
        agent.state.value,
        explain(hang or agent.error or (withheld if cause is Cause.COST_FAILS else None)),
        edges,
        sorted(agent.absent),
        revision=cost.revision,
        params=as_lists(dict(cost.given)) if cost.is_changed else None,
        conflict=explain(agent.diagnosis.namesake),
        mismatch=explain(agent.diagnosis.mismatch),
        withheld=explain(None if cause in (Cause.AWAITING_PLAN, Cause.COST_FAILS) else withheld),
        excluded=explain(agent.exclusion),
        records_all=agent.setup.algorithm.mode.waits_for_edges or agent.setup.algorithm.records_all,
    )
    if isinstance(agent, AsyncAgent):
        _add_async(health, agent)
    return health


def _add_async(health: Health, agent: AsyncAgent) -> None:
    roster, limits, inbox = agent.roster, agent.limits, agent.inbox
    outvoted = None if agent.is_waiting else agent.allowance.electorate.outvoted
    health.cut_off = explain(roster.cut_off or outvoted)
    health.heartbeat = int(agent.membership[agent.name])
    health.departed = sorted(agent.membership.departed)
    health.limits = {str(place): value for place, value in limits.values.items()}
    health.limits_revision = limits.revision
    health.overruled = explain(limits.overruled)
    health.infeasible = explain(limits.fault)
    health.rate = agent.rate
    health.holders = list(agent.allowance.reserve.holders)
    standing = agent.standing()
    if standing.plan is not None:
        health.plan, health.late = standing.plan.plan.step, list(standing.plan.plan.late)
    if shortfall := standing.shortfall:
        health.shortfall = explain(Reason(Cause.LIMITS_UNMET, shortfall))
    for each, edge in zip(health.edges, agent.ports, strict=True):
        each.heartbeat = inbox.heartbeat_on(edge)
        each.needed = edge.kind == "x" or edge.source in agent.outcome.y_sources
        each.bypassed = inbox.is_bypassed(edge)
    trips = inbox.round_trips if agent.is_working else {}
    health.pace = agent.pace.slowest(roster.absent | roster.suspected) or slowest_edge(
        health, agent.setup.topology.x, trips, agent.cadence.busy_period
    )

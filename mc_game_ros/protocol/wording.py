"""The words for each of the core's reasons."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection

from ..errors import listing
from ..game.deviations import Move
from ..game.own_problem import exclusion
from ..game.shortfall import Excess
from ..numerics.arrays import TINY
from ..reasons import Cause, Reason
from .reports import EdgeHealth
from .snapshot import AwaitedEdge

NAMESAKE_REMEDY = "Give each agent a name of its own, and each game its own run_id or namespace"
FLAT_REMEDY = "Add a small quadratic term, or give a `gradient` if there is none"
_MOST_NAMED = 6  # limits that cannot be met


def explain(reason: Reason | None) -> str:
    """Empty if there is none."""
    return "" if reason is None else _WORDS[reason.cause](*reason.facts)


def awaited(*edges: AwaitedEdge) -> str:
    """With no figures, so that it changes only when the cause does."""
    states = (
        f"{edge.source} ({edge.kind}): {_silence('' if was_heard else None, matched, bypassed)}"
        for edge, was_heard, matched, bypassed in edges
    )
    return f"Waiting for {'; '.join(states) or 'news of the other agents'}."


def edge_state(edge: EdgeHealth) -> str:
    how_long = None if edge.age is None else f" for {edge.age:.1f} s"
    state = _silence(how_long, edge.matched, edge.bypassed)
    return state + (f"; dropped {drops(edge)}" if edge.dropped else "")


def drops(edge: EdgeHealth) -> str:
    return ", ".join(f"{count} ({reason})" for reason, count in edge.dropped.items())


def holding(names: Collection[str]) -> str:
    return (
        f"The share of {listing(names)} stays taken, with no news and no goodbye. If a device has "
        "stopped, publish its name on `drop`."
    )


def round_up(figure: float) -> float:
    """To one digit, and never to less than it is."""
    if not math.isfinite(figure):
        return math.inf
    unit = 10.0 ** math.floor(math.log10(figure + TINY))
    return math.ceil(figure / unit) * unit


def _silence(how_long: str | None, matched: bool | None, bypassed: bool) -> str:
    """`how_long` is None if nothing has ever come."""
    if how_long is not None:
        state = f"silent{how_long}" + ", publisher gone" * (matched is False)
        state = f"matched but {state}" if matched else state
    elif matched is None:
        state = "nothing has arrived"
    elif matched:
        state = "matched but silent (check firewalls, and shared memory between containers)"
    else:
        state = "never matched (check that the sender runs, in the same namespace and domain)"
    return state + "; routed around" * bypassed


def _without(absent: Collection[str], rest: str) -> str:
    return f"Without {listing(sorted(absent))}, {rest}."


def _limits_unmet(*missed: Excess) -> str:
    names = [f"{each.name} by {each.amount:.4g}" for each in missed[:_MOST_NAMED]]
    more = f", and {len(missed) - _MOST_NAMED} more" * (len(missed) > _MOST_NAMED)
    total = sum(each.amount for each in missed)
    return (
        f"The members cannot meet the limits. The least excess is {total:.6g} in all, where they "
        f"miss {', '.join(names)}{more}. Loosen those, or the members' own constraints."
    )


def _better_move(cluster: str, saving: float, move: Move) -> str:
    return (
        f"This is no equilibrium: cluster {cluster} would save {saving:.4g} by moving {move}. Its "
        "cost has a jump, or is not convex in its own block, so gradients cannot find its best "
        "decision. Make the cost convex, or keep the block to a part in which it is."
    )


def _overruled(key: str, index: int, wanted: float, holding: float) -> str:
    rule = "That of the first writer" if key == "b_eq" else "The tighter bound"
    return (
        f"Setting {key}[{index}] to {wanted:g} crossed another change. {rule} holds, which is "
        f"{holding:g}. Set it again to overrule that."
    )


_WORDS: dict[Cause, Callable[..., str]] = {
    Cause.COST_FAILS: str,
    Cause.COST_HANGS: "agent {}: a cost has not returned within {:g} s".format,
    Cause.OVERFLOW: "agent {} overflowed in round {}".format,
    Cause.EXCLUDED: lambda agent: exclusion([agent]),
    Cause.BETTER_MOVE: _better_move,
    Cause.TOO_FLAT: lambda owner, relative: (
        f"The cost of {owner} has almost no curvature at its minimum. That leaves its decision "
        f"uncertain by {round_up(relative):g} of its size. {FLAT_REMEDY}."
    ),
    Cause.OWNERS_UNKNOWN: lambda cluster, absent: (
        f"Cluster {cluster} cannot tell which entries belong to {listing(sorted(absent))}, as it "
        "has never had all its members. Start them, or take them out of the scenario."
    ),
    Cause.LIMITS_UNMET: _limits_unmet,
    Cause.STOPPED: lambda agent, *missed: (
        f"There is no room for {agent}, as others were admitted first. {_limits_unmet(*missed)}"
    ),
    Cause.NO_ANSWER: lambda: (
        "No equilibrium was found, though the limits can be met. Is some cost unbounded below? "
        "`mc-game check` tells whether the game is monotone."
    ),
    Cause.NEVER_DECIDED: lambda absent, cluster: _without(
        absent,
        f"cluster {cluster} has entries that were never decided, and cannot be 0. Give it a "
        "`when_absent`",
    ),
    Cause.CLUSTER_INFEASIBLE: lambda absent, cluster: _without(
        absent, f"no decision meets the constraints of cluster {cluster}"
    ),
    Cause.SHARED_INFEASIBLE: lambda absent, clusters: _without(
        absent,
        f"no decision meets the shared constraints, with what is held in {listing(clusters)}",
    ),
    Cause.LIMITS_INFEASIBLE: "With the limits that were last set, {}. Set them again.".format,
    Cause.LIMIT_OVERRULED: _overruled,
    Cause.AWAITING_PLAN: lambda: "The game makes plans, and this agent waits for the next.",
    Cause.PLAN_FAILED: lambda step, why: f"There is no plan {step}: {why.rstrip('.')}.",
    Cause.PLAYER_FAILED: lambda agents: f"the cost of {listing(agents)} failed or overflowed",
    Cause.NAMESAKE: lambda agent: f"Two live agents are called {agent}. {NAMESAKE_REMEDY}.",
    Cause.MINORITY: lambda lost: f"fewer than half the agents are heard; not {listing(lost)}",
    Cause.LOSING_HALF: (
        "only half the agents are heard, and the half with {} is the one to go on".format
    ),
    Cause.DISCONNECTED: lambda topology, absent: topology.disconnection(absent),
    Cause.OUTVOTED: lambda names: (
        f"{listing(names)} may have played on, and taken more of a limit, while the rest were "
        "away. Start each again or, if its device has stopped, publish its name on `drop`"
    ),
    Cause.CUT_OFF: lambda reason: f"Cut off: {explain(reason)}.",
    Cause.FILES_DIFFER: lambda agent, others, places: (
        f"The scenario of {agent} differs from that of {listing(sorted(others))} in "
        f"{listing(places, 6)}. They cannot play together until those agree."
    ),
    Cause.AWAITING_NEWS: awaited,
    Cause.AWAITING_FEASIBLE: lambda: (
        "The agents are working out a decision that meets all constraints."
    ),
    Cause.AWAITING_ALLOWANCE: lambda: "Waiting for the others to make room under the limits.",
    Cause.AWAITING_DISKS: lambda: (
        "No share may rise, as too few agents can save their state. Their diagnostics say why."
    ),
    Cause.LEASE_ENDED: "{} has been held up, and the others may have taken its share.".format,
    Cause.NOT_RUNNING: lambda: "The agent is not running.",
    Cause.AWAITING_GAME: lambda: "Waiting to hear from the running game.",
    Cause.AWAITING_ADMISSION: lambda: "Waiting to be admitted to the game.",
    Cause.REFUSED: lambda why: f"Refused: {str(why).rstrip('.')}.",
    Cause.OUTSIDE: lambda agent, reason: f"{agent} is outside the game. {explain(reason)}",
    Cause.ADMITTED: "{} is in the game, with {} others".format,
    Cause.JOINED: lambda agents: f"{listing(sorted(agents))} joined the game",
    Cause.LEFT: lambda agents: f"{listing(sorted(agents))} left the game",
    Cause.UPDATE_TAKEN: lambda agent, serial, is_void: (
        f"{agent} has taken update {serial}."
        + " Its own update crossed that, and is void." * is_void
    ),
    Cause.CHANGE_REFUSED: "{} has refused a change: {}".format,
}

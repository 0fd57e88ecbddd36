"""What must hold, beyond the gradients' word, before a point counts as the equilibrium.

The agents of a cluster share this work, and a monitor that has all the costs does it for itself.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..numerics.arrays import FAR_ABOVE_ROUNDING, Array, max_norm
from ..numerics.derivatives.given_slopes import NEAR, check_jacobians
from ..reasons import Reason
from .contribution import Contribution
from .cost import Cost
from .deviations import Deviations, Steps, at_once, check_member
from .flat_response import Flatness, Inquiry, compliance, curvatures, member_flatness
from .game import Game
from .given_gradient import check_gradient
from .space import Cluster


def check_own_problem(cost: Cost, member: Contribution | None, tolerance: float) -> Steps[None]:
    """Of a member of a sum. Raises CostError."""
    if member is not None and cost.own_term is not None:
        check_gradient(cost.own_term, member.decision, tolerance)
        yield from check_member(cost, member)


def find_deviations(
    game: Game, x: Array, members: Mapping[str, Contribution], held: Array | None, tolerance: float
) -> dict[Reason, float]:
    """Each cluster's better move, with its saving. A wrong function raises CostError."""
    space = game.space
    check_jacobians(space.region.convex, x, NEAR)
    for cost in game.costs.values():
        cost.check_params(x)
    for cost in game.all_terms:
        check_gradient(cost, x, tolerance)
    for name in filter(game.costs.__contains__, members):
        at_once(check_own_problem(game.costs[name], members[name], tolerance))
    held = np.zeros(space.size, dtype=bool) if held is None else held
    found = {}
    for cluster in space.clusters:
        if held[cluster.block].all() or _is_known_convex(game, cluster, x):
            continue
        tried = Deviations(space, cluster, x)
        table = at_once(tried.costs(game.terms[cluster.name]))
        if tried.is_convex(table):
            continue
        if cluster.is_sum:
            names = filter(game.costs.__contains__, cluster.agents)
            supply = sum(at_once(tried.supply(game.costs[a], members.get(a))) for a in names)
            table = np.concatenate([table, supply])
        if best := tried.best(table, held[cluster.block]):
            found[tried.reason(best)] = best.saving
    return found


def find_flatness(
    game: Game,
    x: Array,
    multipliers: Array,
    members: Mapping[str, Contribution],
    held: Array | None,
    tolerance: float,
) -> Flatness:
    """The worst of any cluster or member."""
    known = {name: member for name, member in members.items() if name in game.costs}
    found = [member_flatness(game.costs[name], each, tolerance) for name, each in known.items()]
    held = np.zeros(len(x), dtype=bool) if held is None else held
    for cluster in game.space.clusters:
        terms = game.terms[cluster.name]
        if (measured := curvatures(terms, x)) is None:
            continue
        names = [name for name in cluster.agents if name in known]
        if cluster.is_sum and not names:
            continue
        give = sum((compliance(game.costs[a], known[a]) for a in names), np.zeros(cluster.size))
        supply = (known[names[0]].price, give) if cluster.is_sum else None
        inquiry = Inquiry.of_cluster(
            game.space, cluster, x, multipliers, held[cluster.block], measured, supply, tolerance
        )
        found += [inquiry.at_once(terms)] if inquiry else []
    return max(found, key=lambda f: (not f.is_answer(tolerance), f.relative), default=Flatness())


def _is_known_convex(game: Game, cluster: Cluster, x: Array) -> bool:
    """A built-in cost is quadratic, and its Hessian is cheaper than all its agents' tables."""
    if not game.is_affine:
        return False
    if not game.terms[cluster.name]:
        return True
    hessian = game.cluster_jacobian(cluster, x, cluster.block)
    units = np.where(np.diag(hessian) != 0, np.abs(np.diag(hessian)), 1.0) ** -0.5
    values = np.linalg.eigvalsh((hessian + hessian.T) * np.outer(units, units))
    return bool(values[0] >= -FAR_ABOVE_ROUNDING * max_norm(values))

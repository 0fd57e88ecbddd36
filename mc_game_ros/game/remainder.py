"""What is left to decide while some entries of x are held, as their agents are absent."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..errors import CostError
from ..numerics.arrays import Array
from ..numerics.convexity import feasible_point
from ..numerics.polytope import Polytope
from ..numerics.region import Region
from ..reasons import Cause, Reason
from .space import Cluster, Space

_SLACK = 1e-6  # of a row's terms: held entries that miss it by less are taken to meet it


def released(cluster: Cluster, held: Array) -> Cluster:
    """Without the constraints that concern only absent agents.

    Those are their bounds and their own constraints, and all if the whole cluster has gone.
    """
    if not held.any():
        return cluster
    box = cluster.domain
    limits, own = cluster.limits, _without_rows(cluster.of_agents, held)
    if held.all():
        limits = _without_rows(limits, held)
    limits, own = (
        replace(
            p, lower=np.where(held, box.lower, p.lower), upper=np.where(held, box.upper, p.upper)
        )
        for p in (limits, own)
    )
    functions = tuple(each for each in cluster.functions if not held[each.part].all())
    return replace(cluster, limits=limits, of_agents=own, functions=functions)


def pinned(cluster: Cluster, held: Array, values: Array) -> Cluster:
    """`released`, with those entries fixed."""
    if not held.any():
        return cluster
    free = released(cluster, held)
    limits, own = (each.pinned(held, values) for each in (free.limits, free.of_agents))
    return replace(free, limits=limits, of_agents=own)


def remainder(space: Space, held: Array, x: Array | None = None) -> Space:
    """Each cluster `pinned` to x, or with no x, just `released`."""
    if not held.any():
        return space
    clusters = (
        released(c, held[c.block]) if x is None else pinned(c, held[c.block], x[c.block])
        for c in space.clusters
    )
    return replace(space, clusters=tuple(clusters))


def why_no_remainder(absent: frozenset[str], space: Space, held: Array, x: Array) -> Reason | None:
    """Why no decision can rest on x's held entries, if none can."""
    if not held.any():
        return None
    for cluster in space.clusters:
        own = x[cluster.block]
        is_outside = held[cluster.block] & (cluster.domain.clip(own) != own)
        if (is_outside & (own == 0)).any():
            return Reason.of(Cause.NEVER_DECIDED, absent, cluster.name)
    left = remainder(space, held, x)
    for cluster in left.clusters:
        if held[cluster.block].any() and _is_empty(cluster.region):
            return Reason.of(Cause.CLUSTER_INFEASIBLE, absent, cluster.name)
    if left.shared_count and _is_empty(left.region):
        names = tuple(cluster.name for cluster in space.clusters if held[cluster.block].any())
        return Reason.of(Cause.SHARED_INFEASIBLE, absent, names)
    return None


def _is_empty(region: Region) -> bool:
    polytope = region.polytope
    guess = polytope.clip(np.ones(polytope.size))
    fixed = np.abs(guess) * (polytope.lower == polytope.upper)
    rows = np.vstack([polytope.a_ub, polytope.a_eq, -polytope.a_eq])
    ends = np.concatenate([polytope.b_ub, polytope.b_eq, -polytope.b_eq])
    loose = replace(Polytope.free(polytope.size), lower=polytope.lower, upper=polytope.upper)
    if replace(loose, a_ub=rows, b_ub=ends + _SLACK * np.abs(rows) @ fixed).is_empty():
        return True
    try:
        if not region.convex or region.meets_functions(guess, _SLACK):
            return False
        return feasible_point(region, guess) is None
    except CostError:
        return True


def _without_rows(polytope: Polytope, held: Array) -> Polytope:
    """Those that touch only held entries."""
    upper, equal = (rows[:, ~held].any(axis=1) for rows in (polytope.a_ub, polytope.a_eq))
    a_ub, b_ub = polytope.a_ub[upper], polytope.b_ub[upper]
    return replace(
        polytope, a_ub=a_ub, b_ub=b_ub, a_eq=polytope.a_eq[equal], b_eq=polytope.b_eq[equal]
    )

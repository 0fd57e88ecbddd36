"""The bounds and right-hand sides that a live game can change, as one vector of all clusters'."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..numerics.convexity import feasible_point
from .space import Space

KEYS = ("lower", "upper", "b_ub", "b_eq")
_FREE = 1e300  # stands for infinity, which neither frames nor JSON carry


def places(space: Space) -> dict[str, dict[str, range]]:
    """In that vector, by cluster and key."""
    found: dict[str, dict[str, range]] = {cluster.name: {} for cluster in space.clusters}
    end = 0
    for cluster in space.clusters:
        for key in KEYS:
            start, end = end, end + len(getattr(cluster.limits, key))
            found[cluster.name][key] = range(start, end)
    return found


def count(space: Space) -> int:
    return sum(len(getattr(cluster.limits, key)) for cluster in space.clusters for key in KEYS)


def by_label(space: Space) -> dict[tuple[object, ...], int]:
    """Their places, by names that hold the value too, and outlast changes of the roster."""
    found: dict[tuple[object, ...], int] = {}
    for cluster, spans in zip(space.clusters, places(space).values(), strict=True):
        for key, span in spans.items():
            names = space.labels[cluster.block] if key in ("lower", "upper") else range(len(span))
            for name, value, place in zip(names, getattr(cluster.limits, key), span, strict=True):
                found[cluster.name, key, name, value] = place
    return found


def encode(value: float) -> float:
    return max(-_FREE, min(value, _FREE))


def with_limits(space: Space, values: Mapping[int, float]) -> Space:
    """`values` are encoded, and keyed by their places. Clusters that do not change are kept."""
    clusters = []
    for cluster, spans in zip(space.clusters, places(space).values(), strict=True):
        changes = {}
        for key, span in spans.items():
            old = getattr(cluster.limits, key)
            new = np.array([values.get(k, v) for k, v in zip(span, old.tolist(), strict=True)])
            new = np.where(np.abs(new) < _FREE, new, np.copysign(np.inf, new))
            if not np.array_equal(old, new):
                changes[key] = new
        limits = replace(cluster.limits, **changes)
        clusters.append(replace(cluster, limits=limits) if changes else cluster)
    return replace(space, clusters=tuple(clusters))


def why_infeasible(old: Space, new: Space) -> str:
    """Empty if it is not. `old` is known to be feasible."""
    changed = [c for c, before in zip(new.clusters, old.clusters, strict=True) if c is not before]
    regions = {f"all the constraints of cluster {c.name}": c.region for c in changed}
    if changed and new.shared_count:
        regions["both the clusters' constraints and the shared ones"] = new.region
    for what, region in regions.items():
        guess = region.polytope.clip(np.ones(region.polytope.size))
        if region.polytope.is_empty() or (region.convex and feasible_point(region, guess) is None):
            return f"no decision would meet {what}"
    return ""

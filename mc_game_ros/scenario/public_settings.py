"""The settings on which all who play one game must agree."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from ..game.builtin import BUILT_IN
from ..game.graphs.topology import Topology
from ..game.space import Cluster, Space
from ..methods.setup import Algorithm
from ..numerics.convex import ConstraintFunction
from ..numerics.polytope import Polytope


def public_settings(
    game: Mapping[str, Any], space: Space, topology: Topology, algorithm: Algorithm
) -> dict[str, Any]:
    """By their places in the file, of which `game` is the section of that name."""
    own, turns = algorithm.own, topology.turns
    found = {
        "the order or the names of clusters": list(space.blocks),
        "links (the x graph)": [turn.x.links for turn in turns] or topology.x.links,
        "algorithm.mode": algorithm.mode.name,
        "algorithm.method": algorithm.method if own is None else own.identity,
        **_under("algorithm.options", {} if own is None else own.options),
        "game.type": game["type"] if game["type"] in BUILT_IN else "",
        **_under("game.params", game.get("params") or {}),
        **_under("shared_constraints", _constraints(space.shared, space.shared_functions)),
    }
    for cluster in space.clusters:
        graph = [turn.y[cluster.name].links for turn in turns] or topology.y[cluster.name].links
        settings = {**_cluster(cluster), "graph": graph}
        found |= _under(f"clusters.{cluster.name}", settings)
    return found


def _under(place: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{place}.{key}": value for key, value in settings.items()}


def _cluster(cluster: Cluster) -> dict[str, Any]:
    found: dict[str, Any] = {"agents": cluster.agents, "dim": cluster.size}
    found |= _under("constraints", _constraints(cluster.constraints, cluster.functions))
    if cluster.abs_cost:
        found["abs_cost"] = cluster.abs_cost.weight, cluster.abs_cost.centre
    if cluster.when_absent is not None:
        found["when_absent"] = cluster.when_absent
    if cluster.now is not None:
        found["now"] = cluster.now
    if cluster.is_sum:
        found["block"] = "sum"
    return found


def _constraints(linear: Polytope, functions: Sequence[ConstraintFunction]) -> dict[str, Any]:
    """Those that are stated. Functions count by their names."""
    arrays = {key.name.replace("a_", "A_"): getattr(linear, key.name) for key in fields(linear)}
    about: dict[str, list[Any]] = {
        "function": [[each.name, each.part.start, each.count] for each in functions],
        "function.params": [each.params for each in functions],
        "function.jacobian": [getattr(each.jacobian, "own_name", "") for each in functions],
    }
    return {
        **{key: values for key, values in arrays.items() if np.isfinite(values).any()},
        **{key: values for key, values in about.items() if any(values)},
    }

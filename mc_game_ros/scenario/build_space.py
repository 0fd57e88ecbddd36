"""The `clusters` and `shared_constraints` sections, as a Space."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..errors import KeyPath, ScenarioError
from ..game.arrays import Array
from ..game.polytope import Polytope
from ..game.space import Cluster, Space
from .names import check_tokens

MAX_SIZE = 5000  # entries of x


def build_space(data: dict[str, Any], width: int | None) -> Space:
    clusters: list[Cluster] = []
    places: dict[str, KeyPath] = {}
    start = 0
    for name, spec in data["clusters"].items():
        path = ("clusters", name)
        for agent in spec["agents"]:
            if agent in places:
                message = f"agent '{agent}' is already in cluster '{places[agent][1]}'"
                raise ScenarioError(message, (*path, "agents", agent))
            places[agent] = (*path, "agents", agent)
        natural = (width or 1) * len(spec["agents"])
        size = int(spec.get("dim", natural))
        if width is not None and size != natural:
            message = f"this game needs dim: {natural} here, which is {width} for each agent"
            raise ScenarioError(message, (*path, "dim"))
        if start + size > MAX_SIZE:
            raise ScenarioError(f"x is over the limit of {MAX_SIZE:,} entries", (*path, "dim"))
        constraints = _polytope(spec.get("constraints", {}), size, (*path, "constraints"))
        if constraints.is_empty():
            message = "the feasible set is empty: no decision meets all of these constraints"
            raise ScenarioError(message, (*path, "constraints"))
        clusters.append(
            Cluster(name, tuple(spec["agents"]), slice(start, start + size), constraints)
        )
        start += size
    check_tokens(places)
    check_tokens({name: ("clusters", name) for name in data["clusters"]})
    shared = _polytope(data.get("shared_constraints", {}), start, ("shared_constraints",))
    space = Space(tuple(clusters), shared)
    if shared.rows and space.feasible.is_empty():
        message = "the feasible set is empty: no x meets these and the clusters' own constraints"
        raise ScenarioError(message, ("shared_constraints",))
    return space


def _polytope(spec: dict[str, Any], size: int, path: KeyPath) -> Polytope:
    lower, upper = _bound(spec, "lower", size, path), _bound(spec, "upper", size, path)
    for entry in np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf)):
        message = f"entry {entry} cannot lie between {lower[entry]:g} and {upper[entry]:g}"
        raise ScenarioError(f"the feasible set is empty: {message}", (*path, "lower"))
    return Polytope(lower, upper, *_rows(spec, "ub", size, path), *_rows(spec, "eq", size, path))


def _bound(spec: dict[str, Any], key: str, size: int, path: KeyPath) -> Array:
    given, free = spec.get(key), -np.inf if key == "lower" else np.inf
    values = given if isinstance(given, list) else [given] * size
    require_length(values, size, "entry of the block", (*path, key))
    return np.array([free if value is None else value for value in values], dtype=float)


def _rows(spec: dict[str, Any], kind: str, size: int, path: KeyPath) -> tuple[Array, Array]:
    a, b = f"A_{kind}", f"b_{kind}"
    if (a in spec) != (b in spec):
        given, missing = (a, b) if a in spec else (b, a)
        raise ScenarioError(f"{given} needs {missing} beside it", (*path, given))
    rows, ends = spec.get(a, []), np.array(spec.get(b, []), dtype=float).ravel()
    for place, row in enumerate(rows):
        require_length(row, size, "entry that it constrains", (*path, a, place))
    require_length(ends, len(rows), f"row of {a}", (*path, b))
    return np.array(rows, dtype=float).reshape(len(rows), size), ends


def require_length(values: Any, length: int, each: str, path: KeyPath) -> None:
    if len(values) != length:
        numbers = "1 number" if length == 1 else f"{length} numbers"
        raise ScenarioError(f"expected {numbers}, one for each {each}; got {len(values)}", path)

"""The `clusters` and `shared_constraints` sections, as a Space."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import KeyPath, ScenarioError, listing
from ..game.space import Cluster, Space
from ..numerics.abs_cost import AbsCost
from ..numerics.arrays import Array
from ..numerics.polytope import Polytope, product
from .build_functions import build_pieces, check_functions
from .code import GameCode
from .constraint_keys import own_constraints
from .names import check_tokens

MAX_SIZE = 5000  # entries of x


def build_space(data: dict[str, Any], code: GameCode) -> Space:
    clusters: list[Cluster] = []
    places: dict[str, KeyPath] = {}
    start = 0
    params = data["game"].get("params") or {}
    for name, spec in data["clusters"].items():
        for agent in spec["agents"]:
            path = ("clusters", name, "agents", agent)
            if agent in places:
                message = f"agent '{agent}' is already in cluster '{places[agent][1]}'"
                raise ScenarioError(message, path)
            places[agent] = path
        clusters.append(_cluster(name, spec, start, code, params))
        start += clusters[-1].size
    check_tokens(places)
    check_tokens({name: ("clusters", name) for name in data["clusters"]})
    spec = data.get("shared_constraints", {})
    at = ("shared_constraints",)
    shared = _polytope(spec, start, at)
    space = Space(tuple(clusters), shared)
    if "total" in spec:
        rows, totals = _total(spec["total"], clusters, (*at, "total"))
        space = replace(space, shared=shared.with_rows_of(rows), totals=totals)
    if space.shared.rows and space.feasible.is_empty():
        message = "the feasible set is empty: no x meets these and the clusters' own constraints"
        raise ScenarioError(message, at)
    if "function" in spec:
        pieces = build_pieces(spec, slice(0, start), space.feasible, code, params, at)
        space = replace(space, shared_functions=tuple(pieces))
    if space.shared_count and space.region.convex:
        check_functions(space.region, at)
    return space


def _cluster(
    name: str, spec: dict[str, Any], start: int, code: GameCode, params: dict[str, Any]
) -> Cluster:
    path = ("clusters", name)
    agents = tuple(spec["agents"])
    width = code.game_type.width if code.game_type else None
    is_sum = spec.get("block") == "sum"
    natural = 1 if is_sum else (width or 1) * len(agents)
    size = int(spec.get("dim", natural))
    if is_sum:
        _check_sum(spec, code, path)
    if width is not None and size != natural:
        message = f"this game needs dim: {natural} here, which is {width} for each agent"
        raise ScenarioError(message, (*path, "dim"))
    if start + size > MAX_SIZE:
        raise ScenarioError(f"x is over the limit of {MAX_SIZE:,} entries", (*path, "dim"))
    at: KeyPath = (*path, "constraints")
    stated = spec.get("constraints", {})
    cluster = Cluster(
        name, agents, slice(start, start + size), _polytope(stated, size, at), Polytope.free(size),
        _abs_cost(spec.get("abs_cost", {}), size, (*path, "abs_cost")), (), is_sum,
        _when_absent(spec, size, (*path, "when_absent")), _now(spec, size, (*path, "now")),
        spec.get("when_absent", "hold") != "hold",
    )  # fmt: skip
    parts = [(stated, slice(0, size), at)]
    own = {agent: own_constraints(given) for agent, given in spec["agents"].items()}
    if any(own.values()):
        places = {agent: (*path, "agents", agent, "constraints") for agent in agents}
        at = next(places[agent] for agent in agents if own[agent])
        if not (shares := cluster.shares()):
            raise ScenarioError(
                f"an agent's constraints bind its equal share of the block, but {size} entries "
                f"cannot be shared among {len(agents)} agents; state them for the cluster",
                at,
            )
        each = [_polytope(own[agent], size // len(agents), places[agent]) for agent in agents]
        cluster = replace(cluster, of_agents=product(each))
        parts += [(own[agent], shares[agent], places[agent]) for agent in agents]
    if cluster.constraints.is_empty():
        whose = "the cluster's and its agents'" if any(own.values()) else "all of these"
        raise ScenarioError(f"the feasible set is empty: no decision meets {whose} constraints", at)
    parts = [part for part in parts if "function" in part[0]]
    pieces = [
        piece
        for given, part, place in parts
        for piece in build_pieces(given, part, cluster.constraints, code, params, place)
    ]
    if pieces:
        cluster = replace(cluster, functions=tuple(pieces))
        check_functions(cluster.region, (*parts[0][2], "function"))
    return cluster


def _total(
    spec: dict[str, Any], clusters: list[Cluster], path: KeyPath
) -> tuple[Polytope, tuple[tuple[str, int], ...]]:
    """Rows on all of x, and their names: those of the upper bounds, and then of the lower."""
    size = clusters[0].size
    if any(cluster.size != size for cluster in clusters):
        dims = listing(f"{cluster.name} has {cluster.size}" for cluster in clusters)
        raise ScenarioError(f"blocks add up only if they have one dim, but {dims}", path)
    box = _polytope(spec, size, path)
    adding = np.tile(np.eye(size), len(clusters))
    rows, ends = np.vstack([adding, -adding]), np.concatenate([box.upper, -box.lower])
    is_given = np.isfinite(ends)
    names = tuple((("upper", "lower")[k // size], int(k % size)) for k in np.flatnonzero(is_given))
    free = Polytope.free(size * len(clusters))
    return replace(free, a_ub=rows[is_given], b_ub=ends[is_given]), names


def _check_sum(spec: dict[str, Any], code: GameCode, path: KeyPath) -> None:
    kind = code.game_type
    if kind is None or not (kind.own_problem or kind.own_cost):
        message = "a sum needs a game of your own that defines own_problem(agent)"
        raise ScenarioError(message, (*path, "block"))
    for agent, given in spec["agents"].items():
        if own_constraints(given):
            message = "these would be public; in a sum, own_problem states a member's constraints"
            raise ScenarioError(message, (*path, "agents", agent, "constraints"))


def _when_absent(spec: dict[str, Any], size: int, path: KeyPath) -> Array | None:
    if (given := spec.get("when_absent")) is None:
        return None
    if spec.get("block") == "sum":
        if given not in (0, "hold"):
            raise ScenarioError("a silent member's share of a sum is held, or is 0", path)
        return None if given == "hold" else np.zeros(size)
    values = given if isinstance(given, list) else [np.nan if given == "hold" else given] * size
    require_length(values, size, "entry of the block", path)
    return np.array(values, dtype=float)


def _now(spec: dict[str, Any], size: int, path: KeyPath) -> tuple[int, ...] | None:
    if "now" not in spec:
        return None
    entries = tuple(sorted({int(entry) for entry in spec["now"]}))
    if entries[-1] >= size:
        raise ScenarioError(f"the block's entries are 0 to {size - 1}; got {entries[-1]}", path)
    return entries


def _abs_cost(spec: dict[str, Any], size: int, path: KeyPath) -> AbsCost:
    vectors = []
    for key in ("weight", "centre"):
        given = spec.get(key, 0)
        vectors.append(np.array(given if isinstance(given, list) else [given] * size, dtype=float))
        require_length(vectors[-1], size, "entry of the block", (*path, key))
    return AbsCost(*vectors)


def _polytope(spec: dict[str, Any], size: int, path: KeyPath) -> Polytope:
    lower, upper = _bound(spec, "lower", size, path), _bound(spec, "upper", size, path)
    for entry in np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf)):
        message = f"entry {entry} cannot lie between {lower[entry]:g} and {upper[entry]:g}"
        raise ScenarioError(f"the feasible set is empty: {message}", (*path, "lower"))
    return Polytope(lower, upper, *_rows(spec, "ub", size, path), *_rows(spec, "eq", size, path))


def _bound(spec: dict[str, Any], key: str, size: int, path: KeyPath) -> Array:
    given = spec.get(key)
    free = -np.inf if key == "lower" else np.inf
    values = given if isinstance(given, list) else [given] * size
    require_length(values, size, "entry of the block", (*path, key))
    return np.array([free if value is None else value for value in values], dtype=float)


def _rows(spec: dict[str, Any], kind: str, size: int, path: KeyPath) -> tuple[Array, Array]:
    a, b = f"A_{kind}", f"b_{kind}"
    if (a in spec) != (b in spec):
        given, missing = (a, b) if a in spec else (b, a)
        raise ScenarioError(f"{given} needs {missing} beside it", (*path, given))
    rows = spec.get(a, [])
    ends = np.array(spec.get(b, []), dtype=float).ravel()
    for place, row in enumerate(rows):
        require_length(row, size, "entry that it constrains", (*path, a, place))
    require_length(ends, len(rows), f"row of {a}", (*path, b))
    return np.array(rows, dtype=float).reshape(len(rows), size), ends


def require_length(values: Any, length: int, each: str, path: KeyPath) -> None:
    if len(values) != length:
        numbers = "1 number" if length == 1 else f"{length} numbers"
        raise ScenarioError(f"expected {numbers}, one for each {each}; got {len(values)}", path)

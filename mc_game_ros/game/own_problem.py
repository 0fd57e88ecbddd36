"""A member's private problem under `block: sum`: what `own_problem(agent)` returns, checked."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import ScenarioError, listing, suggestion
from ..numerics.abs_cost import AbsCost
from ..numerics.arrays import Array, is_diagonal, max_norm
from ..numerics.polytope import Polytope
from ..numerics.qp.problem import Problem
from ..numerics.qp.solver import QpSolver
from ..source_lines import line_of_error
from .game_type import AgentInfo, GameType

KEYS = (
    "Q", "r", "lower", "upper", "A_ub", "b_ub", "A_eq", "b_eq", "abs_cost", "matrix", "offset",
)  # fmt: skip
MAX_SIZE = 1000  # entries of u: its matrices are dense, and each sweep solves with them
# So wide a range may only stand for none. Its entry's size is then so many times u, at most.
_WIDE, _GROWTH = 1e5, 10.0
_NOT_CONVEX = -1e-9  # of the largest curvature: a lower one is no rounding error


@dataclass(frozen=True, eq=False)
class OwnProblem:
    """Make u' Q u / 2 + r . u + abs_cost(u) least in `polytope`. It adds matrix u + offset."""

    q: Array  # a matrix, or its diagonal
    r: Array
    polytope: Polytope
    abs_cost: AbsCost
    matrix: Array | None  # None for the identity
    offset: Array
    ranges: Array  # about how far each entry can move, by the constraints; NaN if they do not tell
    start: Array | None = None  # meets the constraints; None if nothing does. See `with_starts`

    @property
    def size(self) -> int:
        return len(self.r)


def by_shape(problems: Sequence[OwnProblem]) -> list[list[int]]:
    """The places of those whose arrays can be stacked."""
    groups: dict[object, list[int]] = {}
    for place, each in enumerate(problems):
        rows = len(each.polytope.b_ub), len(each.polytope.b_eq)
        shape = each.q.shape, rows, each.matrix is None, len(each.offset), bool(each.abs_cost)
        groups.setdefault(shape, []).append(place)
    return list(groups.values())


def entry_sizes(ranges: Array, decisions: Array) -> Array:
    """With a row for each member. An entry that has no range takes the largest there is."""
    largest = np.abs(decisions).max(axis=1, keepdims=True)
    ranges = np.where(ranges >= _WIDE, np.fmin(ranges, _GROWTH * np.maximum(largest, 1)), ranges)
    largest = np.fmax(np.fmax.reduce(ranges, axis=1, keepdims=True), largest)
    return np.where(ranges > 0, ranges, np.where(largest > 0, largest, 1.0))


def with_starts(problems: Sequence[OwnProblem]) -> list[OwnProblem]:
    """A start is near 0, and off the bounds if it can be, as `own_cost` may fail on those."""
    found = list(problems)
    for places in by_shape(problems):
        places = [k for k in places if (found[k].polytope.lower <= found[k].polytope.upper).all()]
        if not (polytopes := [found[k].polytope for k in places]):
            continue
        lower, upper = np.array([[each.lower, each.upper] for each in polytopes]).swapaxes(0, 1)
        sizes = entry_sizes(np.array([found[k].ranges for k in places]), np.clip(0, lower, upper))
        inset = np.minimum(np.minimum(sizes, 1.0), upper - lower) / 4
        starts = np.clip(0, lower + inset, upper - inset)
        if polytopes[0].rows:
            starts = QpSolver(Problem(sizes**-2, polytopes, sizes)).solve(-starts / sizes**2).u
        for place, start in zip(places, starts, strict=True):
            found[place] = replace(found[place], start=None if np.isnan(start[0]) else start)
    return found


def exclusion(names: Sequence[str]) -> str:
    """Words for members whose own constraints cannot be met."""
    own, adds = ("its", "it adds") if len(names) == 1 else ("their", "they add")
    return (
        f"Infeasible: {listing(names)}. No decision meets {own} own constraints, so {adds} nothing "
        "to the sum."
    )


def read_own_problem(game_type: GameType, agent: AgentInfo) -> OwnProblem:
    function = game_type.own_problem
    try:
        given = {} if function is None else function(agent)
    except (Exception, SystemExit) as error:
        assert function is not None
        problem = f"{type(error).__name__}: {error} ({line_of_error(function, error)})"
        if isinstance(error, KeyError) and error.args and isinstance(error.args[0], str):
            problem += _missing(error.args[0], agent)
        raise ScenarioError(f"own_problem fails for {agent.name}: {problem}") from error
    try:
        return _read(given, agent.block.stop - agent.block.start)
    except ScenarioError as error:
        raise ScenarioError(f"own_problem of {agent.name}: {error}") from error


def _missing(key: str, agent: AgentInfo) -> str:
    if key in agent.params:
        return ""
    return (
        f". This member has no parameter '{key}'; {suggestion(key, agent.params)}. Give it one or, "
        "if the member is another owner's, name your own agents or cluster under `only`"
    )


def _read(given: Any, dim: int) -> OwnProblem:
    if not isinstance(given, Mapping):
        raise ScenarioError(f"expected a dict, such as {{'Q': 1, 'lower': 0}}; got {given!r:.40}")
    for key in given:
        if key not in KEYS:
            raise ScenarioError(f"unknown key '{key}'; {suggestion(key, KEYS)}")
    given = {key: value for key, value in given.items() if value is not None}
    matrix = _matrix(given, dim)
    size = dim if matrix is None else matrix.shape[1]
    if not 0 < size <= MAX_SIZE:
        raise ScenarioError(f"u has {size:,} entries, and may have 1 to {MAX_SIZE:,}")
    bounds = _bound(given, "lower", size, -np.inf), _bound(given, "upper", size, np.inf)
    polytope = Polytope(*bounds, *_rows(given, "ub", size), *_rows(given, "eq", size))
    width = polytope.upper - polytope.lower
    if np.isinf(width).any():
        width = np.where(np.isinf(width), polytope.units, width)
    return OwnProblem(
        _curvature(_numbers("Q", given.get("Q", 0)), size),
        _vector("r", given.get("r", 0), size),
        polytope,
        _abs_cost(given.get("abs_cost"), size),
        matrix,
        _vector("offset", given.get("offset", 0), dim, "entry of the block"),
        np.where(width > 0, width, np.nan),
    )


def _numbers(key: str, value: Any, free: float | None = None) -> Array:
    """`free` is the infinity that a bound may be."""
    value = value.toarray() if hasattr(value, "toarray") else value
    if free is not None and isinstance(value, (list, tuple)):
        value = [free if item is None else item for item in value]
    try:
        numbers = np.asarray(value)
    except ValueError:
        numbers = np.asarray(None)
    if numbers.dtype.kind not in "fiub":
        raise ScenarioError(f"{key}: expected numbers, got {value!r:.60}")
    numbers = numbers.astype(float)
    if not (is_allowed := np.isfinite(numbers) | (numbers == free)).all():
        raise ScenarioError(f"{key}: expected finite numbers, got {numbers[~is_allowed][0]}")
    return numbers


def _shape(numbers: Array) -> str:
    return " x ".join(map(str, numbers.shape))


def _vector(
    key: str, value: Any, size: int, each: str = "entry of u", free: float | None = None
) -> Array:
    numbers = _numbers(key, value, free)
    if not numbers.ndim:
        return np.full(size, numbers)
    if numbers.size != size or size not in numbers.shape:
        raise ScenarioError(
            f"{key}: expected a number or {size}, one for each {each}; got {_shape(numbers)}"
        )
    return numbers.ravel()


def _bound(given: Mapping[str, Any], key: str, size: int, free: float) -> Array:
    return _vector(key, given.get(key, free), size, free=free)


def _matrix(given: Mapping[str, Any], dim: int) -> Array | None:
    if "matrix" not in given:
        return None
    matrix = _numbers("matrix", given["matrix"])
    matrix = matrix * np.eye(dim) if not matrix.ndim else np.atleast_2d(matrix)
    if matrix.ndim != 2 or len(matrix) != dim:
        raise ScenarioError(
            f"matrix: expected {dim} rows, one for each entry of the block; got {_shape(matrix)}"
        )
    return matrix


def _curvature(q: Array, size: int) -> Array:
    if q.ndim < 2:
        q = values = _vector("Q", q, size)
    elif q.shape != (size, size):
        raise ScenarioError(f"Q: expected a number, a diagonal or {size} x {size}; got {_shape(q)}")
    elif is_diagonal(q):
        q = values = np.diag(q).copy()
    else:
        q = (q + q.T) / 2
        units = np.where(np.diag(q) > 0, np.diag(q), max_norm(q) or 1.0) ** -0.5
        values = np.linalg.eigvalsh(q * np.outer(units, units))
    if values.min() < _NOT_CONVEX * max_norm(values) * (q.ndim == 2):
        raise ScenarioError("Q: it is not positive semidefinite, so the cost is not convex")
    return q


def _rows(given: Mapping[str, Any], kind: str, size: int) -> tuple[Array, Array]:
    a, b = f"A_{kind}", f"b_{kind}"
    if (a in given) != (b in given):
        raise ScenarioError(
            f"{a} needs {b} beside it" if a in given else f"{b} needs {a} beside it"
        )
    if a not in given or not (rows := np.atleast_2d(_numbers(a, given[a]))).size:
        return np.zeros((0, size)), _vector(b, given.get(b, 0), 0, f"row of {a}")
    if rows.ndim != 2 or rows.shape[1] != size:
        raise ScenarioError(
            f"{a}: expected rows of {size}, one for each entry of u; got {_shape(rows)}"
        )
    return rows, _vector(b, given[b], len(rows), f"row of {a}")


def _abs_cost(given: Any, size: int) -> AbsCost:
    if given is None:
        return AbsCost.none(size)
    spec = given if isinstance(given, Mapping) else {"weight": given}
    if "weight" not in spec or set(spec) - {"weight", "centre"}:
        raise ScenarioError(f"abs_cost: expected `weight` and perhaps `centre`; got {list(spec)}")
    weight = _vector("abs_cost.weight", spec["weight"], size)
    if weight.min() < 0:
        raise ScenarioError("abs_cost.weight: must be at least 0, or the cost is not convex")
    return AbsCost(weight, _vector("abs_cost.centre", spec.get("centre", 0), size))

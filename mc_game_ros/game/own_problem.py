"""A member's private problem under `block: sum`: what `own_problem(agent)` returns, checked."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import ScenarioError, listing, suggestion
from ..numerics.abs_cost import AbsCost
from ..numerics.arrays import Array, dense, is_diagonal, is_sparse, max_norm
from ..numerics.interior.program import Matrix, Program
from ..source_lines import line_of_error
from .game_type import AgentInfo, GameType

KEYS = (
    "Q", "r", "lower", "upper", "A_ub", "b_ub", "A_eq", "b_eq", "abs_cost", "matrix", "offset",
)  # fmt: skip
MAX_SIZE = 10_000  # entries of u: a week of five-minute steps, with charge, discharge and a state
# A matrix is kept sparse if it has over so many entries, of which under this share are not zero.
_LARGE, _SPARSE = 4096, 0.1
_NOT_CONVEX = -1e-9  # of the largest curvature: a lower one is no rounding error


def with_feasibility(programs: Sequence[Program]) -> list[Program]:
    """Marks those whose constraints cannot be met."""
    if not programs:
        return []
    from ..numerics.interior.alone import are_feasible  # SciPy is slow to import

    pairs = zip(programs, are_feasible(programs), strict=True)
    return [
        each if is_feasible else replace(each, is_feasible=False) for each, is_feasible in pairs
    ]


def exclusion(names: Sequence[str]) -> str:
    """Words for members whose own constraints cannot be met."""
    own, adds = ("its", "it adds") if len(names) == 1 else ("their", "they add")
    return (
        f"Infeasible: {listing(names)}. No decision meets {own} own constraints, so {adds} nothing "
        "to the sum but any fixed load."
    )


def read_own_problem(game_type: GameType, agent: AgentInfo) -> Program:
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


def _read(given: Any, dim: int) -> Program:
    if not isinstance(given, Mapping):
        raise ScenarioError(f"expected a dict, such as {{'Q': 1, 'lower': 0}}; got {given!r:.40}")
    for key in given:
        if key not in KEYS:
            raise ScenarioError(f"unknown key '{key}'; {suggestion(key, KEYS)}")
    given = {key: value for key, value in given.items() if value is not None}
    matrix = _matrix(given, dim)
    size = dim if isinstance(matrix, float) else matrix.shape[1]
    if not 0 < size <= MAX_SIZE:
        raise ScenarioError(f"u has {size:,} entries, and may have 1 to {MAX_SIZE:,}")
    (a_ub, b_ub), (a_eq, b_eq) = _rows(given, "ub", size), _rows(given, "eq", size)
    return Program(
        _curvature(given.get("Q", 0), size),
        _vector("r", given.get("r", 0), size),
        _bound(given, "lower", size, -np.inf),
        _bound(given, "upper", size, np.inf),
        _stacked(a_ub, a_eq),
        np.concatenate([b_ub, b_eq]),
        len(b_ub),
        _abs_cost(given.get("abs_cost"), size),
        matrix,
        _vector("offset", given.get("offset", 0), dim, "entry of the block"),
    )


def _table(key: str, value: Any) -> Matrix:
    """An array, unless it is large and mostly zeros."""
    if is_sparse(value) and len(value.shape) == 2:
        _numbers(key, (table := value.tocsr()).data)
        return _compact(table.astype(float), table.nnz)
    numbers = _numbers(key, value)
    return numbers if numbers.ndim != 2 else _compact(numbers, int(np.count_nonzero(numbers)))


def _compact(table: Matrix, count: int) -> Matrix:
    size = table.shape[0] * table.shape[1]
    if size <= _LARGE or count > _SPARSE * size:
        return dense(table)
    from scipy.sparse import csr_array

    table = csr_array(table)
    table.sum_duplicates()
    return table


def _stacked(first: Matrix, second: Matrix) -> Matrix:
    if not (first.shape[0] and second.shape[0]):
        return first if first.shape[0] else second
    if not (is_sparse(first) or is_sparse(second)):
        return np.vstack([first, second])
    from scipy.sparse import csr_array, vstack

    rows = vstack([csr_array(first), csr_array(second)])
    return _compact(rows, rows.nnz)


def _numbers(key: str, value: Any, free: float | None = None) -> Array:
    """`free` is the infinity that a bound may be."""
    value = value.toarray() if is_sparse(value) else value
    if free is not None and isinstance(value, (list, tuple)):
        value = [free if item is None else item for item in value]
    try:
        numbers = np.asarray(value)
    except ValueError:
        numbers = np.asarray(None)
    if numbers.dtype.kind not in "fiub":
        raise ScenarioError(f"{key}: expected numbers, got {value!r:.60}")
    numbers = numbers.astype(float)
    is_finite = np.isfinite(numbers)
    if np.count_nonzero(is_finite) == numbers.size:  # which is quicker than `all`
        return numbers
    if wrong := [each for each in numbers[~is_finite].tolist() if each != free]:
        raise ScenarioError(f"{key}: expected finite numbers, got {wrong[0]}")
    return numbers


def _shape(numbers: Array) -> str:
    return " x ".join(map(str, numbers.shape))


def _vector(
    key: str, value: Any, size: int, each: str = "entry of u", free: float | None = None
) -> Array:
    is_plain = type(value) in (int, float) and (math.isfinite(value) or value == free)
    if is_plain:  # as most are, and there may be thousands of members
        return np.full(size, float(value))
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


def _matrix(given: Mapping[str, Any], dim: int) -> Matrix | float:
    if "matrix" not in given:
        return 1.0
    matrix = _table("matrix", given["matrix"])
    if not matrix.shape:
        return float(matrix)
    matrix = matrix[None] if len(matrix.shape) == 1 else matrix
    if len(matrix.shape) != 2 or matrix.shape[0] != dim:
        raise ScenarioError(
            f"matrix: expected {dim} rows, one for each entry of the block; got {_shape(matrix)}"
        )
    return matrix


def _curvature(given: Any, size: int) -> Matrix:
    if type(given) in (int, float) and given >= 0:  # as most are
        return _vector("Q", given, size)
    q = _table("Q", given)
    if len(q.shape) < 2:
        q = values = _vector("Q", q, size)
    elif q.shape != (size, size):
        raise ScenarioError(f"Q: expected a number, a diagonal or {size} x {size}; got {_shape(q)}")
    elif is_diagonal(whole := dense(q)):
        q = values = whole.diagonal().copy()
    else:
        q, whole = (q + q.T) / 2, (whole + whole.T) / 2
        units = np.where(np.diag(whole) > 0, np.diag(whole), max_norm(whole) or 1.0) ** -0.5
        values = np.linalg.eigvalsh(whole * np.outer(units, units))
    if values.min() < _NOT_CONVEX * max_norm(values) * (len(q.shape) == 2):
        raise ScenarioError("Q: it is not positive semidefinite, so the cost is not convex")
    return q


def _rows(given: Mapping[str, Any], kind: str, size: int) -> tuple[Matrix, Array]:
    a, b = f"A_{kind}", f"b_{kind}"
    if (a in given) != (b in given):
        raise ScenarioError(
            f"{a} needs {b} beside it" if a in given else f"{b} needs {a} beside it"
        )
    if a not in given:
        return np.zeros((0, size)), np.zeros(0)
    rows = _table(a, given[a])
    rows = rows if is_sparse(rows) else np.atleast_2d(rows)
    if 0 in rows.shape:
        return np.zeros((0, size)), _vector(b, given[b], 0, f"row of {a}")
    if len(rows.shape) != 2 or rows.shape[1] != size:
        raise ScenarioError(
            f"{a}: expected rows of {size}, one for each entry of u; got {_shape(rows)}"
        )
    return rows, _vector(b, given[b], rows.shape[0], f"row of {a}")


def _abs_cost(given: Any, size: int) -> AbsCost | None:
    if given is None:
        return None
    spec = given if isinstance(given, Mapping) else {"weight": given}
    if "weight" not in spec or set(spec) - {"weight", "centre"}:
        raise ScenarioError(f"abs_cost: expected `weight` and perhaps `centre`; got {list(spec)}")
    weight = _vector("abs_cost.weight", spec["weight"], size)
    if weight.min() < 0:
        raise ScenarioError("abs_cost.weight: must be at least 0, or the cost is not convex")
    return AbsCost(weight, _vector("abs_cost.centre", spec.get("centre", 0), size))

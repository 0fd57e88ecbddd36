"""The centralised reference: Newton's method for a variational inequality on a polytope."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..errors import CostError
from .arrays import Array, peak
from .differences import jacobian
from .polytope import Polytope, row_norms
from .projection import Projector
from .space import Space

Field = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Solution:
    x: Array
    residual: float
    slope: Array  # the last Jacobian that was used


def solve_inequality(
    mapping: Field, feasible: Polytope, start: Array, target: float, slope: Array | None = None
) -> Solution:
    """Find x with x = P(x - mapping(x)), to a residual of `target` or as near as rounding lets.

    A Jacobian (`slope`) is kept for as long as it makes fast progress: it is the costly part.
    """
    project = Projector(feasible)

    def visit(x: Array) -> tuple[Array, Array, float]:
        value = mapping(x)
        return x, value, float(np.linalg.norm(x - project(x - value)))

    x, value, error = visit(project(start))
    fresh = slope is None
    slope = jacobian(mapping, x, feasible) if slope is None else slope
    setbacks = 0
    for _ in range(200):
        if error <= target or setbacks > 5:
            break
        before = error
        goal = project(_solve_affine(slope, value, feasible, x))
        for length in 0.5 ** np.arange(20 if fresh else 1):
            try:
                trial = visit(x + length * (goal - x))
            except CostError:  # the step left the cost's domain
                continue
            if trial[2] < (1 - 1e-3 * length) * error:
                x, value, error = trial
                break
        slow = error > 0.2 * before
        if slow and error < 1e-9 * (peak(value) + peak(slope @ x)):
            break
        if fresh and error > 0.98 * before:
            setbacks += 1
            x, value, error = visit(_extragradient(mapping, project, x, 1 / (peak(slope) or 1)))
        fresh = slow and error > target
        if fresh:
            slope = jacobian(mapping, x, feasible)
    return Solution(x, peak(x - project(x - value)), slope)


def _extragradient(mapping: Field, project: Projector, x: Array, step: float) -> Array:
    """Slow but sure progress for a monotone mapping, where Newton's direction is no use."""
    value = mapping(x)
    for _ in range(100):
        try:
            ahead = project(x - step * value)
            there = mapping(ahead)
            if step * np.linalg.norm(there - value) <= 0.8 * np.linalg.norm(ahead - x):
                moved = project(x - step * there)
                x, value, step = moved, mapping(moved), step * 1.2
                continue
        except CostError:
            pass
        step /= 2
    return x


def _solve_affine(slope: Array, value: Array, feasible: Polytope, x: Array) -> Array:
    """Solve the inequality linearised at the feasible x, by a primal-dual interior-point method."""
    basis = feasible.hull[1]
    if not basis.size:
        return x
    rows, ends = feasible.inequalities
    matrix, offset = slope, value
    normals, room = rows, np.maximum(ends - rows @ x, 0)
    if basis.shape[1] < len(x):
        matrix, offset, normals = basis.T @ slope @ basis, basis.T @ value, rows @ basis
    keep = np.linalg.norm(normals, axis=1) > 1e-10 * row_norms(rows)
    scale = peak(matrix) or 1.0
    matrix, offset = matrix / scale + 1e-13 * np.eye(len(matrix)), offset / scale
    norms = row_norms(normals[keep])
    normals, room = normals[keep] / norms[:, None], room[keep] / norms
    move = np.linalg.solve(matrix, -offset)
    if (normals @ move <= room).all():
        return x + basis @ move
    size = max(peak(offset), min(peak(move), 1 + peak(x)))
    move, slack, dual = np.zeros(len(offset)), room + size, np.full(len(room), size)
    for _ in range(100):
        balance = matrix @ move + offset + normals.T @ dual
        overrun = normals @ move + slack - room
        if max(peak(balance), peak(overrun), peak(np.minimum(slack, dual))) < 1e-8 * size:
            break
        wanted = 0.15 * (slack @ dual) / len(room) / slack - dual
        ratio = dual / slack
        try:
            d_move = np.linalg.solve(
                matrix + (normals.T * ratio) @ normals,
                -balance - normals.T @ (wanted + ratio * overrun),
            )
        except np.linalg.LinAlgError:
            break
        d_slack = -overrun - normals @ d_move
        d_dual = wanted - ratio * d_slack
        length = 1 / max(1.0, (-d_slack / slack).max() / 0.99, (-d_dual / dual).max() / 0.99)
        move, slack, dual = move + length * d_move, slack + length * d_slack, dual + length * d_dual
    return x + basis @ move


def shared_multipliers(space: Space, x: Array, value: Array) -> Array:
    """The multipliers of the shared constraints at an equilibrium x, where M(x) is `value`."""
    count_ub, count_eq = len(space.shared.b_ub), len(space.shared.b_eq)
    if not space.shared.rows:
        return np.zeros(0)
    from scipy.optimize import nnls  # slow to import, and most agents never need it

    feasible, local = space.feasible, space.local
    upper = feasible.inequalities[0] * feasible.active(x)[:, None]
    equal = feasible.equalities[0]
    normals = np.vstack([upper, equal, -equal])
    used, norms = normals.any(axis=1), row_norms(normals)
    weights = np.zeros(len(normals))
    if used.any():
        system = (normals / norms[:, None])[used].T
        weights[used] = nnls(system, -value, maxiter=30 * sum(system.shape))[0] / norms[used]
    plus, minus = np.split(weights[len(upper) :], 2)
    return np.concatenate(
        [weights[len(local.b_ub) :][:count_ub], (plus - minus)[len(local.b_eq) :][:count_eq]]
    )

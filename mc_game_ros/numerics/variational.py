"""The centralised reference: a damped Newton's method for a variational inequality."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import CostError
from .arrays import FAR_ABOVE_ROUNDING, Array
from .newton import sizes
from .proximal import Proximal
from .region import Region
from .sqp import SqpSolver

# A whole step often ends on a bound at which the cost is undefined, so the next is nearly whole.
_LENGTHS = (1.0, 0.9, *(0.5**k for k in range(1, 8)), *(0.1**k for k in range(3, 12)))
# Newton's method needs about ten steps once it is near. These only bound a hopeless search.
_MOST_STEPS, _MOST_SETBACKS = 200, 5
_EXTRAGRADIENT_STEPS = 100  # after a setback: enough to leave the place where Newton's was stuck
# Ratios of a step's length to the last. Above the first it made no progress. Above the second, a
# new Jacobian costs less than the further steps would.
_STUCK, _SLOW = 0.999, 0.3


@dataclass(frozen=True)
class VariationalInequality:
    """Find x in `region` from which no feasible move descends along the mapping."""

    measure: Callable[[Array], tuple[Array, Array]]  # the mapping, and its rounding error
    jacobian: Callable[[Array], Array]
    region: Region
    groups: Sequence[slice] = (slice(None),)  # see Linearisation


@dataclass(frozen=True, eq=False)
class Solution:
    x: Array
    jacobian: Array  # the last Jacobian that was used


def solve_inequality(
    problem: VariationalInequality, start: Array, accuracy: float, jacobian: Array | None = None
) -> Solution:
    """To `accuracy` of each entry's size, or as near as rounding lets.

    A step is good if the next, by the same Jacobian, is shorter: a test that has no units. The
    Jacobian (`jacobian`) is kept for as long as it makes fast progress, as it is the costly part.
    """
    feasible = problem.region.polytope
    x = start
    setbacks = 0
    measured = problem.measure(x)
    fresh = jacobian is None
    jacobian = problem.jacobian(x) if jacobian is None else jacobian
    for _ in range(_MOST_STEPS):
        solver = SqpSolver(x, measured[0], jacobian, problem.region, problem.groups)
        step = solver.step(x, *measured)
        size = sizes(x, solver.natural_units)
        if (np.abs(step.move) <= np.maximum(accuracy * size, step.rounding)).all():
            return Solution(feasible.clip(x + step.move), jacobian)
        before = np.linalg.norm(step.move / solver.units)
        ratio = 1.0
        for length in _LENGTHS if fresh else _LENGTHS[:1]:
            trial = feasible.clip(x + length * step.move)
            try:
                there = problem.measure(trial)
            except CostError:  # the step left the cost's domain
                continue
            after = np.linalg.norm(solver.step(trial, *there).move / solver.units)
            # Armijo's rule: a tenth of the decrease that the linearisation promises.
            if after < (1 - length / 10) * before:
                x = trial
                measured = there
                ratio = float(after / before)
                break
            # So short a step that does not help is rounding error, though more than estimated.
            if (np.abs(step.move) <= FAR_ABOVE_ROUNDING * size).all():
                return Solution(x, jacobian)
        if fresh and ratio > _STUCK:
            if (setbacks := setbacks + 1) > _MOST_SETBACKS:
                break
            x = _extragradient(problem, solver, x)
            measured = problem.measure(x)
        if fresh := ratio > _SLOW:
            jacobian = problem.jacobian(x)
    return Solution(x, jacobian)


def _extragradient(problem: VariationalInequality, solver: SqpSolver, x: Array) -> Array:
    """Slow but sure progress for a monotone mapping, where Newton's direction is no use."""
    project = Proximal(problem.region, np.diag(1 / (solver.units * solver.weights)))

    def descent(at: Array) -> Array:
        return -problem.measure(at)[0] * solver.weights * solver.units

    here = descent(x)
    step = 1.0
    for _ in range(_EXTRAGRADIENT_STEPS):
        try:
            ahead = project(x + step * here, x, step)
            there = descent(ahead)
            change, way = (np.linalg.norm(v / solver.units) for v in (there - here, ahead - x))
            if step * change <= 0.8 * way:  # the method converges below 1
                moved = project(x + step * there, x, step)
                x = moved
                here = descent(moved)
                step = step * 1.2
                continue
        except CostError:
            pass
        step /= 2
    return x

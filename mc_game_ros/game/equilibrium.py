"""The centralised reference: a damped Newton's method for a variational inequality."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import CostError
from .arrays import Array
from .model import Model
from .newton import sizes
from .proximal import Proximal
from .region import Region

# A whole step often ends on a bound at which the cost is undefined, so the next is nearly whole.
_LENGTHS = (1.0, 0.9, *(0.5**k for k in range(1, 8)), *(0.1**k for k in range(3, 12)))
_MOST_STEPS, _MOST_SETBACKS = 200, 5


@dataclass(frozen=True)
class Inequality:
    """Find x in `region` from which no feasible move descends along the mapping."""

    measure: Callable[[Array], tuple[Array, Array]]  # the mapping, and its rounding error
    jacobian: Callable[[Array], Array]
    region: Region
    groups: Sequence[slice] = (slice(None),)  # see Linearisation


@dataclass(frozen=True, eq=False)
class Solution:
    x: Array
    slope: Array  # the last Jacobian that was used


def solve_inequality(
    problem: Inequality, start: Array, accuracy: float, slope: Array | None = None
) -> Solution:
    """To `accuracy` of each entry's size, or as near as rounding lets.

    A step is good if the next, by the same Jacobian, is shorter: a test that has no units. The
    Jacobian (`slope`) is kept for as long as it makes fast progress, as it is the costly part.
    """
    feasible, x, setbacks = problem.region.polytope, start, 0
    measured, fresh = problem.measure(x), slope is None
    slope = problem.jacobian(x) if slope is None else slope
    for _ in range(_MOST_STEPS):
        model = Model(x, measured[0], slope, problem.region, problem.groups)
        step = model.step(x, *measured)
        size = sizes(x, model.natural_units)
        if (np.abs(step.move) <= np.maximum(accuracy * size, step.rounding)).all():
            return Solution(feasible.clip(x + step.move), slope)
        before, ratio = np.linalg.norm(step.move / model.units), 1.0
        for length in _LENGTHS if fresh else _LENGTHS[:1]:
            trial = feasible.clip(x + length * step.move)
            try:
                there = problem.measure(trial)
            except CostError:  # the step left the cost's domain
                continue
            after = np.linalg.norm(model.step(trial, *there).move / model.units)
            if after < (1 - length / 10) * before:
                x, measured, ratio = trial, there, float(after / before)
                break
            if (np.abs(step.move) <= 1e-9 * size).all():  # rounding, though more than estimated
                return Solution(x, slope)
        if fresh and ratio > 0.999:
            if (setbacks := setbacks + 1) > _MOST_SETBACKS:
                break
            x = _extragradient(problem, model, x)
            measured = problem.measure(x)
        if fresh := ratio > 0.3:
            slope = problem.jacobian(x)
    return Solution(x, slope)


def _extragradient(problem: Inequality, model: Model, x: Array) -> Array:
    """Slow but sure progress for a monotone mapping, where Newton's direction is no use."""
    project = Proximal(problem.region, np.diag(1 / (model.units * model.weights)))

    def descent(at: Array) -> Array:
        return -problem.measure(at)[0] * model.weights * model.units

    here, step = descent(x), 1.0
    for _ in range(100):
        try:
            ahead = project(x + step * here, x, step)
            there = descent(ahead)
            change, way = (np.linalg.norm(v / model.units) for v in (there - here, ahead - x))
            if step * change <= 0.8 * way:
                moved = project(x + step * there, x, step)
                x, here, step = moved, descent(moved), step * 1.2
                continue
        except CostError:
            pass
        step /= 2
    return x

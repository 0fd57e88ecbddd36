"""The centralised reference: a damped Newton's method for a variational inequality."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...errors import CostError
from ..arrays import FAR_ABOVE_ROUNDING, Array, max_norm
from ..region import Region
from .affine_problem import Step
from .newton import SMALLEST, sizes
from .sqp import SqpSolver

# A whole step often ends on a bound at which the cost is undefined, so the next is nearly whole.
_LENGTHS = (1.0, 0.9, 0.5, 0.25, 0.1, 0.03)
# Newton's method needs about ten steps once it is near. These only bound a hopeless search.
_MOST_STEPS, _MOST_SETBACKS = 200, 8
_SLOW = 0.3  # of a step's length: if the next is longer, a new Jacobian costs less than more steps
# A damping of 1 keeps a step to about the size of x. The least of these is as good as none, and the
# greatest leaves a step that is lost in rounding.
_LEAST_DAMPING, _MOST_DAMPING = 1e-4, 1e12
_DAMPING_FACTOR = 10  # so that range is crossed in a few steps
_FARTHEST = 1e30  # no quantity is so large, and not far beyond it, differences overflow
_LEAST_SECANT = 1e-5  # of an entry's size: far shorter than a Jacobian's steps, yet above the noise
_SHORT = 1e-3  # of x: so short a step has not passed over a bend that a Jacobian could miss
_NOISIER = 1e3  # times the noise at the start: more comes only of x having grown as much
_PLAIN = 1e3  # times its noise: a slope that no margin of the verifier takes for a tie
_SKEW = 1e-3  # of a slope's terms: what is left of those that should cancel


@dataclass(frozen=True)
class VariationalInequality:
    """Find x in `region` from which no feasible move descends along the mapping."""

    measure: Callable[[Array], tuple[Array, Array]]  # the mapping, and its rounding error
    jacobian: Callable[[Array], Array]
    region: Region
    groups: Sequence[slice] = (slice(None),)  # see Linearisation


@dataclass(frozen=True, eq=False)
class Iterate:
    x: Array
    jacobian: Array  # the last Jacobian that was used


def solve_inequality(
    problem: VariationalInequality, start: Array, accuracy: float, jacobian: Array | None = None
) -> Iterate:
    """To `accuracy` of each entry's size, or as near as rounding lets.

    Where the Jacobian says little, as on the flat tail of a logistic loss, no part of Newton's step
    may be any good. The step is then damped: it is Newton's for the problem with a pull towards x.
    That is the proximal point method, which converges for any monotone mapping.

    The Jacobian (`jacobian`) is kept while it makes fast progress, as it is the costly part.
    """
    x = start
    damping = 0.0
    setbacks = 0
    measured = problem.measure(x)
    first_noise = measured[1]
    fresh = jacobian is None
    jacobian = problem.jacobian(x) if jacobian is None else jacobian
    for _ in range(_MOST_STEPS):
        pull = damping * _proximal_weight(problem, x, measured[0]) if damping else np.zeros(len(x))
        model = _Model(problem, x, measured, jacobian, pull)
        if model.is_within(accuracy, model.step.rounding):
            if not damping:
                return Iterate(model.point(1.0), jacobian)
            damping = 0.0
        elif found := model.progress(fresh, first_noise):
            x, measured = found.x, found.measured
            if found.length == 1:
                damping = damping / _DAMPING_FACTOR * (damping > _LEAST_DAMPING)
            if fresh := found.ratio > _SLOW:
                jacobian = problem.jacobian(x)
        elif not fresh:
            fresh, jacobian = True, problem.jacobian(x)
        elif model.is_within(FAR_ABOVE_ROUNDING):
            break  # so short a step that is no help is rounding error, though more than estimated
        else:
            setbacks += not damping
            damping = _DAMPING_FACTOR * damping or 1 / _DAMPING_FACTOR
            if setbacks > _MOST_SETBACKS or damping > _MOST_DAMPING:
                break
    return Iterate(x, jacobian)


def _proximal_weight(problem: VariationalInequality, x: Array, value: Array) -> Array:
    """The curvature at which the mapping would move each entry by about its size."""
    reach = np.empty_like(x)
    found = np.empty_like(x)
    for group in problem.groups:
        typical = max(float(np.abs(x[group]).mean()), SMALLEST)
        reach[group] = np.nan_to_num(problem.region.polytope.units[group], nan=typical)
        reach[group] = np.maximum(reach[group], np.abs(x[group]))
        forces = np.abs(value[group]) + problem.region.abs_cost.weight[group]
        found[group] = max_norm(forces * reach[group]) / reach[group] ** 2
    return found


class _Progress(NamedTuple):
    x: Array
    measured: tuple[Array, Array]
    length: float  # the part of the step that was taken
    ratio: float  # of the next step's length to this one's


class _Model:
    """The problem linearised at x, with a further curvature of `pull` about x, and its step."""

    def __init__(
        self,
        problem: VariationalInequality,
        x: Array,
        measured: tuple[Array, Array],
        jacobian: Array,
        pull: Array,
    ) -> None:
        self._problem = problem
        self._x = x
        self._value, self._noise = measured
        self._pull = pull
        self._jacobian = jacobian + np.diag(pull)
        self._solver = SqpSolver(x, self._value, self._jacobian, problem.region, problem.groups)
        self.step: Step = self._solver.step(x, *measured)

    def is_within(self, share: float, margin: Array | float = 0.0) -> bool:
        """Whether the step is no more than this share of each entry's size, or than `margin`."""
        size = sizes(self._x, self._solver.natural_units)
        return bool((np.abs(self.step.move) <= np.maximum(share * size, margin)).all())

    def point(self, length: float) -> Array:
        return self._problem.region.polytope.clip(self._x + length * self.step.move)

    def progress(self, is_fresh: bool, first_noise: Array) -> _Progress | None:
        """A Jacobian from elsewhere is given one try."""
        if not is_fresh:
            return self._search(_LENGTHS[:1], first_noise)
        found = self._search(_LENGTHS, first_noise)
        if found is None and (secant := self._with_secant()) is not None:
            return secant._search(_LENGTHS, first_noise)
        return found

    def _with_secant(self) -> _Model | None:
        """Differences can show curvature that is not there, as beside the foot of a quartic. The
        step then falls far short, and the mapping's change over it tells by how much."""
        share = max_norm(self.step.move / sizes(self._x, self._solver.natural_units))
        move = self.point(max(1.0, _LEAST_SECANT / share)) - self._x
        try:
            change = self._problem.measure(self._x + move)[0] - self._value + self._pull * move
        except CostError:
            return None
        expected = self._jacobian @ move
        weights = self._solver.weights
        if not np.linalg.norm(weights * change) < np.linalg.norm(weights * expected) / 2:
            return None
        along = move / self._solver.units**2
        jacobian = self._jacobian + np.outer(change - expected, along / (along @ move))
        measured = self._value, self._noise
        return _Model(self._problem, self._x, measured, jacobian - np.diag(self._pull), self._pull)

    def _search(self, lengths: Sequence[float], first_noise: Array) -> _Progress | None:
        """A step is good if the next, by the same Jacobian, is shorter: a test with no units."""
        units = self._solver.units
        before = np.linalg.norm(self.step.move / units)
        for length in lengths:
            trial = self.point(length)
            if not max_norm(trial) < _FARTHEST:
                continue
            try:
                value, noise = self._problem.measure(trial)
                if self._overshoots(length, value, noise - _NOISIER * first_noise):
                    continue
            except CostError:  # the step left the cost's domain
                continue
            pulled = value + self._pull * (trial - self._x)
            ratio = np.linalg.norm(self._solver.step(trial, pulled, noise).move / units) / before
            # Armijo's rule: a tenth of the decrease that the linearisation promises.
            if ratio < 1 - length / 10:
                return _Progress(trial, (value, noise), length, float(ratio))
        return None

    def _overshoots(self, length: float, value: Array, added_noise: Array) -> bool:
        """Whether the step may lose more than it gains, where the mapping at its end is `value`.

        Far beyond a bend, the mapping may be smaller than before it. But the slope of a monotone
        mapping along the step only rises, so its values midway and at the end bound the loss.

        A game with no equilibrium leads on until noise hides the slope, where any x would pass for
        an answer. So a step must also stop short of that.
        """
        solver, move = self._solver, self.step.move
        if length * max_norm(move / solver.units) <= _SHORT * max_norm(self._x / solver.units):
            return False
        way = move * solver.weights / solver.units
        absolute = self._problem.region.abs_cost
        # From outside the region a step need not descend, and then only its bends count.
        rises = np.abs(self._x + move - absolute.centre) - np.abs(self._x - absolute.centre)
        rise = (absolute.weight * solver.weights / solver.units) @ rises
        descent = max(-self._value @ way - rise, way @ self._jacobian @ move)

        def slope(value: Array) -> float:
            change = value - self._value
            return float(change @ way - _SKEW * np.abs(change) @ np.abs(way) - descent)

        if _PLAIN * np.maximum(added_noise, 0) @ np.abs(way) > descent:
            return True
        at_end = slope(value)
        return at_end > 0 and at_end + slope(self._problem.measure(self.point(length / 2))[0]) > 0

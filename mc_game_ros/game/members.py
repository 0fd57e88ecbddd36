"""Members of a sum at work: their best decisions at a given price.

Where a cost has little or no curvature, that decision would leap as the price changes, and no price
might give the right sum. So a member is also pulled towards a *centre*, just enough to have the
curvature that is asked for. The centre then follows the decision, until the pull is gone. This is
the proximal point method.

An agent holds one member. A simulator or a monitor holds thousands, and works on all of one shape
at once. No member's answer depends on another's.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..errors import CostError
from ..numerics.arrays import EPSILON, Array, shorten
from ..numerics.qp.problem import Problem, Solver, as_matrices, diagonals, times
from ..numerics.qp.smooth_solver import SmoothSolver
from ..numerics.qp.solver import QpSolver
from .cost import Cost
from .kinks import kinked_entry
from .own_problem import by_shape, entry_sizes
from .response import Response

# A curvature of 1 is that at which a member's largest slope would move an entry over its range.
# With less than this one, a move counts for less, and slopes that differ by 1e-8 count as a tie.
TIE_CURVATURE = 1e-2
_REST = 0.1  # of the tolerance: a member that moves less is at rest
_SAME = 2.0  # a curvature within this factor of another does as well
_ROUNDING = 100 * EPSILON  # of a solve's terms: two solves of one problem may differ by this
# An entry's accuracy is relative to the largest of u. If all are near zero, it is relative to this
# share of its size, and at most to the second figure, as a vast range may only stand for none.
LEAST_SHARE, _MOST_LEAST = 0.01, 10.0
_CONCAVE = 0.01  # of a cost's slope: a fall by less, over an entry's size, may be numerical error
_SMOOTH_ONLY = "own_cost must be smooth: state an absolute value as own_problem's abs_cost"


class Contribution(NamedTuple):
    decision: Array  # u
    part: Array  # of the cluster's block
    price: Array  # that it answers


class ProximalWeight(NamedTuple):
    """The least `curvature` that a member is to have, where prices are of the size `level`."""

    curvature: float
    level: Array


def price_level(force: Array, response: Response) -> Array:
    """From the size of a cluster's gradient and its members' costs. The price itself may be 0."""
    span = response.span
    worth = max(float((force * span).max()), response.worth)
    return np.maximum(force, (LEAST_SHARE * worth or 1.0) / span)


class Members:
    """Of one cluster. Those whose own constraints cannot be met are left out.

    Each one's centre is its last answer that the cluster has used, or at first its `guess`.
    """

    def __init__(
        self,
        costs: Iterable[Cost],
        size: int,
        tolerance: float,
        guesses: Mapping[str, Contribution] | None = None,
    ) -> None:
        """`size` is that of the block."""
        self._size = size
        self._tolerance = tolerance
        feasible = [cost for cost in costs if not cost.is_excluded]
        groups = [
            [feasible[k] for k in each] for each in by_shape([c.own for c in feasible if c.own])
        ]
        if feasible and feasible[0].own_term is not None:  # each has a Newton's method of its own
            groups = [[cost] for cost in feasible]
        self._batches = [_Batch(group, guesses or {}) for group in groups]

    def contributions(self) -> dict[str, Contribution]:
        """Their centres."""
        return {name: each for batch in self._batches for name, each in batch.contributions()}

    def commit(self) -> None:
        """The cluster has used the last answers, which become the centres."""
        for batch in self._batches:
            batch.commit()

    def survey(self) -> Response:
        """One with only its `span` and `worth`, which take no solving."""
        total = Response(self._size)
        for batch in self._batches:
            batch.survey(total)
        return total

    def respond(self, price: Array, proximal_weight: ProximalWeight) -> Response:
        total = Response(self._size)
        for batch in self._batches:
            batch.respond(price, proximal_weight, total)
            is_restless = batch.unrest > _REST * self._tolerance
            total.restless += is_restless.sum()
            total.pulled += (is_restless & batch.pull.any(axis=1)).sum()
        return total

    @property
    def unrest(self) -> float:
        """The farthest that a last answer is from its centre, relative to its size."""
        return max((float(batch.unrest.max()) for batch in self._batches), default=0.0)


class _Batch:
    """Members whose problems have one shape. Arrays have a row for each."""

    def __init__(self, costs: Sequence[Cost], guesses: Mapping[str, Contribution]) -> None:
        self._names = [cost.agent.name for cost in costs]
        self._problems = problems = [cost.own for cost in costs if cost.own is not None]
        self._smooth = costs[0].own_term
        first = problems[0]
        self._q = np.array([each.q for each in problems])
        self._r = np.array([each.r for each in problems])
        self._offsets = np.array([each.offset for each in problems])
        self._ranges = np.array([each.ranges for each in problems])
        self._matrices = None if first.matrix is None else np.array([p.matrix for p in problems])
        self._abs_costs = [each.abs_cost for each in problems] if first.abs_cost else None
        self._abs = np.array([[a.weight, a.centre] for a in self._abs_costs or [first.abs_cost]])
        given = [guesses.get(name) for name in self._names]
        self._answers = np.array(
            [
                guess.decision if guess and len(guess.decision) == each.size else each.start
                for guess, each in zip(given, problems, strict=True)
            ]
        )
        self._answered = np.zeros(len(first.offset))
        self._solver: Solver | None = None
        self._hessians: Array | None = None  # of the quadratic parts, with the pull
        self.pull = np.zeros_like(self._r)
        self.unrest = np.zeros(len(problems))
        self.commit()

    def contributions(self) -> Iterable[tuple[str, Contribution]]:
        rows = zip(self._names, self._centres, self._parts(self._centres), strict=True)
        return ((name, Contribution(u, part, self._price)) for name, u, part in rows)

    def commit(self) -> None:
        self._centres, self._price = self._answers, self._answered
        self._prepared_for = b""  # the proximal weight; none once the centres have moved

    def survey(self, total: Response) -> None:
        sizes = entry_sizes(self._ranges, self._centres)
        own, slopes, _ = self._own_costs()
        total.worth += _worths(own, slopes, sizes).sum()
        total.lasting[2] += self._through(sizes).sum(axis=0)

    def respond(self, price: Array, proximal_weight: ProximalWeight, total: Response) -> None:
        """Answer, and add that to `total`."""
        charges = price if self._matrices is None else price @ self._matrices
        if (
            key := np.append(proximal_weight.level, proximal_weight.curvature).tobytes()
        ) != self._prepared_for:
            self._prepare(proximal_weight)
            self._prepared_for = key
        assert self._solver is not None
        centres = self._centres
        linear = self._r + charges - self.pull * centres
        solution = self._solver.solve(linear)
        found = solution.u
        for place in solution.failures:
            hint = "" if self._smooth is None else f". {_SMOOTH_ONLY}"
            raise CostError(self._names[place], f"no answer to its own problem was found{hint}")
        self._answers, self._answered = found, price
        self.unrest = ((np.abs(found - centres) - self._errors) / self._scales).max(axis=1)
        total.value += self._rise(linear)
        total.amount += self._parts(found).sum(axis=0)
        total.worth += self._worth
        total.lasting += self._lasting
        total.slope += solution.slope(self._matrices)

    def _parts(self, decisions: Array) -> Array:
        if self._matrices is None:
            return self._offsets + decisions
        return self._offsets + (self._matrices @ decisions[..., None])[..., 0]

    def _rise(self, linear: Array) -> float:
        """Of the costs and the charges, from the centres to the answers. It is not positive."""
        assert self._hessians is not None
        found, centres = self._answers, self._centres
        rises = (found - centres) * (linear + times(self._hessians, found + centres) / 2)
        if self._abs_costs:
            weights, kinks = self._abs[:, 0], self._abs[:, 1]
            rises += weights * (np.abs(found - kinks) - np.abs(centres - kinks))
        if self._smooth is not None:
            return (
                float(rises.sum()) + self._smooth.value(found[0]) - self._smooth.value(centres[0])
            )
        return float(rises.sum())

    def _prepare(self, proximal_weight: ProximalWeight) -> None:
        """For new centres."""
        centres = self._centres
        sizes = entry_sizes(self._ranges, centres)
        own, slopes, noise = self._own_costs()
        curvature, level = proximal_weight
        forces = slopes + (level if self._matrices is None else level @ np.abs(self._matrices))
        costs = _worths(own, forces, sizes)[:, None]
        self._worth = float(_worths(own, slopes, sizes).sum())
        units = np.where(costs > 0, costs, 1.0) / sizes**2  # of curvature
        least = own if own.ndim == 2 else units * _least_eigenvalues(own, units)
        wanted, present = np.maximum(curvature * units, least), least + self.pull
        is_unfit = ((wanted > _SAME * present) | (present > _SAME * wanted)).any(axis=1)
        if is_unfit.any() or self._hessians is None:
            self._take(np.where(is_unfit[:, None], wanted - least, self.pull), sizes)
        compliance = 1 / (diagonals(own) + self.pull)
        terms = sizes + np.abs(centres) + (slopes + noise / EPSILON) * compliance
        self._errors = _ROUNDING * (terms + forces * compliance)
        largest = np.abs(centres).max(axis=1, keepdims=True)
        scales = np.minimum(
            sizes, np.maximum(largest, np.minimum(LEAST_SHARE * sizes, _MOST_LEAST))
        )
        self._scales = scales * np.maximum(TIE_CURVATURE * units / (least + self.pull), 1)
        lasting = self._through(compliance, 2), self._through(sizes), self._through(terms)
        self._lasting = np.sum([self._parts(centres), *lasting], axis=1)

    def _through(self, sizes: Array, power: int = 1) -> Array:
        """From sizes in the entries of u to sizes in those of the block."""
        return sizes if self._matrices is None else times(np.abs(self._matrices) ** power, sizes)

    def _own_costs(self) -> tuple[Array, Array, Array | float]:
        """At the centres: their Hessians, the size of their slopes, and the error of those."""
        slopes = np.abs(self._r) + self._abs[:, 0]
        if self._smooth is None:
            return self._q, slopes, 0.0
        centre = self._centres[0]
        if not isinstance(self._solver, SmoothSolver):
            self._solver = SmoothSolver(self._smooth, centre)
        slope, noise = self._smooth.measure(centre)
        if (entry := kinked_entry(self._smooth, centre)) is not None:
            raise CostError(self._names[0], f"own_cost has a kink in u[{entry}]. {_SMOOTH_ONLY}")
        slopes, hessian = slopes + np.abs(slope), self._solver.hessian
        sizes = entry_sizes(self._ranges, self._centres)
        if (self._solver.concavity * sizes > _CONCAVE * (slopes + np.diag(hessian) * sizes)).any():
            raise CostError(self._names[0], f"own_cost is not convex at u = {shorten(centre)}")
        return as_matrices(self._q) + hessian, slopes, noise

    def _take(self, pull: Array, sizes: Array) -> None:
        self.pull = pull
        self._hessians = self._q + (pull if self._q.ndim == 2 else as_matrices(pull))
        polytopes = [each.polytope for each in self._problems]
        problem = Problem(self._hessians, polytopes, sizes, self._abs_costs)
        if isinstance(self._solver, SmoothSolver):
            self._solver.set_problem(problem)
        else:
            self._solver = QpSolver(problem)


def _worths(hessians: Array, slopes: Array, sizes: Array) -> Array:
    """About the most that one entry can change each cost."""
    return (slopes * sizes + diagonals(hessians) * sizes**2).max(axis=1)


def _least_eigenvalues(hessians: Array, units: Array) -> Array:
    scales = units**-0.5
    values = np.linalg.eigvalsh(hessians * scales[..., None] * scales[:, None])
    return np.maximum(values[:, :1], 0)

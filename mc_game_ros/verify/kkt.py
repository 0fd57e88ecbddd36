"""The KKT conditions of a game with sums, at the decisions and multipliers that the agents state.

Nothing is solved: wrong multipliers can only make right decisions fail. Each error is relative. An
entry must be near its bound or feel no force, and a row be nearly tight or have no multiplier. A
force is compared with what it would take to move that entry, and with a share of its own marginal
cost. So a penalty on one entry hides nothing in another.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..game.contribution import Contribution
from ..numerics.abs_cost import AbsCost
from ..numerics.arrays import EPSILON, TINY, Array
from ..numerics.convex import ConvexConstraints
from ..numerics.derivatives.scales import NOISE_MARGIN
from ..numerics.interior.batch import Batch, least_quotients
from ..numerics.interior.program import Matrix
from ..numerics.polytope import Polytope

TIE = 0.01  # of a marginal cost: at a tolerance of 1e-6, slopes within 1e-8 of it count as equal
ROW_MARGIN = 10.0  # a row's slack counts so much more, as one small entry may take up all of it
_ROUNDING = 10 * EPSILON  # of the terms of a force
_FELT = 100.0  # times the rounding of a force: less curvature than that is a tie
_NO_COST = 1e-5  # of the typical entry's cost: what stands for it in an entry that has none


class RowState(NamedTuple):
    """Some constraints at a point."""

    values: Array
    slopes: Matrix
    ends: Array  # the size of what the values sum, beside the slopes' terms
    is_equality: Array
    z: Array
    noise: Array | float = 0.0  # of the values
    force_noise: Array | float = 0.0

    @classmethod
    def of(
        cls, linear: tuple[Polytope, Matrix], convex: ConvexConstraints, x: Array, z: Array
    ) -> RowState:
        """`linear` has the polytope's rows as a sparse matrix too."""
        polytope, rows = linear
        ends = np.concatenate([polytope.b_ub, polytope.b_eq])
        counts = len(polytope.b_ub), len(polytope.b_eq), convex.count
        is_equality = np.repeat([False, True, False], counts)
        z = z if len(z) == len(is_equality) else np.zeros(len(is_equality))
        if not convex:
            return cls(rows @ x - ends, rows, np.abs(ends), is_equality, z)
        (slopes, errors, noise), values = convex.tangents(x), convex.values(x)
        return cls(
            np.append(rows @ x - ends, values),
            sparse.csr_array(sparse.vstack([rows, sparse.csr_array(slopes)])),
            np.append(np.abs(ends), convex.terms(x, values)),
            is_equality, z, np.append(0 * ends, noise), np.abs(z[len(ends) :]) @ errors,
        )  # fmt: skip

    def error(self, scales: Array, forces: Array, tolerance: float) -> float:
        """Of entries of these `scales`, in which these `forces` matter."""
        magnitudes = abs(self.slopes)
        sizes = (
            magnitudes @ scales + self.ends
        ) / ROW_MARGIN + NOISE_MARGIN * self.noise / tolerance
        values, z = self.values / (sizes + TINY), self.z / least_quotients(magnitudes, forces)
        errors = np.where(self.is_equality, values, np.minimum(-values, z))
        return float(np.abs(errors[np.isfinite(forces) @ magnitudes.T > 0]).max(initial=0))

    @property
    def gap(self) -> float:
        return float(np.abs(self.z) @ np.abs(self.values))


class EntryState(NamedTuple):
    """Some decisions, and the forces on them from all but their bounds and absolute values."""

    at: Array
    lower: Array
    upper: Array
    abs_cost: AbsCost
    scales: Array
    force: Array
    cost: Array  # the force that matters at a tolerance of 1, by the entry's costs
    terms: Array
    noise: Array

    def forces(self, floor: float, tolerance: float) -> Array:
        """That matter. Infinite for an entry that cannot move."""
        doubt = _ROUNDING * self.terms + 2 * NOISE_MARGIN * self.noise
        found = self.cost + floor / self.scales + doubt / tolerance
        return np.where(self.lower < self.upper, found, np.inf)

    def errors(self, forces: Array) -> Array:
        steps = self.scales / forces
        moved = self.abs_cost.shrink(self.at - steps * self.force, steps)
        return np.abs(self.at - np.clip(moved, self.lower, self.upper)) / self.scales

    def rounding(self, curvature: Array) -> float:
        """How far it may have moved an entry, by its scale. Under a penalty, prices are coarse."""
        stiffness, doubt = curvature * self.scales, EPSILON * self.terms
        is_felt = (self.lower < self.at) & (self.at < self.upper) & (stiffness > _FELT * doubt)
        return float((doubt / (self.cost + TINY))[is_felt].max(initial=0))

    def gap(self, forces: Array) -> float:
        """About what the forces could gain, within each entry's bounds and scale."""
        pull = self.force + self.abs_cost.weight * np.sign(self.at - self.abs_cost.centre)
        return float(np.minimum(self.errors(forces), 1) * self.scales @ np.abs(pull))


def least_cost(states: Sequence[EntryState]) -> float:
    """The geometric mean, which penalties and tie-breakers move little."""
    costs = np.concatenate([s.cost * s.scales * (s.lower < s.upper) for s in states]) / TIE
    return _NO_COST * (float(np.exp(np.log(costs[costs > 0]).mean())) if costs.any() else 1.0)


def member_states(
    batch: Batch, given: Sequence[Contribution], block: EntryState, smooth: Array
) -> tuple[EntryState, RowState]:
    """Of a sum's members. `block` is the state of their sum, whose force is their price.

    `smooth` has each entry's gradient, noise and curvature under `own_cost`.
    """
    u, z = batch.join([c.decision for c in given]), batch.join([c.multipliers for c in given])
    q, a, m = batch.magnitudes
    implied = least_quotients(
        batch.transposed_magnitudes[1], np.full(batch.dim, block.scales.max())
    )
    guess = np.where(np.isinf(implied), 1.0, implied)
    scales = batch.scales(u, np.where(np.isnan(batch.sizes), guess, batch.sizes))
    force = batch.q @ u + batch.r + smooth[0] + batch.columns @ block.force + z @ batch.rows
    own = q @ np.abs(u) + np.abs(batch.r) + batch.weight + np.abs(smooth[0])
    cost = (batch.diagonal + smooth[2]) * scales + TIE * own + block.cost @ m
    terms, noise = own + block.terms @ m + np.abs(z) @ a, smooth[1] + block.noise @ m
    abs_cost = AbsCost(batch.weight, batch.centre)
    entries = EntryState(u, batch.lower, batch.upper, abs_cost, scales, force, cost, terms, noise)
    values = batch.rows @ u - batch.ends
    return entries, RowState(values, batch.rows, np.abs(batch.ends), batch.is_equality, z)

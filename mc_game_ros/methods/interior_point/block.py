"""A root's own part in an iteration: its block of x, its price, and its cluster's limits.

It eliminates them from Newton's system, and so tells others only how the block would react. In an
ordinary cluster the root is also the only member: one with the block's bounds and absolute values.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...game.error_bound import ErrorBound
from ...game.space import Cluster
from ...numerics.arrays import EPSILON, TINY, Array, max_norm
from ...numerics.interior.batch import Batch
from ...numerics.interior.coupling import Coupling
from ...numerics.interior.figures import CostScale, Figures, Model, Price
from ...numerics.interior.iterate import NOISE_MARGIN, ROUNDING, ROW_MARGIN, TIE, Iterate
from ...numerics.interior.program import Program
from ...numerics.interior.slacks import StepBound
from ...numerics.interior.slope import Entries
from ...numerics.polytope import Polytope
from ...numerics.triangle import to_triangle
from .messages import Gradient
from .rows import Limits, Rows, Tangents

_SUM_ROUNDING = 32 * EPSILON  # of the members' parts, which are summed in another order each time


class Forces(NamedTuple):
    """On a block, from the cluster's costs and the shared limits."""

    value: Array
    level: Array  # the size of the costs' part
    terms: Array  # and of the limits'
    noise: Array
    hessian: Array | None  # their Jacobian in the block; None if it is zero, as is the next
    others: Array | None  # and in all of x, with zeros for the block

    @classmethod
    def of(
        cls, gradient: Gradient | None, shared: Tangents, z: Array, x: Array, block: slice
    ) -> Forces:
        size = block.stop - block.start
        value, level, noise = np.zeros((3, size))
        jacobian = hessian = others = None
        if gradient is not None:
            value, noise = gradient.value, gradient.noise
            jacobian = gradient.jacobian.vector(size * len(x)).reshape(size, -1)
            level = np.abs(value) + np.abs(jacobian) @ np.abs(x)
        if shared.hessian is not None:
            jacobian = shared.hessian[block] + (0 if jacobian is None else jacobian)
        if jacobian is not None:
            own, others = jacobian[:, block], jacobian.copy()
            others[:, block] = 0
            hessian, others = (m if m.any() else None for m in ((own + own.T) / 2, others))
        value, terms = value + shared.force(z)[block], shared.terms(z)[block]
        return cls(value, level, terms, noise + shared.force_noise[block], hessian, others)

    @property
    def curvature(self) -> Array:
        return 0 * self.value if self.hessian is None else np.abs(self.hessian.diagonal())


def times(matrix: Array | None, vector: Array) -> Array | float:
    return 0.0 if matrix is None else matrix @ vector


def own_rows(cluster: Cluster, is_elastic: bool) -> Rows:
    polytope, convex = cluster.constraints, cluster.region.convex
    if cluster.is_sum:
        return Rows(polytope, convex, cluster.is_now, None if is_elastic else cluster.abs_cost)
    free = Polytope.free(cluster.size)
    return Rows(replace(polytope, lower=free.lower, upper=free.upper), convex, cluster.is_now)


def only_member(cluster: Cluster, tolerance: float, is_elastic: bool) -> Iterate:
    """Of an ordinary cluster."""
    box, zeros = cluster.constraints, np.zeros(cluster.size)
    rows = np.zeros((0, cluster.size)), np.zeros(0)
    program = Program(zeros, zeros, box.lower, box.upper, *rows, 0, cluster.abs_cost, 1.0, zeros)
    return Iterate(Batch([program], cluster.size), tolerance, has_costs=not is_elastic)


class Block:
    def __init__(
        self, cluster: Cluster, rows: Rows, limits: Limits, forces: Forces, x: Array, price: Price
    ) -> None:
        """`price` has only its first two values."""
        self._block = cluster.block
        self._rows, self._limits = rows, limits
        self.slacks = limits.slacks
        self._take(forces, x)
        self.price = self._described(price, forces.value + self._at.force(self.slacks.z))
        self._from, self._change = self.price.value, np.zeros(cluster.size)
        self._residual = self._residual_from = np.zeros(cluster.size)
        self._slopes_from = self._forces.others, self._hessian

    def move(self, length: float, mu: float, floor: float, damping: float) -> Price:
        self.slacks.move(length)
        self.price = self._described(
            self.price._replace(mu=mu, floor=floor, damping=damping),
            self._from + length * self._change,
        )
        return self.price

    def linearise(
        self, model: Model, forces: Forces, x: Array, scales: Array, tolerance: float
    ) -> tuple[Figures, Array]:
        """`scales` are the block's. Also gives the least force that matters in each entry.

        Raises CostError if a constraint function fails.
        """
        own, slacks, price = x[self._block], self.slacks, self.price
        self._take(forces, x)
        at = self._at
        self._residual = residual = forces.value + at.force(slacks.z) - price.value
        described = self._described(price, price.value)
        terms = described.level + described.terms + np.abs(price.value)
        self._doubt = ROUNDING * terms + NOISE_MARGIN * described.noise
        finest = np.minimum(model.finest, TIE * terms + price.floor / scales)
        self._row_scales = at.magnitudes @ scales + at.ends + TINY
        unmatched, extent = model.amount - own, model.extent + np.abs(own) + TINY
        unmatched *= np.abs(unmatched) > _SUM_ROUNDING * extent
        error = max(
            self._limits.linearise(at, self._row_scales, finest, tolerance),
            max_norm(residual / (finest + self._doubt / tolerance)),
            ROW_MARGIN * max_norm(unmatched / np.maximum(extent, scales)),
        )
        self._slope = model.slope.matrix(len(own))
        self._free = unmatched + model.response
        self._coupling = Coupling(self._slope, self._hessian, at.rows, slacks.compliance, scales)
        pressure = np.abs(slacks.z) @ np.abs(slacks.miss) + np.abs(price.value) @ np.abs(unmatched)
        cost_scale = CostScale.of((forces.level + forces.curvature * scales) * scales)
        figures = Figures(
            slacks.gap, slacks.count, error, pressure=float(pressure), cost_scale=cost_scale
        )
        figures = figures._replace(unbalanced=price.work_of(residual, self._doubt, scales))
        return model.figures.plus(figures), finest

    def nonlinearity(self, length: float, step: Array) -> Figures:
        """Of the `step` in x that has led here, which was this share of its direction."""
        own, (others, hessian) = step[self._block], self._slopes_from
        missed = np.abs(self._residual - (1 - length) * self._residual_from) - self._doubt
        forces = np.abs(times(others, step) + times(hessian, own))
        return Figures(
            missed=float(missed.clip(0) @ np.abs(own)), energy=float((forces * np.abs(own)).sum())
        )

    def reaction(self) -> Array:
        """How the block would move if nothing outside it did."""
        return self._solve(np.zeros(len(self._free)), 0.0, 0.0)[0]

    def slope(self) -> tuple[Entries | None, Entries | None]:
        """Its triangle, or else all of it: see `Coupling.slope`."""
        slope = self._coupling.slope()
        if self._hessian is None:
            return Entries.of(to_triangle(slope)), None
        return None, Entries.of(slope.ravel())

    def respond(self, supply: Array, centring: float, second: float) -> Array:
        """What these shares add to the `reaction`, if the members then add `supply`."""
        return self._coupling.solve(
            supply, self.slacks.shift(self.slacks.products(centring, second))
        )[0]

    def direct(
        self, push: Array, supply: Array | float = 0.0, centring: float = 0.0, second: float = 0.0
    ) -> tuple[Array, Array, StepBound]:
        """Under a further force from outside: the change of the block, and that of the price."""
        products = self.slacks.products(centring, second)
        dx, dz = self._solve(push, supply, self.slacks.shift(products))
        self._from, self._residual_from = self.price.value, self._residual
        self._slopes_from = self._forces.others, self._hessian
        self._change = self._residual + push + times(self._hessian, dx) + self._at.force(dz)
        return dx, self._change, self.slacks.direct(dz, products)

    def excess(self, place: int) -> Array:
        return self._rows.excess(place, self._at.values, self._row_scales)

    def multipliers(self) -> Array:
        return self.slacks.z[: self._rows.stated]

    def error_bound(self, scales: Array) -> ErrorBound:
        """How far noise may have moved the block. Where it has no curvature, noise is a tie."""
        curvature = self._forces.curvature
        errors = NOISE_MARGIN * self._forces.noise / np.where(curvature > 0, curvature, np.inf)
        return ErrorBound.of(errors, scales)

    def _solve(
        self, push: Array, supply: Array | float, shift: Array | float
    ) -> tuple[Array, Array]:
        free = self._free + supply - self._slope @ (self._residual + push)
        return self._coupling.solve(free, self.slacks.target + shift)

    def _take(self, forces: Forces, x: Array) -> None:
        self._forces, self._at = forces, self._rows.at(x[self._block], self.slacks.z)
        parts = [each for each in (forces.hessian, self._at.hessian) if each is not None]
        self._hessian = sum(parts[1:], parts[0]) if parts else None

    def _described(self, price: Price, value: Array) -> Price:
        forces, at = self._forces, self._at
        terms = forces.terms + at.terms(self.slacks.z)
        noise = forces.noise + at.force_noise
        return price._replace(value=value, level=forces.level, terms=terms, noise=noise)

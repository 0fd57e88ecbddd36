"""Members' decisions, slacks and multipliers, and their part in each iteration.

They give out only what adds up over members, so one `Iterate` can stand for any number of them.
An iteration is `move`, `predict` and `correct`. A move can be made again with a shorter length.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import EPSILON, TINY, Array, is_sparse, max_norm
from .batch import VAST, Batch, least_quotients
from .figures import CostScale, Figures, Model, Price, Tactics
from .slacks import DEAD, Slacks, StepBound
from .systems import Systems

# A further cost of one member: from u to its gradient, that gradient's noise, and its Hessian.
Smooth = Callable[[Array], tuple[Array, Array, Array]]

TIE = 0.01  # at a tolerance of 1e-6, slopes that differ by 1e-8 of their size count as equal
ROUNDING = 10 * EPSILON  # of the terms of a force: ten times what a step leaves of it at best
ROW_MARGIN = 100.0  # a row's slack counts so much more, as one small entry may take up all of it
NOISE_MARGIN = 4.0  # on a gradient's noise, as the step that led here had as much
_OF_TERMS = 1e-14  # of all an entry's forces, which a penalty may make vast: its least curvature
_ON_BOUND = 1e-3  # of the tolerance: moving entries so far breaks no row by a share of that
_GUESS_ERROR = 1e-3  # a guessed size may be far too large, so an accuracy rests on this share of it
_INSET = 0.05  # of its size: how far a guess is kept from the bounds
NEAR_ROW = 0.01  # of a row's size: a start that meets it by less begins with more slack


class _Point(NamedTuple):
    """Where the last direction was found."""

    u: Array
    smooth: Array  # the further costs' gradients
    hessians: Sequence[Array]


class Iterate:
    """With `has_costs` false, any u in the constraints is as good as another."""

    def __init__(
        self,
        batch: Batch,
        tolerance: float,
        smooth: Sequence[Smooth] = (),
        has_costs: bool = True,
        has_soft_rows: bool = False,
        inset: float = 0.5,
    ) -> None:
        """`smooth` has a function for every program in the batch's order, or none.

        With `has_soft_rows`, the rows may be broken, at a cost of 1 for each one's size. Each entry
        starts as near to 0 as it can, while that `inset` of its size from its bounds.
        """
        self.batch = batch
        self._tolerance, self._inset = tolerance, inset
        self._smooth = smooth if has_costs else ()
        self._has_costs = has_costs
        self._has_soft_rows = has_soft_rows
        self._slacks: tuple[Slacks, Slacks] | None = None  # of the box, and of the rows
        self.place(np.zeros(batch.dim), Tactics())

    @property
    def amount(self) -> Array:
        return self.batch.matrix @ self.u + self.batch.offset

    @property
    def multipliers(self) -> Array:
        """Of the rows."""
        assert self._slacks is not None
        return self._slacks[1].z

    def decisions(self) -> Array:
        """u, with the entries that all but touch a bound put on it."""
        batch, u = self.batch, self.u
        margin = _ON_BOUND * min(self._tolerance, 1e-6) * batch.scales(u, self._sizes)
        u = np.where(u - batch.lower <= margin, batch.lower, u)
        return np.where(batch.upper - u <= margin, batch.upper, u)

    def extent(self) -> tuple[Array, Array]:
        """For each entry of the sum: how far it is known to move, and how many entries move it."""
        batch = self.batch
        magnitudes = batch.magnitudes[2]
        return magnitudes @ np.nan_to_num(batch.sizes), magnitudes.sign() @ batch.is_free.astype(
            float
        )

    def place(self, sum_sizes: Array, tactics: Tactics, guess: Array | None = None) -> None:
        """Choose a start. An entry of unknown size takes one from the sum, where that has any."""
        batch, self._ridge = self.batch, tactics.ridge
        sizes, lower, upper = batch.sizes, batch.lower, batch.upper
        if (is_unknown := np.isnan(sizes)).any():
            told = np.where(sum_sizes > 0, sum_sizes, np.inf)
            with np.errstate(all="ignore"):
                by_cost = np.abs(batch.r) / batch.diagonal
            for guessed in least_quotients(batch.transposed_magnitudes[1], told), by_cost:
                is_told = np.isnan(sizes) & (guessed > 0) & (guessed < VAST**2)
                sizes = np.where(is_told, guessed, sizes)
            largest = batch.spread(np.fmax.reduceat(sizes, batch.starts[:-1]))
            sizes = np.where(np.isnan(sizes), np.where(largest > 0, largest, 1.0), sizes)
            sizes = np.where(
                is_unknown, np.minimum(sizes * tactics.start_scale, upper - lower), sizes
            )
        self._sizes, self._least_sizes = (
            sizes,
            np.where(is_unknown, _GUESS_ERROR * sizes.clip(0, 1e3), sizes),
        )
        inset = sizes * (self._inset if guess is None else min(self._inset, _INSET))
        u = np.minimum(np.maximum(0.0 if guess is None else guess, lower + inset), upper - inset)
        self.u = np.where(batch.is_free, u, lower)
        self._from, self._du = _Point(self.u, np.zeros(0), ()), np.zeros_like(self.u)

    def cost_scale(self) -> CostScale:
        """What each entry can change its own cost by."""
        batch, sizes = self.batch, self._sizes
        if not self._has_costs:
            return CostScale()
        smooth, _, hessians = self._evaluate()
        curvature = batch.diagonal + _diagonals(hessians)
        slopes = np.abs(batch.r) + batch.weight + np.abs(smooth)
        return CostScale.of((slopes + curvature * (sizes + np.abs(self.u))) * sizes)

    def move(self, length: float, price: Price) -> Model:
        """Raises what a further cost raises."""
        batch = self.batch
        self.u = u = self._from.u + length * self._du
        smooth, noise, hessians = self._evaluate()
        box, rows = self._slacks = self._slacks or self._first_slacks(price.mu)
        box.move(length)
        rows.move(length)
        (q, a, m), (a_t, m_t) = batch.magnitudes, batch.transposed_magnitudes
        scales = batch.scales(u, self._least_sizes)
        box_scales = scales[self._entries]
        box_terms = np.abs(u)[self._entries] + np.abs(self._box_ends)
        box.linearise(self._box @ u - self._box_ends, box_terms)
        row_scales = a @ scales + np.abs(batch.ends) + TINY
        rows.linearise((batch.rows @ u - batch.ends) * self._is_live, row_scales)

        force = batch.columns @ price.value + self._transposed @ rows.z + self._box_columns @ box.z
        direct = level = m_t @ price.level
        curvature = np.zeros(len(u))
        if self._has_costs:
            force += batch.q @ u + batch.r + smooth
            direct = level + q @ np.abs(u) + np.abs(batch.r) + batch.weight + np.abs(smooth)
            curvature = batch.diagonal + _diagonals(hessians)
        force *= batch.is_free
        terms = direct + m_t @ price.terms + a_t @ np.abs(rows.z) + price.floor / scales
        noise = NOISE_MARGIN * (noise + m_t @ price.noise)
        doubt = ROUNDING * terms + noise
        force_scales = curvature * scales + TIE * direct + price.floor / scales
        force_scales[~batch.is_free] = np.inf
        error = max(
            max_norm(force / (force_scales + doubt / self._tolerance)),
            box.error(box_scales, force_scales[self._entries]),
            max_norm(box.miss / box_scales),
            rows.error(row_scales / ROW_MARGIN, least_quotients(a, force_scales)),
            ROW_MARGIN * max_norm(rows.miss / row_scales),
        )

        ridge = self._ridge * (price.mu / scales + level) + _OF_TERMS * terms + noise
        ridge = (ridge + price.damping * direct) / scales
        extra = ridge + np.bincount(self._entries, 1 / box.compliance, len(u))
        self._systems = self._factorise(extra, rows.compliance + DEAD * ~self._is_live, hessians)
        self._load = self._box_columns @ (box.target / box.compliance) - force
        self._here = _Point(u, smooth, hessians)
        response = batch.matrix @ self._systems.solve(self._load, rows.target)[0]
        cost_scale = CostScale.of((direct + curvature * scales) * scales * batch.is_free)
        count, missed = len(box.s) + len(rows.s), self._nonlinearity(noise)
        left = price.work_of(force, doubt, scales)
        figures = Figures(
            box.gap + rows.gap, count, error, *missed, unbalanced=left, cost_scale=cost_scale
        )
        extent = m @ scales + np.abs(batch.offset)
        finest = np.minimum(least_quotients(m, force_scales), 1 / TINY)
        return Model(figures, self.amount, response, self._systems.slope(), extent, finest)

    def predict(self, change: Array) -> tuple[StepBound, Array, Array]:
        """With this change of price, aim at a gap of zero.

        Also gives how the sum would follow a unit of `centring`, and of `second`.
        """
        bound = self._direct(change, 0.0, 0.0)
        aims = (self._aim(*shares)[2:] for shares in ((1.0, 0.0), (0.0, 1.0)))
        centring, second = (self.batch.matrix @ self._systems.solve(*aim)[0] for aim in aims)
        return bound, centring, second

    def correct(self, change: Array, centring: float, second: float) -> StepBound:
        return self._direct(change, centring, second)

    def _aim(self, centring: float, second: float) -> tuple[list[Array], Array, Array, Array]:
        """The products to aim at; and what they add to the box's target, the load and the rows'."""
        assert self._slacks is not None
        box, rows = self._slacks
        products = [each.products(centring, second) for each in self._slacks]
        shift = box.shift(products[0])
        load = self._box_columns @ (shift / box.compliance)
        return products, shift, load, rows.shift(products[1])

    def _direct(self, change: Array, centring: float, second: float) -> StepBound:
        assert self._slacks is not None
        box, rows = self._slacks
        products, shift, load, row_shift = self._aim(centring, second)
        load += self._load - self.batch.columns @ change
        self._du, dz = self._systems.solve(load, rows.target + row_shift)
        self._from = self._here
        of_box = (self._box @ self._du - box.target - shift) / box.compliance
        return box.direct(of_box, products[0]).plus(rows.direct(dz, products[1]))

    def _first_slacks(self, mu: float) -> tuple[Slacks, Slacks]:
        """The *box* has a row for each bound, and for each absolute value."""
        batch, u = self.batch, self.u
        is_kinked = (batch.weight > 0) & self._has_costs
        lows, highs, kinks = (
            np.flatnonzero(batch.is_free & marks)
            for marks in (batch.lower > -(VAST**2), batch.upper < VAST**2, is_kinked)
        )
        self._entries = entries = np.concatenate([lows, highs, kinks])
        signs = np.where(np.arange(len(entries)) < len(lows), -1.0, 1.0)
        self._box = sparse.csr_array(
            (signs, entries, np.arange(len(entries) + 1)), shape=(len(entries), len(u))
        )
        self._box_columns, self._transposed = self._box.T.tocsr(), batch.rows.T.tocsr()
        self._box_ends = np.concatenate(
            [-batch.lower[lows], batch.upper[highs], batch.centre[kinks]]
        )
        bounds, weights = len(lows) + len(highs), batch.weight[kinks]
        ends = np.append(np.zeros(bounds), -weights), np.append(np.full(bounds, np.inf), weights)
        box = Slacks(*ends, self._box @ u - self._box_ends, np.zeros(len(entries)), mu)

        sizes = batch.magnitudes[1] @ (self._sizes * batch.is_free)
        self._is_live = (sizes > 0) & (np.abs(batch.ends) < VAST**2)  # the rest are met, or never
        most = np.where(self._is_live & self._has_soft_rows, 1 / (sizes + TINY), np.inf)
        low = np.where(batch.is_equality | ~self._is_live, -most, 0.0)
        return box, Slacks(low, most, batch.rows @ u - batch.ends, NEAR_ROW * sizes + TINY, mu)

    def _evaluate(self) -> tuple[Array, Array, Sequence[Array]]:
        if not self._smooth:
            return np.zeros(1), np.zeros(1), ()
        owns = np.split(self.u, self.batch.starts[1:-1])
        found = (term(own) for term, own in zip(self._smooth, owns, strict=True))
        gradients, noises, hessians = zip(*found, strict=True)
        return np.concatenate(gradients), np.concatenate(noises), hessians

    def _factorise(self, extra: Array, compliance: Array, hessians: Sequence[Array]) -> Systems:
        batch, wholes, further = self.batch, [], iter(hessians)
        for entries, _, a, q in batch.groups:
            if q is None and self._has_costs:
                extra[entries] += batch.diagonal[entries]
            q = q if self._has_costs else None
            if hessians:
                own = [next(further) for _ in range(1 if is_sparse(a) else len(a))]
                more = sparse.csr_array(own[0]) if is_sparse(a) else np.array(own)
                q = more if q is None else q + more
            wholes.append(q)
        return Systems(batch, extra, compliance, wholes)

    def _nonlinearity(self, noise: Array) -> tuple[float, float]:
        """The work of what the last step's model missed, and that of the model's own curvature."""
        (start, before, hessians), u = self._from, self.u
        if not hessians:
            return 0.0, 0.0
        step = u - start
        steps = np.split(step, self.batch.starts[1:-1])
        change = np.concatenate([each @ own for each, own in zip(hessians, steps, strict=True)])
        missed = (np.abs(self._here.smooth - before - change) - noise).clip(0)
        return float(missed @ np.abs(step)), math.fabs(step @ (change + self.batch.q @ step))


def _diagonals(hessians: Sequence[Array]) -> Array | float:
    return np.concatenate([each.diagonal() for each in hessians]) if hessians else 0.0

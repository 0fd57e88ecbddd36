"""The limits of a block, or the shared ones, as rows with slacks."""

from __future__ import annotations

import copy
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...game.shortfall import Kind
from ...numerics.abs_cost import AbsCost
from ...numerics.arrays import EPSILON, TINY, Array, max_norm
from ...numerics.convex import ConvexConstraints
from ...numerics.interior.batch import VAST, diagonal, least_quotients
from ...numerics.interior.iterate import NEAR_ROW, NOISE_MARGIN, ROW_MARGIN
from ...numerics.interior.program import Matrix
from ...numerics.interior.slacks import DEAD, Slacks
from ...numerics.polytope import Polytope

_MET = 1e-8  # of a row's size: ten times what an elastic solve leaves of an excess that is none

# Of an excess in the present, against one that is yet to come. No store loses so much on the way.
_URGENCY = 1e3
# Of a row's size, beyond its least excess: so that there is room for that one's error.
_LEEWAY = 1e-7


class Tangents(NamedTuple):
    """Of all rows at one point."""

    values: Array
    rows: Matrix
    magnitudes: Matrix
    columns: tuple[Matrix, Matrix]  # the transposes of those two
    ends: Array  # the size of what the values sum, beside the rows' own terms
    noise: Array  # of the values
    force_noise: Array  # of rows' z
    hessian: Array | None  # of z . values

    def force(self, z: Array) -> Array:
        return self.columns[0] @ z

    def terms(self, z: Array) -> Array:
        """The size of those of the `force`."""
        return self.columns[1] @ np.abs(z)


class Rows:
    """In order: linear inequalities, equalities, functions; then any bounds and absolute values."""

    def __init__(
        self,
        polytope: Polytope,
        convex: ConvexConstraints,
        is_now: Array,
        abs_cost: AbsCost | None = None,
    ) -> None:
        lower, upper, size = polytope.lower, polytope.upper, polytope.size
        abs_cost = abs_cost or AbsCost.none(size)
        is_fixed, eye = lower == upper, diagonal(np.ones(size))
        highs = np.flatnonzero(upper < VAST**2)
        lows = np.flatnonzero((lower > -(VAST**2)) & ~is_fixed)
        self._convex = convex
        self._first = sparse.csr_array(np.vstack([polytope.a_ub, polytope.a_eq]))
        self._last = [eye[highs], -eye[lows], eye[abs_cost.entries]]
        centres, weights = abs_cost.centre[abs_cost.entries], abs_cost.weight[abs_cost.entries]
        ends = polytope.b_ub, polytope.b_eq, np.zeros(convex.count), upper[highs], -lower[lows]
        self._ends = np.concatenate([*ends, centres])
        self._functions = slice(polytope.rows, polytope.rows + convex.count)
        self._linear = self._stacked(sparse.csr_array((convex.count, size)))
        counts = list(map(len, ends))
        self._kinds = np.repeat(list(Kind), counts)
        self._indices = np.concatenate([*map(np.arange, counts[:3]), highs, lows])
        self._is_equality = self._kinds == Kind.B_EQ
        self._is_equality[self._kinds == Kind.UPPER] = is_fixed[highs]
        self._weights = weights
        self._is_now = is_now
        self.count = len(self._ends)
        self.stated = self._functions.stop  # the rows whose multipliers a monitor is told
        self._known: tuple[Array, Tangents] | None = None

    def loosened(self, place: int, table: Array) -> Rows:
        """By what a table, as from `excess`, has for that place."""
        rows = copy.copy(self)
        rows._ends, rows._known = self._ends.copy(), None
        for _, kind, index, value in (each for each in table.reshape(-1, 4) if each[0] == place):
            (row,) = np.flatnonzero((self._kinds == kind) & (self._indices == index))
            leeway = _LEEWAY * (abs(value) + abs(self._ends[row])) * ~self._is_equality[row]
            rows._ends[row] += value + leeway
        return rows

    def implied_sizes(self, sizes: Array) -> Array:
        """How large each entry could be before a linear row notices, if others have these."""
        _, magnitudes, (_, columns) = self._linear
        room = magnitudes @ sizes + np.abs(self._ends) * (np.abs(self._ends) < VAST**2)
        return -np.minimum(least_quotients(columns, -room), 0)

    def at(self, x: Array, z: Array) -> Tangents:
        """Raises CostError. Roots that share these rows share the work too."""
        key = np.concatenate([x, z])
        if (known := self._known) is None or not np.array_equal(known[0], key):
            known = self._known = key, self._tangents(x, z)
        return known[1]

    def reach(self, at: Tangents, sizes: Array) -> Array:
        """How far each value can move. A function may be flat here, and not further out."""
        found = at.magnitudes @ sizes
        found[self._functions] += at.ends[self._functions] * sizes.any()
        return found

    def ends_of_multipliers(self, is_elastic: bool) -> tuple[Array, Array]:
        most = np.full(len(self._kinds), 1.0 if is_elastic else np.inf)
        if is_elastic and not self._is_now.all():
            is_present = self._linear[1] @ (1.0 * ~self._is_now) == 0
            is_present[self._functions] = False
            most[is_present[: len(most)]] = _URGENCY
        low = np.where(self._is_equality, -most, 0.0)
        return np.append(low, -self._weights), np.append(most, self._weights)

    def excess(self, place: int, values: Array, scales: Array) -> Array:
        """For each limit that is missed: its cluster's place, its kind, its index and its value."""
        values, scales = values[: len(self._kinds)], scales[: len(self._kinds)]
        is_missed = np.where(self._is_equality, np.abs(values), values) > _MET * scales
        table = np.column_stack([np.full(len(values), place), self._kinds, self._indices, values])
        return table[is_missed].ravel()

    def _tangents(self, x: Array, z: Array) -> Tangents:
        convex, functions, rows = self._convex, self._functions, self._linear[0]
        values, ends = rows @ x - self._ends, np.abs(self._ends)
        noise = np.zeros(self.count)
        if not convex:
            return Tangents(values, *self._linear, ends, noise, np.zeros(len(x)), None)
        slopes, errors, noise[functions] = convex.tangents(x)
        inside = convex.values(x)
        ends[functions] = convex.terms(x, inside)
        values[functions] += inside + slopes @ (x - convex.domain.clip(x))
        hessian = convex.hessian(x, z[functions])
        rows = self._stacked(sparse.csr_array(slopes))
        return Tangents(values, *rows, ends, noise, z[functions] @ errors, hessian)

    def _stacked(self, functions: Matrix) -> tuple[Matrix, Matrix, tuple[Matrix, Matrix]]:
        rows = sparse.csr_array(sparse.vstack([self._first, functions, *self._last]))
        return rows, abs(rows), (rows.T.tocsr(), abs(rows.T).tocsr())


class Limits:
    """Rows with their slacks, for one attempt."""

    def __init__(
        self, rows: Rows, x: Array, sizes: Array, mu: float, weight: float, is_elastic: bool
    ) -> None:
        """A row takes no part if it holds and no one can move it, as any multiplier would do."""
        at = rows.at(x, np.zeros(rows.count))
        low, high = rows.ends_of_multipliers(is_elastic)
        reach = rows.reach(at, sizes)
        is_met = np.where(low < 0, np.abs(at.values), at.values) <= _MET * at.ends
        self._is_live = ((reach > 0) | ~is_met) & (at.ends < VAST**2)
        low, high = np.where(self._is_live, low, -np.inf), np.where(self._is_live, high, np.inf)
        self.slacks = Slacks(low, high, at.values, NEAR_ROW * reach + TINY, mu, weight)
        # An equality that no one can move would leave its multiplier's step infinite.
        self._least = np.where(self._is_live, EPSILON * at.values**2 / mu, DEAD)

    def linearise(self, at: Tangents, scales: Array, finest: Array, tolerance: float) -> float:
        """Returns the error. `scales` are the rows', and `finest` the least forces that matter."""
        slacks = self.slacks
        slacks.linearise(at.values * self._is_live, scales)
        slacks.compliance = slacks.compliance + self._least
        scales = scales / ROW_MARGIN + NOISE_MARGIN * at.noise / tolerance
        error = slacks.error(scales, least_quotients(at.magnitudes, finest))
        return max(error, max_norm(slacks.miss / scales))

"""Differences of a vector function, for all its values and a whole group of columns at once.

Each column takes five equally spaced values within the bounds. Their higher differences give the
slopes' errors, and say whether a longer or a shorter step would do better.
"""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..errors import CostError
from .arrays import EPSILON, FAR_ABOVE_ROUNDING, TINY, Array, max_norm
from .differences import FARTHEST, GOLDEN, SIGNIFICANT, ZERO
from .polytope import Polytope
from .sparsity import Pattern

# The other four points, in steps from x: one-sided, and central.
_OFFSETS = np.array([[1, 2, 3, 4], [1, 2, -1, -2]])
# From the changes at those points: the first to the fourth derivative, times the step's powers.
_ONE_SIDED = [[48, -36, 16, -3], [-104, 114, -56, 11], [12, 0, -12, 6], [-48, 72, -48, 12]]
_CENTRAL = [[8, -1, -8, 1], [16, -1, 16, -1], [-12, 6, 12, -6], [-48, 12, -48, 12]]
_WEIGHTS = np.array([_ONE_SIDED, _CENTRAL]) / 12
_GAINS = np.array([[7, 16, 3, 16], [1, 3, 3, 16]])  # by which each of those magnifies noise
# Of an entry's size, as its step: the fifth root of the noise balances that against truncation.
_LEAST_PART, _MOST_PART = 5e-4, 0.2
_BORROWED = 0.1  # of the largest entry: the first guess at the size of one that is near zero
_HARMLESS = 1e-10  # of a slope: a truncation error that is not worth more calls
_MOST_FACTOR = 1e3  # by which a step changes at once
_STRIDE = 3  # by which it grows for a coarse function: truncation then grows a hundredfold
_PASSES = 7  # enough to cross the whole range of steps
_RETREAT = 0.1  # of a step at which the function failed
_SAME_BEND = 1e-3  # relative: above the error of second differences, and harmless to Newton's step


class Slopes(NamedTuple):
    jacobian: Array
    errors: Array
    diagonal: Array  # each value's second derivative in each entry
    steps: Array  # that suit each column, signed towards the side with more room
    is_plain: bool  # nothing was seen that noise might explain


class Bends(NamedTuple):
    """A list of second derivatives: of a value in `rows`, in the entries `first` and `second`."""

    rows: Array
    first: Array
    second: Array
    values: Array

    @classmethod
    def of_diagonal(cls, diagonal: Array) -> Bends:
        rows, columns = np.nonzero(diagonal)
        return cls(rows, columns, columns, diagonal[rows, columns])

    @classmethod
    def joined(cls, parts: list[Bends]) -> Bends:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def weighted(self, weights: Array, size: int) -> Array:
        places = self.first * size + self.second
        total = np.bincount(places, weights[self.rows] * self.values, size * size)
        return total.reshape(size, size).astype(float)


class Line(NamedTuple):
    """Each value's first and second derivative along one move of all the entries."""

    move: Array
    slope: Array
    bend: Array
    noise: Array

    def confirms_slopes(self, slopes: Slopes) -> bool:
        """False if a value depends on an entry that was left out, or has unknown noise."""
        lengths = np.abs(self.move)
        allowed = SIGNIFICANT * (self.noise + slopes.errors @ lengths)
        allowed += FAR_ABOVE_ROUNDING * (np.abs(slopes.jacobian) @ lengths + np.abs(self.bend))
        return bool((np.abs(self.slope - slopes.jacobian @ self.move) <= allowed).all())

    def confirms_bends(self, bends: Bends, wanted: Array) -> bool:
        terms = bends.values * self.move[bends.first] * self.move[bends.second]
        total = np.bincount(bends.rows, terms, len(wanted))
        allowed = _SAME_BEND * np.abs(self.bend) + 2 * SIGNIFICANT * self.noise
        return bool((np.abs(total - self.bend) <= allowed)[wanted].all())


@dataclass(frozen=True, eq=False)
class Stencils:
    """Round x, where the function has these `values`, each a sum of `terms` with this `noise`."""

    function: Callable[[Array], Array]
    x: Array
    box: Polytope
    values: Array
    terms: Array
    noise: Array

    @property
    def parts(self) -> Array:
        """For each value, the share of an entry's size that makes the best step."""
        parts = (self.noise / (self.terms + TINY)) ** 0.2 / 2
        return np.minimum(np.maximum(parts, _LEAST_PART), _MOST_PART)

    def first_steps(self, part: float) -> Array:
        """Signed, and short enough for four to fit."""
        x, box = self.x, self.box
        largest = max_norm(x)
        least = np.minimum(_BORROWED * largest if largest > ZERO else 1.0, box.upper - box.lower)
        above, below = box.upper - x, x - box.lower
        lengths = np.minimum(part * np.maximum(np.abs(x), least), np.maximum(above, below) / 4)
        return np.where(above >= below, lengths, -lengths)

    def slopes(self, pattern: Pattern, matters: Array) -> Slopes:
        """A value that `matters` does not mark gets no shorter step for a mere kink at x."""
        x, box = self.x, self.box
        rows, columns = pattern.places
        above, below = box.upper - x, x - box.lower
        sizes = np.maximum(np.abs(x), 1.0)
        steps = self.first_steps(float(self.parts.max()))
        # An entry that seems unread has no known scale, so only a long step can confirm that.
        far = np.copysign(np.minimum(np.maximum(above, below), sizes) / 4, steps)
        good_steps = np.where(pattern.groups < 0, far, steps)
        best = np.full((4, len(rows)), np.inf)  # slope, error, curvature and wobble of each place
        is_open = (pattern.groups >= 0) & (steps != 0)
        has_failed = np.zeros(len(x), dtype=bool)
        failures: list[CostError] = []
        is_plain = True
        for _ in range(_PASSES):
            central = (2 * np.abs(steps) <= np.minimum(above, below)) & ~has_failed
            changes = self._sample(pattern, is_open, steps, central.astype(int), failures)
            found, factors, is_flat = self._judge(
                changes, rows, columns, steps, central.astype(int)
            )
            is_gross = found[1] * np.abs(steps[columns]) > _LEAST_PART * self.terms[rows]
            matters = matters | (np.bincount(rows, is_gross, len(matters)) > 0)
            is_rough = (factors < 1) & matters[rows]
            is_better = (found[1] < best[1]) | (np.isfinite(found[1]) & (best[3] > 0))
            best = np.where(is_better, found, best)
            best[3] *= is_rough & is_better  # so a shorter step replaces one that crossed a bend
            improved, sloped, rough, failed, measured = (
                np.bincount(columns, marks, len(x)) > 0
                for marks in (is_better, ~is_flat, is_rough, np.isnan(found[1]), best[1] < np.inf)
            )
            good_steps = np.where(improved, steps, good_steps)
            is_plain &= not (is_rough | (is_flat & matters[rows])).any()
            shorter, longer = np.ones(len(x)), np.where(sloped, 1.0, _MOST_FACTOR)
            np.minimum.at(shorter, columns[is_rough], factors[is_rough])
            np.fmax.at(longer, columns[~is_flat], factors[~is_flat])
            longest = (
                np.minimum(np.maximum(above, below), np.where(sloped, FARTHEST, 1) * sizes) / 4
            )
            longer = np.minimum(longer, longest / (np.abs(steps) + TINY))
            # The edge of a function's domain may be a linear constraint, so each side is tried.
            failed &= is_open & ~measured
            turns = has_failed & (4 * _RETREAT * np.abs(steps) <= np.where(steps > 0, below, above))
            has_failed |= failed
            is_open = failed | (is_open & improved & (rough | (longer > 2)))
            if not is_open.any():
                break
            retreat = np.where(turns, -_RETREAT, _RETREAT)
            steps = steps * np.where(failed, retreat, np.where(rough, shorter, longer))
        if (has_failed & ~measured).any():
            raise failures[0]
        tables = np.zeros((3, *pattern.reads.shape))
        tables[:, rows, columns] = np.where(best[1] < np.inf, best[:3], 0.0)
        return Slopes(tables[0], tables[1], tables[2], good_steps, is_plain)

    def line(self, steps: Array) -> Line:
        """In no special direction, with each entry moving less than its step."""
        move = steps * (0.2 + 0.3 * (np.arange(1, len(steps) + 1) * GOLDEN % 1))
        changes = np.full((4, len(self.values)), np.nan)
        with contextlib.suppress(CostError):
            changes[:] = [self._change(offset * move) for offset in _OFFSETS[0]]
        slope, bend = _WEIGHTS[0, :2] @ changes
        return Line(move, slope, bend, self.noise + EPSILON * np.abs(changes[-1]))

    def bends(self, pattern: Pattern, slopes: Slopes, wanted: Array) -> Bends:
        """Of the `wanted` values. Each pair of groups costs one call."""
        reads = pattern.reads & wanted[:, None] & (slopes.diagonal > 0)  # convex: the rest is flat
        steps = slopes.steps
        column_of, moves, rises = {}, {}, {}
        for group in np.unique(pattern.groups[reads.any(axis=0)]).tolist():
            inside = reads & (pattern.groups == group)
            with contextlib.suppress(CostError):
                moves[group] = steps * inside.any(axis=0)
                rises[group] = self._change(moves[group])
                column_of[group] = np.where(inside.any(axis=1), inside.argmax(axis=1), -1)
        parts = [Bends.of_diagonal(slopes.diagonal * reads)]
        for a, b in itertools.combinations(column_of, 2):
            if not (both := (column_of[a] >= 0) & (column_of[b] >= 0)).any():
                continue
            with contextlib.suppress(CostError):  # the corner lies outside the function's domain
                mixed = self._change(moves[a] + moves[b]) - rises[a] - rises[b]
                rows = np.flatnonzero(both & (np.abs(mixed) > 3 * self.noise))
                i, j = column_of[a][rows], column_of[b][rows]
                values = mixed[rows] / (steps[i] * steps[j])
                parts += [Bends(rows, i, j, values), Bends(rows, j, i, values)]
        return Bends.joined(parts)

    def _change(self, move: Array) -> Array:
        return self.function(self.box.clip(self.x + move)) - self.values

    def _sample(
        self,
        pattern: Pattern,
        is_open: Array,
        steps: Array,
        kinds: Array,
        failures: list[CostError],
    ) -> Array:
        """Four changes for each place of the pattern; NaN if its column is closed or has failed."""
        rows, columns = pattern.places
        groups = pattern.groups
        ends = self.box.clip(self.x + _OFFSETS[kinds].T * steps)
        values = np.full((groups.max() + 1, 4, len(self.values)), np.nan)
        for group in set(groups[is_open].tolist()):
            points = np.where(is_open & (groups == group), ends, self.x)
            try:
                values[group] = [self.function(point) for point in points]
            except CostError as error:
                failures.append(error)
        changes = values[groups[columns], :, rows] - self.values[rows, None]
        changes[~is_open[columns]] = np.nan
        return changes

    def _judge(
        self, changes: Array, rows: Array, columns: Array, steps: Array, kinds: Array
    ) -> tuple[Array, Array, Array]:
        """For each place: its estimates, the factor that its step should change by, and whether
        the value did not change at all."""
        kinds, step, part = kinds[columns], steps[columns], self.parts[rows]
        terms = self.terms[rows] + TINY
        orders = np.einsum("pok,pk->op", _WEIGHTS[kinds], changes)
        rise, second = np.abs(orders[:2])
        largest = np.abs(changes).max(axis=1)
        noise = np.maximum(
            self.noise[rows], EPSILON * (largest + rise * np.abs(self.x[columns] / step))
        )
        rounding, blur, *hidden = _GAINS[kinds].T * noise
        third, fourth = np.maximum(np.abs(orders[2:]) - hidden, 0)
        wobble = np.maximum(third, fourth)
        # A smooth function's differences fall by about one ratio with each order. A kink's do not.
        ratio = np.maximum(third / (second + TINY), np.sqrt(fourth / (second + TINY)))
        truncation = np.minimum(wobble, second * np.minimum(ratio, 1e3) ** 3) / (1 + 3 * kinds)
        extent = np.maximum((rise + noise) / terms, np.sqrt((second + noise) / terms))
        factors = np.where(extent < 4 * part**2, np.minimum(part / extent, _MOST_FACTOR), 1.0)
        # Against much noise, a step is worth lengthening for as long as truncation allows.
        may_grow = (part > _LEAST_PART) & (SIGNIFICANT * truncation < rounding)
        factors = np.maximum(factors, may_grow * np.minimum(1 / extent, _STRIDE))
        # A step far beyond the function's own scale brings the rounding of large values.
        factors[(second > np.maximum(terms, rise) / _BORROWED) & (terms > TINY)] = 1 / _MOST_FACTOR
        is_rough = truncation > 4 * rounding + _HARMLESS * (rise + second)
        shorter = np.maximum((rounding / (truncation + TINY)) ** 0.2 / 1.5, 1 / _MOST_FACTOR)
        found = [
            orders[0] / step,
            (rounding + truncation) / np.abs(step),
            orders[1] * (second > blur) / step**2,
            wobble > FAR_ABOVE_ROUNDING * terms,
        ]
        return np.array(found), np.where(is_rough, shorter, factors), largest == 0

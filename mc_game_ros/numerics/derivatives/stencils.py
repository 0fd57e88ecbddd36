"""Differences of a function, for all its values and a whole group of columns at once.

A scalar function is one with a single value, and an exact one has only the rounding of its terms
as its noise. So costs and constraints, exact or coarse, all take this one way.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Collection
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...errors import CostError
from ..arrays import EPSILON, FAR_ABOVE_ROUNDING, TINY, Array, max_norm
from ..polytope import Polytope
from .scales import NOISE_MARGIN, ROUNDINGS, ZERO, magnitude, threshold
from .sparsity import Pattern
from .step_search import LEAST_PART, ONE_SIDED, Goal, StepSearch, Value, best_part

_BORROWED = 0.1  # of the largest entry: the first guess at the size of one that is near zero
_LONG = 0.01  # of an entry's size: as far as a Jacobian is used, and a step if nothing curves
_PASSES = 7  # enough to cross the whole range of steps
_ALONG_LINE = np.array([[-3, -36, 16, 48], [3, -6, 0, 0]]) / 12  # its slope and curvature
_SAME_CURVATURE = 5e-3  # relative: above the error of second differences, and harmless to Newton


class Slopes(NamedTuple):
    """Tables with a row for each value, and a column for each entry of x."""

    jacobian: Array
    errors: Array
    rounding: Array  # the part of the errors that is due to noise
    diagonal: Array  # the second derivatives
    is_read: Array  # 1 if the value changed with the entry, at some step
    steps: Array  # that suit each column, signed towards a side with room; 0 if it was left out
    is_plain: bool  # nothing was seen that more noise might explain


class Hessians(NamedTuple):
    """A list of second derivatives: of a value in `rows`, in the entries `first` and `second`."""

    rows: Array
    first: Array
    second: Array
    values: Array

    @classmethod
    def of_diagonal(cls, diagonal: Array) -> Hessians:
        rows, columns = np.nonzero(diagonal)
        return cls(rows, columns, columns, diagonal[rows, columns])

    @classmethod
    def joined(cls, parts: list[Hessians]) -> Hessians:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def weighted(self, weights: Array, size: int) -> Array:
        places = self.first * size + self.second
        total = np.bincount(places, weights[self.rows] * self.values, size * size)
        return total.reshape(size, size).astype(float)


class Line(NamedTuple):
    """Each value's first and second derivative along one move of all the entries."""

    move: Array
    slope: Array
    curvature: Array
    noise: Array

    def confirms_slopes(self, jacobian: Array, errors: Array) -> bool:
        """False if a slope is wrong or left out, or a value has unknown noise."""
        lengths = np.abs(self.move)
        allowed = NOISE_MARGIN * ROUNDINGS * (self.noise + errors @ lengths)
        allowed += FAR_ABOVE_ROUNDING * (np.abs(jacobian) @ lengths + np.abs(self.curvature))
        return bool((np.abs(self.slope - jacobian @ self.move) <= allowed).all())

    def confirms_hessians(self, hessians: Hessians, wanted: Array) -> bool:
        terms = hessians.values * self.move[hessians.first] * self.move[hessians.second]
        total = np.bincount(hessians.rows, terms, len(wanted))
        allowed = _SAME_CURVATURE * np.abs(self.curvature) + NOISE_MARGIN * ROUNDINGS * self.noise
        return bool((np.abs(total - self.curvature) <= allowed)[wanted].all())


class Stencils:
    """Round x. The function must neither keep nor change the array that it is given."""

    def __init__(
        self,
        function: Callable[[Array], Any],
        x: Array,
        box: Polytope,
        noise: Array | None = None,
        terms: Callable[[Array], Array] | None = None,
    ) -> None:
        """`noise` is as measured, with a row for each value, and one column or one for each entry.

        `terms` gives the size of what the values sum, for a caller that may know it already.
        """
        self._function = function
        self._x = x
        self._box = box
        self.values = centre = function(x)
        sums = terms(centre) if terms else magnitude(function, x, box, centre, noise is not None)
        self.terms = np.array(sums + TINY, ndmin=1)
        self._noise = None if noise is None else np.broadcast_to(noise, (len(noise), len(x)))
        self._part = LEAST_PART
        if noise is not None:
            least = noise.min(axis=1)
            self.terms = np.maximum(self.terms, least)
            self._part = max(map(best_part, least.tolist(), self.terms.tolist()))

    def sizes(self) -> Array:
        """Of the entries, as a first guess."""
        sizes, box = np.abs(self._x), self._box
        largest = max_norm(sizes)
        least = _BORROWED * largest if largest > ZERO else 1.0
        return np.maximum(sizes, least if box.is_free else np.minimum(least, box.upper - box.lower))

    def fitted(self, lengths: Array) -> Array:
        """Steps towards the side with more room, and short enough for four to fit."""
        above, below = self._box.upper - self._x, self._x - self._box.lower
        lengths = np.minimum(lengths, np.maximum(above, below) / 4)
        return np.where(above >= below, lengths, -lengths)

    def slopes(
        self,
        pattern: Pattern,
        matters: Array | None = None,
        steps: Array | None = None,
        goal: Goal = Goal.SLOPE,
    ) -> Slopes:
        """A value that `matters` does not mark gets no shorter step for a mere kink at x.

        `steps` are those of an earlier call nearby.
        """
        x, box, noise = self._x, self._box, self._noise
        lengths = self._part * self.sizes() if steps is None else np.abs(steps)
        marks = [True] * len(self.terms) if matters is None else matters.tolist()
        exact = [
            Value(row, terms, 0.0, marks[row]) for row, terms in enumerate(self.terms.tolist())
        ]
        searches: list[StepSearch] = []
        for group in pattern.groups:
            together = []
            for entry, rows in group.items():
                values = [exact[row] for row in rows]
                if noise is not None:
                    values = [each._replace(noise=noise.item(each.row, entry)) for each in values]
                bounds = box.lower.item(entry), box.upper.item(entry)
                if bounds[0] < bounds[1]:
                    at, length = x.item(entry), lengths.item(entry)
                    together.append(StepSearch(entry, at, bounds, values, length, goal))
            self._search(together)
            searches += together
        tables, found_steps = np.zeros((len(exact), len(x), 5)), np.zeros(len(x))
        for search in searches:
            found_steps[search.entry] = search.best_step
            for row, found in search.best.items():
                tables[row, search.entry] = (*found[:4], row in search.read)
        jacobian, errors, rounding, diagonal, is_read = tables.transpose(2, 0, 1)
        is_plain = all(search.is_plain for search in searches)
        return Slopes(jacobian, errors, rounding, diagonal, is_read, found_steps, is_plain)

    def straight_slopes(self, pattern: Pattern, block: slice) -> Array | None:
        """The Jacobian of an exact function from one call a group, if a line shows it to be affine
        in `block` and each slope plainly. None if it takes `slopes` to tell."""
        steps = np.zeros(len(self._x))
        steps[block] = self.fitted(_LONG * self.sizes())[block]
        line = self.line(steps)
        if not (np.abs(line.curvature) <= NOISE_MARGIN * ROUNDINGS * line.noise).all():
            return None
        rounding = EPSILON * self.terms[:, None]
        jacobian, errors = np.zeros(pattern.reads.shape), np.zeros(pattern.reads.shape)
        for group in pattern.groups:
            entries, point = [entry for entry in group if steps[entry]], self._x.copy()
            point[entries] += steps[entries]
            reads = pattern.reads[:, entries]
            try:
                changes = (self._function(point) - self.values)[:, None] * reads
            except CostError:
                return None
            if not (np.abs(changes) > Goal.ROUGH_SLOPE.value * rounding).any(axis=0).all():
                return None
            jacobian[:, entries] = changes / steps[entries]
            errors[:, entries] = rounding * reads / np.abs(steps[entries])
        return jacobian if line.confirms_slopes(jacobian, errors) else None

    def confirming_steps(self, slopes: Slopes, block: slice) -> Array:
        """For a `line`. An entry that seems unread has no known scale, so it takes a long one."""
        far = self.fitted(np.maximum(np.abs(self._x), 1.0) / 4)
        steps = np.zeros(len(far))
        steps[block] = np.where(slopes.steps != 0, slopes.steps, far)[block]
        return steps

    def line(self, steps: Array) -> Line:
        """In no special direction, with each entry moving less than its step."""
        move = steps * _line_shares(len(steps))
        changes = np.full((4, len(self.terms)), np.nan)
        with contextlib.suppress(CostError):
            points = (self._box.clip(self._x + offset * move) for offset in ONE_SIDED)
            changes = np.reshape([self._function(at) - self.values for at in points], (4, -1))
        slope, curvature = _ALONG_LINE @ changes
        return Line(move, slope, curvature, EPSILON * (self.terms + np.abs(changes[0])))

    def mixed(
        self, pattern: Pattern, steps: Array, chosen: Collection[int] | None = None
    ) -> Hessians:
        """The second derivatives in two different entries. Each pair of groups costs one call.

        With `chosen` groups, one of each pair is among them.
        """
        ends, lengths = (self._x + steps).tolist(), steps.tolist()
        point, noise = self._x.copy(), self._noise
        floors = threshold(self.terms).tolist()
        least = float(threshold(1.0))

        def change(entries: list[int]) -> list[float]:
            for entry in entries:
                point[entry] = ends[entry]
            try:
                found = self._function(point) - self.values
            except CostError:  # the corner lies outside the function's domain
                found = np.full(len(floors), np.nan)
            point[:] = self._x
            return [found] if isinstance(found, float) else found.tolist()

        left = {}  # each group's entries, the one that each row reads, and the rows' changes
        for place, group in enumerate(pattern.groups):
            if entries := [entry for entry in group if lengths[entry]]:
                left[place] = entries, {r: e for e in entries for r in group[e]}, change(entries)
        listed = []
        for place in [place for place in left if chosen is None or place in chosen]:
            entries, reads, rises = left.pop(place)
            for others, other_reads, other_rises in left.values():
                rows = [row for row in reads if row in other_reads]
                both = change(entries + others) if rows else []
                for row in rows:
                    i, j, a, b = reads[row], other_reads[row], rises[row], other_rises[row]
                    floor = max(floors[row], least * (abs(both[row]) + abs(a) + abs(b)))
                    if noise is not None:
                        floor = max(floor, NOISE_MARGIN * max(noise[row, i], noise[row, j]))
                    if abs(total := both[row] - a - b) > floor:
                        value = total / lengths[i] / lengths[j]
                        listed += [(row, i, j, value), (row, j, i, value)]
        table = np.reshape(listed, (-1, 4)).T
        places, first, second = table[:3].astype(int)
        return Hessians(places, first, second, table[3])

    def _search(self, searches: list[StepSearch]) -> None:
        """For the entries of one group. Raises CostError if the function fails right beside x."""
        failure = None
        for _ in range(_PASSES):
            if not searches:
                return
            try:
                changes = self._sample(searches)
            except CostError as error:
                failure = failure or error
                searches = [search for search in searches if search.retreat()]
            else:
                searches = [search for search in searches if search.take(changes)]
        if failure is not None and not all(search.best for search in searches):
            raise failure

    def _sample(self, searches: list[StepSearch]) -> list[tuple[float, ...]]:
        """For each row, its changes at the four points."""
        point, changes = self._x.copy(), []
        ends = [(search.entry, search.ends()) for search in searches]
        for place in range(4):
            for entry, at in ends:
                point[entry] = at[place]
            change = self._function(point) - self.values
            changes.append([change] if isinstance(change, float) else change.tolist())
            if place == 1 and not (any(changes[0]) or any(changes[1])):  # so it is flat between
                changes *= 2
                break
        return list(zip(*changes, strict=True))


@lru_cache(maxsize=16)
def _line_shares(size: int) -> Array:
    """Random, so that no two errors cancel. RandomState gives the same in every NumPy."""
    return np.random.RandomState(0).uniform(0.2, 0.5, size)

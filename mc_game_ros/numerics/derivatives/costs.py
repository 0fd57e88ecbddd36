"""The derivatives of a cost, and those of a gradient that is coarse or sparse."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..polytope import Polytope
from .noise import along
from .scales import NOISE_MARGIN
from .sparsity import Pattern, dense
from .stencils import Slopes, Stencils
from .step_search import CLEAR, Goal

_BEYOND = 6  # steps: as far as a longer stencil would reach
_CALLS_A_GROUP = 8  # for two stencils, where forward differences take one call a column


class Differences:
    """Without `noise`, each answer depends on its point alone.

    With it, the search for steps is long, so each call starts from those of the last.
    """

    def __init__(
        self, function: Callable[[Array], Any], domain: Polytope, noise: Any = 0.0
    ) -> None:
        self._function = function
        self._domain = domain
        self.noise = noise
        self._steps: dict[Sequence[int], Array] = {}  # by the columns
        # Along each entry: it may have stairs that the measurement did not reach.
        self._noises = np.outer(noise, np.ones(domain.size)) if np.any(noise) else None

    def gradient(self, x: Array, entries: range) -> tuple[Array, Array]:
        """The derivatives in `entries`, and their errors. A kink's do not count as noise."""
        slopes, part = self._slopes(x, entries)[1], slice(entries.start, entries.stop)
        errors = slopes.rounding if self._noises is None else slopes.errors
        return slopes.jacobian[0, part], (errors * slopes.is_read)[0, part]

    def jacobian(self, x: Array, columns: Sequence[int]) -> Array:
        """Of a vector function. A slope that noise could explain is zero."""
        slopes = self._slopes(x, columns)[1]
        is_real = np.abs(slopes.jacobian) > NOISE_MARGIN / 2 * slopes.rounding  # for one value
        return (slopes.jacobian * is_real)[:, list(columns)]

    def hessian(self, x: Array, entries: range) -> Hessian:
        return Hessian(*self._slopes(x, entries, Goal.CURVATURE), entries)

    def _slopes(
        self, x: Array, columns: Sequence[int], goal: Goal = Goal.SLOPE
    ) -> tuple[Stencils, Slopes]:
        stencils = Stencils(self._function, x, self._domain, self._noises)
        pattern = dense(len(stencils.terms), len(x), columns)
        steps = self._steps.get(columns)
        slopes = stencils.slopes(pattern, steps=steps, goal=goal)
        if self._noises is not None:
            if steps is None and self._finds_more_noise(x, slopes):
                stencils = Stencils(self._function, x, self._domain, self._noises)
                slopes = stencils.slopes(pattern, goal=goal)
            self._steps[columns] = slopes.steps
        return stencils, slopes

    def _finds_more_noise(self, x: Array, slopes: Slopes) -> bool:
        """Along the entries in which little of the function's shape shows."""
        known, lengths = np.array(self._noises), np.abs(slopes.steps)
        shape = np.abs(slopes.diagonal * lengths if len(known) == 1 else slopes.jacobian) * lengths
        is_faint = slopes.is_read.any(axis=0) & (shape <= CLEAR * known).all(axis=0)
        for entry in np.flatnonzero(is_faint).tolist():
            found = along(self._function, x, entry, self._domain, _BEYOND * lengths[entry])
            known[:, entry] = np.maximum(known[:, entry], found)
        is_more, self._noises = bool((known > self._noises).any()), known
        return is_more


class Hessian:
    """Of a scalar function. Each entry off the diagonal costs one call, when it is asked for."""

    def __init__(self, stencils: Stencils, slopes: Slopes, entries: range) -> None:
        self._stencils = stencils
        self._steps = slopes.steps
        self._entries = entries
        self.diagonal = slopes.diagonal[0, entries.start : entries.stop]

    def rows(self, places: Sequence[int]) -> Array:
        """The rows for these places among the entries."""
        entries, chosen = self._entries, np.array(places, dtype=int)
        found = np.zeros((len(chosen), len(entries)))
        found[np.arange(len(chosen)), chosen] = self.diagonal[chosen]
        if len(chosen) and len(entries) > 1:
            pattern = dense(1, len(self._steps), entries)
            _, i, j, values = self._stencils.mixed(pattern, self._steps, set(places))
            row_of = np.full(len(self._steps), -1)
            row_of[chosen + entries.start] = np.arange(len(chosen))
            is_wanted = row_of[i] >= 0
            found[row_of[i[is_wanted]], j[is_wanted] - entries.start] = values[is_wanted]
        return found


def sparse_jacobian(
    function: Callable[[Array], Array], x: Array, columns: range, domain: Polytope, width: int
) -> Array | None:
    """Of an exact function, by groups of columns. None if that saves no calls, or a line belies it.

    For `width`, see `Pattern.of_table`.
    """
    pattern = Pattern.of_table(function, x, domain, columns, width)
    if _CALLS_A_GROUP * pattern.reads.sum(axis=1).max() > len(columns):  # the fewest groups
        return None
    stencils, part = Stencils(function, x, domain), slice(columns.start, columns.stop)
    if (found := stencils.straight_slopes(pattern, part)) is not None:
        return found[:, part]
    slopes = stencils.slopes(pattern, goal=Goal.ROUGH_SLOPE)
    line = stencils.line(stencils.confirming_steps(slopes, part))
    is_right = line.confirms_slopes(slopes.jacobian, slopes.errors)
    return slopes.jacobian[:, part].copy() if is_right else None

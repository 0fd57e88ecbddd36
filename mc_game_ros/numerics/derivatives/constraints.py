"""The derivatives and the noise of one constraint function, within a box.

Answers are kept by point, but each depends on its point alone. So agents that share a function
agree with those that do not, and a run can be repeated exactly.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Hashable
from functools import cached_property, partial
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from ...errors import CostError
from ..arrays import EPSILON, TINY, Array, max_norm
from ..polytope import Polytope
from .noise import DENSE, REACH, measure
from .scales import COARSE_PART, magnitude, threshold
from .sparsity import Pattern
from .stencils import Hessians, Line, Slopes, Stencils

_KEPT = 8  # answers of each kind: callers go back and forth among a few points
_SLACK = 0.9  # of its terms: a value so far below 0 is nowhere near binding
_GRID = 4  # steps in each doubling of an entry, at which noise is measured anew
_NEGLIGIBLE = 1e-6  # of the largest entry: one that hovers so near zero is zero on that grid

_T = TypeVar("_T")


class Tangents(NamedTuple):
    rows: Array  # the Jacobian
    errors: Array  # of its entries
    noise: Array  # of the values; zero for one that is as exact as a double


class Smooth(Protocol):
    """Columns outside `block` are left at zero."""

    def terms(self, x: Array, values: Array) -> Array: ...
    def noise(self, x: Array, doubts: bool = False) -> Array: ...
    def tangents(self, x: Array, *, block: slice) -> Tangents: ...
    def hessian(self, x: Array, weights: Array, block: slice) -> Array: ...


class _Survey(NamedTuple):
    stencils: Stencils
    slopes: Slopes
    noise: Array
    line: Line | None  # None for a coarse function, where it would confirm anything

    def hessians(self, wanted: Array) -> Hessians:
        """Of the `wanted` values. They are convex, so an entry with no curvature is in no pair."""
        reads = wanted[:, None] & (self.slopes.diagonal > 0)
        mixed = self.stencils.mixed(Pattern(reads), self.slopes.steps)
        return Hessians.joined([Hessians.of_diagonal(self.slopes.diagonal * reads), mixed])


def typical_point(box: Polytope) -> Array:
    """Off the bounds and off zero where it can be, as a function may fail there."""
    margin = np.minimum((box.upper - box.lower) / 3, 1.0)
    return np.clip(1 + 0.1 * np.sin(np.arange(box.size)), box.lower + margin, box.upper - margin)


class Differenced:
    """A function of `count` values whose derivatives are all numerical."""

    def __init__(self, function: Callable[[Array], Array], count: int, box: Polytope) -> None:
        self._function = function
        self._count = count
        self._box = box
        self._anchor = typical_point(box)
        self._kept: dict[str, dict[Hashable, Any]] = {}

    def terms(self, x: Array, values: Array) -> Array:
        """The size of what each value sums, in its own unit."""

        def find() -> Array:
            is_coarse = bool(self._usual_noise.any())
            return magnitude(self._function, x, self._box, values, is_coarse)

        return self._keep("terms", x.tobytes(), find)

    def noise(self, x: Array, doubts: bool = False) -> Array:
        """A function that is exact at a typical point is trusted, unless the caller `doubts` it."""
        if not (doubts or self._usual_noise.any()):
            return self._usual_noise
        near = self._on_grid(x)
        return self._keep("noise", near.tobytes(), lambda: self._noise_at(near))

    def tangents(self, x: Array, *, block: slice) -> Tangents:
        survey = self._survey(x, block)
        return Tangents(survey.slopes.jacobian, survey.slopes.errors, survey.noise)

    def hessian(self, x: Array, weights: Array, block: slice) -> Array:
        wanted = weights != 0
        key = x.tobytes(), block.start, block.stop, wanted.tobytes()
        hessians = self._keep("hessians", key, lambda: self._hessians(x, block, wanted))
        return hessians.weighted(weights, len(x))

    @cached_property
    def _usual_noise(self) -> Array:
        return self._measure(self._anchor, np.zeros(self._count))

    @cached_property
    def _reads(self) -> Array:
        return Pattern.sampled(self._function, self._anchor, self._box, self._count).reads

    def _keep(self, kind: str, key: Hashable, find: Callable[[], _T]) -> _T:
        found = self._kept.get(kind, {}).get(key)
        if found is None:
            with np.errstate(all="ignore"):
                found = find()
        others = [item for item in self._kept.get(kind, {}).items() if item[0] != key]
        self._kept[kind] = dict([*others[1 - _KEPT :], (key, found)])  # whole, for other threads
        return found

    def _on_grid(self, x: Array) -> Array:
        shares, powers = np.frexp(x * (np.abs(x) > _NEGLIGIBLE * max_norm(x)))
        return self._box.clip(np.ldexp(np.round(2 * _GRID * shares) / (2 * _GRID), powers) + 0.0)

    def _measure(self, x: Array, known: Array) -> Array:
        found = measure(self._function, x, self._box, is_suspect=bool(known.any()))
        return np.zeros(self._count) + found

    def _noise_at(self, x: Array) -> Array:
        """An inner solver's jumps are few and unlike, so what was seen elsewhere counts too."""
        usual = self._usual_noise
        found = self._measure(x, usual)
        with contextlib.suppress(CostError):
            if usual.any():
                here, there = (self.terms(at, self._function(at)) for at in (x, self._anchor))
                least = usual * np.minimum(here / (there + TINY), 1.0)
                return np.where(found > 0, np.maximum(found, least), usual)
        return np.maximum(found, usual)

    def _stencils(self, x: Array, noise: Array) -> Stencils:
        table = noise[:, None] if noise.any() else None
        return Stencils(self._function, x, self._box, table, partial(self.terms, x))

    def _survey(self, x: Array, block: slice) -> _Survey:
        key = x.tobytes(), block.start, block.stop
        return self._keep("survey", key, lambda: self._new_survey(x, block))

    def _new_survey(self, x: Array, block: slice) -> _Survey:
        """The sampled pattern only saves calls. It is not used if a line through x belies it."""
        inside = np.zeros(len(x), dtype=bool)
        inside[block] = True

        def survey(kind: str, noise: Array) -> _Survey:
            def find() -> Pattern:
                return Pattern((self._reads | (kind == "whole")) & inside)

            pattern = self._keep("pattern", (kind, block.start, block.stop), find)
            stencils = self._stencils(x, noise)
            slopes = stencils.slopes(pattern, stencils.values >= -_SLACK * stencils.terms)
            if noise.any():  # or each value would have the large errors of entries it never reads
                is_read = self._reads | (slopes.jacobian != 0)
                slopes = slopes._replace(errors=slopes.errors * is_read)
            line = None if noise.any() else stencils.line(stencils.confirming_steps(slopes, block))
            return _Survey(stencils, slopes, noise, line)

        if not self._usual_noise.any():
            found = survey("sampled", self._usual_noise)
            line, slopes = found.line, found.slopes
            is_confirmed = line is not None and line.confirms_slopes(slopes.jacobian, slopes.errors)
            if is_confirmed and (slopes.is_plain or not self.noise(x, doubts=True).any()):
                return found
        return survey("whole", self.noise(x, doubts=True))

    def _hessians(self, x: Array, block: slice, wanted: Array) -> Hessians:
        """Most constraints are separable or quadratic, and then need no further calls."""
        survey = self._survey(x, block)
        if (line := survey.line) is not None:
            diagonal = Hessians.of_diagonal(survey.slopes.diagonal * wanted[:, None])
            if line.confirms_hessians(diagonal, wanted):
                return diagonal
            with contextlib.suppress(CostError):
                usual = self._usual_hessians(survey.slopes.diagonal, block, wanted)
                if usual is not None and line.confirms_hessians(usual, wanted):
                    return usual
        return survey.hessians(wanted)

    def _usual_hessians(self, diagonal: Array, block: slice, wanted: Array) -> Hessians | None:
        """Those at a typical point, if they have this diagonal."""
        key = block.start, block.stop
        there = self._keep("anchor", key, lambda: self._new_survey(self._anchor, block))
        if not np.allclose(there.slopes.diagonal[wanted], diagonal[wanted], rtol=1e-3, atol=0):
            return None
        return self._keep("usual hessians", (key, wanted.tobytes()), lambda: there.hessians(wanted))


class WithJacobian(Differenced):
    """A function whose Jacobian is given. Its Hessians are the differences of that."""

    def __init__(
        self,
        function: Callable[[Array], Array],
        jacobian: Callable[[Array], Array],
        count: int,
        box: Polytope,
    ) -> None:
        super().__init__(function, count, box)
        self._jacobian = jacobian

    def tangents(self, x: Array, *, block: slice) -> Tangents:
        given = self._keep("jacobian", x.tobytes(), lambda: self._jacobian(x))
        rows, errors = np.zeros((2, *given.shape))
        rows[:, block] = given[:, block]
        errors[:, block] = (EPSILON * np.abs(given) + self._jacobian_noise(x))[:, block]
        return Tangents(rows, errors, self.noise(x))

    @cached_property
    def _is_jacobian_coarse(self) -> bool:
        reach = REACH if self._usual_noise.any() else DENSE
        return bool(np.any(measure(self._jacobian, self._anchor, self._box, reach)))

    def _jacobian_noise(self, x: Array) -> Array | float:
        if not self._is_jacobian_coarse:
            return 0.0
        near = self._on_grid(x)
        return self._keep(
            "jacobian noise",
            near.tobytes(),
            lambda: measure(self._jacobian, near, self._box, is_suspect=True),
        )

    def _hessians(self, x: Array, block: slice, wanted: Array) -> Hessians:
        centre = self._jacobian(x)
        noise = 2 * self._jacobian_noise(x) + threshold(np.abs(centre))
        # The square root of the noise balances that against the truncation of a forward difference.
        part = (max_norm(noise) / (max_norm(centre) or 1.0)) ** 0.5
        part = np.clip(part, 1e-4, COARSE_PART)
        stencils = self._stencils(x, np.zeros(self._count))
        steps = stencils.fitted(part * stencils.sizes())
        inside = np.zeros(len(x), dtype=bool)
        inside[block] = True
        parts = [Hessians.of_diagonal(np.zeros((0, 0)))]
        for column in np.flatnonzero(inside & (steps != 0)):
            point = x.copy()
            point[column] += steps[column]
            with contextlib.suppress(CostError):
                change = self._jacobian(point) - centre
                rows, first = np.nonzero((np.abs(change) > noise) & wanted[:, None] & inside)
                second, half = np.full(len(rows), column), change[rows, first] / steps[column] / 2
                parts += [Hessians(rows, first, second, half), Hessians(rows, second, first, half)]
        return Hessians.joined(parts)

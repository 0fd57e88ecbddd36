"""Finite differences of a function whose noise has been measured.

Short steps show only the noise, or a flat stair. So each entry takes the longest step over which
the function is still smooth to within its noise, and keeps it while that holds.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import CostError
from .arrays import EPSILON, Array
from .differences import FARTHEST, ZERO
from .noise import REACH, along
from .polytope import Polytope

# The slope from five equally spaced values, by the place of x among them.
_WEIGHTS = (
    np.array(
        [
            [-25, 48, -36, 16, -3],
            [-3, -10, 18, -6, 1],
            [1, -8, 0, 8, -1],
            [-1, 6, -18, 10, 3],
            [3, -16, 36, -48, 25],
        ]
    )
    / 12
)
_FOURTH = np.array([1, -4, 6, -4, 1])
_SMOOTH = 10  # times the noise: a fourth difference that noise alone hardly ever reaches
_FIRST_PART, _STEP_AT_ZERO = 0.047, 1.3e-3  # not round, lest they fall in step with a grid
_CLEAR = 200  # times the noise: a second difference so large gives the curvature to 2%
_AMPLE = 2e4  # and one so large puts the place where the slope vanishes to 2e-4 of a step
_SIGNIFICANT = 4  # times the noise: the most that it can add to a second difference
_BEYOND = 6  # steps: a stencil of twice the step reaches 4, or 8 to one side
_DOUBT = 2  # times noise that let no shape show: a few stairs tell it only to within this factor
_MOST_HALVINGS = 40  # of a step, beside a pole or the edge of the function's domain
_ROUGH_SLOPE = 0.02  # of a vector's change: a Jacobian may be that far off, as it only guides


class _Stencil(NamedTuple):
    """Five values along one entry, less that at x, which is the one at `place`."""

    step: float
    place: int
    changes: Array
    noise: Any

    @property
    def slope(self) -> Any:
        return _WEIGHTS[self.place] @ self.changes / self.step

    @property
    def fourth(self) -> Any:
        return np.abs(_FOURTH @ self.changes)

    @property
    def error(self) -> Any:
        """Of the slope. The fourth difference stands in where the noise is more than was known."""
        noise = np.maximum(self.noise, self.fourth / _SMOOTH)
        return noise * _magnification(self) / self.step

    @property
    def second(self) -> Any:
        return self.changes[0] - 2 * self.changes[2] + self.changes[4]

    @property
    def spread(self) -> Any:
        return np.ptp(self.changes, axis=0)

    @property
    def allowance(self) -> Any:
        """How much roughness does no harm."""
        return _SMOOTH * self.noise + _ROUGH_SLOPE * self.spread * (self.changes.ndim > 1)

    @property
    def is_smooth(self) -> bool:
        return bool(np.all(self.fourth <= self.allowance))

    def stands_out(self, times: float) -> bool:
        """Whether the function's shape is so many `times` its noise."""
        if self.changes.ndim > 1:
            return bool(np.any(self.spread > _CLEAR * self.noise))
        return bool(abs(self.second) > times * self.noise)

    def agrees_with(self, shorter: _Stencil) -> bool:
        """A fourth difference alone is blind to a function that is odd about x."""
        allowed = self.error + shorter.error + self.allowance / _SMOOTH / self.step
        return bool(np.all(np.abs(self.slope - shorter.slope) <= allowed))


class _Line:
    """A function along one entry of x, within the bounds. It remembers its values."""

    def __init__(
        self, change: Callable[[float], Any], at: float, lower: float, upper: float, noise: Any
    ) -> None:
        self._change = change
        self._seen = {0.0: 0 * noise}
        self._size = abs(at) * (abs(at) > ZERO)
        self._below, self._above = at - lower, upper - at
        self.noise = noise
        # Of five steps, four are sure to fit, wherever x lies among them.
        self.longest = min(FARTHEST * max(1.0, self._size), (upper - lower) / 5)

    def stencil(self, step: float) -> _Stencil:
        """The most central one that fits the bounds, and at which the function works."""
        failure = None
        for place in (2, 1, 3, 0, 4):
            if place * step <= self._below and (4 - place) * step <= self._above:
                try:
                    changes = np.array([self._at((k - place) * step) for k in range(5)])
                except CostError as error:
                    failure = failure or error
                    continue
                noise = np.maximum(self.noise, EPSILON * np.abs(changes).max(axis=0))
                return _Stencil(step, place, changes, noise)
        assert failure is not None
        raise failure

    def best(self) -> _Stencil:
        best = last = self._first()
        with contextlib.suppress(CostError):
            # Beyond the reach at which the noise was measured, only if little shows before.
            while last.step < self.longest and not (
                last.stands_out(_AMPLE) and 4 * last.step > REACH * self._size
            ):
                growth = 2 if last.changes.any() else 8  # a flat stretch may be long
                longer = self.stencil(min(growth * last.step, self.longest))
                if not (longer.is_smooth and longer.agrees_with(last)):
                    if growth == 2:
                        break
                    longer = self.stencil(min(2 * last.step, self.longest))
                    if not longer.is_smooth:
                        break
                last = longer
                is_better = longer.step / _magnification(longer) > best.step / _magnification(best)
                best = longer if is_better or not best.stands_out(_CLEAR) else best
        return best

    def _first(self) -> _Stencil:
        step = min(_FIRST_PART * self._size or _STEP_AT_ZERO, self.longest)
        for _ in range(_MOST_HALVINGS):
            with contextlib.suppress(CostError):
                found = self.stencil(step)
                if found.is_smooth and found.agrees_with(self.stencil(step / 2)):
                    return found
            step /= 2
        return self.stencil(step)

    def may_be_noisier(self, stencil: _Stencil) -> bool:
        """Whether it shows too little, or reaches farther than the noise was measured."""
        is_far = stencil.step > REACH * self._size
        return (is_far or not stencil.stands_out(_CLEAR)) and not self.is_flat(stencil)

    def is_flat(self, stencil: _Stencil) -> bool:
        """Whether the function does not depend on the entry, as far as the bounds reach."""
        return stencil.step >= self.longest and not stencil.changes.any()

    def _at(self, offset: float) -> Any:
        if offset not in self._seen:
            self._seen[offset] = self._change(offset)
        return self._seen[offset]


def _magnification(stencil: _Stencil) -> float:
    return float(np.linalg.norm(_WEIGHTS[stencil.place]))


class CoarseDifferences:
    """Of a scalar or vector function, near the point at which its `noise` was measured."""

    def __init__(self, function: Callable[[Array], Any], domain: Polytope, noise: Any) -> None:
        self._function = function
        self._domain = domain
        self.noise = noise
        self._steps: dict[int, tuple[float, Any]] = {}  # each entry's, and the noise along it

    def gradient(self, x: Array, entries: Sequence[int]) -> tuple[Array, Array]:
        """The derivatives in `entries`, and their errors."""
        stencils = self._stencils(x, entries, self._function(x))
        slopes, errors = np.array([(s.slope, s.error) if s else (0.0, 0.0) for s in stencils]).T
        return slopes, errors

    def jacobian(self, x: Array, columns: Sequence[int]) -> Array:
        """Of a vector function. A slope that noise could explain is zero."""
        centre = self._function(x)
        found = np.zeros((len(centre), len(columns)))
        for column, stencil in enumerate(self._stencils(x, columns, centre)):
            if stencil is not None:
                error = stencil.noise * _magnification(stencil) / stencil.step
                found[:, column] = stencil.slope * (np.abs(stencil.slope) > 2 * error)
        return found

    def hessian(self, x: Array, entries: Sequence[int]) -> CoarseHessian:
        stencils = self._stencils(x, entries, self._function(x))
        return CoarseHessian(self._function, x, entries, stencils)

    def _stencils(self, x: Array, entries: Sequence[int], centre: Any) -> list[_Stencil | None]:
        """None for an entry that cannot move, or on which the function does not depend."""
        return [self._stencil(x, entry, centre) for entry in entries]

    def _stencil(self, x: Array, entry: int, centre: Any) -> _Stencil | None:
        def change(offset: float) -> Any:
            point = x.copy()
            point[entry] += offset
            return self._function(point) - centre

        lower, upper = float(self._domain.lower[entry]), float(self._domain.upper[entry])
        if lower == upper:
            return None
        step, noise = self._steps.get(entry, (0.0, self.noise))
        line = _Line(change, float(x[entry]), lower, upper, noise)
        found = None
        with contextlib.suppress(CostError):
            found = line.stencil(min(step, line.longest)) if step else None
        if found is None or not found.is_smooth:
            found = line.best()
            if not step and line.may_be_noisier(found):
                own = along(self._function, x, entry, self._domain, _BEYOND * found.step)
                is_cut_short = found.step < line.longest and not found.stands_out(_SMOOTH)
                if is_cut_short or np.any(own > noise):
                    line.noise = np.maximum(noise, own) * (_DOUBT if is_cut_short else 1)
                    found = line.best()
            self._steps[entry] = math.inf if line.is_flat(found) else found.step, line.noise
        return None if line.is_flat(found) else found


class CoarseHessian:
    """Second differences of a scalar function. Each entry off the diagonal costs four calls."""

    def __init__(
        self,
        function: Callable[[Array], float],
        x: Array,
        entries: Sequence[int],
        stencils: Sequence[_Stencil | None],
    ) -> None:
        self._function = function
        self._x = x
        self._entries = entries
        self._stencils = {place: stencil for place, stencil in enumerate(stencils) if stencil}
        self.diagonal = np.zeros(len(entries))
        for place, stencil in self._stencils.items():
            # Less the share of the fourth derivative, lest a flat minimum pass for a sharp one.
            second = abs(stencil.second) - 4 / 3 * stencil.fourth
            if second > _SIGNIFICANT * stencil.noise:
                self.diagonal[place] = math.copysign(second, stencil.second) / 4 / stencil.step**2

    def rows(self, places: Sequence[int]) -> Array:
        """The rows for these places among the entries."""
        found = np.diag(self.diagonal)
        left = set(self._stencils)
        for i in filter(self._stencils.__contains__, places):
            left.remove(i)
            for j in left:
                with contextlib.suppress(CostError):  # a corner lies outside the function's domain
                    found[i, j] = found[j, i] = self._mixed(i, j)
        return found[list(places)]

    def _mixed(self, i: int, j: int) -> float:
        """From the corners of a box that has x as near its middle as the bounds allow."""
        one, other = self._stencils[i], self._stencils[j]
        total = 0.0
        for first, second, sign in ((0, 0, 1), (0, 2, -1), (2, 0, -1), (2, 2, 1)):
            point = self._x.copy()
            point[self._entries[i]] += (first - one.place / 2) * one.step
            point[self._entries[j]] += (second - other.place / 2) * other.step
            total += sign * self._function(point)
        is_significant = abs(total) > _SIGNIFICANT * max(one.noise, other.noise)
        return total / (4 * one.step * other.step) if is_significant else 0.0

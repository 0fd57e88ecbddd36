"""The slacks and multipliers of some rows, and their part in a Newton step.

A row has a value v, and a multiplier z between two ends. Where v < 0 the multiplier must be at its
low end, and where v > 0 at its high end. So the ends tell what the row is:

    v <= 0    v = 0          w |v|    the excess of v <= 0    the excess of v = 0
    0, inf    -inf, inf      -w, w    0, 1                    -1, 1

Each finite end has a slack s and the distance w of z from it, whose product is led to zero. With
those eliminated, a row of Newton's system is  dv - compliance dz = target.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import EPSILON, TINY, Array

DEAD = 1e100  # the compliance of a row that takes no part, so that its multiplier stays at 0
_LONGEST = 1e3  # of a step that nothing bounds: any number well over 1 that a frame can carry
_ROUNDING = 8 * EPSILON  # of a row's terms. Chasing a miss so small would wind its multiplier up


class StepBound(NamedTuple):
    """Of a direction: the longest step that keeps all slacks positive, and how the gap changes."""

    longest: float = _LONGEST
    linear: float = 0.0
    quadratic: float = 0.0

    def plus(self, other: StepBound) -> StepBound:
        longest = min(self.longest, other.longest)
        return StepBound(longest, self.linear + other.linear, self.quadratic + other.quadratic)


class Slacks:
    def __init__(
        self, low: Array, high: Array, values: Array, least: Array, mu: float, weight: float = 1.0
    ) -> None:
        """Each product starts at `mu`. A row that is not met by `least` starts with a miss.

        With a `weight`, each slack counts as so many, and its product is so many times the others'.
        """
        lows, highs = np.flatnonzero(low > -np.inf), np.flatnonzero(high < np.inf)
        self._count = len(values)
        self._weight, mu = weight, weight * mu
        self._is_plain = len(lows) == len(values) and not len(highs)  # one slack for each row
        self._rows = np.concatenate([lows, highs])
        self._signs = np.repeat([-1.0, 1.0], [len(lows), len(highs)])
        self.s = np.where(-values >= least, -values, 10 * least + np.abs(values))[self._rows]
        if len(highs):
            own, half = values[self._rows], mu / (high - low)[self._rows]
            smaller = half + half**2 / (np.hypot(own / 2, half) + np.abs(own) / 2 + TINY)
            self.s = np.where(half > 0, smaller + (self._signs * own).clip(0), self.s)
        self.w = mu / self.s
        self.z = np.zeros(len(values))
        self.z[lows] = low[lows] + self.w[: len(lows)]
        self._from = self.s, self.w, self.z
        self._way = np.zeros_like(self.s), np.zeros_like(self.w), np.zeros_like(self.z)

    @property
    def gap(self) -> float:
        return float(self.s @ self.w)

    @property
    def count(self) -> float:
        return self._weight * len(self.s)

    def linearise(self, values: Array, terms: Array) -> None:
        """Sets `miss`, `compliance`, and the `target` that would end the gap."""
        held = self._by_row(self._signs * self.s)
        miss = values - held
        self.miss = np.where(np.abs(miss) > _ROUNDING * terms, miss, 0.0)
        self.target = -held - self.miss
        self.compliance = self._by_row(self.s / self.w)

    def error(self, value_scales: Array, force_scales: Array) -> float:
        """For each end, either its slack or the multiplier's distance from it must vanish."""
        if not self._is_plain:
            value_scales, force_scales = value_scales[self._rows], force_scales[self._rows]
        return float(np.minimum(self.s / value_scales, self.w / force_scales).max(initial=0))

    def products(self, centring: float, second: float) -> Array:
        """To aim at: `centring`, less a share of the last direction's term of second order."""
        return self._weight * centring - second * self._way[0] * self._way[1]

    def shift(self, products: Array) -> Array:
        """What aiming at these adds to the `target`."""
        return self._by_row(self._signs * products / self.w)

    def direct(self, dz: Array, products: Array | float = 0.0) -> StepBound:
        s, w = self.s, self.w
        dw = dz if self._is_plain else -self._signs * dz[self._rows]
        share = dw / w
        ds = products / w - s * (1 + share)
        self._from, self._way = (s, w, self.z), (ds, dw, dz)
        fastest = -min(share.min(initial=0), (ds / s).min(initial=0))
        return StepBound(1 / max(fastest, 1 / _LONGEST), float(s @ dw + w @ ds), float(ds @ dw))

    def move(self, length: float) -> None:
        """From where the last direction was found, so that a step can be taken back."""
        pairs = zip(self._from, self._way, strict=True)
        self.s, self.w, self.z = (start + length * way for start, way in pairs)

    def _by_row(self, values: Array) -> Array:
        return values if self._is_plain else np.bincount(self._rows, values, self._count)

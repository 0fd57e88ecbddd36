"""What is known of the noise in one of a user's functions, and when to look again."""

from __future__ import annotations

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from itertools import compress
from typing import Any

import numpy as np

from ..errors import CostError
from ..numerics.arrays import Array, max_norm
from ..numerics.derivatives import noise
from ..numerics.derivatives.costs import Differences
from ..numerics.derivatives.scales import NOISE_MARGIN, ROUNDINGS, perturbation
from ..numerics.polytope import Polytope

# Of the larger of an entry's two values: a move after which the noise may be another. That a
# function has none holds farther than does the amount.
_FAR, _FAR_IF_EXACT = 0.25, 0.6
_LEAST_SHARE = 1e-3  # of the largest entry: the size of one that hovers about zero
_MATCH = 1e-3  # of a gradient's jump: a rounded one is seldom so near to its cost's slope


class Coarseness(ABC):
    """`differences` is None while the function seems as exact as double precision allows."""

    def __init__(self, function: Callable[[Array], Any], entries: range, domain: Polytope) -> None:
        self._function = function
        self._entries = entries
        self._domain = domain
        self._looked_at: Array | None = None
        self.differences: Differences | None = None

    @property
    def is_known_exact(self) -> bool:
        return self._looked_at is not None and self.differences is None

    def look(self, x: Array) -> Differences | None:
        """Measure the noise at x, unless it is known from nearby."""
        if self._is_far(x):
            with np.errstate(all="ignore"):
                self._take(self._measure(x, is_suspect=self.differences is not None))
            self._looked_at = x.copy()
        return self.differences

    @abstractmethod
    def _measure(self, x: Array, is_suspect: bool) -> Any: ...

    def _take(self, found: Any) -> None:
        self.differences = (
            Differences(self._function, self._domain, found) if np.any(found) else None
        )

    def _is_far(self, x: Array) -> bool:
        if self._looked_at is None:
            return True
        sizes = np.maximum(np.abs(x), np.abs(self._looked_at))
        sizes = np.maximum(sizes, _LEAST_SHARE * max_norm(sizes))
        share = _FAR_IF_EXACT if self.differences is None else _FAR
        return bool((np.abs(x - self._looked_at) > share * sizes).any())


class ValueCoarseness(Coarseness):
    _flat: frozenset[int] = frozenset()  # entries whose slope of zero is known to be true

    def doubt(self, x: Array, slopes: Array) -> Differences | None:
        """Slopes that read as exactly zero may be those of a stair, wider than a look reaches."""
        zeros = frozenset(compress(self._entries, slopes == 0))
        if zeros and self.look(x) is None and (new := sorted(zeros - self._flat)):
            self._take(noise.stair(self._function, x, new, self._domain, not slopes.any()))
            self._flat |= zeros
        return self.differences

    def _measure(self, x: Array, is_suspect: bool) -> Any:
        self._flat = frozenset()
        return noise.measure(self._function, x, self._domain, is_suspect=is_suspect)


class GradientCoarseness(Coarseness):
    """The gradient of a tiered tariff has stairs too, but is still the slope of its cost."""

    def __init__(
        self,
        gradient: Callable[[Array], Array],
        cost: Callable[[Array], float],
        entries: range,
        domain: Polytope,
    ) -> None:
        super().__init__(gradient, entries, domain)
        self._cost = cost

    def _measure(self, x: Array, is_suspect: bool) -> Any:
        wide = noise.measure(self._function, x, self._domain, is_suspect=is_suspect)
        dense = noise.measure(self._function, x, self._domain, noise.DENSE) if np.any(wide) else 0.0
        jumps = np.where(dense > 0, dense, wide)
        beside = self._domain.clip(x + perturbation(x + (x == 0), self._domain))
        with contextlib.suppress(CostError):
            jumps = jumps + self._stairs(x, beside, jumps == 0)
            if jumps.any() and not np.any(dense) and self._matches_cost(beside, jumps):
                return 0.0
        return jumps

    def _stairs(self, x: Array, beside: Array, is_unknown: Array) -> Array:
        """The height of those on which some of the gradient's entries may be standing."""
        centre = self._function(x)
        is_flat = is_unknown & (self._function(beside) == centre)

        def change(point: Array) -> float:
            return max_norm((self._function(point) - centre)[is_flat])

        entries = list(compress(self._entries, is_flat))
        return is_flat * noise.stair(change, x, entries, self._domain)

    def _matches_cost(self, x: Array, jumps: Array) -> bool:
        slopes, errors = Differences(self._cost, self._domain).gradient(x, self._entries)
        allowed = _MATCH * jumps + NOISE_MARGIN * ROUNDINGS * errors
        return bool((np.abs(slopes - self._function(x)) <= allowed)[jumps > 0].all())

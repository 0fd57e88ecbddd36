"""All of a problem but its smooth cost: linear and convex constraints, and absolute values."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .abs_cost import AbsCost
from .arrays import Array, max_norm
from .convex import ConvexConstraints
from .derivatives.scales import NOISE_MARGIN
from .polytope import ON_FACE, Polytope

_NEAR = 0.01  # of a function's terms: an estimate that hovers may be so far from its boundary


@dataclass(frozen=True, eq=False)
class Region:
    """Its multipliers are those of the linear inequalities, the equalities and the functions."""

    polytope: Polytope
    abs_cost: AbsCost
    convex: ConvexConstraints

    @cached_property
    def is_polytope(self) -> bool:
        return not (self.abs_cost or self.convex)

    @cached_property
    def is_free(self) -> bool:
        return self.is_polytope and self.polytope.is_free

    def without_costs(self) -> Region:
        return replace(self, abs_cost=AbsCost.none(self.polytope.size))

    def pinned(self, held: Array, x: Array) -> Region:
        return replace(self, polytope=self.polytope.pinned(held, x))

    def meets_functions(self, x: Array, share: float, doubts: bool = False) -> bool:
        """To within this share of their terms, and their noise: see `ConvexConstraints.noise`."""
        if not self.convex or (values := self.convex.values(x)).max() <= 0:
            return True
        excess = values - share * self.convex.terms(x, values)
        return bool(
            excess.max() <= 0 or (excess <= NOISE_MARGIN * self.convex.noise(x, doubts)).all()
        )

    def coarse_functions(self, x: Array) -> tuple[list[str], float]:
        """Those that have noise and may bind near x, and the largest share of their terms in it."""
        if not self.convex or not (noise := self.convex.noise(x)).any():
            return [], 0.0
        values = self.convex.values(x)
        terms = self.convex.terms(x, values) + NOISE_MARGIN * noise
        may_bind = (noise > 0) & (values >= -NOISE_MARGIN * noise - _NEAR * terms)
        return self.convex.names(may_bind), max_norm(noise[may_bind] / terms[may_bind])

    def face(self, x: Array, sizes: Array) -> Array:
        """Which constraints x lies on, and on which side of each absolute value."""
        marks = [self.polytope.face(x, sizes)]
        if self.abs_cost:
            sides = (x - self.abs_cost.centre)[self.abs_cost.entries]
            margin = ON_FACE * sizes[self.abs_cost.entries]
            marks += [sides > margin, sides < -margin]
        if self.convex:
            values = self.convex.values(x)
            # Wider than ON_FACE, as a function's slope is only numerical.
            margin = 1e-9 * self.convex.terms(x, values) + NOISE_MARGIN * self.convex.noise(x)
            marks.append(values >= -margin)
        return np.concatenate(marks) if len(marks) > 1 else marks[0]

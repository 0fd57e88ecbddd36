"""A region's functions near one point: what a step of sequential quadratic programming needs."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...errors import CostError
from ..arrays import Array, max_norm
from ..derivatives.constraints import Tangents
from ..polytope import Polytope
from ..region import Region

SAME = 0.01  # relative change of a point or a multiplier, up to which a curvature is kept
_NEAR = 0.1  # of a function's terms: one with more room than this needs no tangent
_HALVINGS = 60  # of a step: from any length that is finite to none


class LocalModel:
    """The functions are measured at `at`. Their curvature is that of `last`, if that was near."""

    def __init__(
        self, region: Region, at: Array, multipliers: Array, last: LocalModel | None = None
    ) -> None:
        self._region = region
        self._multipliers = multipliers
        self.at = self._curved_at = at
        self.values = region.convex.values(at)
        self.terms = region.convex.terms(at, self.values)
        if last is not None:
            sizes = np.maximum(np.abs(at), SAME * max_norm(at))
            if (np.abs(at - last._curved_at) <= SAME * sizes).all():
                self._curved_at = last._curved_at

    @cached_property
    def tangents(self) -> Tangents:
        wanted = (self.values > -_NEAR * self.terms) | (self._multipliers > 0)
        return self._region.convex.tangents(self.at, wanted)

    def hessian(self) -> Array:
        return self._region.convex.hessian(self._curved_at, self._multipliers)

    def advance(self, move: Array) -> Array:
        """A flat cost can ask for a step far outside, from where the way back would be long."""
        convex = self._region.convex
        limits = np.maximum(self.values, 0) + self.terms
        for _ in range(_HALVINGS):
            with contextlib.suppress(CostError):
                end = convex.values(self.at + move)
                if (end <= limits).all() or (convex.values(self.at + move / 2) <= limits).all():
                    break
            move = move / 2
        return self._region.polytope.clip(self.at + move)


def with_cuts(polytope: Polytope, rows: Array, rhs: Array) -> Polytope:
    return replace(
        polytope, a_ub=np.vstack([polytope.a_ub, rows]), b_ub=np.concatenate([polytope.b_ub, rhs])
    )

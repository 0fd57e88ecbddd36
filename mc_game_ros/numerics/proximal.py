"""The proximal map of a region. With no absolute values, it is the projection."""

from __future__ import annotations

import numpy as np

from .arrays import Array
from .polytope import ON_FACE
from .projection import Projector, inverse_on_face
from .region import Region
from .sqp import SqpSolver


class Proximal:
    """Finds the t in the region that makes (t - v)' metric (t - v) / 2 + step abs_cost(t) least.

    Entries marked by `held` keep the values of the `reference`, which also serves as a first guess.
    """

    def __init__(
        self, region: Region, metric: Array | None = None, held: Array | None = None
    ) -> None:
        self._region = region
        self._metric = metric
        self._held = held if held is not None and held.any() else None
        self._multipliers = np.zeros(region.polytope.rows + region.convex.count)
        self._project = None
        if not region.convex:
            self._project = Projector(region.polytope, metric, held, region.abs_cost)

    def __call__(self, v: Array, reference: Array | None = None, step: float = 1.0) -> Array:
        region = self._region
        metric = self._metric
        if self._project is not None:
            if region.is_polytope:
                return self._project(v, reference)
            return self._project(v, reference, step)
        if not np.isfinite(v).all():
            return np.full_like(v, np.nan)
        t = region.polytope.clip(v if reference is None else reference)
        region = region if self._held is None else region.pinned(self._held, t)
        hessian = (np.eye(len(v)) if metric is None else metric) / step
        for _ in range(3):  # one is exact, unless its working units were far out
            value = hessian @ (t - v)
            solver = SqpSolver(t, value, hessian, region, [slice(None)])
            found = solver.step(t, value, np.zeros(len(v)))
            t = region.polytope.clip(t + found.move)
            if found.verified:
                break
        self._multipliers = step * found.multipliers
        return t

    def slope(self, t: Array) -> Array:
        """The S for which dt = S @ metric @ dv, at the answer t of the last call.

        It is Z (Z' W Z)^-1 Z'. Z holds the moves that the active constraints allow, and W is the
        metric plus the curvature of the active functions, weighted by their multipliers.
        """
        polytope, abs_cost, convex = (
            self._region.polytope, self._region.abs_cost, self._region.convex
        )  # fmt: skip
        if not np.isfinite(t).all():
            return np.zeros((len(t), len(t)))
        if self._project is not None:
            return self._project.slope(t)
        metric = np.eye(len(t)) if self._metric is None else self._metric
        scales = np.sqrt(np.diag(metric))
        size = np.abs(t * scales).max() / scales
        margin = ON_FACE * size
        tight = polytope.b_ub - polytope.a_ub @ t <= np.abs(polytope.a_ub) @ margin
        fixed = (abs_cost.weight > 0) & (np.abs(t - abs_cost.centre) <= margin)
        fixed |= (t - margin <= polytope.lower) | (t + margin >= polytope.upper)
        if self._held is not None:
            fixed |= self._held
        multipliers = self._multipliers[polytope.rows :]
        active = multipliers > 0
        rows = [polytope.a_eq, polytope.a_ub[tight], convex.jacobian(t, active)[active]]
        return inverse_on_face(metric + convex.hessian(t, multipliers), fixed, np.vstack(rows))

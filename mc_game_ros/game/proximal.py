"""The proximal map of a region. With no absolute values, it is the projection."""

from __future__ import annotations

import numpy as np

from .arrays import Array
from .model import Model
from .projection import Projector
from .region import Region


class Proximal:
    """Finds the t in the region that makes (t - v)' metric (t - v) / 2 + step abs_cost(t) least.

    Entries marked by `held` keep the values of the `anchor`, which also serves as a first guess.
    """

    def __init__(
        self, region: Region, metric: Array | None = None, held: Array | None = None
    ) -> None:
        self._region, self._metric = region, metric
        self._held = held if held is not None and held.any() else None
        diagonal = metric is None or np.count_nonzero(metric) == len(metric)
        self._is_separable = diagonal and not (region.polytope.rows or region.convex)
        self._project = None
        if region.is_polytope or self._is_separable:
            self._project = Projector(region.polytope, metric, held)

    def __call__(self, v: Array, anchor: Array | None = None, step: float = 1.0) -> Array:
        region, metric = self._region, self._metric
        if self._project is not None:
            if region.abs_cost:
                lengths = np.full(len(v), step) if metric is None else step / np.diag(metric)
                v = region.abs_cost.shrink(v, lengths)
            return self._project(v, anchor)
        if not np.isfinite(v).all():
            return np.full_like(v, np.nan)
        t = region.polytope.clip(v if anchor is None else anchor)
        region = region if self._held is None else region.pinned(self._held, t)
        slope = (np.eye(len(v)) if metric is None else metric) / step
        for _ in range(3):  # one is exact, unless its working units were far out
            value = slope @ (t - v)
            model = Model(t, value, slope, region, [slice(None)])
            found = model.step(t, value, np.zeros(len(v)))
            t = region.polytope.clip(t + found.move)
            if found.verified:
                break
        return t

"""The proximal map of a region. With no absolute values, it is the projection."""

from __future__ import annotations

import contextlib

import numpy as np

from ...errors import CostError
from ..arrays import EPSILON, FAR_ABOVE_ROUNDING, TINY, Array, max_norm
from ..qp.projection import Projector
from ..region import Region
from .local_model import SAME, LocalModel, with_cuts
from .sqp import EXACT, ROUGH, SqpSolver

_MOST_STEPS = 20  # from a good start it takes two to four, and from a poor one about ten
_NOISE_MARGIN = 3  # times the estimated effect of noise: two models may be that far apart


class Proximal:
    """Finds the t in the region that makes (t - v)' metric (t - v) / 2 + step abs_cost(t) least.

    Entries marked by `held` keep the values of the `reference`, which also serves as a first guess.

    Functions are met by Newton's method, from where the last call ended. Each step projects on
    their tangents, in the metric plus their curvature. If that fails, an `SqpSolver` takes over.
    """

    def __init__(
        self, region: Region, metric: Array | None = None, held: Array | None = None
    ) -> None:
        self._region = region
        self._metric = metric
        self._held = held if held is not None and held.any() else None
        self._plain = Projector(region.polytope, metric, held, region.abs_cost)
        self._tangent: _TangentProblem | None = None  # while a function is active

    def __call__(self, v: Array, reference: Array | None = None, step: float = 1.0) -> Array:
        region = self._region
        if region.is_polytope:
            return self._plain(v, reference)
        if not region.convex:
            return self._plain(v, reference, step)
        if not np.isfinite(v).all():
            return np.full_like(v, np.nan)
        start = region.polytope.clip(v if reference is None else reference)
        with contextlib.suppress(CostError, np.linalg.LinAlgError):
            if (found := self._by_newton(v, start, step)) is not None:
                return found
        return self._by_cuts(v, start, step)

    def slope(self, t: Array) -> Array:
        """The S for which dt = S @ metric @ dv, at the answer t of the last call.

        It is Z (Z' W Z)^-1 Z'. Z holds the moves that the active constraints allow, and W is the
        metric plus the curvature of the active functions, weighted by their multipliers.
        """
        if not np.isfinite(t).all():
            return np.zeros((len(t), len(t)))
        if (old := self._tangent) is None:
            return self._plain.slope(t)
        if old.mismatch > SAME:
            self._linearise(old.model.at, old.multipliers).solve(*old.asked)
        assert self._tangent is not None
        return self._tangent.projector.slope(t)

    def _by_newton(self, v: Array, start: Array, step: float) -> Array | None:
        problem = self._tangent
        if problem is None:
            if self._is_inside(t := self._plain(v, start, step)):
                return t
            none = np.zeros(self._region.convex.count)
            problem = self._linearise(
                LocalModel(self._region, start, none).advance(t - start), none
            )
        last = 0.0
        for _ in range(_MOST_STEPS):
            t = problem.solve(v, start, step)
            if not problem.projector.is_verified:
                return None
            if not problem.multipliers.any() and self._is_inside(
                free := self._plain(v, start, step)
            ):
                self._tangent = None
                return free
            length = problem.distance(t)
            # The next step would be shorter by this rate.
            rate = min(max(length / (last + TINY), problem.mismatch), 1.0)
            if length <= 10 * ROUGH and length * rate <= EXACT:
                return t if problem.is_met(t) else None
            last = length
            model = problem.model
            problem = self._linearise(model.advance(t - model.at), problem.multipliers)
        return None

    def _by_cuts(self, v: Array, start: Array, step: float) -> Array:
        t = start
        region = self._region if self._held is None else self._region.pinned(self._held, t)
        hessian = (np.eye(len(v)) if self._metric is None else self._metric) / step
        for _ in range(3):  # one is exact, unless its working units were far out
            value = hessian @ (t - v)
            solver = SqpSolver(t, value, hessian, region, [slice(None)])
            found = solver.step(t, value, np.zeros(len(v)))
            t = region.polytope.clip(t + found.move)
            if found.verified:
                break
        self._tangent = None
        with contextlib.suppress(CostError, np.linalg.LinAlgError):
            multipliers = step * found.multipliers[region.polytope.rows :]
            self._linearise(t, multipliers).solve(v, start, step)
        return t

    def _is_inside(self, t: Array) -> bool:
        with contextlib.suppress(CostError):
            return bool(self._region.convex.values(t).max() <= 0)
        return False

    def _linearise(self, y: Array, multipliers: Array) -> _TangentProblem:
        metric = np.eye(len(y)) if self._metric is None else self._metric
        self._tangent = _TangentProblem(
            self._region, metric, self._held, y, multipliers, self._tangent
        )
        return self._tangent


class _TangentProblem:
    """The proximal problem with each function replaced by its tangent and its curvature at y."""

    asked: tuple[Array, Array, float]  # the arguments of the last solve

    def __init__(
        self,
        region: Region,
        metric: Array,
        held: Array | None,
        y: Array,
        multipliers: Array,
        last: _TangentProblem | None,
    ) -> None:
        self._metric = metric
        self._assumed = self.multipliers = multipliers
        model = LocalModel(region, y, multipliers, last.model if last else None)
        self.model: LocalModel = model
        weight = metric + model.hessian()
        self._scales = scales = np.sqrt(np.diag(weight))
        self._scaled_weight = weight / np.outer(scales, scales)
        self._first = len(region.polytope.b_ub)
        rows = model.tangents.rows
        outer = with_cuts(region.polytope, rows, rows @ y - model.values)
        self.projector: Projector = Projector(
            outer, weight, held, region.abs_cost, last.projector if last else None
        )

    def solve(self, v: Array, reference: Array, step: float) -> Array:
        self.asked = v, reference, step
        y = self.model.at
        self._pull = np.linalg.solve(self._scaled_weight, self._metric @ (v - y) / self._scales)
        t = self.projector(y + self._pull / self._scales, reference, step)
        self.multipliers = self.projector.multipliers[self._first :]
        return t

    @property
    def mismatch(self) -> float:
        """Relative: between the last answer's multipliers, and those that weight the curvature."""
        larger = np.maximum(self.multipliers, self._assumed)
        return max_norm((self.multipliers - self._assumed) / (larger + TINY))

    def distance(self, t: Array) -> float:
        """From y to the last answer, relative to their size. It is 0 if noise explains it.

        So near, a coarse function keeps its tangents, and the map is as smooth as an exact one's.
        """
        scales, multipliers = self._scales, self.multipliers
        rows, errors, noise = self.model.tangents
        steepness = np.linalg.norm(rows / scales, axis=1)
        bound = max_norm(np.minimum(multipliers, self._assumed) @ errors / scales)
        bound += _NOISE_MARGIN * EPSILON * max_norm(self._pull) * (self.mismatch < 1 / 2)
        bound += max_norm((noise / (steepness + TINY))[multipliers > 0])
        # Multipliers that were taken too large gave too much curvature, and so too short a step.
        stiffening = min(
            max_norm(self._assumed / (multipliers + EPSILON * self._assumed + TINY)),
            max_norm(scales**2 / np.diag(self._metric)),
        )
        length = max(stiffening, 1.0) * max_norm((t - self.model.at) * scales)
        if length <= _NOISE_MARGIN * bound:
            return 0.0
        return length / max(max_norm(t * scales), max_norm(self.model.at * scales))

    def is_met(self, t: Array) -> bool:
        """The projection passes over a row that no allowed move can change."""
        model = self.model
        values = model.values + model.tangents.rows @ (t - model.at)
        return bool((values <= FAR_ABOVE_ROUNDING * model.terms + model.tangents.noise).all())

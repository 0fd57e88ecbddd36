"""When an agent of `method: paper` sees nothing left to do, in any units."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..game.error_bound import WORST_COARSE_ACCURACY, ErrorBound
from ..game.remainder import released
from ..numerics.arrays import EPSILON, FAR_ABOVE_ROUNDING, TINY, Array, max_norm
from ..numerics.qp.projection import Projector
from .base import BaseMethod
from .paper_noise import JITTER, Noise, sizes_of

if TYPE_CHECKING:
    from .paper import PaperMethod

TOLERANCE_MARGIN = 0.01  # of the tolerance: an agent cannot see how flat the whole game is
BUILD_UP = 100  # times the rounding error of one step: what many small steps add up to


class StoppingTest:
    def __init__(self) -> None:
        self._noise: Noise | None = None

    def is_met(self, method: PaperMethod) -> bool:
        tolerance = method.setup.algorithm.tolerance
        size = max(max_norm(method.x), max_norm(method.multipliers()))
        # Many steps of this length may follow, so ten of them must stay within the tolerance.
        drift = 10 * _step_length(method)
        if drift > max(tolerance, FAR_ABOVE_ROUNDING * size) and not (
            drift < WORST_COARSE_ACCURACY * size and method.cost.is_coarse_at(method.x)
        ):
            return False  # the usual case
        noise = self._noise_of(method)
        error = max_norm(noise.error)
        rounding = BUILD_UP * (EPSILON * size + method.setup.tuning.step_size * error)
        own = method.x[method.cluster.block]
        total = method.members * method.y
        residual = max_norm(own - method.project(own - total, own))
        margin = JITTER * method.members if method.cost.is_coarse else BUILD_UP
        bound = noise.error_bound(method.members)
        return (
            drift <= max(tolerance, rounding)
            and residual <= max(tolerance, BUILD_UP * error + rounding)
            and bound <= max(WORST_COARSE_ACCURACY, tolerance)
            and _meets_shared_constraints(method, bound)
            and is_gradient_small(method, method.x, total, noise.magnitude, margin * noise.error)
        )

    def error_bound(self, method: PaperMethod) -> ErrorBound:
        is_near = _step_length(method) < WORST_COARSE_ACCURACY * max_norm(method.x)
        if not (is_near and method.cost.is_coarse):
            return ErrorBound()
        relative = self._noise_of(method).error_bound(method.members)
        return ErrorBound(relative * max_norm(sizes_of(method.x)[method.cluster.block]), relative)

    def _noise_of(self, method: PaperMethod) -> Noise:
        if self._noise is None or not self._noise.holds_for(method.cost, method.x):
            self._noise = Noise.measure(method.cost, method.setup.space, method.x, method.gradient)
        return self._noise


def _step_length(method: PaperMethod) -> float:
    multipliers, x = method.x_message
    return max(max_norm(method.x - x), max_norm(method.multipliers() - multipliers))


def _meets_shared_constraints(method: PaperMethod, error_bound: float) -> bool:
    """In their own units: x may stand still while a multiplier is only slowly on its way."""
    setup, multipliers = method.setup, method.multipliers()
    if not len(multipliers):
        return True
    space = setup.space
    excess = np.maximum(
        space.shared_excess(method.x), (space.multiplier_floor - multipliers) / method.penalty
    )
    share = max(
        TOLERANCE_MARGIN * setup.algorithm.tolerance, BUILD_UP * EPSILON, error_bound / JITTER
    )
    gain = method.penalty * min(1.0, method.step_size * setup.tuning.dual_step)
    rounding = BUILD_UP * EPSILON * np.abs(multipliers) / (gain + TINY)
    allowed = share * space.shared_terms(sizes_of(method.x)) + rounding
    return bool((np.abs(excess) <= allowed).all())


def is_gradient_small(
    method: BaseMethod[Any, Any], x: Array, gradient: Array, magnitude: Array, error: Array
) -> bool:
    """A small residual may only mean small units. So the cluster's gradient must be small beside
    the `magnitude` of its terms too, in each entry that has any, or else within its `error`."""
    block, held = method.cluster.block, method.held()
    own, size = x[block], sizes_of(x)[block]
    cost_scale = max_norm(magnitude * size) or 1.0
    curvature = np.where(magnitude > 0, magnitude / size, cost_scale / size**2)
    project = Projector(released(method.cluster, held).constraints, np.diag(curvature), held)
    move = np.abs(own - project(own - gradient / curvature, own))
    tolerance = method.setup.algorithm.tolerance
    allowed = np.maximum(TOLERANCE_MARGIN * tolerance * size, error / curvature)
    return bool((move <= allowed)[magnitude > 0].all())

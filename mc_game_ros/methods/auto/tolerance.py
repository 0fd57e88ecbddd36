"""How a root tells that its cluster has nothing left to gain, in any units."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...game.accuracy import WORST_ACCURACY
from ...game.error_bound import ErrorBound, sizes_under_noise
from ...game.space import Cluster
from ...numerics.arrays import EPSILON, FAR_ABOVE_ROUNDING, Array, max_norm
from ...numerics.vi.newton import natural_units, sizes
from .metric_keeper import MetricKeeper
from .proposal import Flag
from .subtotal import Curvature

# Of the tolerance. Coupling between clusters can put the equilibrium far beyond a best response.
TOLERANCE_MARGIN = 0.01
_NOISE_MARGIN = 100  # times an estimated rounding error: a larger difference is real


def convergence_flags(
    cluster: Cluster,
    keeper: MetricKeeper,
    curvature: Curvature,
    magnitude: Array,
    point: Array,
    target: Array,
    move: Array,
    response: Callable[[Array], Array],
    tolerance: float,
) -> tuple[Flag, ErrorBound]:
    """Newton's `move` is in the units of x, so it tells how far the cluster's best response is.

    `magnitude` is the size of the gradient's terms, and `response` tells what a change of the
    gradient does to the move. With the flags comes how uncertain noise leaves the best response.
    """
    metric = keeper.metric
    scales = metric.scales
    noise = curvature.noise
    terms = magnitude + noise / FAR_ABOVE_ROUNDING
    span = max_norm(point * scales) + max_norm(terms / scales)
    if max_norm(move * scales) > max(tolerance, FAR_ABOVE_ROUNDING) * span:
        return Flag.NONE, ErrorBound()  # the usual case, told cheaply
    compliance = np.diag(metric.inverse)
    residual = metric.matrix @ move  # in the units of the gradient
    own = EPSILON * (magnitude + 2 * np.abs(metric.matrix) @ np.abs(point))
    # The gradient's noise cannot move an entry that an active constraint holds.
    wander = noise * np.abs(np.diag(keeper.slope(target))) + own * compliance
    rounding = noise + own
    units = natural_units(point, curvature.hessian, magnitude, cluster.constraints)

    def sizes_for(errors: Array) -> Array:
        return sizes_under_noise(point, errors, units, cluster.constraints)

    unhindered = noise * compliance
    if _NOISE_MARGIN * max_norm(unhindered / sizes_for(unhindered)) > WORST_ACCURACY:
        # Too much noise for a margin, and it may decide which constraints are active.
        signs = (-1.0) ** np.arange(len(point))
        changes = (noise, -noise, signs * noise, -signs * noise)
        errors = np.abs([response(change) for change in changes]).max(axis=0)
        errors += _NOISE_MARGIN * own * compliance
        return _within_noise(move, errors, sizes_for(errors), tolerance)
    error_bound = ErrorBound.of(wander, sizes_for(wander))
    if move @ residual <= rounding @ wander:
        return Flag.WITHIN_TOLERANCE | Flag.EXACT, error_bound
    size = sizes(point, units)
    rounding = _NOISE_MARGIN * rounding
    allowed = np.maximum(TOLERANCE_MARGIN * tolerance * size, _NOISE_MARGIN * wander)
    is_near = (np.abs(move) <= allowed).all()
    # Half the tolerance, so that the monitor's own residual is sure to meet it.
    has_residual = (np.abs(residual) > np.maximum(tolerance / 2, rounding)).any()
    return Flag.WITHIN_TOLERANCE if is_near and not has_residual else Flag.NONE, error_bound


def _within_noise(
    move: Array, errors: Array, size: Array, tolerance: float
) -> tuple[Flag, ErrorBound]:
    """Each entry is held to what noise can do to it, and that must leave a useful answer."""
    allowed = np.maximum(errors, TOLERANCE_MARGIN * tolerance * size)
    if not (np.abs(move) <= _NOISE_MARGIN * allowed).all():
        return Flag.NONE, ErrorBound()
    error_bound = ErrorBound.of(errors, size)
    is_done = (np.abs(move) <= allowed).all() and error_bound.is_useful(tolerance)
    return Flag.WITHIN_TOLERANCE | Flag.EXACT if is_done else Flag.NONE, error_bound

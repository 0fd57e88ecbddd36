"""The root's part of `method: auto`: from its cluster's summed gradient to a proposal."""

from __future__ import annotations

import numpy as np

from ...game_model.space import Cluster, Space
from ...numerics.arrays import EPSILON, FAR_ABOVE_ROUNDING, Array, max_norm
from ...numerics.convex import JACOBIAN_ERROR
from ...numerics.newton import natural_units, sizes
from ...numerics.proximal import Proximal
from ..method import bounded
from ..setup import Setup
from . import proposal, subtotal
from .metric import Metric, differ
from .mixer import TOLERANCE_MARGIN, Mixer
from .shared_constraints import SharedConstraints
from .subtotal import Curvature, Subtotal

_CURVATURE_PERIOD = 10  # versions between measurements while costs change, as each is costly
_NOISE_MARGIN = 100  # times an estimated rounding error: a larger difference is real


class _BackOff:
    """Spaces out the updates that follow the shared functions' curvature.

    Each wipes the mixing's memory. So each must wait longer than the last, or they could cycle.
    """

    def __init__(self) -> None:
        self.wait = 0  # versions
        self.age = 0  # versions since the last update

    @property
    def has_elapsed(self) -> bool:
        return self.age > self.wait

    def note_update(self) -> None:
        self.wait += 1
        self.age = 0


class Root:
    """It proposes a projected Newton step for its block, with the other blocks as they are.

    While members are absent, entries in which only they were curved are held.
    """

    def __init__(
        self, setup: Setup, cluster: Cluster, layout: proposal.Layout, has_absent_members: bool
    ) -> None:
        self._algorithm = setup.algorithm
        self._layout = layout
        self._cluster = cluster
        self._has_absent_members = has_absent_members
        self._shared = SharedConstraints(setup.space, cluster.block)
        self._metric: Metric | None = None
        self._dual_curvature = self._cost_response = np.zeros(setup.space.shared_count)
        self._codes: Array | None = None
        self._last: tuple[Array, Array] | None = None  # a gradient and its target
        self._since_curvature = 0
        self._has_changed = False
        self._back_off = _BackOff()
        self._is_outdated = False  # the metric allows other moves than the constraints do
        self.held = np.zeros(cluster.size, dtype=bool)

    def set_space(self, space: Space) -> None:
        old = self._cluster.constraints
        self._cluster = space.cluster_of[self._cluster.agents[0]]
        self._shared = SharedConstraints(space, self._cluster.block)
        self._last = None
        new = self._cluster.constraints
        if self._metric is not None:
            self._project = Proximal(self._cluster.region, self._matrix, self.held)
            self._is_outdated |= ((old.lower == old.upper) != (new.lower == new.upper)).any()

    def propose(self, version: float, mixer: Mixer, total: Subtotal) -> bytes:
        block = self._cluster.block
        target = retarget = point = mixer.x[block]
        if total.flags & subtotal.LOST:
            flags = proposal.RESET
        elif total.flags & subtotal.UNDEFINED:
            flags = proposal.UNDEFINED
        elif self._metric is None and total.curvature is None:
            flags = proposal.RESET
        else:
            flags = self._follow_costs(mixer, total)
            gradient = self._shared.lagrangian_gradient(total.gradient, mixer.x, mixer.multipliers)
            target = self._target(mixer.origin[block], gradient, mixer.step)
            if len(self._dual_curvature):
                self._update_dual_curvature(mixer, target)
                terms = self._curvature.dependence + np.abs(total.gradient)
                squared_move = terms**2 @ np.diag(self._inverse)
                self._cost_response = np.sqrt(self._dual_curvature * squared_move)
            if self._algorithm.mode == "async":
                retarget = self._retarget(mixer, total, target)
            if mixer.origin is mixer.x and not total.flags & subtotal.CHANGED:
                newton_move = (target - point) / mixer.step
                flags |= self._convergence_flags(point, newton_move, total.gradient)
        codes = self._codes
        if codes is None:
            codes = proposal.encode_scales(mixer.scales[block], mixer.curved[block])
        head = version, mixer.history, flags, mixer.damping
        shared = mixer.multipliers, self._dual_curvature, self._cost_response
        return self._layout.pack(head, *shared, codes, point, target, retarget)

    def _follow_costs(self, mixer: Mixer, total: Subtotal) -> int:
        """Keep the metric up to date, and return the flags that say so."""
        flags = 0
        self._since_curvature += 1
        if (curvature := total.curvature) is not None and not self._is_outlier(mixer, total):
            self._curvature = curvature
            self._since_curvature = 0
            self._has_changed = False
        self._back_off.age += 1
        is_due = self._back_off.has_elapsed and self._shared.is_hessian_outdated(mixer.multipliers)
        if self._since_curvature == 0 or self._is_outdated or is_due:
            hessian = self._curvature.hessian + self._shared.hessian(mixer.x, mixer.multipliers)
            whole = self._curvature._replace(hessian=hessian)
            gradient_size = np.abs(total.gradient) + self._cluster.abs_cost.weight
            point = mixer.x[self._cluster.block]
            metric = self._metric
            if metric is None or self._is_outdated or not metric.fits(whole, gradient_size, point):
                self._take_metric(whole, gradient_size, mixer)
                flags = proposal.NEW_METRIC
                self._back_off.note_update()
        if total.flags & subtotal.CHANGED:
            self._has_changed = True
            self._back_off.wait = 0
            if self._algorithm.mode == "lockstep":  # there is no retarget to mend the iterates with
                flags = proposal.NEW_METRIC
        if self._has_changed and self._since_curvature >= _CURVATURE_PERIOD:
            flags |= proposal.WANTS_CURVATURE
        return flags

    def _is_outlier(self, mixer: Mixer, total: Subtotal) -> bool:
        """A metric from a point that is given up would only make everyone forget the way back."""
        if self._metric is None:
            return False
        block = self._cluster.block
        gradient = self._shared.lagrangian_gradient(total.gradient, mixer.x, mixer.multipliers)
        target = self._target(mixer.x[block], gradient, mixer.step)
        move = target - mixer.x[block]
        return not total.flags & subtotal.CHANGED and mixer.is_outlier(block, move)

    def _take_metric(self, curvature: Curvature, gradient: Array, mixer: Mixer) -> None:
        own = self._cluster.constraints
        block = self._cluster.block
        point = mixer.x[block]
        curved = np.diag(self._curvature.hessian) != 0
        if self._has_absent_members:
            self.held = mixer.curved[block] & ~curved
        choices = own.pinned(self.held, point) if self.held.any() else own
        self._metric = metric = Metric(curvature, gradient, point, choices)
        self._dual_curvature = self._shared.dual_curvature(mixer.x, metric.moves)
        self._is_outdated = False
        self._matrix = metric.matrix
        self._scales = np.sqrt(np.diag(metric.matrix))
        scaling = np.outer(self._scales, self._scales)
        self._inverse = np.linalg.inv(metric.matrix / scaling) / scaling
        self._project = Proximal(self._cluster.region, metric.matrix, self.held)
        self._codes = proposal.encode_scales(self._scales, curved | self.held)

    def _update_dual_curvature(self, mixer: Mixer, target: Array) -> None:
        """A function's slope may vanish at x, but not on the way to a target that breaks it."""
        is_new = self._back_off.age == 0
        may_change = is_new or self._back_off.has_elapsed
        if not (self._shared.are_curved and self._metric is not None and may_change):
            return
        there = mixer.x.copy()
        there[self._cluster.block] = target
        old = self._dual_curvature
        new = np.maximum(
            *(self._shared.dual_curvature(x, self._metric.moves) for x in (mixer.x, there))
        )
        new = np.where(mixer.multipliers > 0, new, np.maximum(new, old))
        if is_new:
            self._dual_curvature = new
        elif differ(new, old):
            self._dual_curvature = new
            self._back_off.note_update()

    def _target(self, origin: Array, gradient: Array, step: float) -> Array:
        return bounded(self._project(origin - step * (self._inverse @ gradient), origin, step))

    def _retarget(self, mixer: Mixer, total: Subtotal, target: Array) -> Array:
        """If nothing has changed, the very same numbers as last time: no rounding in between."""
        last = self._last
        self._last = (total.gradient, target)
        if last is not None and np.array_equal(last[0], total.earlier):
            return last[1]
        x, multipliers = mixer.before
        gradient = self._shared.lagrangian_gradient(total.earlier, x, multipliers)
        return self._target(x[self._cluster.block], gradient, mixer.step)

    def _convergence_flags(self, point: Array, move: Array, gradient: Array) -> int:
        """The move is in the units of x, so it tells how far the cluster's best response is."""
        tolerance = self._algorithm.tolerance
        scales = self._scales
        noise, dependence, hessian = self._curvature
        magnitude = dependence + np.abs(gradient) + self._cluster.abs_cost.weight
        if self._shared.are_curved or self._cluster.functions:
            noise = noise + JACOBIAN_ERROR * magnitude
        terms = magnitude + noise / FAR_ABOVE_ROUNDING
        span = max_norm(point * scales) + max_norm(terms / scales)
        if max_norm(move * scales) > max(tolerance, FAR_ABOVE_ROUNDING) * span:
            return 0  # the usual case, told cheaply
        residual = self._matrix @ move  # in the units of the gradient
        rounding = noise + EPSILON * (magnitude + 2 * np.abs(self._matrix) @ np.abs(point))
        if move @ residual <= rounding**2 @ np.diag(self._inverse):
            return proposal.WITHIN_TOLERANCE | proposal.EXACT
        size = sizes(point, natural_units(point, hessian, magnitude, self._cluster.constraints))
        rounding = _NOISE_MARGIN * rounding
        allowed = np.maximum(TOLERANCE_MARGIN * tolerance * size, rounding * np.diag(self._inverse))
        is_near = (np.abs(move) <= allowed).all()
        # Half the tolerance, so that the monitor's own residual is sure to meet it.
        has_residual = (np.abs(residual) > np.maximum(tolerance / 2, rounding)).any()
        return proposal.WITHIN_TOLERANCE * bool(is_near and not has_residual)

"""The root's part of `method: auto`: from its cluster's summed gradient to a proposal."""

from __future__ import annotations

import numpy as np

from ..game.arrays import EPSILON, Array, peak
from ..game.convex import JACOBIAN_ERROR
from ..game.newton import natural_units, sizes
from ..game.proximal import Proximal
from ..game.space import Cluster, Space
from . import proposal, subtotal
from .method import bounded
from .metric import Metric
from .mixer import CALM_MARGIN, Mixer
from .setup import Setup
from .shared_rows import SharedRows
from .subtotal import Curvature, Subtotal

_CURVATURE_PERIOD = 10  # versions between two measurements, while costs keep changing


class Root:
    """It proposes a projected Newton step for its block, with the other blocks as they are.

    While members are away (`depleted`), entries in which only they were curved are held.
    """

    def __init__(
        self, setup: Setup, cluster: Cluster, layout: proposal.Layout, depleted: bool
    ) -> None:
        self._algorithm, self._layout = setup.algorithm, layout
        self._cluster, self._depleted = cluster, depleted
        self._shared = SharedRows(setup.space, cluster.block)
        self._metric: Metric | None = None
        self._reach = self._sway = np.zeros(setup.space.shared_count)
        self._codes: Array | None = None
        self._last: tuple[Array, Array] | None = None  # a gradient and its target
        self._since_curvature, self._has_changed = 0, False
        # A change that follows the shared functions' bend wipes the mixing's samples. So each must
        # wait longer than the last, or the changes could cycle.
        self._bends = self._since_bend = 0
        self._is_outdated = False  # the metric allows other moves than the constraints do
        self.held = np.zeros(cluster.size, dtype=bool)

    def set_space(self, space: Space) -> None:
        old, self._cluster = self._cluster.constraints, space.cluster_of[self._cluster.agents[0]]
        self._shared, self._last = SharedRows(space, self._cluster.block), None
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
            gradient = self._shared.priced(total.gradient, mixer.x, mixer.multipliers)
            target = self._target(mixer.origin[block], gradient, mixer.step)
            if len(self._reach):
                self._follow_reach(mixer, target)
                pull = self._curvature.dependence + np.abs(total.gradient)
                self._sway = np.sqrt(self._reach * (pull**2 @ np.diag(self._inverse)))
            if self._algorithm.mode == "async":
                retarget = self._retarget(mixer, total, target)
            if mixer.origin is mixer.x and not total.flags & subtotal.CHANGED:
                flags |= self._judge(point, (target - point) / mixer.step, total.gradient)
        codes = self._codes
        if codes is None:
            codes = proposal.encode_scales(mixer.scales[block], mixer.curved[block])
        head = version, mixer.history, flags, mixer.damping
        parts = mixer.multipliers, self._reach, self._sway, codes, point, target, retarget
        return self._layout.pack(head, *parts)

    def _follow_costs(self, mixer: Mixer, total: Subtotal) -> int:
        """Keep the metric up to date, and return the flags that say so."""
        flags, self._since_curvature = 0, self._since_curvature + 1
        if (curvature := total.curvature) is not None and not self._is_wild(mixer, total):
            self._curvature, self._since_curvature, self._has_changed = curvature, 0, False
        self._since_bend += 1
        has_bent = self._since_bend > self._bends and self._shared.has_bent(mixer.multipliers)
        if self._since_curvature == 0 or self._is_outdated or has_bent:
            bend = self._shared.hessian(mixer.x, mixer.multipliers)
            whole = self._curvature._replace(hessian=self._curvature.hessian + bend)
            force = np.abs(total.gradient) + self._cluster.abs_cost.weight
            point, metric = mixer.x[self._cluster.block], self._metric
            if metric is None or self._is_outdated or not metric.fits(whole, force, point):
                self._take_metric(whole, force, mixer)
                flags, self._bends, self._since_bend = proposal.NEW_METRIC, self._bends + 1, 0
        if total.flags & subtotal.CHANGED:
            self._has_changed, self._bends = True, 0
            if self._algorithm.mode == "lockstep":  # there is no retarget to mend the samples with
                flags = proposal.NEW_METRIC
        if self._has_changed and self._since_curvature >= _CURVATURE_PERIOD:
            flags |= proposal.WANTS_CURVATURE
        return flags

    def _is_wild(self, mixer: Mixer, total: Subtotal) -> bool:
        """A metric from a point that is given up would only make everyone forget the way back."""
        if self._metric is None:
            return False
        block = self._cluster.block
        gradient = self._shared.priced(total.gradient, mixer.x, mixer.multipliers)
        target = self._target(mixer.x[block], gradient, mixer.step)
        return not total.flags & subtotal.CHANGED and mixer.is_wild(block, target - mixer.x[block])

    def _take_metric(self, curvature: Curvature, gradient: Array, mixer: Mixer) -> None:
        own, block = self._cluster.constraints, self._cluster.block
        point, curved = mixer.x[block], np.diag(self._curvature.hessian) != 0
        if self._depleted:
            self.held = mixer.curved[block] & ~curved
        choices = own.pinned(self.held, point) if self.held.any() else own
        self._metric = metric = Metric(curvature, gradient, point, choices)
        self._reach, self._is_outdated = self._shared.reach(mixer.x, metric.moves), False
        self._matrix, self._scales = metric.matrix, np.sqrt(np.diag(metric.matrix))
        frame = np.outer(self._scales, self._scales)
        self._inverse = np.linalg.inv(metric.matrix / frame) / frame
        self._project = Proximal(self._cluster.region, metric.matrix, self.held)
        self._codes = proposal.encode_scales(self._scales, curved | self.held)

    def _follow_reach(self, mixer: Mixer, target: Array) -> None:
        """A function's slope may vanish at x, but not on the way to a target that breaks it."""
        may_change = not 0 < self._since_bend <= self._bends
        if not (self._shared.are_curved and self._metric is not None and may_change):
            return
        there = mixer.x.copy()
        there[self._cluster.block] = target
        reach = np.maximum(*(self._shared.reach(x, self._metric.moves) for x in (mixer.x, there)))
        reach = np.where(mixer.multipliers > 0, reach, np.maximum(reach, self._reach))
        if self._since_bend and ((reach > 2 * self._reach) | (self._reach > 2 * reach)).any():
            self._bends, self._since_bend = self._bends + 1, 0
        self._reach = self._reach if self._since_bend else reach

    def _target(self, origin: Array, gradient: Array, step: float) -> Array:
        return bounded(self._project(origin - step * (self._inverse @ gradient), origin, step))

    def _retarget(self, mixer: Mixer, total: Subtotal, target: Array) -> Array:
        """If nothing has changed, the very same numbers as last time: no rounding in between."""
        last, self._last = self._last, (total.gradient, target)
        if last is not None and np.array_equal(last[0], total.earlier):
            return last[1]
        x, multipliers = mixer.before
        gradient = self._shared.priced(total.earlier, x, multipliers)
        return self._target(x[self._cluster.block], gradient, mixer.step)

    def _judge(self, point: Array, move: Array, gradient: Array) -> int:
        """The move is in the units of x, so it tells how far the cluster's best response is."""
        tolerance, scales = self._algorithm.tolerance, self._scales
        noise, dependence, hessian = self._curvature
        magnitude = dependence + np.abs(gradient) + self._cluster.abs_cost.weight
        if self._shared.are_curved or self._cluster.functions:
            noise = noise + JACOBIAN_ERROR * magnitude
        span = peak(point * scales) + peak((magnitude + 1e9 * noise) / scales)
        if peak(move * scales) > max(tolerance, 1e-9) * span:
            return 0  # the usual case, told cheaply
        force = self._matrix @ move
        doubt = noise + EPSILON * (magnitude + 2 * np.abs(self._matrix) @ np.abs(point))
        if move @ force <= doubt**2 @ np.diag(self._inverse):
            return proposal.CALM | proposal.EXACT
        size = sizes(point, natural_units(point, hessian, magnitude, self._cluster.constraints))
        blur = 100 * doubt * np.diag(self._inverse)
        near = (np.abs(move) <= np.maximum(CALM_MARGIN * tolerance * size, blur)).all()
        pressed = (np.abs(force) > np.maximum(tolerance / 2, 100 * doubt)).any()
        return proposal.CALM * bool(near and not pressed)

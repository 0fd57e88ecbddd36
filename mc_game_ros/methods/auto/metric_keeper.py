"""When a root takes a new metric. Each wipes the mixing's memory, so it must be worth that."""

from __future__ import annotations

import numpy as np

from ...game.remainder import pinned
from ...game.space import Cluster, Space
from ...numerics.arrays import Array
from ...numerics.vi.proximal import Proximal
from ..base import bounded
from .metric import Measured, Metric, differ
from .subtotal import Curvature

# Sizes by which a linear entry's gradient would move it. With no shared constraints it is this.
_OVERSHOOT = 100.0
# With them, targets that leap from bound to bound make the prices hard to find. So each point takes
# the next of these, and starts from the prices of the last.
_RISING_OVERSHOOT = (0.3, 1.0, 3.0, 10.0, 30.0, _OVERSHOOT)
_VAST = 1e3  # times the size that the rows suggest: such a bound only stands for none
_BELIED = 10.0  # times that size: the rows seldom misjudge an entry by more


class MetricKeeper:
    def __init__(self, space: Space, place: int) -> None:
        self._space = space
        self._place = place
        self._overshoots = list(_RISING_OVERSHOOT) if space.shared_count else [_OVERSHOOT]
        self._prices = np.zeros(space.shared_convex.count)  # of the functions, at the last look
        self._age = 0  # points since the last new metric
        self._wait = 0  # points before the functions' prices may bring another; it grows with each
        self._taken: tuple[Metric, Proximal] | None = None
        self._is_outdated = False  # the metric allows other moves than the constraints do
        self.held = np.zeros(space.clusters[place].size, dtype=bool)
        self._values = np.zeros(len(self.held))

    @property
    def is_ready(self) -> bool:
        return self._taken is not None

    @property
    def metric(self) -> Metric:
        assert self._taken is not None
        return self._taken[0]

    def target(self, origin: Array, gradient: Array, step: float) -> Array:
        """The projected Newton step."""
        assert self._taken is not None
        metric, project = self._taken
        return bounded(project(origin - step * (metric.inverse @ gradient), origin, step))

    def slope(self, target: Array) -> Array:
        """How far the last target falls back for a unit of gradient and of step."""
        assert self._taken is not None
        return self._taken[1].slope(target)

    def set_space(self, space: Space) -> None:
        old, new = (each.clusters[self._place] for each in (self._space, space))
        self._space = space
        if self._taken is not None:
            region = pinned(new, self.held, self._values).region
            self._taken = self.metric, Proximal(region, self.metric.matrix)
            fixed = [each.constraints.lower == each.constraints.upper for each in (old, new)]
            self._is_outdated |= not np.array_equal(*fixed)
            self._is_outdated |= old.when_absent is not new.when_absent  # other entries are held

    def note_change(self) -> None:
        """Costs have changed, so the functions' prices may have a new reason to."""
        self._wait = 0

    def review(
        self, curvature: Curvature, is_new: bool, gradient: Array, x: Array, price: Array
    ) -> Measured | None:
        """At each point: what to `take` as the new metric, if anything.

        `gradient` is the size of the block's.
        """
        space = self._space
        cluster = space.clusters[self._place]
        block = cluster.block
        prices = price[space.shared.rows :]
        self._age += 1
        is_due = len(prices) > 0 and self._age > self._wait and differ(prices, self._prices)
        if self.is_ready and len(self._overshoots) > 1:
            del self._overshoots[0]
            is_due = True
        if not (is_new or is_due or self._is_outdated):
            return None
        self._prices = prices
        whole = curvature
        if prices.any():
            hessian = space.shared_convex.hessian(x, prices, block)[block, block]
            whole = curvature._replace(hessian=curvature.hessian + hessian)
        units = _units(space, cluster, x[block])
        has_prices = bool(space.shared_count)
        measured = Measured.of(whole, gradient, x[block], units, self._overshoots[0], has_prices)
        fits = self.is_ready and not self._is_outdated and self.metric.fits(measured)
        return None if fits else measured

    def take(self, measured: Measured, held: Array, values: Array) -> None:
        """Targets will have these `values` in the `held` entries."""
        self.held, self._values = held, values
        cluster = pinned(self._space.clusters[self._place], held, values)
        metric = Metric(measured, cluster.constraints)
        self._taken = metric, Proximal(cluster.region, metric.matrix)
        self._is_outdated = False
        self._wait += 1
        self._age = 0


def _units(space: Space, cluster: Cluster, point: Array) -> Array:
    """Each entry's size by the constraints, or NaN. Its range says most, unless that is vast.

    A row whose end is nearly 0 suggests far too small a size, which the point then belies.
    """
    own = cluster.constraints
    if own.is_free and not space.shared_count:
        return np.full(len(point), np.nan)
    units = own.units
    if space.shared_count:
        whole = space.feasible.units[cluster.block]
        units = np.where(units < _VAST * whole, units, whole)
    units = units * np.fmax.reduce(np.abs(point) / (_BELIED * units), initial=1.0)
    width = own.upper - own.lower
    return np.where((width > 0) & (width < _VAST * units), width, units)

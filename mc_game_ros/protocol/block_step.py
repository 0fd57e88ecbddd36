"""The step that `method: auto` takes on one cluster's block."""

from __future__ import annotations

import numpy as np

from ..game.arrays import Array, peak
from ..game.projection import Projector
from ..game.space import Cluster, Space
from .method import bounded
from .setup import Tuning


class BlockStep:
    """A projected step in the cluster's metric, with momentum and optimism.

    With u the multipliers and the block end to end, and d the descent direction at u:

        u <- P(u + momentum (u - u') + step (d + optimism (d - d')))      ' marks the step before
    """

    def __init__(
        self,
        space: Space,
        cluster: Cluster,
        tuning: Tuning,
        held: Array | None = None,
        adaptive: bool = False,
    ) -> None:
        self._space, self._block, self._tuning = space, cluster.block, tuning
        metric = tuning.metric.get(cluster.name)
        self._metric = np.eye(cluster.size) if metric is None else metric
        self._minus_inverse = -np.linalg.inv(self._metric)
        self._project = Projector(cluster.constraints, metric, held)
        self._euclidean = Projector(cluster.constraints, held=held)
        self._penalty = np.array(tuning.penalty)
        self._rows = space.shared_rows[0][:, cluster.block]
        self._damper = _Damper() if adaptive else None
        self._before: tuple[Array, Array] | None = None

    def forget(self) -> None:
        self._before = None

    def advance(
        self, x: Array, multipliers: Array, gradient: Array, careful: bool = False
    ) -> Array:
        """The next u. A careful step is slower, and converges on any monotone game."""
        tuning, count = self._tuning, len(multipliers)
        step, momentum, optimism = tuning.step_size, tuning.momentum, tuning.optimism
        if careful:
            step, momentum, optimism = tuning.careful_step or step / 4, 0.0, 1.0
        if self._damper is not None and self._damper.gain < 1:
            step, momentum = step * self._damper.gain, 0.0
        gradient, rise = self._priced(x, multipliers, gradient)
        u = own = x[self._block]
        descent = self._minus_inverse.dot(gradient)
        if count:
            u, descent = np.append(multipliers, own), np.append(tuning.dual_step * rise, descent)
        new = u + step * descent
        if self._before is not None and momentum:
            new += momentum * (u - self._before[0])
        if self._before is not None and optimism:
            new += step * optimism * (descent - self._before[1])
        self._before = u, descent
        new[count:] = self._project(new[count:], own)
        if self._damper is not None:
            self._damper.observe(new[count:] - own, self._metric, peak(own))
        return bounded(new)

    def residual(self, x: Array, multipliers: Array, gradient: Array) -> float:
        gradient, rise = self._priced(x, multipliers, gradient)
        own = x[self._block]
        return max(peak(own - self._euclidean(own - gradient, own)), peak(rise / self._penalty))

    def _priced(self, x: Array, multipliers: Array, gradient: Array) -> tuple[Array, Array]:
        """The gradient with the shared constraints' prices, and the multipliers' way to those."""
        if not len(multipliers):
            return gradient, multipliers
        prices = self._space.prices(x, multipliers, self._penalty)
        return gradient + prices @ self._rows, prices - multipliers


class _Damper:
    """Shortens the step when costs have become steeper than those that it was tuned for.

    Too long a step shows as moves that reverse and do not shrink. The step is let out again, up to
    the tuned one, while the moves keep their direction.
    """

    def __init__(self) -> None:
        self.gain = 1.0
        self._move: Array | None = None
        self._swings = self._strides = 0

    def observe(self, move: Array, metric: Array, size: float) -> None:
        before, self._move = self._move, move
        if before is None or peak(before) < 1e-11 * (1 + size):
            return
        along = float(move @ metric @ before) / float(before @ metric @ before)
        self._swings = self._swings + 1 if along < -0.9 else 0
        self._strides = self._strides + 1 if along > 0.7 else 0
        if self._swings >= 3:
            self.gain, self._swings = self.gain / (1 - along), 0
        elif self._strides >= 10:
            self.gain, self._strides = min(1.0, 1.3 * self.gain), 0

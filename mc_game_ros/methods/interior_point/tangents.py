"""Gradients with their Jacobians, which are measured again only when a gradient belies them."""

from __future__ import annotations

import numpy as np

from ...errors import CostError
from ...game.cost import Cost
from ...game.kinks import kinked_entry
from ...numerics.arrays import Array, is_diagonal, max_norm, shorten
from ...numerics.derivatives.costs import Differences
from ...numerics.interior.iterate import NOISE_MARGIN

_CONFIRMED = 1e-3  # of a gradient's change: a Jacobian that is off by less slows no iteration
# A Jacobian that is off by so much, after a step of less than this part of x, changes within the
# reach of forward differences. That is so at a flat minimum, whose curvature they overstate.
_ABRUPT, _SHORT = 0.1, 0.01
_STEEP = 1e3  # an exponential that has grown so much takes seven Newton steps to come down
_CONCAVE = 0.01  # of a cost's slope: a fall by less, over an entry's size, may be numerical error
_SMOOTH_ONLY = "own_cost must be smooth: state an absolute value as own_problem's abs_cost"


class UnsuitableError(CostError):
    """No shorter step would mend it."""


class Tangent:
    def __init__(self) -> None:
        self._last: tuple[Array, Array, Array, Array] | None = None

    def at(self, cost: Cost, x: Array) -> tuple[Array, Array, Array]:
        """The gradient, its noise and its Jacobian. Beyond its bounds, a cost goes on straight."""
        inside = cost.domain.clip(x)
        gradient, noise = cost.measure(inside)
        jacobian, is_abrupt = None, False
        if self._last is not None:
            point, old, old_noise, jacobian = self._last
            missed = np.abs(gradient - old - jacobian @ (inside - point))
            missed -= NOISE_MARGIN * (noise + old_noise)
            change = np.abs(jacobian) @ np.abs(inside - point)
            if (missed > _CONFIRMED * change).any():
                is_short = max_norm(inside - point) < _SHORT * max_norm(inside)
                jacobian, is_abrupt = None, is_short and (missed > _ABRUPT * change).any()
        if jacobian is None:
            jacobian = self._measure(cost, inside, gradient, is_abrupt)
        self._last = inside, gradient, noise, jacobian
        return gradient + jacobian @ (x - inside), noise, jacobian

    def is_steep(self, cost: Cost, origin: Array, x: Array) -> bool:
        """Whether the gradient at x is far more than it would be for a quadratic cost."""
        try:
            gradient, noise, jacobian = self.at(cost, origin)
        except CostError:  # so x is the better place
            return False
        try:
            usual = np.abs(gradient) + noise + np.abs(jacobian) @ np.abs(x - origin)
            return bool((np.abs(cost.gradient(x)) > _STEEP * usual.max()).any() and usual.any())
        except CostError:
            return True

    def _measure(self, cost: Cost, x: Array, gradient: Array, is_abrupt: bool) -> Array:
        if is_abrupt and cost.game_type.gradient is not None and not cost.is_coarse:
            return Differences(cost.gradient, cost.domain).jacobian(x, range(len(x)))
        return cost.jacobian(x, range(len(x)))


class ConvexTangent(Tangent):
    """Of an `own_cost`. Differences may leave its Hessian a little asymmetric or indefinite."""

    def _measure(self, cost: Cost, x: Array, gradient: Array, is_abrupt: bool) -> Array:
        name = cost.agent.name
        if (entry := kinked_entry(cost, x)) is not None:
            raise UnsuitableError(name, f"own_cost has a kink in u[{entry}]. {_SMOOTH_ONLY}")
        given = super()._measure(cost, x, gradient, is_abrupt)
        hessian = np.abs(given)
        if not is_diagonal(given):
            units = np.where(np.diag(hessian) > 0, np.diag(hessian), hessian.max()) ** 0.5
            values, vectors = np.linalg.eigh((given + given.T) / 2 / np.outer(units, units))
            hessian = (vectors * np.abs(values)) @ vectors.T * np.outer(units, units)
        sizes = np.minimum(cost.domain.upper - cost.domain.lower, np.abs(x).max() or 1.0)
        concavity = np.diag(hessian - given) / 2
        is_concave = concavity * sizes > _CONCAVE * (np.abs(gradient) + np.diag(hessian) * sizes)
        if is_concave.any() and not is_abrupt:  # stencils overshoot at the edge of a dead band
            raise UnsuitableError(name, f"own_cost is not convex at u = {shorten(x)}")
        return hessian

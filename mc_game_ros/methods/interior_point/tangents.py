"""Gradients with their Jacobians, which are measured again only when a gradient belies them."""

from __future__ import annotations

import numpy as np

from ...errors import CostError
from ...game.cost import Cost
from ...game.kinks import kinked_entry
from ...numerics.arrays import Array, is_diagonal, shorten
from ...numerics.interior.iterate import NOISE_MARGIN

_CONFIRMED = 1e-3  # of a gradient's change: a Jacobian that is off by less slows no iteration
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
        jacobian = None
        if self._last is not None:
            point, old, old_noise, jacobian = self._last
            missed = np.abs(gradient - old - jacobian @ (inside - point))
            allowed = _CONFIRMED * np.abs(jacobian) @ np.abs(inside - point)
            if (missed > allowed + NOISE_MARGIN * (noise + old_noise)).any():
                jacobian = None
        if jacobian is None:
            jacobian = self._measure(cost, inside, gradient)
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

    def _measure(self, cost: Cost, x: Array, gradient: Array) -> Array:
        return cost.jacobian(x, range(len(x)))


class ConvexTangent(Tangent):
    """Of an `own_cost`. Differences may leave its Hessian a little asymmetric or indefinite."""

    def _measure(self, cost: Cost, x: Array, gradient: Array) -> Array:
        name = cost.agent.name
        if (entry := kinked_entry(cost, x)) is not None:
            raise UnsuitableError(name, f"own_cost has a kink in u[{entry}]. {_SMOOTH_ONLY}")
        given = super()._measure(cost, x, gradient)
        hessian = np.abs(given)
        if not is_diagonal(given):
            units = np.where(np.diag(hessian) > 0, np.diag(hessian), hessian.max()) ** 0.5
            values, vectors = np.linalg.eigh((given + given.T) / 2 / np.outer(units, units))
            hessian = (vectors * np.abs(values)) @ vectors.T * np.outer(units, units)
        sizes = np.minimum(cost.domain.upper - cost.domain.lower, np.abs(x).max() or 1.0)
        concavity = np.diag(hessian - given) / 2
        if (concavity * sizes > _CONCAVE * (np.abs(gradient) + np.diag(hessian) * sizes)).any():
            raise UnsuitableError(name, f"own_cost is not convex at u = {shorten(x)}")
        return hessian

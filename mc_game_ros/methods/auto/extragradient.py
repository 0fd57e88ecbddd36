"""Korpelevich's extragradient method: slow, but it converges on any monotone game.

A step has two halves. The roots' target from a point is the *prediction*. They then step from the
same point again, with the gradients of the prediction.
"""

from __future__ import annotations

from ...numerics.arrays import Array, norm

# Of step x local Lipschitz constant. The method converges below 1, so it aims at the first and
# refuses the second.
AIMED, _REFUSED = 0.5, 0.8
SHORTEST_STEP, _LONGEST_STEP = 1e-9, 1e3  # against Newton's: only so that the step stays finite


class Extragradient:
    """Roots take a step of length `step` from `origin`, if that is set, and else from the point."""

    def __init__(self, step: float, count: int) -> None:
        self.step = step
        self.left = count  # steps that are still to be taken
        self.origin: Array | None = None

    def advance(self, point: Array, target: Array, weights: Array) -> Array:
        """The next point. The step is right if the second target is near the first."""
        if self.origin is None:
            self.origin = point
            return target
        origin, self.origin = self.origin, None
        distance = float(norm((point - origin) * weights))
        change = float(norm((target - point) * weights))
        # One secant is a rough guide, so the step grows by 2 at most, and shrinks by 2 to 10.
        factor = AIMED * distance / change if change else 2.0
        if change > _REFUSED * distance:
            self.step = max(self.step * min(max(factor, 0.1), 0.5), SHORTEST_STEP)
            return origin
        self.step = min(self.step * min(max(factor, 1.0), 2.0), _LONGEST_STEP)
        self.left -= 1
        return target

    def shorten(self) -> None:
        """A cost has failed at the last point, so this step begins again."""
        self.step /= 2
        self.origin = None

"""What the parties of an iteration tell each other, and Mehrotra's rules for the step."""

from __future__ import annotations

import math
from operator import add
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .slacks import StepBound
from .slope import Slope

_TO_BOUNDARY = 0.995  # of the longest step
_SHORT = 0.1  # after a predictor this short, its term of second order would mislead
# The least gap to aim at. One that closes before the forces do jams entries at their bounds.
_OF_UNBALANCED = 0.3
_FLOOR = 1e-6  # of the typical cost scale: the least that a force with no cost is compared with


class CostScale(NamedTuple):
    """Of some entries: by how much each can change a cost. Penalties spoil any plain mean."""

    largest: float = 0.0
    logarithms: float = 0.0
    entries: float = 0.0

    @classmethod
    def of(cls, values: Array) -> CostScale:
        values = values[values > 0]
        return cls(float(values.max(initial=0)), float(np.log(values).sum()), len(values))

    @property
    def floor(self) -> float:
        return _FLOOR * math.exp(self.logarithms / max(self.entries, 1))

    def plus(self, other: CostScale) -> CostScale:
        largest = max(self.largest, other.largest)
        return CostScale(largest, self.logarithms + other.logarithms, self.entries + other.entries)


class Tactics(NamedTuple):
    """Of one attempt. The defaults suit nearly every game."""

    start_scale: float = 1.0  # times the first guess of multipliers, and of entries with no bounds
    ridge: float = 1e-10  # of the barrier's and the marginal cost's: the least curvature


class Price(NamedTuple):
    """And what members need to judge their forces by. Vectors are like the sum."""

    mu: float  # the mean product of a slack and its multiplier
    floor: float  # see CostScale
    value: Array
    level: Array  # the size of the cluster's marginal cost
    terms: Array  # and of the multipliers in the price
    noise: Array
    # Curvature to add, in an entry's marginal cost over its size. It is 0 until a model has misled.
    damping: float = 0.0

    def work_of(self, forces: Array, doubts: Array, scales: Array) -> float:
        """Undamped steps with a true model end forces as fast as the gap, so those do not count."""
        return float((np.abs(forces) - doubts).clip(0) @ scales) if self.damping else 0.0


class Figures(NamedTuple):
    gap: float = 0.0
    slacks: float = 0.0
    error: float = 0.0  # the largest relative error in the KKT conditions
    missed: float = 0.0  # the work of the forces that the last step's linear model left out
    energy: float = 0.0  # and of those that it had
    pressure: float = 0.0  # the multipliers times what their limits are still missed by
    failures: float = 0.0  # of costs, at this point
    unbalanced: float = 0.0  # the work of the forces that are left, over their entries' sizes
    cost_scale: CostScale = CostScale()

    def plus(self, other: Figures) -> Figures:
        sums = Figures(*map(add, self[:-1], other[:-1]))
        return sums._replace(
            error=max(self.error, other.error), cost_scale=self.cost_scale.plus(other.cost_scale)
        )

    @property
    def mu(self) -> float:
        return self.gap / max(self.slacks, 1)


class Model(NamedTuple):
    """Of some members at one point. After Newton's step they add `amount + response`, less
    `slope` times the change of price."""

    figures: Figures
    amount: Array
    response: Array
    slope: Slope
    extent: Array  # the size of the amount's terms
    finest: Array  # the least change of price that matters to any of them, at a tolerance of 1

    @classmethod
    def failed(cls, size: int) -> Model:
        zeros = np.zeros(size)
        return cls(Figures(failures=1), zeros, zeros, Slope(), zeros, zeros)

    def plus(self, other: Model) -> Model:
        return Model(
            self.figures.plus(other.figures),
            self.amount + other.amount,
            self.response + other.response,
            self.slope.plus(other.slope, len(self.amount)),
            self.extent + other.extent,
            np.minimum(self.finest, other.finest),
        )


def correction(figures: Figures, predicted: StepBound) -> tuple[float, float]:
    """The product for all to aim at, and the share of the predictor's second order to take off."""
    length = min(1.0, predicted.longest)
    left = figures.gap + length * (predicted.linear + length * predicted.quadratic)
    share = min(max(left / figures.gap, 0.0), 1.0) if figures.gap else 0.0
    least = min(_OF_UNBALANCED * figures.unbalanced / figures.gap, 1.0) if figures.gap else 0.0
    return max(share * share * share, least) * figures.mu, min(1.0, length / _SHORT) ** 2


def step_length(corrected: StepBound) -> float:
    return min(1.0, _TO_BOUNDARY * corrected.longest)

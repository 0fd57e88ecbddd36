"""What members of a sum answer to a price. Answers add up, so one stands for any group of them."""

from __future__ import annotations

import numpy as np

from ..numerics.arrays import EPSILON, Array

_ROUNDING = 8 * EPSILON  # of a solve's terms


class Response:
    """Each vector has an entry for each of the block's. Costs count from the members' centres."""

    def __init__(self, size: int) -> None:
        self.value = 0.0  # the least of cost + price . part
        self.worth = 0.0  # about how much their own costs can change
        self.restless = 0.0  # how many are not within the tolerance of their centres
        self.pulled = 0.0  # and how many of those their centres hold back
        self.amount = np.zeros(size)  # the sum of their parts
        self.lasting = np.zeros((4, size))  # the properties below: no price changes them
        self.slope = np.zeros((size, size))  # how far the amount falls for a unit of price

    @property
    def centre(self) -> Array:
        """The amount at their centres."""
        return self.lasting[0]

    @property
    def reach(self) -> Array:
        """About what the slope's diagonal would be with no constraint active."""
        return self.lasting[1]

    @property
    def span(self) -> Array:
        """About how far they can move the amount. An entry that none touches takes the largest."""
        span = self.lasting[2]
        return np.where(span > 0, span, span.max() or 1.0)

    def error(self, price: Array) -> Array:
        """Of the amount, from rounding and from numerical gradients."""
        terms = np.maximum(self.lasting[3], self.span)
        return _ROUNDING * (terms + np.abs(self.amount) + self.reach * np.abs(price))

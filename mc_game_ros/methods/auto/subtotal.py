"""What flows up a cluster's tree under `method: auto`."""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntFlag
from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Array
from ...numerics.sketch import HessianRows, complete, spread
from ...numerics.triangle import from_triangle, to_triangle, triangle_length
from ..mode import Mode

# The largest block whose whole Hessian is sent: three packets on a radio, and 66 kB on a wire.
_MOST_DENSE_ON_RADIOS, _MOST_DENSE = 32, 128
_FEWEST_ROWS = 16  # of a larger one's, though they take more room than that: fewer tell too little


class Notice(IntFlag):
    NONE = 0
    LOST = 1  # some agent does not know the common point
    UNDEFINED = 2  # some cost failed there
    CHANGED = 4  # some cost has changed lately


class Curvature(NamedTuple):
    noise: Array  # the gradient's rounding error
    dependence: Array  # about how much it would change if all of x doubled
    hessian: Array


class Measurement(NamedTuple):
    """What an agent sends of its `Curvature`."""

    noise: Array
    dependence: Array
    hessian: HessianRows

    def plus(self, other: Measurement) -> Measurement:
        hessian = HessianRows(*map(np.add, self.hessian, other.hessian))
        return Measurement(self.noise + other.noise, self.dependence + other.dependence, hessian)

    def completed(self, places: Sequence[int]) -> Curvature:
        """`places` are those of the rows. Of a whole Hessian, only the upper triangle counts."""
        size, known = len(self.noise), self.hessian
        if len(places) < size:
            return Curvature(self.noise, self.dependence, complete(known, places))
        return Curvature(self.noise, self.dependence, from_triangle(to_triangle(known.rows), size))


class Gradients(NamedTuple):
    """Of some members' costs together, at the common point."""

    notices: Notice
    gradient: Array
    earlier: Array | None  # in async mode: the gradient of today's costs at the point before
    measurement: Measurement | None  # only while the curvature is wanted

    def plus(self, other: Gradients) -> Gradients:
        notices, gradient, earlier, measurement = self
        if other.notices:
            notices |= other.notices
        if (measurement is None) != (other.measurement is None):  # they are at different stages
            is_explained = Notice.UNDEFINED in notices
            return self._replace(notices=notices if is_explained else notices | Notice.LOST)
        if earlier is not None:
            earlier = earlier + other.earlier
        if measurement is not None and other.measurement is not None:
            measurement = measurement.plus(other.measurement)
        return Gradients(notices, gradient + other.gradient, earlier, measurement)


class Subtotal(NamedTuple):
    version: float  # 0 while the subtree's sum is incomplete
    history: float
    absent_checksum: float  # members that differ on who is absent use different trees
    gradients: Gradients


def hessian_places(size: int, mode: Mode) -> Sequence[int]:
    """The rows of a block's Hessian that are measured and sent."""
    most = _MOST_DENSE_ON_RADIOS if mode.is_for_radios else _MOST_DENSE
    if size <= most:
        return range(size)
    return spread(size, max(_FEWEST_ROWS, triangle_length(most) // size))

"""What flows up a cluster's tree under `method: auto`, and its layout as doubles.

    version, history, checksum of the absent, flags | curvature | earlier gradient | gradient

The curvature (rounding errors, dependences, and the Hessian's upper triangle or its diagonal) is
there only while it is wanted, and the earlier gradient only in async mode.
"""

from __future__ import annotations

import struct
from typing import NamedTuple

import numpy as np

from ...game_model.cost import Cost
from ...numerics.arrays import EPSILON, Array
from ..setup import Algorithm

HEAD = struct.Struct("<4d")
NOTHING = HEAD.pack(-1, 0, 0, 0)  # stands for a child that has not been heard
LOST = 1  # some agent does not know the common point
UNDEFINED = 2  # some cost failed there
CHANGED = 4  # some cost has changed lately

# The largest block whose whole Hessian is sent: three packets on a radio, and 66 kB on a wire.
_MOST_DENSE = {"async": 32, "lockstep": 128}


class Head(NamedTuple):
    version: float  # 0 while the subtree's sum is incomplete
    history: float
    absent_checksum: float  # members that differ on who is absent use different trees
    flags: float

    @classmethod
    def of(cls, body: bytes) -> Head:
        return cls._make(HEAD.unpack_from(body))


class Curvature(NamedTuple):
    noise: Array  # the gradient's rounding error
    dependence: Array  # about how much it would change if all of x doubled
    hessian: Array


class Subtotal(NamedTuple):
    flags: int
    gradient: Array
    earlier: Array  # the gradient of today's costs at the point before
    curvature: Curvature | None


class Layout:
    def __init__(self, size: int, algorithm: Algorithm) -> None:
        self._size = size
        self.is_dense = size <= _MOST_DENSE[algorithm.mode]
        self._has_earlier = algorithm.mode == "async"
        self._kept = np.triu_indices(size) if self.is_dense else np.diag_indices(size)
        self.short = size * (1 + self._has_earlier)  # doubles after the head
        self.long = self.short + 2 * size + len(self._kept[0])
        self.body_sizes = [HEAD.size // 8 + self.short, HEAD.size // 8 + self.long]

    def pack(self, gradient: Array, earlier: Array, curvature: Curvature | None) -> Array:
        parts = [earlier, gradient] if self._has_earlier else [gradient]
        if curvature is not None:
            noise, dependence, hessian = curvature
            parts = [noise, dependence, hessian[self._kept] if self.is_dense else hessian, *parts]
        return np.concatenate(parts) if len(parts) > 1 else gradient

    def unpack(self, flags: int, numbers: Array) -> Subtotal:
        size = self._size
        curvature = None
        if len(numbers) == self.long:
            hessian = np.zeros((size, size))
            hessian[self._kept] = hessian.T[self._kept] = numbers[2 * size : -self.short]
            curvature = Curvature(numbers[:size], numbers[size : 2 * size], hessian)
        return Subtotal(flags, numbers[-size:], numbers[-self.short :][:size], curvature)


def measure(cost: Cost, x: Array, layout: Layout, last: Array | None) -> tuple[Array, Curvature]:
    """One agent's gradient and curvature. `last` is its Hessian from the time before."""
    gradient, noise = cost.measure(x)
    is_given = cost.game_type.gradient is not None  # and then its noise is that of its terms
    magnitude = noise / EPSILON if is_given else cost.magnitude(x, gradient)
    hessian = cost.curvature(x, layout.is_dense, last)
    return gradient, Curvature(noise, magnitude - np.abs(gradient), hessian)

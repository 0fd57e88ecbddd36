"""What flows up a cluster's tree under `method: auto`, and its layout as doubles.

    version, history, checksum of the absent, flags | curvature | earlier gradient | gradient

The curvature (rounding errors, dependences, and the Hessian's upper triangle, or for a large block
its diagonal and some rows) is there only while it is wanted, and the earlier gradient only in async
mode.
"""

from __future__ import annotations

import struct
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...game_model.cost import Cost
from ...numerics.arrays import EPSILON, Array
from ...numerics.sketch import HessianRows, complete, spread
from ...numerics.triangle import from_triangle, to_triangle, triangle_length
from ..setup import Algorithm

HEAD = struct.Struct("<4d")
NOTHING = HEAD.pack(-1, 0, 0, 0)  # stands for a child that has not been heard
LOST = 1  # some agent does not know the common point
UNDEFINED = 2  # some cost failed there
CHANGED = 4  # some cost has changed lately

# The largest block whose whole Hessian is sent: three packets on a radio, and 66 kB on a wire.
_MOST_DENSE = {"async": 32, "lockstep": 128}
_FEWEST_ROWS = 16  # of a larger one's, though they take more room than that: fewer tell too little


class Head(NamedTuple):
    version: float  # 0 while the subtree's sum is incomplete
    history: float
    absent_checksum: float  # members that differ on who is absent use different trees
    flags: float

    @classmethod
    def of(cls, body: bytes) -> Head:
        return cls._make(HEAD.unpack_from(body))


class Measurement(NamedTuple):
    """What an agent sends of its `Curvature`."""

    noise: Array
    dependence: Array
    hessian: HessianRows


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
        self.size = size
        most = _MOST_DENSE[algorithm.mode]
        self._is_dense = size <= most
        count = max(_FEWEST_ROWS, triangle_length(most) // size)
        self.places = range(size) if size <= most else spread(size, count)  # of the Hessian's rows
        self._has_earlier = algorithm.mode == "async"
        self.short = size * (1 + self._has_earlier)  # doubles after the head
        hessian = triangle_length(size) if self._is_dense else size * (1 + count)
        self.long = self.short + 2 * size + hessian
        self.body_sizes = [HEAD.size // 8 + self.short, HEAD.size // 8 + self.long]

    def pack(self, gradient: Array, earlier: Array, measurement: Measurement | None) -> Array:
        parts = [earlier, gradient] if self._has_earlier else [gradient]
        if measurement is not None:
            noise, dependence, (diagonal, rows) = measurement
            hessian = [to_triangle(rows)] if self._is_dense else [diagonal, rows.ravel()]
            parts = [noise, dependence, *hessian, *parts]
        return np.concatenate(parts) if len(parts) > 1 else gradient

    def unpack(self, flags: int, numbers: Array) -> Subtotal:
        size = self.size
        curvature = None
        if len(numbers) == self.long:
            sent = numbers[2 * size : -self.short]
            if self._is_dense:
                hessian = from_triangle(sent, size)
            else:
                rows = HessianRows(sent[:size], sent[size:].reshape(-1, size))
                hessian = complete(rows, self.places)
            curvature = Curvature(numbers[:size], numbers[size : 2 * size], hessian)
        return Subtotal(flags, numbers[-size:], numbers[-self.short :][:size], curvature)


def measure(
    costs: Iterable[Cost], x: Array, layout: Layout, hessians: dict[tuple[str, str], HessianRows]
) -> tuple[Array, Measurement]:
    """The gradient and curvature of some costs together. Their `hessians` are kept up to date."""
    size = layout.size
    gradient, noise, dependence, diagonal = np.zeros((4, size))
    rows = np.zeros((len(layout.places), size))
    for cost in costs:
        own, error = cost.measure(x)
        is_terms = cost.game_type.gradient is not None and not cost.is_coarse  # the noise is theirs
        magnitude = error / EPSILON if is_terms else cost.magnitude(x, own)
        key = cost.agent.kind, cost.agent.name
        hessian = hessians[key] = cost.hessian_rows(x, layout.places, hessians.get(key))
        gradient += own
        noise += error
        dependence += magnitude - np.abs(own)
        diagonal += hessian.diagonal
        rows += hessian.rows
    return gradient, Measurement(noise, dependence, HessianRows(diagonal, rows))

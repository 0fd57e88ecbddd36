"""Anderson's mixing: the combination of iterates whose moves cancel best.

For an affine game this is GMRES, and needs no step size. stepper.py decides when to trust it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...numerics.arrays import TINY, Array

_MEMORY = 25  # iterates; 10 is too few for ill-conditioned games of 50 entries
_RIDGE = 1e-12  # on the Gram matrix of unit columns: a little above its rounding error
_ROUNDING = 1e-16  # of a squared displacement: a smaller change of the move is rounding error
_OTHER_FACE = 0.1  # the ridge of an iterate on another face, whose slopes are only a rough guide


class Iterate(NamedTuple):
    point: Array
    target: Array  # where the roots would go from there
    face: Array  # which constraints the target lies on

    @property
    def move(self) -> Array:
        """The fixed-point residual."""
        return self.target - self.point


def remember(iterates: list[Iterate], new: Iterate) -> list[Iterate]:
    return [*iterates[-_MEMORY:], new]


def mix(iterates: list[Iterate], weights: Array, damping: float) -> Array:
    """The next point. It takes the share `damping` of the move that no combination cancels."""
    points, targets, faces = map(np.array, zip(*iterates, strict=True))
    moves = targets - points
    displacements, changes = points[:-1] - points[-1], moves[:-1] - moves[-1]
    columns = changes * weights
    rounding = _ROUNDING * ((displacements * weights) ** 2).sum(axis=1)
    sizes = np.sqrt((columns**2).sum(axis=1) + rounding + TINY)  # as squares underflow
    columns /= sizes[:, None]
    ridge = _RIDGE + _OTHER_FACE * (faces[:-1] != faces[-1]).any(axis=1)
    gram = columns @ columns.T
    gram.flat[:: len(gram) + 1] += ridge
    shares = np.linalg.solve(gram, columns @ (moves[-1] * weights)) / sizes
    return points[-1] - shares @ displacements + damping * (moves[-1] - shares @ changes)


def revised(iterates: list[Iterate], last: Iterate) -> list[Iterate]:
    """Costs have changed, and the last iterate with them. The slopes on its face still hold."""
    old = iterates[-1]
    if not np.array_equal(last.face, old.face):
        return [last]
    shift = last.target - old.target
    alike = (each for each in iterates if np.array_equal(each.face, old.face))
    return [each._replace(target=each.target + shift) for each in alike]

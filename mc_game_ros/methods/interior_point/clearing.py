"""The system that every root solves, for all of x and the shared multipliers, from all posts."""

from __future__ import annotations

from collections.abc import Mapping
from operator import is_

import numpy as np

from ...game.space import Space
from ...numerics.arrays import Array
from ...numerics.interior.coupling import Coupling
from ...numerics.interior.program import Matrix
from ...numerics.triangle import from_triangle, triangle_length
from .messages import Reaction
from .rows import Rows


class Clearing:
    """Roots that share one share its work."""

    def __init__(self, space: Space, excess: Array | None = None) -> None:
        """The limits are loosened by the `excess`."""
        self._space = space
        rows = Rows(space.shared, space.shared_convex, space.is_now)
        self.rows = rows if excess is None else rows.loosened(-1, excess)
        self._known: tuple[list[Reaction], Coupling] | None = None

    def coupling(self, reactions: Mapping[int, Reaction], rows: Matrix, scales: Array) -> Coupling:
        """`reactions` are by the cluster's place. A cluster that has none stays where it is."""
        posts, size = list(reactions.values()), self._space.size
        if self._known is not None and all(map(is_, posts, self._known[0])):
            return self._known[1]
        slope, jacobian = np.zeros((size, size), order="F"), None  # as Coupling reads it
        for place, (_, own, triangle, square, entries, _, _) in reactions.items():
            block, count = self._space.clusters[place].block, len(own)
            if triangle is not None:
                values = triangle.vector(triangle_length(count))
                slope[block, block] = from_triangle(values, count).T
            if square is not None:
                slope[block, block] = square.vector(count * count).reshape(count, count)
            if len(entries.values):
                jacobian = np.zeros((size, size)) if jacobian is None else jacobian
                jacobian[block] = entries.vector(count * size).reshape(count, size)
        shared = posts[0].shared
        compliance = np.zeros(0) if shared is None else shared.compliance
        self._known = posts, Coupling(slope, jacobian, rows, compliance, scales)
        return self._known[1]

"""The Jacobians that an agent keeps from one plan to the next."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...game.cost import Cost
from ...numerics.arrays import EPSILON, Array
from ...numerics.derivatives.scales import GOLDEN, PART, threshold
from ...numerics.polytope import Polytope
from .messages import Call, Reply

# Of a gradient's change. A measured slope errs by far less, and a cost that is not quadratic misses
# by about the probe's own relative length, which is ten times this.
_SAME = 1e-4
_LEAST_SIZE = 0.1  # of an entry's range, or of 1 if that is more: the size of one that is near 0


class Slopes:
    def __init__(self) -> None:
        self.of_game: tuple[int, Array] | None = None  # a leader's, with its mark
        self._own: tuple[int, Array] | None = None

    def reply(self, place: int, size: int, terms: Sequence[Cost], call: Call) -> Reply:
        """Of these costs, in a block of that size. Raises CostError."""
        x = call.x
        if call.wants_jacobian:
            parts = (cost.jacobian(x, range(len(x))) for cost in terms)
            self._own = call.mark, sum(parts, np.zeros((size, len(x))))
        gradient, noise = _gradient(terms, x, size)
        if self._own is None or self._own[0] != call.mark:
            return Reply(place, call.number, gradient, noise, False, None)
        jacobian = self._own[1]
        magnitudes = np.abs(jacobian)
        sizes = np.abs(gradient) + magnitudes @ np.abs(x)
        move = _probe(x, terms[0].domain) if terms else np.zeros(len(x))
        miss = _gradient(terms, x + move, size)[0] - gradient - jacobian @ move
        allowed = _SAME * magnitudes @ np.abs(move) + threshold(sizes, noise)
        return Reply(
            place, call.number, gradient, noise + EPSILON * sizes,
            bool((np.abs(miss) <= allowed).all()),
            jacobian.ravel() if call.wants_jacobian else None,
        )  # fmt: skip


def _gradient(terms: Sequence[Cost], x: Array, size: int) -> Array:
    """Two rows: the gradient, and the error of any that comes from differences."""
    found = np.zeros((2, size))
    for cost in terms:
        if cost.game_type.gradient is None:
            found += cost.numerical_gradient(x)
        else:
            found[0] += cost.gradient(x)
    return found


def _probe(x: Array, domain: Polytope) -> Array:
    """A short move of every entry that can move, in no special direction."""
    least = _LEAST_SIZE * np.minimum(domain.upper - domain.lower, 1.0)
    shares = np.arange(1, len(x) + 1) * GOLDEN % 1 - 0.5
    move = PART * (shares + np.sign(shares) / 2) * np.maximum(np.abs(x), least)
    return domain.clip(x + np.where(domain.clip(x + move) == x + move, move, -move)) - x

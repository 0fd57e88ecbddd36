"""The Jacobians that an agent keeps from one plan to the next."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...game.cost import Cost
from ...numerics.arrays import EPSILON, Array
from ...numerics.derivatives.probe import confirms
from .messages import Call, Reply


class JacobianCache:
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
        is_confirmed = not terms or confirms(
            lambda at: _gradient(terms, at, size)[0],
            jacobian, x, slice(None), terms[0].domain, gradient, noise,
        )  # fmt: skip
        noise = noise + EPSILON * (np.abs(gradient) + np.abs(jacobian) @ np.abs(x))
        sent = jacobian.ravel() if call.wants_jacobian else None
        return Reply(place, call.number, gradient, noise, is_confirmed, sent)


def _gradient(terms: Sequence[Cost], x: Array, size: int) -> Array:
    """Two rows: the gradient, and the error of any that comes from differences."""
    found = np.zeros((2, size))
    for cost in terms:
        if cost.game_type.gradient is None:
            found += cost.numerical_gradient(x)
        else:
            found[0] += cost.gradient(x)
    return found

"""How far a point is from the equilibrium, entry by entry and in the entries' own units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .arrays import Array
from .game import Game
from .newton import Linearisation, sizes

# However loose the rounding, no point farther than this, relative to its size, is an answer.
WORST_ACCURACY = 1e-4
_NEARBY = 0.01  # of each entry's size: within this, a Jacobian is used again


@dataclass(frozen=True, eq=False)
class Accuracy:
    move: Array  # to the equilibrium; infinite if the KKT conditions could not be met nearby
    rounding: Array
    sizes: Array
    multipliers: Array  # of the shared constraints

    def distances(self, x: Array, estimates: Array) -> Array:
        """For each entry, that of the worst of `estimates`. x is the point that was measured."""
        return np.abs(estimates - (x + self.move)).max(axis=0)


class Gauge:
    """Entries marked by `held` are not decided."""

    def __init__(self, game: Game, held: Array | None = None) -> None:
        self._game, self._held = game, held if held is not None and held.any() else None
        self._model: Linearisation | None = None
        self._slope_at = self._model_at = np.zeros(0)
        self.slope: Array | None = None  # the last Jacobian

    def take_slope(self, x: Array, slope: Array) -> None:
        self.slope, self._slope_at = slope, x

    def measure(self, x: Array, value: Array, noise: Array) -> Accuracy:
        """`value` is the game mapping at x, to within `noise`."""
        game, model = self._game, self._model

        def is_far(centre: Array) -> bool:
            size = np.abs(x) if model is None else sizes(x, model.natural_units)
            return not (np.abs(x - centre) <= _NEARBY * size).all()

        if model is None or self._held is not None or is_far(self._model_at):
            if self.slope is None or (not game.is_affine and is_far(self._slope_at)):
                self.slope, self._slope_at = game.jacobian(x), x
            self._model_at = x
            feasible = game.space.feasible
            feasible = feasible if self._held is None else feasible.pinned(self._held, x)
            model = self._model = Linearisation(x, value, self.slope, feasible, game.groups)
        step = model.step(x, value, noise)
        move = step.move if step.verified else np.full(len(x), np.inf)
        upper, equal = np.split(step.multipliers, [len(game.space.feasible.b_ub)])
        own = game.space.local
        shared = np.concatenate([upper[len(own.b_ub) :], equal[len(own.b_eq) :]])
        return Accuracy(move, step.rounding, sizes(x, model.natural_units), shared)

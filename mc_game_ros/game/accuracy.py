"""How far a point is from the equilibrium, entry by entry and in the entries' own units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .arrays import EPSILON, Array, peak
from .game import Game
from .model import Model
from .newton import sizes
from .space import Space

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
        self._model: Model | None = None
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
            region = game.space.region
            region = region if self._held is None else region.pinned(self._held, x)
            model = self._model = Model(x, value, self.slope, region, game.space.groups)
        step = model.step(x, value, noise)
        move = step.move if step.verified else np.full(len(x), np.inf)
        shared = _split_multipliers(game.space, step.multipliers)[0]
        return Accuracy(move, step.rounding, sizes(x, model.natural_units), shared)


def function_multipliers(space: Space, x: Array, value: Array) -> dict[str, Array]:
    """Those of each cluster's own functions, at an equilibrium x where the mapping is `value`."""
    slope = np.eye(len(x))
    for cluster in space.clusters:  # any slope has the same multipliers; this one suits the units
        block = cluster.block
        slope[block] *= (peak(value[block]) or 1.0) / (peak(x[block]) or 1.0)
    step = Model(x, value, slope, space.region, space.groups).step(x, value, EPSILON * abs(value))
    return _split_multipliers(space, step.multipliers)[1]


def _split_multipliers(space: Space, multipliers: Array) -> tuple[Array, dict[str, Array]]:
    """From those of the whole region: the shared ones, and those of each cluster's functions."""
    feasible, own = space.feasible, space.local
    upper, equal, functions = np.split(multipliers, [len(feasible.b_ub), feasible.rows])
    counts = [cluster.region.convex.count for cluster in space.clusters]
    *parts, rest = np.split(functions, np.cumsum(counts))
    shared = np.concatenate([upper[len(own.b_ub) :], equal[len(own.b_eq) :], rest])
    return shared, {name: part for name, part in zip(space.blocks, parts, strict=True) if len(part)}

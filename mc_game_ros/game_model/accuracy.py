"""How far a point is from the equilibrium, entry by entry and in the entries' own units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import EPSILON, Array, max_norm
from ..numerics.newton import sizes
from ..numerics.sqp import SqpSolver
from .game import Game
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


class ErrorEstimator:
    """Entries marked by `held` are not decided."""

    def __init__(self, game: Game, held: Array | None = None) -> None:
        self._game = game
        self._held = held if held is not None and held.any() else None
        self._solver: SqpSolver | None = None
        self._jacobian_at = self._solver_at = np.zeros(0)
        self.jacobian: Array | None = None  # the last Jacobian

    def set_jacobian(self, x: Array, jacobian: Array) -> None:
        self.jacobian = jacobian
        self._jacobian_at = x

    def measure(self, x: Array, value: Array, noise: Array) -> Accuracy:
        """`value` is the game mapping at x, to within `noise`."""
        game = self._game
        solver = self._solver

        def is_far(centre: Array) -> bool:
            size = np.abs(x) if solver is None else sizes(x, solver.natural_units)
            return not (np.abs(x - centre) <= _NEARBY * size).all()

        if solver is None or self._held is not None or is_far(self._solver_at):
            if self.jacobian is None or (not game.is_affine and is_far(self._jacobian_at)):
                self.jacobian = game.jacobian(x)
                self._jacobian_at = x
            self._solver_at = x
            region = game.space.region
            region = region if self._held is None else region.pinned(self._held, x)
            solver = self._solver = SqpSolver(x, value, self.jacobian, region, game.space.groups)
        step = solver.step(x, value, noise)
        move = step.move if step.verified else np.full(len(x), np.inf)
        shared = _split_multipliers(game.space, step.multipliers)[0]
        return Accuracy(move, step.rounding, sizes(x, solver.natural_units), shared)


def function_multipliers(space: Space, x: Array, value: Array) -> dict[str, Array]:
    """Those of each cluster's own functions, at an equilibrium x where the mapping is `value`."""
    jacobian = np.eye(len(x))
    for cluster in space.clusters:  # any slope has the same multipliers; this one suits the units
        block = cluster.block
        jacobian[block] *= (max_norm(value[block]) or 1.0) / (max_norm(x[block]) or 1.0)
    step = SqpSolver(x, value, jacobian, space.region, space.groups).step(
        x, value, EPSILON * abs(value)
    )
    return _split_multipliers(space, step.multipliers)[1]


def _split_multipliers(space: Space, multipliers: Array) -> tuple[Array, dict[str, Array]]:
    """From those of the whole region: the shared ones, and those of each cluster's functions."""
    feasible = space.feasible
    own = space.local
    upper, equal, functions = np.split(multipliers, [len(feasible.b_ub), feasible.rows])
    counts = [cluster.region.convex.count for cluster in space.clusters]
    *parts, rest = np.split(functions, np.cumsum(counts))
    shared = np.concatenate([upper[len(own.b_ub) :], equal[len(own.b_eq) :], rest])
    return shared, {name: part for name, part in zip(space.blocks, parts, strict=True) if len(part)}

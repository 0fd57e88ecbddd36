"""How far a point is from the nearest equilibrium, entry by entry and in the entries' own units."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..errors import CostError
from ..numerics.arrays import EPSILON, Array, max_norm
from ..numerics.region import Region
from ..numerics.vi.affine_problem import Step
from ..numerics.vi.newton import natural_units, sizes
from ..numerics.vi.sqp import SqpSolver
from .error_bound import sizes_under_noise
from .flatness import Bracket, FlatSearch
from .game import Game
from .space import Space

# However loose the rounding, no point farther than this, relative to its size, is an answer.
WORST_ACCURACY = 1e-4
_SIZE_OF_ZERO = 0.01  # for an entry that rounding cannot tell from zero, and so has no size
_NEAR_ZERO = 10  # times its uncertainty, which is only an estimate: such an entry may be zero
_NEARBY = 0.01  # of each entry's size: within this, a Jacobian is used again
_CONFIRMATIONS = 3  # steps: the first two remove the error's curved part, and lay bare the rest
_NEGLIGIBLE = 1e-11  # of an entry's size: a numerical gradient leaves this, whatever its estimate
_SLOWEST = 1 - 1e-4  # steps that do not shrink count 10,000 times: noise then passes, and no more
_MARGIN = 10  # times a step's rounding error, which is only an estimate: more than that is real
_HIDDEN = 0.1  # of a gradient's terms: with more noise, its slopes cannot be told from none


@dataclass(frozen=True, eq=False)
class Accuracy:
    move: Array  # to the nearest equilibrium; infinite if the KKT conditions cannot be met nearby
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
            region = self._region(x)
            terms = np.abs(value)
            solver = self._solver = SqpSolver(x, terms, self.jacobian, region, game.space.groups)
        step = solver.step(x, value, noise)
        size = sizes(x, solver.natural_units)
        move = self._confirmed(solver, x, step, size)
        shared = split_multipliers(game.space, step.multipliers)[0]
        return Accuracy(move, step.rounding, size, shared)

    def measure_coarse(self, x: Array, value: Array, noise: Array) -> Accuracy:
        """The same where `noise` is more than rounding, and may hide entries or constraints."""
        accuracy = self.measure(x, value, noise)
        errors = accuracy.rounding
        for side in (1, -1):  # noise may decide whether a constraint binds
            other = self.measure(x, value + side * noise, noise)
            if np.isfinite(other.move).all() and np.isfinite(accuracy.move).all():
                errors = np.maximum(errors, np.abs(other.move - accuracy.move))
        jacobian, feasible = self.jacobian, self._game.space.feasible
        assert jacobian is not None

        def at_least(sizes: Array) -> Array:
            """An entry whose gradient is all noise is uncertain by its whole size."""
            is_hidden = noise > _HIDDEN * (np.abs(value) + np.abs(jacobian) @ sizes)
            return np.maximum(errors, sizes * is_hidden)

        units = natural_units(x, jacobian, value, feasible)
        nearer_zero = np.minimum(np.abs(x), np.abs(x + accuracy.move))
        size = sizes_under_noise(nearer_zero, at_least(np.abs(x)), units, feasible)
        return replace(accuracy, rounding=at_least(size), sizes=size)

    def bracket(self, centre: Array, wanted: Array, errors: Array) -> Bracket:
        """Round the end of the last move that was measured, which has these `errors`."""
        if self._game.is_affine or self._solver is None or not np.isfinite(centre).all():
            return Bracket()
        game, region = self._game, self._region(self._solver_at)
        search = FlatSearch(game.measure, bool(game.coarse_agents), region, self._solver, centre)
        return search.bracket(wanted, errors)

    def _region(self, x: Array) -> Region:
        region = self._game.space.region
        return region if self._held is None else region.pinned(self._held, x)

    def _confirmed(self, solver: SqpSolver, x: Array, step: Step, size: Array) -> Array:
        """A short step is no proof if the Jacobian shows more curvature than there is. So more
        are taken, from the true mapping: they shrink at once, or else the way is longer."""

        def length(step: Step) -> float:
            return max_norm(np.maximum(np.abs(step.move) - _MARGIN * step.rounding, 0) / size)

        move = step.move
        ratio = 0.0
        is_trusted = self._game.is_affine or self._game.coarse_agents
        for _ in range(0 if is_trusted else _CONFIRMATIONS):
            if not (step.verified and _NEGLIGIBLE < length(step) <= WORST_ACCURACY):
                break
            at = self._game.space.local.clip(x + move)
            try:
                before, step = step, solver.step(at, *self._game.measure(at))
            except CostError:  # the equilibrium is on the edge of a cost's domain
                break
            move = at - x + step.move
            ratio = min(length(step) / length(before), _SLOWEST) * (length(step) > _NEGLIGIBLE)
        if not step.verified:
            return np.full(len(x), np.inf)
        return move + step.move * ratio / (1 - ratio)  # the rest of a geometric series


def relative_uncertainty(x: Array, uncertainty: Array, size: Array) -> float:
    may_be_zero = np.abs(x) <= _NEAR_ZERO * uncertainty
    return max_norm(uncertainty / np.maximum(size, _SIZE_OF_ZERO * may_be_zero))


def function_multipliers(space: Space, x: Array, value: Array) -> dict[str, Array]:
    """Those of each cluster's own functions, at an equilibrium x where the mapping is `value`."""
    jacobian = np.eye(len(x))
    for cluster in space.clusters:  # any slope has the same multipliers; this one suits the units
        block = cluster.block
        jacobian[block] *= (max_norm(value[block]) or 1.0) / (max_norm(x[block]) or 1.0)
    step = SqpSolver(x, value, jacobian, space.region, space.groups).step(
        x, value, EPSILON * abs(value)
    )
    return split_multipliers(space, step.multipliers)[1]


def split_multipliers(space: Space, multipliers: Array) -> tuple[Array, dict[str, Array]]:
    """From those of the whole region: the shared ones, and those of each cluster's functions."""
    feasible = space.feasible
    own = space.local
    upper, equal, functions = np.split(multipliers, [len(feasible.b_ub), feasible.rows])
    counts = [cluster.region.convex.count for cluster in space.clusters]
    *parts, rest = np.split(functions, np.cumsum(counts))
    shared = np.concatenate([upper[len(own.b_ub) :], equal[len(own.b_eq) :], rest])
    return shared, {name: part for name, part in zip(space.blocks, parts, strict=True) if len(part)}

"""How far a point is from the equilibrium, and how far the agents are from each other."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..errors import CostError
from .arrays import Array, peak
from .convex import ConvexConstraints
from .equilibrium import Inequality, solve_inequality
from .game import Game
from .projection import Projector
from .proximal import Proximal
from .region import Region
from .space import Cluster

_CURVED = 1e-6  # of an entry's own curvature: a smaller pivot may be a singular matrix's rounding


def consensus_error(estimates: Array, mean: Array) -> float:
    return max(peak(estimates.max(axis=0) - mean), peak(mean - estimates.min(axis=0)))


class Metrics:
    """The residual and the Nash gap of a game. Entries marked by `held` are not decided."""

    def __init__(self, game: Game, held: Array | None = None) -> None:
        self.game = game
        space = game.space
        self._held = np.zeros(space.size, dtype=bool) if held is None else held
        parts = [(slice(None), space.region)]
        is_box = space.local_region.is_polytope and not space.local.rows
        if not (is_box or space.shared_count):
            parts = [(cluster.block, cluster.region) for cluster in space.clusters]
        self._parts = [(b, Proximal(part, held=self._held[b])) for b, part in parts]
        # With entries held, the projection runs through a point that meets the equalities.
        self._onto = Projector(space.feasible) if self._held.any() else None
        self._slopes: dict[str, Array] = {}

    def residual(self, x: Array, value: Array | None = None) -> float:
        """max |x - P(x - M(x))|. `value` stands in for M(x) where the costs are unknown."""
        value = self.game.mapping(x) if value is None else value
        if self.game.space.region.is_free:
            return peak(value[~self._held])
        target, anchor = x - value, x if self._onto is None else self._onto(x)
        return max(peak(x[b] - project(target[b], anchor[b])) for b, project in self._parts)

    def nash_gap(self, x: Array, slope: Array | None = None) -> float:
        """What the clusters could save, each by changing its own block alone.

        `slope` is a Jacobian of the game mapping from nearby, if there is one to hand.
        """
        if slope is not None:
            self._slopes = {c.name: slope[c.block, c.block] for c in self.game.space.clusters}
        try:
            with np.errstate(all="ignore"):
                return sum(self._saving(cluster, x) for cluster in self.game.space.clusters)
        except (CostError, np.linalg.LinAlgError):  # no best response can be found from here
            return math.nan

    def _saving(self, cluster: Cluster, x: Array) -> float:
        def joined(block: Array) -> Array:
            whole = x.copy()
            whole[cluster.block] = block
            return whole

        choices = self._choices(cluster, x)
        if (saving := self._unhindered_saving(cluster, x, choices)) is not None:
            return saving
        problem = Inequality(
            lambda block: self.game.measure(joined(block), cluster),
            lambda block: self.game.slope(cluster, joined(block), cluster.block),
            choices,
        )
        # The saving errs by the square of this.
        best = solve_inequality(problem, x[cluster.block], 1e-4, self._slopes.get(cluster.name))
        self._slopes[cluster.name] = best.slope
        cost, absolute = self.game.cluster_cost, cluster.abs_cost.value
        smooth = cost(cluster, x) - cost(cluster, joined(best.x))
        return max(0.0, smooth + absolute(x[cluster.block]) - absolute(best.x))

    def _unhindered_saving(self, cluster: Cluster, x: Array, region: Region) -> float | None:
        """The closed form for a strictly convex quadratic cost, if no constraint is in the way."""
        choices = region.polytope
        if not (self.game.is_affine and region.is_polytope) or len(choices.b_eq):
            return None
        if cluster.name not in self._slopes:
            self._slopes[cluster.name] = self.game.slope(cluster, x, cluster.block)
        try:
            factor = np.linalg.cholesky(self._slopes[cluster.name])
        except np.linalg.LinAlgError:
            return None
        whitened = np.linalg.solve(factor, self.game.cluster_gradient(cluster, x))
        best = x[cluster.block] - np.linalg.solve(factor.T, whitened)
        is_allowed = np.array_equal(choices.clip(best), best) and choices.holds(best)
        is_curved = (np.diag(factor) ** 2 > _CURVED * np.diag(self._slopes[cluster.name])).all()
        return float(whitened @ whitened) / 2 if is_allowed and is_curved else None

    def _choices(self, cluster: Cluster, x: Array) -> Region:
        """The cluster's feasible set. A shared row that x breaks may get no worse."""
        shared, own = self.game.space.shared, x[cluster.block]
        choices = cluster.constraints
        if shared.rows:
            a_ub, a_eq = shared.a_ub[:, cluster.block], shared.a_eq[:, cluster.block]
            room = np.maximum(shared.b_ub - shared.a_ub @ x, 0)
            choices = choices.with_rows_of(
                replace(choices, a_ub=a_ub, b_ub=a_ub @ own + room, a_eq=a_eq, b_eq=a_eq @ own)
            )
        rest = self.game.space.shared_convex.given(x, cluster.block, cluster.constraints)
        convex = ConvexConstraints([*cluster.functions, *rest.pieces], cluster.constraints)
        region, held = Region(choices, cluster.abs_cost, convex), self._held[cluster.block]
        return region.pinned(held, own) if held.any() else region

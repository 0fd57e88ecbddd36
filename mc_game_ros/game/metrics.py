"""How far a point is from the equilibrium, and how far the agents are from each other."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..errors import CostError
from ..numerics.arrays import Array, max_norm
from ..numerics.convex import ConvexConstraints
from ..numerics.qp.projection import Projector
from ..numerics.region import Region
from ..numerics.vi.proximal import Proximal
from ..numerics.vi.variational import VariationalInequality, solve_inequality
from .game import Game
from .space import Cluster

_CURVED = 1e-6  # of an entry's own curvature: a smaller pivot may be a singular matrix's rounding


def consensus_error(estimates: Array, mean: Array) -> float:
    return max(max_norm(estimates.max(axis=0) - mean), max_norm(mean - estimates.min(axis=0)))


def _whitener(hessian: Array) -> Array | None:
    """The inverse of its Cholesky factor; None unless it is clearly positive definite."""
    try:
        factor = np.linalg.cholesky(hessian)
    except np.linalg.LinAlgError:
        return None
    is_curved = (np.diag(factor) ** 2 > _CURVED * np.diag(hessian)).all()
    return np.linalg.inv(factor) if is_curved else None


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
        self._jacobians: dict[str, Array] = {}
        self._whiteners: dict[str, Array | None] = {}  # in an affine game, which needs only one

    def residual(self, x: Array, value: Array | None = None) -> float:
        """max |x - P(x - M(x))|. `value` stands in for M(x) where the costs are unknown."""
        value = self.game.mapping(x) if value is None else value
        if self.game.space.region.is_free:
            return max_norm(value[~self._held])
        target = x - value
        anchor = x if self._onto is None else self._onto(x)
        return max(max_norm(x[b] - project(target[b], anchor[b])) for b, project in self._parts)

    def nash_gap(self, x: Array, jacobian: Array | None = None) -> float:
        """What the clusters could save, each by changing its own block alone.

        `jacobian` is a Jacobian of the game mapping from nearby, if there is one to hand.
        """
        if jacobian is not None:
            self._jacobians = {c.name: jacobian[c.block, c.block] for c in self.game.space.clusters}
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
        problem = VariationalInequality(
            lambda block: self.game.measure(joined(block), cluster),
            lambda block: self.game.cluster_jacobian(cluster, joined(block), cluster.block),
            choices,
        )
        # The saving errs by the square of this.
        best = solve_inequality(problem, x[cluster.block], 1e-4, self._jacobians.get(cluster.name))
        self._jacobians[cluster.name] = best.jacobian
        cost = self.game.cluster_cost
        absolute = cluster.abs_cost.value
        smooth = cost(cluster, x) - cost(cluster, joined(best.x))
        return max(0.0, smooth + absolute(x[cluster.block]) - absolute(best.x))

    def _unhindered_saving(self, cluster: Cluster, x: Array, region: Region) -> float | None:
        """The closed form for a strictly convex quadratic cost, if no constraint is in the way."""
        choices = region.polytope
        if not (self.game.is_affine and region.is_polytope) or len(choices.b_eq):
            return None
        if cluster.name not in self._whiteners:
            if cluster.name not in self._jacobians:
                self._jacobians[cluster.name] = self.game.cluster_jacobian(
                    cluster, x, cluster.block
                )
            self._whiteners[cluster.name] = _whitener(self._jacobians[cluster.name])
        if (whitener := self._whiteners[cluster.name]) is None:
            return None
        whitened = whitener @ self.game.cluster_gradient(cluster, x)
        best = x[cluster.block] - whitened @ whitener
        is_allowed = choices.is_free or (
            np.array_equal(choices.clip(best), best) and choices.holds(best)
        )
        return float(whitened @ whitened) / 2 if is_allowed else None

    def _choices(self, cluster: Cluster, x: Array) -> Region:
        """The cluster's feasible set. A shared row that x breaks may get no worse."""
        held = self._held[cluster.block]
        if not (self.game.space.shared_count or held.any()):
            return cluster.region
        shared = self.game.space.shared
        own = x[cluster.block]
        choices = cluster.constraints
        if shared.rows:
            a_ub, a_eq = shared.a_ub[:, cluster.block], shared.a_eq[:, cluster.block]
            room = np.maximum(shared.b_ub - shared.a_ub @ x, 0)
            choices = choices.with_rows_of(
                replace(choices, a_ub=a_ub, b_ub=a_ub @ own + room, a_eq=a_eq, b_eq=a_eq @ own)
            )
        rest = self.game.space.shared_convex.given(x, cluster.block, cluster.constraints)
        convex = ConvexConstraints([*cluster.functions, *rest.pieces], cluster.constraints)
        region = Region(choices, cluster.abs_cost, convex)
        return region.pinned(held, own) if held.any() else region

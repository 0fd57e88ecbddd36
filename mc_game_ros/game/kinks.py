"""Finds an entry in which a user's cost has a kink, as an absolute value or a max gives it."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np

from ..errors import CostError
from ..numerics.arrays import EPSILON, Array, max_norm
from ..numerics.polytope import Polytope
from .cost import Cost
from .game import Game
from .space import Cluster

_WITHIN = 0.02  # of an entry's size: how near to x a kink must be
_UNCERTAIN = 0.5  # the same for an x that noise leaves uncertain: a kink nearby reads as noise too
_HALVINGS = 14  # of the search: a smooth function's second difference then shows nothing
_STEADY = 5  # the last halvings, over which a kink's change of slope stays
_STEP, _CLOSER = 1e-4, 8  # of an entry's size, and how much shorter a second look at x is
_NOISE = 1e3 * EPSILON  # of a cost's value: more than its rounding error, though its terms cancel
_STANDS_OUT = 30  # the worst rounding error of a search reaches about 8 times that beside it
# Of a step. So many that rounding error cannot fit them all by chance, and with no simple ratios.
_SHARES = np.geomspace(0.26, 0.95, 16)


def explain_kink(game: Game, x: Array, within: float = _WITHIN) -> str:
    """For a run that hovers about x. Empty if the costs look smooth there."""
    if game.is_affine or not np.isfinite(x).all():
        return ""
    for cluster in game.space.clusters:
        sizes = _sizes(x[cluster.block], x)
        noise = _noise(game.terms[cluster.name], x)
        for entry, size in enumerate(sizes.tolist(), cluster.block.start):
            low = max(x[entry] - within * size, game.space.local.lower[entry])
            high = min(x[entry] + within * size, game.space.local.upper[entry])
            with contextlib.suppress(CostError):
                at = _locate(cache(partial(_along, game, cluster, x, entry)), low, high, noise)
                if at is not None:
                    # A place that the search cannot tell from zero is given as zero.
                    return _message(cluster, entry, at * (abs(at) > 1e-4 * size))
    return ""


def explain_uncertainty(game: Game, x: Array) -> str:
    """For an x that seems too noisy to use. Empty unless a kink is the cause."""
    return explain_kink(game, x) or explain_kink(game, x, _UNCERTAIN)


def suspected_kink(game: Game, x: Array, only_joint: bool) -> str:
    """For an x that looks like the answer. Empty unless a kink right at x may be deceiving.

    Central differences give a true subgradient where each kink is in one entry, as in |x|. They do
    not where entries share one, as in max(x). `only_joint` looks for those alone.
    """
    for cluster in () if game.is_affine else game.space.clusters:
        steps = np.zeros(len(x))
        steps[cluster.block] = _STEP * _sizes(x[cluster.block], x)
        costs = game.terms[cluster.name]
        if (entry := _kink_at(costs, x, steps, game.space.local, only_joint)) is not None:
            return _message(cluster, entry, x[entry] * (abs(x[entry]) > steps.max()))
    return ""


def kinked_entry(cost: Cost, u: Array) -> int | None:
    """One in which a member's `own_cost` has a kink right at u."""
    return _kink_at([cost], u, _STEP * _sizes(u, u), cost.domain, only_joint=False)


def _kink_at(
    costs: Sequence[Cost], x: Array, steps: Array, box: Polytope, only_joint: bool
) -> int | None:
    steps = steps * (np.minimum(x - box.lower, box.upper - x) > steps)
    jumps = np.zeros(len(x))
    with contextlib.suppress(CostError):
        for entry in np.flatnonzero(steps):
            jumps[entry] = _jump(costs, x, steps * (np.arange(len(x)) == entry))
        if jumps.any():
            together = _jump(costs, x, steps * (jumps > 0))
            # Separate kinks add up, to within the error of the smooth part.
            if not only_joint or abs(together - jumps.sum()) > jumps.sum() / 20:
                return int(jumps.argmax())
    return None


def _jump(costs: Sequence[Cost], x: Array, move: Array) -> float:
    """The second difference over a part of `move`, if it shrinks as a kink's does; or else 0."""

    def second(share: float) -> tuple[float, float]:
        points = x + np.outer([-share, 0, share], move)
        values = np.array([sum(cost.value(point) for cost in costs) for point in points])
        return float(np.diff(values, 2)[0]), _NOISE * max_norm(values)

    far, noise = second(1.0)
    if far <= _CLOSER * noise:
        return 0.0
    near = second(1 / _CLOSER)[0]
    if not far / _CLOSER / 2 < near < 2 * far / _CLOSER or near <= _noise(costs, x):
        return 0.0
    # At the equilibrium of a zero-sum game, the value and the slope can both be 0, and so give no
    # measure of the rounding error. But that does not grow in proportion to the step. The margins
    # are so narrow that no constant, such as one unit of rounding, lies within them all.
    return near if all(0.5 < second(share)[0] / (share * far) < 1.5 for share in _SHARES) else 0.0


def _noise(costs: Sequence[Cost], x: Array) -> float:
    """The most that coarse costs can add to a second difference."""
    return 4 * sum(cost.value_noise(x) for cost in costs)


def _sizes(block: Array, x: Array) -> Array:
    """An entry that hovers about zero has no size of its own, and takes a small one of the rest."""
    own = np.abs(block)
    return np.where(
        own > 1e-3 * max_norm(x), own, max(max_norm(own) / 10, max_norm(x) / 100) or 1.0
    )


def _message(cluster: Cluster, entry: int, at: float) -> str:
    return (
        f"The cost of cluster {cluster.name} has a kink in entry {entry - cluster.block.start} of "
        f"its block (x[{entry}]), at {at + 0.0:.4g}, and gradients cannot settle there. Take the "
        "absolute value out of the function, and state it as the cluster's `abs_cost`."
    )


def _along(game: Game, cluster: Cluster, x: Array, entry: int, value: float) -> float:
    point = x.copy()
    point[entry] = value
    return game.cluster_cost(cluster, point)


def _locate(
    function: Callable[[float], float], low: float, high: float, noise: float
) -> float | None:
    """Keeps the half of the interval in which the slope changes most."""
    if not low < high:
        return None
    changes = []
    ends = low, high
    for _ in range(_HALVINGS):
        points = np.linspace(low, high, 5)
        values = np.array([function(point) for point in points.tolist()])
        curvatures = np.abs(np.diff(values, 2))
        if curvatures.max() < _NOISE * max_norm(values) + noise:
            break
        best = int(curvatures.argmax())
        changes.append(curvatures[best] / (points[1] - points[0]))
        low, high = points[best], points[best + 2]
    # A smooth function's change of slope would have fallen to a 32nd.
    if not (len(changes) > 2 * _STEADY and changes[-1] > changes[-1 - _STEADY] / 3):
        return None
    # At a stair of a coarse cost it would have risen as much.
    if noise > 0 and changes[-1] > 8 * changes[-1 - _STEADY]:
        return None
    # Rounding error does not fall either. But it is everywhere, and a kink or a jump in one place.
    at, step = (low + high) / 2, (high - low) / 2
    room = max(ends, key=lambda end: abs(end - at)) - at
    beside = at + np.outer(_SHARES, room + step * np.array([-1, 0, 1]))
    roughness = max_norm(np.diff([list(map(function, row)) for row in beside.tolist()], 2))
    # Where a cost is flat, there is nothing to compare with, and gradients can settle anyway.
    return at if 0 < _STANDS_OUT * roughness < changes[-1] * step else None

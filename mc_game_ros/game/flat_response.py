"""How far a best response may be at a flat minimum, from what adds up over private costs.

The decider is a cluster or a member of a sum, with the other blocks and all prices as they are.
Its `curvatures` at x and far from x tell whether its cost may be flat, which is seldom so. If it
may be, an `Inquiry` makes the search of flatness.py, from the `readings` that it asks for.
"""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..errors import CostError
from ..numerics.abs_cost import AbsCost
from ..numerics.arrays import EPSILON, Array, dense, is_sparse, max_norm
from ..numerics.convex import ConvexConstraints
from ..numerics.derivatives.scales import NOISE_MARGIN, shares
from ..numerics.polytope import Polytope
from ..numerics.region import Region
from ..numerics.triangle import from_triangle, to_triangle
from ..numerics.vi.newton import natural_units, sizes
from ..numerics.vi.sqp import SqpSolver
from .accuracy import WORST_ACCURACY, relative_uncertainty
from .contribution import Contribution
from .cost import Cost
from .error_bound import WORST_COARSE_ACCURACY
from .flatness import REACH, FlatSearch, UnmeasuredError, side_by_side
from .space import Cluster, Space

# Entries, as of a day's hours. Two whole Hessians of more would take more calls and bytes than the
# far moves do, so only their diagonals are taken.
_MOST_WHOLE = 24
_STEEPER = 10  # times the curvature at x: that of x^4 has grown more, even from 5% beside it
_NO_CURVATURE = 1e-6  # of the entries' own: ten times what differences cannot tell from none
_RETREATS = 1, -1, 0.1, -0.1  # of the way to a far point, as a cost need not be defined there
_MOST_ERROR = 0.1  # of the worst accuracy: the search then begins no farther out than that
_LIMP = 1e100  # the compliance of an entry with no curvature. A sum of these still fits a frame
_NUDGES = 1e-4, 1e-2  # of the other blocks: a slope that follows both alike does so to first order
_ALIKE = 0.1  # of such a slope; at a flat minimum that merely moves along, they differ manyfold
_PINNED = 100  # times an entry's own curvature: with so much coupling, it is the others that fix it


class Flatness(NamedTuple):
    """The default tells that the minimum is not flat."""

    relative: float = 0.0  # how uncertain it leaves the worst entry, by its size
    is_coarse: bool = False
    has_slope: bool = False  # see Bracket
    widths: Array | float = 0.0

    def is_answer(self, tolerance: float) -> bool:
        return self.relative <= max(_worst(self.is_coarse), 2 * tolerance)


def curvatures(terms: Sequence[Cost], x: Array) -> Array | None:
    """Their Hessian at x, and then far from x. None for built-in costs, which are quadratic."""
    found = [_curvatures(cost, x) for cost in terms if not cost.game_type.affine]
    return np.sum(found, axis=0) if found else None


def curvatures_length(size: int) -> int:
    return size * (size + 1) if size <= _MOST_WHOLE else 2 * size


def compliance(cost: Cost, member: Contribution) -> Array:
    """How far each entry of a member's part would follow a unit of its price."""
    own, u = cost.own, member.decision
    assert own is not None
    curvature = own.q if len(own.q.shape) == 1 else own.q.diagonal()
    if cost.own_term is not None:
        curvature = curvature + cost.own_term.curvature(u).clip(0)
    is_loose = (own.lower < u) & (u < own.upper)
    each = is_loose / np.maximum(curvature, 1 / _LIMP)
    if isinstance(own.matrix, float):
        return own.matrix**2 * each
    return (own.matrix.power(2) if is_sparse(own.matrix) else own.matrix**2) @ each


def readings(terms: Sequence[Cost], size: int, points: Array) -> Array:
    """A row for each point: the gradient, its noise, and how many costs are coarse, or fail."""
    found = np.zeros((len(points), 2 * size + 2))
    for row, point in zip(found, points, strict=True):
        try:
            with np.errstate(all="ignore"):
                for cost in terms:
                    row += [*np.concatenate(cost.measure(point)), cost.is_coarse, 0]
        except CostError:
            row[-1] = 1
        if not max_norm(row) < _LIMP:
            row[:] = np.arange(len(row)) == len(row) - 1
    return found


def member_flatness(cost: Cost, member: Contribution | None, tolerance: float) -> Flatness:
    """Of its `own_cost`."""
    own, term = cost.own, cost.own_term
    if member is None or own is None or term is None:
        return Flatness()
    u, abs_cost = member.decision, own.abs_cost or AbsCost.none(own.size)
    q = np.diag(own.q) if len(own.q.shape) == 1 else dense(own.q)
    forces = np.array([q @ u, own.r, own.charges(member.price)])
    region = Region(own.polytope, abs_cost, ConvexConstraints((), own.polytope))
    decider = _Decider(u, slice(0, len(u)), term.domain, region, forces, q)
    inquiry = Inquiry.if_needed(decider, _curvatures(term, u), tolerance)
    return inquiry.at_once([term]) if inquiry else Flatness()


class _Decider(NamedTuple):
    x: Array
    block: slice
    domain: Polytope  # of x
    region: Region  # of the block
    forces: Array  # on it, beside the gradients that are read: a row for each
    stiffness: Array  # the Jacobian of those forces


class Inquiry:
    """While `conclude` gives a question, `take` its readings."""

    def __init__(self, decider: _Decider, near: Array, far: Array, tolerance: float) -> None:
        self._decider, self._hessian, self._far, self._tolerance = decider, near, far, tolerance
        self._at = decider.x[decider.block]
        self._readings: dict[bytes, Array] = {}
        self._search: tuple[FlatSearch, Array, Array, Array] | None = None

    @classmethod
    def if_needed(cls, decider: _Decider, measured: Array, tolerance: float) -> Inquiry | None:
        """`measured` are the `curvatures`. Entries that can have no part in a valley are held."""
        size, polytope = len(decider.stiffness), decider.region.polytope
        is_whole = size <= _MOST_WHOLE
        near, far = (
            decider.stiffness + (from_triangle(half, size) if is_whole else np.diag(half))
            for half in np.split(measured, 2)
        )
        is_free = polytope.lower < polytope.upper
        if not is_whole:
            near = np.abs(near)
            is_free &= far.diagonal() > _STEEPER * near.diagonal()
            is_flat = bool(is_free.any())
        else:
            is_tied = np.vstack([polytope.a_ub, polytope.a_eq]).any(axis=0)
            is_free &= is_tied | near.any(axis=0) | far.any(axis=0) | bool(decider.region.convex)
            part = np.ix_(is_free, is_free)
            near[part], is_flat = _compared(near[part], far[part])
        if not is_flat:
            return None
        region = decider.region.pinned(~is_free, decider.x[decider.block])
        return cls(decider._replace(region=region), near, far, tolerance)

    @classmethod
    def of_cluster(
        cls,
        space: Space,
        cluster: Cluster,
        x: Array,
        multipliers: Array,
        held: Array,
        measured: Array,
        supply: tuple[Array, Array] | None,
        tolerance: float,
    ) -> Inquiry | None:
        """The `supply` of a sum is its price, and its members' `compliance`."""
        block, size, linear = cluster.block, cluster.size, space.shared.rows
        forces = [multipliers[:linear] @ space.shared_rows[0][:, block]]
        stiffness = np.zeros((size, size))
        if (prices := multipliers[linear:]).any():
            forces.append(prices @ space.shared_convex.jacobian(x)[:, block])
            stiffness += space.shared_convex.hessian(x, prices, block)[block, block]
        if supply is not None:
            price, give = supply
            forces.append(-price)
            held = held | (give <= 0)
            stiffness += np.diag((give < _LIMP**0.5) / np.where(held, np.inf, give))
        region = cluster.region.pinned(held, x[block])
        decider = _Decider(x, block, space.domain, region, np.array(forces), stiffness)
        return cls.if_needed(decider, measured, tolerance)

    def at_once(self, terms: Sequence[Cost]) -> Flatness:
        """For one who has all the costs."""
        twins = [cost.twin() for cost in terms]
        while not isinstance(found := self.conclude(), Flatness):
            self.take(found, readings(twins, len(self._at), found))
        return found

    def take(self, points: Array, found: Array) -> None:
        self._readings.update(zip(map(np.ndarray.tobytes, points), found, strict=True))

    def conclude(self) -> Flatness | Array:
        """Or else a question: the points, as rows, at which it lacks readings."""
        try:
            self._search = self._search or self._begin()
            search, move, errors, size = self._search
            widths, has_slope = search.bracket(max(self._tolerance, EPSILON) * size, errors)
        except UnmeasuredError as error:
            return np.array(error.args)
        except (CostError, np.linalg.LinAlgError):  # x is on the edge of a cost's domain
            return Flatness()
        widths = widths + np.abs(move) * (widths > 0)
        relative = relative_uncertainty(self._at, widths, size)
        return Flatness(relative, self._is_coarse, has_slope, widths)

    @property
    def _is_coarse(self) -> bool:
        return bool(self._read(self._decider.x)[-2])

    def _begin(self) -> tuple[FlatSearch, Array, Array, Array]:
        """With the move to its centre, that move's error, and the entries' sizes."""
        at = self._at
        region = self._decider.region.pinned(self._pinned_by_others(), at)
        value, noise = self._measure(at)
        solver = SqpSolver(at, value, self._hessian, region, [slice(0, len(at))])
        step = solver.step(at, value, noise)
        size = sizes(at, natural_units(at, self._far, value, region.polytope))
        # A long step rests on a curvature that cannot be trusted, so the search is to follow it.
        is_short = step.verified and (np.abs(step.move) <= self._tolerance * size).all()
        move = step.move if is_short else 0 * at
        search = FlatSearch(self._measure, self._is_coarse, region, solver, at + move)
        # With no curvature the step's error is vast, and the search would begin too far out.
        errors = np.minimum(step.rounding, _MOST_ERROR * _worst(self._is_coarse) * size)
        return search, move, errors, size

    def _pinned_by_others(self) -> Array:
        """In a monotone game, a slope that follows the other blocks and not its own entry has its
        counterpart in theirs. Their slopes then fix that entry, however flat its cost."""
        x, block, domain = self._decider[:3]
        way = _way_inside(x, domain)
        way[block] = 0
        here, *nudged = side_by_side(self._read, [x, *(x + each * way for each in _NUDGES)])
        count = len(self._at)
        near, far = ((r - here)[:count] / each for r, each in zip(nudged, _NUDGES, strict=True))
        own = np.abs(self._hessian.diagonal()) * np.maximum(np.abs(self._at), 1.0)
        doubt = np.abs(far - near) + NOISE_MARGIN * here[count:-2] / _NUDGES[0]
        is_read = not any(each[-1] for each in nudged)
        return is_read & (doubt < _ALIKE * np.abs(far)) & (np.abs(far) > _PINNED * own)

    def _read(self, point: Array) -> Array:
        if (found := self._readings.get(point.tobytes())) is None:
            raise UnmeasuredError(point)
        return found

    def _measure(self, at: Array) -> tuple[Array, Array]:
        x, block, _, _, forces, stiffness = self._decider
        point = x.copy()
        point[block] = at
        if (found := self._read(point))[-1]:
            raise CostError("a member", "its cost fails")
        gradient, noise = np.split(found[:-2], 2)
        terms = np.abs(forces).sum(axis=0) + np.abs(stiffness) @ np.abs(at)
        return gradient + forces.sum(axis=0) + stiffness @ (at - self._at), noise + EPSILON * terms


def _worst(is_coarse: bool) -> float:
    return WORST_COARSE_ACCURACY if is_coarse else WORST_ACCURACY


def _curvatures(cost: Cost, x: Array) -> Array:
    size = len(cost.entries)

    def hessian(of: Cost, at: Array) -> Array:
        if size > _MOST_WHOLE:
            return of.curvature(at)
        return to_triangle(of.hessian_rows(at, range(size)).rows)

    def far(pattern: int) -> Array:
        way = np.zeros(len(x))
        way[cost.entries] = _way_inside(x, cost.domain, pattern)[cost.entries]
        for share in _RETREATS:
            with contextlib.suppress(CostError):
                if max_norm(found := hessian(twin, x + share * way)) < _LIMP:
                    return found
        return near

    near, twin = hessian(cost, x), cost.twin()
    patterns = (1, 2) if 1 < size <= _MOST_WHOLE else (1,)  # one way may run across a valley
    return np.concatenate([near, np.mean([far(each) for each in patterns], axis=0)])


def _way_inside(x: Array, box: Polytope, pattern: int = 1) -> Array:
    """As far as the search reaches, in no special direction, and well clear of the bounds."""
    share = shares(len(x), pattern)
    above, below, reach = box.upper - x, x - box.lower, np.maximum(np.abs(x), 1.0)
    is_up = np.where(np.minimum(above, below) > reach, share > 0, above >= below)
    return REACH * np.abs(share) * np.where(is_up, np.fmin(above, reach), -np.fmin(below, reach))


def _compared(near: Array, far: Array) -> tuple[Array, bool]:
    """The first Hessian made convex, as differences may leave a valley a little concave. And
    whether the second has far more curvature, in any direction."""
    scales = np.sqrt(np.maximum(np.abs(near.diagonal()), np.abs(far.diagonal())))
    scaling = np.outer(*2 * [np.where(scales > 0, scales, 1.0)])
    values, vectors = np.linalg.eigh(near / scaling)
    convex = (vectors * np.abs(values)) @ vectors.T
    margins = np.linalg.eigvalsh(_STEEPER * convex - far / scaling)
    return convex * scaling, bool((margins < -_NO_CURVATURE).any())

"""Whether a cluster could do better by a move far from x, of which gradients tell nothing.

Each member fills in a *table* from its own cost, and the cluster's is their sum:

    the gradient | for each move, how far the cost lies above its tangent | a sum's supply

A move counts only if it saves something and also lies below the tangent. No convex cost has such a
move, however roughly x is the answer, so the test needs no tolerance.

A sum's block moves only if its members do. The *supply* has the share of each line that a member
could deliver alone, and what parts of that would cost it.
"""

from __future__ import annotations

import math
from collections.abc import Generator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from ..errors import CostError
from ..numerics.abs_cost import AbsCost
from ..numerics.arrays import EPSILON, FAR_ABOVE_ROUNDING, Array, dense, shorten
from ..numerics.derivatives import noise
from ..numerics.derivatives.scales import NOISE_MARGIN, magnitude
from ..numerics.interior.program import Program
from ..numerics.lines import Lines, moves_within, room, shape_of_lines
from ..numerics.polytope import Polytope
from ..reasons import Cause, Reason
from .contribution import Contribution
from .cost import Cost
from .space import Cluster, Space

_NEVER = 1e200  # the cost of a move that cannot be made. A sum of these still fits a frame
_ROUNDING = 1e3 * EPSILON  # of a cost's terms: more than its rounding error, though they cancel
# Of a member's own figure. Members' moves differ as their estimates do, and figures may cancel.
_DISAGREEMENT = 1e-3

_T = TypeVar("_T")
# It yields after each call of a cost, so that the work can be spread.
Steps = Generator[None, None, _T]


def at_once(steps: Steps[_T]) -> _T:
    while True:
        try:
            next(steps)
        except StopIteration as end:
            return end.value


class Deviation(NamedTuple):
    move: int  # its place in the table
    saving: float


class Move(NamedTuple):
    variable: str
    entries: tuple[int, ...]
    start: tuple[float, ...]
    end: tuple[float, ...]

    def __str__(self) -> str:
        if len(self.entries) == 1:
            return (
                f"{self.variable}[{self.entries[0]}] from {self.start[0]:.4g} to {self.end[0]:.4g}"
            )
        entries, start, end = (shorten(np.array(each)) for each in self[1:])
        return f"{self.variable}{entries} from {start} to {end}"


def table_length(cluster: Cluster, has_shared_rows: bool) -> int:
    lines, each = shape_of_lines(cluster.size, bool(cluster.constraints.rows) or has_shared_rows)
    return cluster.size + lines * each + cluster.is_sum * lines * (1 + each)


class Deviations:
    """The moves that one cluster tries from x."""

    def __init__(self, space: Space, cluster: Cluster, x: Array) -> None:
        self.x = x
        self._space = space
        self._cluster = cluster
        own, block = x[cluster.block], cluster.block
        shared = moves_within(space.shared, x)
        rows = shared.a_ub[:, block], shared.b_ub, shared.a_eq[:, block], shared.b_eq
        moves = moves_within(cluster.constraints, own)
        moves = moves.with_rows_of(Polytope(moves.lower, moves.upper, *rows))
        holds = None
        if cluster.functions or space.shared_functions:
            self._allowed_values = np.maximum(self._function_values(x), 0)
            holds = self._meets_functions
        self._lines = Lines(own, cluster.constraints, moves, holds)
        self.count = self._lines.shares.size  # of the moves

    def costs(self, terms: Sequence[Cost]) -> Steps[Array]:
        """The table of some costs in x, without a supply."""
        total = np.zeros(self._cluster.size + self.count)
        for cost in terms:
            gradient, excess = yield from _above_tangent(cost, self.x, self._lines)
            total += np.concatenate([gradient, excess.ravel()])
        return total

    def supply(self, cost: Cost, member: Contribution | None) -> Steps[Array]:
        """That of one member. It has none if it takes no part, and needs none with no cost in x."""
        lines = self._lines
        shares, changes = np.zeros(len(lines.ways)), np.zeros(lines.shares.shape)
        has_cost = cost.of_cluster is not None or not cost.is_zero
        if has_cost and member is not None and (own := cost.own) is not None:
            u, ways = member.decision, _own_ways(own, lines.ways)
            shares = np.minimum(room(moves_within(own.polytope, u), ways), 1.0) * ways.any(axis=1)
            ways = ways * shares[:, None]
            changes = lines.shares * (ways @ (_times_q(own, u) + own.r))[:, None]
            changes += _quadratic_part(own, lines.shares, ways)
            changes += _absolute_part(own.abs_cost, u, lines.shares, ways)
            if (term := cost.own_term) is not None:
                base = term.value(u)
                for line, place in np.argwhere(lines.is_allowed & (shares > 0)[:, None]):
                    point = u + lines.shares[line, place] * ways[line]
                    changes[line, place] += _value(term, point) - base
                    yield
        return np.concatenate([shares, changes.ravel()])

    def is_convex(self, table: Array) -> bool:
        """As far as it shows. Then no supply is needed to tell that no move is better."""
        return bool((self._parts(table)[1] >= 0).all())

    def best(self, table: Array, held: Array) -> Deviation | None:
        """From the cluster's table. No move may change an entry that is `held`."""
        cluster, lines = self._cluster, self._lines
        gradient, excess, supply = self._parts(table)
        rest = _absolute_part(cluster.abs_cost, self.x[cluster.block], lines.shares, lines.ways)
        if cluster.is_sum:
            rest += _cost_of_supply(lines, supply)
        rest[lines.ways[:, held].any(axis=1)] = _NEVER
        return _best(lines, gradient, excess, rest)

    def reason(self, found: Deviation) -> Reason:
        cluster = self._cluster
        move = _move(self._lines, found, self.x[cluster.block], "x", cluster.block.start)
        return Reason.of(Cause.BETTER_MOVE, cluster.name, found.saving, move)

    def _parts(self, table: Array) -> tuple[Array, Array, Array]:
        size, shares = self._cluster.size, self._lines.shares
        gradient, excess, supply = np.split(table, [size, size + shares.size])
        return gradient, excess.reshape(shares.shape), supply

    def _function_values(self, x: Array) -> Array:
        own = self._cluster.region.convex.values(x[self._cluster.block])
        return np.concatenate([own, self._space.shared_convex.values(x)])

    def _meets_functions(self, move: Array) -> bool:
        point = self.x.copy()
        point[self._cluster.block] += move
        try:
            return bool((self._function_values(point) <= self._allowed_values).all())
        except CostError:
            return False


def check_member(cost: Cost, member: Contribution | None) -> Steps[None]:
    """The same test for a member's `own_cost`, at its cluster's price. Raises CostError."""
    own, term = cost.own, cost.own_term
    if member is None or own is None or term is None:
        return
    u = member.decision
    lines = Lines(u, own.polytope, moves_within(own.polytope, u))
    gradient, excess = yield from _above_tangent(term, u, lines)
    gradient = gradient + _times_q(own, u) + own.r + own.charges(member.price)
    excess += _quadratic_part(own, lines.shares, lines.ways)
    rest = _absolute_part(own.abs_cost, u, lines.shares, lines.ways)
    if found := _best(lines, gradient, excess, rest):
        raise CostError(
            cost.agent.name,
            f"own_cost has a jump, or is not convex: at its cluster's price, it would save "
            f"{found.saving:.4g} by moving {_move(lines, found, u, 'u', 0)}",
        )


def _above_tangent(cost: Cost, x: Array, lines: Lines) -> Steps[tuple[Array, Array]]:
    """The gradient; and for each move, the most by which the cost may lie above its tangent."""
    gradient, error = cost.measure(x)
    base = cost.value(x)
    terms = magnitude(cost.value, x, cost.domain, base)
    changes = np.full(lines.shares.shape, _NEVER)
    drift = 0.0
    block = slice(cost.entries.start, cost.entries.stop)
    for line in np.flatnonzero(lines.is_allowed.any(axis=1)):
        for place in np.flatnonzero(lines.is_allowed[line]):
            point = x.copy()
            point[block] += lines.shares[line, place] * lines.ways[line]
            changes[line, place] = _value(cost, point) - base
            yield
        if not cost.game_type.affine:  # it may read a sensor
            drift = max(drift, abs(_value(cost, x) - base))
    excess = changes - lines.along(gradient)
    known = np.abs(changes[changes < _NEVER / 2])
    # A flat cost with one step passes for coarse, as gradients must treat it so. It has no noise.
    coarse = cost.value_noise(x) and noise.measure(cost.value, x, cost.domain)
    doubt = _ROUNDING * terms + NOISE_MARGIN * (coarse + drift)
    # Along a tie, terms may cancel that do not show at x. The other lines show their size.
    doubt += FAR_ABOVE_ROUNDING * float(np.median(known)) if known.size else 0.0
    slope_error = NOISE_MARGIN * error + FAR_ABOVE_ROUNDING * np.abs(gradient)
    excess += doubt + lines.shares * (lines.magnitudes @ slope_error)[:, None]
    return gradient, np.clip(excess + _DISAGREEMENT * np.abs(excess), -_NEVER, _NEVER)


def _value(cost: Cost, point: Array) -> float:
    try:
        with np.errstate(all="ignore"):
            return min(max(cost.value(point), -_NEVER), _NEVER)
    except CostError:  # it need not be defined so far out
        return _NEVER


def _best(lines: Lines, gradient: Array, excess: Array, rest: Array) -> Deviation | None:
    """`rest` is what the convex parts of the cost add to each move."""
    is_below = lines.is_allowed & (excess < 0)
    changes = np.where(is_below, lines.along(gradient) + excess + rest, 0.0)
    return Deviation(int(changes.argmin()), -float(changes.min())) if changes.min() < 0 else None


def _move(lines: Lines, found: Deviation, start: Array, variable: str, offset: int) -> Move:
    line, place = divmod(found.move, lines.shares.shape[1])
    entries = np.flatnonzero(lines.ways[line])
    end = start + lines.shares[line, place] * lines.ways[line]
    return Move(
        variable, *(tuple(a.tolist()) for a in (entries + offset, start[entries], end[entries]))
    )


def _times_q(own: Program, vectors: Array) -> Array:
    return vectors * own.q if len(own.q.shape) == 1 else vectors @ own.q


def _quadratic_part(own: Program, shares: Array, ways: Array) -> Array:
    return shares**2 * (ways * _times_q(own, ways)).sum(axis=1, keepdims=True) / 2


def _absolute_part(abs_cost: AbsCost | None, start: Array, shares: Array, ways: Array) -> Array:
    if abs_cost is None:
        return np.zeros(shares.shape)
    entries = abs_cost.entries
    offsets = (start - abs_cost.centre)[entries]
    ends = offsets + shares[:, :, None] * ways[:, None, entries]
    return (np.abs(ends) - np.abs(offsets)) @ abs_cost.weight[entries]


def _own_ways(own: Program, ways: Array) -> Array:
    """The moves of u that move the block so, and keep the equalities; zero where none does."""
    if isinstance(own.matrix, float):
        return ways / own.matrix if own.matrix else 0 * ways
    equalities = own.polytope.equalities[0]
    rows = np.vstack([dense(own.matrix), equalities])
    wanted = np.pad(ways, ((0, 0), (0, len(equalities))))
    found = wanted @ np.linalg.pinv(rows).T
    found *= np.abs(found) > FAR_ABOVE_ROUNDING * np.abs(found).max(axis=1, keepdims=True)
    misses = np.abs(found @ rows.T - wanted).max(axis=1)
    return found * (misses <= math.sqrt(EPSILON) * np.abs(ways).max(axis=1))[:, None]


def _cost_of_supply(lines: Lines, supply: Array) -> Array:
    """If all members give one part of what they could. Their costs are convex, so below chords."""
    totals, changes = supply[: len(lines.ways)], supply[len(lines.ways) :]
    found = np.full(lines.shares.shape, _NEVER)
    for line, known in enumerate(changes.reshape(found.shape)):
        if (total := totals[line]) > 0:
            shares = lines.shares[line]
            found[line] = np.interp(shares / total, [0, *shares], [0, *known], right=_NEVER)
    return found

"""Whether a drawn market has an equilibrium within reach of a point. It uses only SciPy.

An equilibrium is feasible, and there prices on the rows that it touches cancel the game mapping,
which is to say that its gap function is 0. Once those rows are chosen the conditions are linear,
so HiGHS can look for such a point in a box. That needs no curvature, and no unique answer or
prices. A cost that is not quadratic, and a ball, are expanded about the point: the error is the
square of the reach.
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
from market import Array, Market
from scipy.optimize import linprog, lsq_linear

_EXACT = 1e-6  # of the reach: a row that is missed by less is met. Ten times HiGHS's tolerance
_ROUNDING = 1e-11  # of the mapping's terms: what drawing a game and summing them can leave
_MOST_PROGRAMS = 200  # a right point takes one as a rule, and a wrong one two
# Presolving can take dependent rows that differ by rounding for a contradiction. So it comes in
# only where HiGHS has given up, as that of SciPy 1.8 sometimes does.
_SETTINGS = ("highs", False), ("highs", True), ("highs-ipm", True)
_SOLVED, _INFEASIBLE = 0, 2  # linprog's statuses
_STEP = 1e-5  # for central differences of an exact gradient, in plain units


def equilibrium_near(
    market: Market,
    x: Array,
    reach: Array | float,
    absent: Collection[str | None] = (),
    held: Array | bool = False,
) -> Array | None:
    """One whose entries are each within `reach` of those of x, in plain units, if there is one.

    The `absent` agents' costs do not count. A cluster with no one left stays where it is, and so
    does an entry in which only they were curved, or that is marked as `held`.
    """
    if not np.isfinite(x).all():
        return None
    conditions = _Conditions(market, x, reach * np.ones(market.size), absent, held)
    none = np.zeros(len(conditions.room), dtype=bool)
    # Each choice is the rows that must be touched, and those that may have no price.
    choices = [(conditions.equal, none), (~none, none)]
    for _ in range(_MOST_PROGRAMS):
        if not choices:
            break
        touched, free = choices.pop()
        if (found := conditions.solve(touched, free)) is None:
            continue
        move, doubts = found
        if not doubts.any():
            return x + move[: market.size]
        row = np.arange(len(doubts)) == doubts.argmax()
        choices += [(touched, free | row), (touched | row, free)]
    return None


def decided_entries(market: Market, absent: Collection[str | None]) -> Array:
    decided = np.zeros(market.size, dtype=bool)
    for name, agent in market.agents.items():
        decided[market.blocks[agent.cluster]] |= name not in absent
    return decided & ((np.diag(market.slope_without(absent)) != 0) | (np.diag(market.slope) == 0))


class _Conditions:
    """In units of the reach. Each absolute value is a further entry, held up by two rows."""

    def __init__(
        self,
        market: Market,
        x: Array,
        reach: Array,
        absent: Collection[str | None],
        held: Array | bool,
    ) -> None:
        decided = decided_entries(market, absent) & np.logical_not(held)
        kinked = np.flatnonzero(market.abs_weight)
        self._reach = np.concatenate([reach, reach[kinked]]) * np.append(decided, decided[kinked])
        value = np.concatenate([market.mapping(x, absent), market.abs_weight[kinked]])
        rows, room, equal, bends = _tangents(market, x, kinked)
        rows = rows * self._reach
        lengths = np.abs(rows).sum(axis=1)
        # A row in which no entry is decided is no one's to meet.
        is_void = (lengths == 0) & ((room >= -_ROUNDING) | (not decided.all()))
        near = (equal | (room <= lengths)) & ~is_void
        lengths = np.where(lengths > 0, lengths, reach.min())[near]
        self.rows, self.room = rows[near] / lengths[:, None], room[near] / lengths
        if not decided.all():  # where absent clusters fill a row, no move makes good their rounding
            self.room[(self.room < 0) & (self.room > -_EXACT)] = 0
        self.equal = equal[near]
        value = value * self._reach
        slope = _slope(market, x, absent)
        terms = np.abs(value).max() + (reach * (np.abs(slope) @ np.abs(x))).max()
        curved = [(k, bends[row]) for k, row in enumerate(np.flatnonzero(near)) if row in bends]
        if curved:
            limits = np.where(self.equal, -np.inf, 0), np.inf
            scale = np.abs(value).max() or 1.0
            prices = scale * lsq_linear(self.rows.T, -value / scale, limits, "bvls").x / lengths
            slope = slope + sum(prices[k] * bend for k, bend in curved)
        slope = np.pad(slope, (0, len(kinked))) * np.outer(self._reach, self._reach)
        # In this unit, HiGHS's tolerance of 1e-7 is the rounding of the mapping.
        unit = max(1e7 * _ROUNDING * terms, 1e-4 * np.abs(slope).max()) or 1.0
        self._value, self._slope = value / unit, slope / unit

    def solve(self, touched: Array, free: Array) -> tuple[Array, Array] | None:
        """A move that meets all conditions but one: untouched rows may have a price. With it
        comes how far each row offends in that way."""
        size, count = len(self._value), len(self.room)
        rows = np.pad(self.rows, ((0, 0), (0, count)))
        limits = [(-1, 1)] * size
        limits += [
            (None if equal else 0, 0 if unpriced else None)
            for equal, unpriced in zip(self.equal, free, strict=True)
        ]
        program = (
            np.concatenate([np.zeros(size), np.where(touched, 0, np.maximum(self.room, _EXACT))]),
            rows[~touched],
            self.room[~touched],
            np.vstack([rows[touched], np.hstack([self._slope, self.rows.T])]),
            np.concatenate([self.room[touched], -self._value]),
            limits,
        )
        for method, presolve in _SETTINGS:
            found = linprog(*program, method=method, options={"presolve": presolve})
            if found.status in (_SOLVED, _INFEASIBLE):
                break
        if found.status != _SOLVED:
            return None
        move, prices = found.x[:size], found.x[size:]
        left = self.room - self.rows @ move
        return move * self._reach, left * prices * ((left > _EXACT) & (prices > _EXACT) & ~touched)


def _tangents(
    market: Market, x: Array, kinked: Array
) -> tuple[Array, Array, Array, dict[int, Array]]:
    """Every constraint's normal, its room at x, whether it is an equality, and the Hessians."""
    eye = np.eye(market.size + len(kinked))
    entries, extra = eye[: market.size], eye[market.size :]
    apart = (x - market.abs_centre)[kinked]
    normals = [*entries, *-entries, *(entries[kinked] - extra), *(-entries[kinked] - extra)]
    room = [*(market.upper - x), *(x - market.lower), *(abs(apart) - apart), *(abs(apart) + apart)]
    equal, bends = [False] * len(room), {}
    for row in market.rows:
        part = market.part(row.cluster)
        normals.append(row.normal @ entries[part])
        room.append(row.end - row.normal @ x[part])
        equal.append(row.is_equality)
    for balls in market.balls:
        part = market.part(balls.cluster, balls.member)
        for matrix, offset in zip(balls.matrices @ entries[part], balls.offsets, strict=True):
            plain = matrix[:, : market.size]
            place = plain @ x + offset
            bends[len(room)] = 2 * plain.T @ plain
            normals.append(2 * place @ matrix)
            room.append(balls.radius**2 - place @ place)
            equal.append(False)
    return np.array(normals), np.array(room), np.array(equal), bends


def _slope(market: Market, x: Array, absent: Collection[str | None]) -> Array:
    if not market.terms:
        return market.slope_without(absent)
    steps = _STEP * np.eye(market.size)
    rises = [market.mapping(x + step, absent) - market.mapping(x - step, absent) for step in steps]
    return np.array(rises).T / (2 * _STEP)

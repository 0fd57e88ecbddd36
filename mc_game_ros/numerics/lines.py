"""Moves from a point along some feasible lines, at lengths from near to far.

The moves depend continuously on the point, and their number only on the shape of the set. So agents
whose points differ in the last digits try the same moves, and can add up what they find.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from itertools import product

import numpy as np

from .arrays import FAR_ABOVE_ROUNDING, TINY, Array, max_norm
from .polytope import Polytope
from .qp.projection import Projector
from .sketch import spread

# In all, where the lines are few enough: about as many calls as finding an answer takes.
_MOVES = 512
_MOST_OF_A_KIND = 8  # lengths on one line, for each of the three kinds below
_MOST_ENTRIES = 512  # with a line of their own, which bounds the memory
_MOST_PAIRS = 32  # lines that move two entries: all pairs of six, or each hour against the next
_MOST_PROJECTED = 8  # entries whose lines are also bent round the rows, as each takes a QP
_PATTERNS = 4  # lines that move all entries: together, in turns, and in two random ways
_NEAREST = 0.01  # of an entry's size, and the size of one at zero: nearer moves are the gradient's
_FARTHEST = 100.0  # times an entry, or 1, where no constraint ends a line


def shape_of_lines(size: int, has_rows: bool) -> tuple[int, int]:
    """The number of lines, and of the moves on each."""
    lines = 2 * (min(size, _MOST_ENTRIES) + min(size * (size - 1), _MOST_PAIRS))
    if size > 1:
        lines += 2 * (_PATTERNS + has_rows * min(size, _MOST_PROJECTED))
    return lines, 3 * min(max(_MOVES // (3 * lines), 1), _MOST_OF_A_KIND)


def moves_within(polytope: Polytope, x: Array) -> Polytope:
    """The set of the moves from x. A constraint that x breaks may get no worse."""
    return Polytope(
        np.minimum(polytope.lower - x, 0), np.maximum(polytope.upper - x, 0),
        polytope.a_ub, np.maximum(polytope.b_ub - polytope.a_ub @ x, 0),
        polytope.a_eq, np.zeros(len(polytope.b_eq)),
    )  # fmt: skip


def room(moves: Polytope, directions: Array) -> Array:
    """The greatest multiple of each direction that is one of the `moves`; it may be infinite."""

    def slopes(rows: Array) -> Array:
        found = directions @ rows.T
        return found * (np.abs(found) > FAR_ABOVE_ROUNDING * np.abs(directions) @ np.abs(rows).T)

    rates = np.hstack([directions, -directions, slopes(moves.a_ub)])
    slack = np.concatenate([moves.upper, -moves.lower, moves.b_ub])
    ends = np.divide(slack, rates, out=np.full(rates.shape, np.inf), where=rates > 0)
    return np.where(slopes(moves.a_eq).any(axis=1), 0.0, ends.min(axis=1))


def entry_sizes(x: Array, polytope: Polytope) -> Array:
    """One at zero takes a small part of what the constraints or the other entries suggest."""
    return np.maximum(np.abs(x), _NEAREST * np.fmin(polytope.units, max(max_norm(x), 1.0)))


class Lines:
    """Move k of line i is `shares[i, k] * ways[i]`. It is feasible if `is_allowed[i, k]`."""

    def __init__(
        self, x: Array, own: Polytope, moves: Polytope, holds: Callable[[Array], bool] | None = None
    ) -> None:
        """`own` gives the units of x. `holds` tells whether a move meets further, convex limits."""
        reach = _FARTHEST * np.maximum(np.abs(x), 1.0)
        spans = np.maximum(np.abs(x), np.nan_to_num(own.units, nan=max(max_norm(x), 1.0)))
        self.ways = np.vstack([_straight(moves, reach), _projected(moves, spans)])
        self.magnitudes = np.abs(self.ways)
        lengths = (self.magnitudes / entry_sizes(x, own)).max(axis=1, keepdims=True)
        count = shape_of_lines(len(x), bool(moves.rows))[1] // 3
        steps = np.arange(1, count + 1) / count
        one_size = np.minimum(1 / (lengths + TINY), 1.0)
        kinds = (
            np.broadcast_to(steps, (len(lengths), count)),  # evenly to the line's end
            np.minimum(2 * one_size, 1.0) * (steps - 0.5 / count),  # evenly near x
            (_NEAREST * one_size) ** (1 - (steps - 0.5 / count)),  # by equal factors
        )
        self.shares = np.sort(np.hstack(kinds))
        self.is_allowed = self.shares * lengths > _NEAREST**2
        for line, way in enumerate(self.ways) if holds else ():
            for place in np.flatnonzero(self.is_allowed[line])[::-1]:
                if holds is None or holds(self.shares[line, place] * way):
                    break
                self.is_allowed[line, place] = False

    def along(self, gradient: Array) -> Array:
        """The product of each move with a vector."""
        return self.shares * (self.ways @ gradient)[:, None]


def _axes(size: int, most: int) -> Array:
    places = np.array(range(size) if size <= most else spread(size, most), dtype=int)
    return (places[:, None] == np.arange(size)).astype(float)


def _pairs(size: int) -> Array:
    """Neighbours come first, and move against each other before they move together."""
    if size - 1 > _MOST_PAIRS:
        pairs = [(first, 1, -1) for first in spread(size - 1, _MOST_PAIRS)]
    else:
        gaps = product(range(1, size), (-1, 1))
        pairs = [(first, gap, sign) for gap, sign in gaps for first in range(size - gap)]
    found = np.zeros((min(len(pairs), _MOST_PAIRS), size))
    for line, (first, gap, sign) in zip(found, pairs, strict=False):
        line[[first, first + gap]] = 1, sign
    return found


def _straight(moves: Polytope, reach: Array) -> Array:
    """Entries alone and in pairs, as far as they can go."""
    half = np.vstack([_axes(moves.size, _MOST_ENTRIES), _pairs(moves.size)])
    directions = np.vstack([half, -half])
    ends = room(moves, directions)
    ends = np.where(np.isinf(ends), (np.abs(directions) * reach).max(axis=1), ends)
    return directions * ends[:, None]


def _projected(moves: Polytope, spans: Array) -> Array:
    """To the feasible points nearest to some far ones. These lines can leave any corner."""
    size = moves.size
    if size == 1:
        return np.zeros((0, 1))
    # RandomState, unlike Generator, gives the same numbers in every NumPy.
    draws = np.random.RandomState(0).uniform(-1, 1, (_PATTERNS - 2, size))
    half = np.vstack([np.ones(size), (-1.0) ** np.arange(size), draws])
    if moves.rows:
        half = np.vstack([half, _axes(size, _MOST_PROJECTED)])
    targets = 2 * spans * np.vstack([half, -half])
    ways = np.zeros(targets.shape)
    with contextlib.suppress(np.linalg.LinAlgError):
        project = Projector(moves, np.diag(spans**-2) if moves.rows else None)
        for place, target in enumerate(targets):
            way = project(target)
            if project.is_verified:
                ways[place] = way * (np.abs(way) > FAR_ABOVE_ROUNDING * spans)
    return ways

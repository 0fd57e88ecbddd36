"""Programs by themselves, with no price: whether they are feasible, and nearest points in them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import SUM_ERROR, Array
from .batch import Batch
from .figures import Price, correction, step_length
from .iterate import Iterate
from .program import Program

_TOLERANCE = 1e-9
_MET = 1e-9  # of a row's terms: a smaller excess is what rounding leaves in users' data
_MOST_ITERATIONS = 60  # about three times what any takes


def are_feasible(programs: Sequence[Program]) -> list[bool]:
    """Most are settled by a look at the bounds, and the rest by finding their least excess."""
    batch = Batch(programs, len(programs[0].offset))
    rows, starts = batch.rows, batch.starts[:-1]
    rising, falling = rows.multiply(rows > 0).tocsr(), rows.multiply(rows < 0).tocsr()
    rising.eliminate_zeros()
    falling.eliminate_zeros()
    nearest = np.minimum(np.maximum(0.0, batch.lower), batch.upper)
    least = rising @ batch.lower + falling @ batch.upper
    most = rising @ batch.upper + falling @ batch.lower
    is_possible = _meet(batch, np.clip(batch.ends, least, np.maximum(least, most)), nearest)
    is_possible &= np.logical_and.reduceat(batch.lower <= batch.upper, starts)
    is_sure = (np.diff(batch.row_starts) <= 1) | _meet(batch, rows @ nearest, nearest)
    if len(doubts := np.flatnonzero(is_possible & ~is_sure)):
        some = _without_sum([batch.programs[k] for k in doubts])
        u = _solve(Iterate(some, _TOLERANCE, has_costs=False, has_soft_rows=True), 1.0)
        is_possible[doubts[some.order]] = _meet(some, some.rows @ u, u)
    return is_possible[np.argsort(batch.order)].tolist()


def nearest_point(program: Program, u: Array) -> Array:
    """In a feasible program's constraints. Each entry's move counts against its range."""
    batch = _without_sum([program])
    clipped = np.clip(u, program.lower, program.upper)
    if _meet(batch, batch.rows @ clipped, clipped).all():
        return clipped
    sizes = np.where(batch.sizes > 0, batch.sizes, np.abs(u).max() or 1.0)
    distance = replace(program, q=sizes**-2, r=-u / sizes**2, abs_cost=None)
    iterate = Iterate(_without_sum([distance]), _TOLERANCE)
    _solve(iterate, iterate.cost_scale().largest)
    return iterate.decisions()


def _without_sum(programs: Sequence[Program]) -> Batch:
    zero = np.zeros(1)
    return Batch([replace(p, matrix=np.zeros((1, p.size)), offset=zero) for p in programs], 1)


def _meet(batch: Batch, values: Array, u: Array) -> Array:
    """For each program, whether these values of its rows meet their ends, at about that u."""
    excess = np.where(batch.is_equality, np.abs(values - batch.ends), values - batch.ends)
    terms = batch.magnitudes[1] @ (np.abs(u) + np.nan_to_num(batch.sizes)) + np.abs(batch.ends)
    owners = np.repeat(np.arange(len(batch.programs)), np.diff(batch.row_starts))
    is_broken = ~(excess <= _MET * terms + SUM_ERROR * (terms == np.abs(batch.ends)))
    return np.bincount(owners, is_broken, len(batch.programs)) == 0


def _solve(iterate: Iterate, mu: float) -> Array:
    zero, length = np.zeros(1), 0.0
    price = Price(mu, 1e-3 * mu, zero, zero, zero, zero)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_ITERATIONS):
            figures = iterate.move(length, price).figures
            if figures.error <= _TOLERANCE:
                break
            shares = correction(figures, iterate.predict(zero)[0])
            length = step_length(iterate.correct(zero, *shares))
            price = price._replace(mu=figures.mu)
    return iterate.u

"""Reads one set of proposals as a sweep of the search for the shared constraints' prices."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...game.space import Space
from ...numerics.arrays import EPSILON, Array
from ...numerics.price_search import Sweep
from ...numerics.triangle import from_triangle, triangle_length
from .bid import Bid, is_by_entry, priced_rows
from .proposal import Proposals

_ROUNDING = 4 * EPSILON  # of a row's terms: what the roots' sums and this one leave
_MOST_PULL = 1e7  # times those terms, so that no price can excuse an excess of 1e-8 of them


class Reading(NamedTuple):
    sweep: Sweep
    rounding: Array  # of each row's excess
    compliance: Array  # the diagonal of step / metric, by the published scales; 0 if not live
    moves: Array  # how far a unit price moves each entry back: a column for each row
    may_mend: bool  # `moves` can stand in for a last sweep: they are no guess from the scales


def stated_price(space: Space, bids: Sequence[Bid | None], live: Sequence[bool]) -> Array:
    """That of a live cluster, or else that of any other, or else zero."""
    price = np.zeros(space.shared_count)
    for place in sorted(range(len(live)), key=lambda place: not live[place]):
        if (bid := bids[place]) is not None and bid.price is not None:
            price[bid.price.rows] = bid.price.values
            return np.maximum(price, space.multiplier_floor)
    return price


def read_sweep(
    space: Space, rows: Array, rhs: Array, new: Proposals, live: Sequence[bool], compliance: Array
) -> Reading | None:
    """None unless the bids are of one sweep."""
    price = stated_price(space, new.bids, live)
    slope = np.zeros((len(price), len(price)))
    moves = np.zeros(rows.T.shape)
    reach = np.zeros(len(price))
    value = float(price @ (rows @ new.point - rhs))
    checksums = set()
    may_mend = True
    for cluster, bid, counts in zip(space.clusters, new.bids, live, strict=True):
        if not counts:
            continue
        block = cluster.block
        own = rows[:, block]
        priced = priced_rows(price, space.multiplier_floor, own)
        by_entry = is_by_entry(cluster.size, priced)
        size = cluster.size if by_entry else int(priced.sum())
        if bid is None or len(bid.triangle) != triangle_length(size):
            return None
        stated = from_triangle(bid.triangle, size)
        checksums.add(bid.checksum)
        value += bid.value
        reach += own**2 @ compliance[block]
        if by_entry:
            moves[block] = stated @ own.T
            slope += own @ moves[block]
        else:  # for a row with no price yet, the published scales must do
            may_mend = False
            moves[block] = compliance[block, None] * own.T
            slope[np.ix_(priced, priced)] += stated
            slope[np.ix_(~priced, ~priced)] += own[~priced] @ moves[block][:, ~priced]
    if len(checksums) > 1:
        return None
    # A target's terms are the point, and the moves that the gradient and the prices would make.
    terms = np.abs(rows) @ (np.abs(new.point) + np.abs(new.target)) + np.abs(rhs)
    pulls = np.abs(rows) @ (compliance * (np.abs(price) @ np.abs(rows)))
    rounding = _ROUNDING * (terms + np.minimum(pulls, _MOST_PULL * terms))
    excess = rows @ new.target - rhs
    # No price helps with rounding error, or with a row that no live cluster can move.
    excess[(np.abs(excess) <= rounding) | (reach == 0)] = 0.0
    reach = np.where(reach > 0, np.maximum(reach, np.diag(slope)), 1.0)
    return Reading(Sweep(price, excess, slope, reach, value), rounding, compliance, moves, may_mend)

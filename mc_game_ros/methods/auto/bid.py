"""What a proposal adds where there are shared constraints: its part of a sweep.

All roots use the same prices, so only one states them, and only those that are not zero. The
triangle tells how the target follows the prices. For a small block it is in terms of the block's
entries, and otherwise of the rows that have a price. Either way, an idle row costs nothing.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Array

_SMALL = 12  # entries: up to here, the block's triangle is no longer than the rest of an x frame


class SparsePrice(NamedTuple):
    rows: Array  # whose price is not zero
    values: Array

    @classmethod
    def of(cls, price: Array) -> SparsePrice:
        rows = np.flatnonzero(price)
        return cls(rows, price[rows])


class Bid(NamedTuple):
    checksum: float  # of the search
    value: float  # the least value of the root's own problem
    price: SparsePrice | None
    triangle: Array


def priced_rows(price: Array, floor: Array, columns: Array) -> Array:
    """The equalities and the inequalities with a price, of those that touch a block."""
    return (price > floor) & columns.any(axis=1)


def is_by_entry(entries: int, priced: Array) -> bool:
    """Whether a bid's triangle is in terms of the block's entries."""
    return entries <= max(_SMALL, int(priced.sum()))

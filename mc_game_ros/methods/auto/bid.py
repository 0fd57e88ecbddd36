"""What a proposal adds where there are shared constraints: its part of a sweep, as doubles.

    checksum of the search, value, number of prices | their rows | the prices | a triangle

All roots use the same prices, so only one states them, and only those that are not zero. The
triangle tells how the target follows the prices. For a small block it is in terms of the block's
entries, and otherwise of the rows that have a price. Either way, an idle row costs nothing.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Array

_HEAD = 3  # doubles
_SMALL = 12  # entries: up to here, the block's triangle is no longer than the rest of an x frame


class Bid(NamedTuple):
    checksum: float
    value: float  # the least value of the root's own problem
    price: Array | None
    triangle: Array

    def pack(self) -> bytes:
        price = np.zeros(0) if self.price is None else self.price
        rows = np.flatnonzero(price)
        head = self.checksum, self.value, -1 if self.price is None else len(rows)
        return np.concatenate([head, rows, price[rows], self.triangle]).tobytes()

    @classmethod
    def unpack(cls, data: bytes, count: int) -> Bid | None:
        """`count` is that of the shared constraints. None if the bid is missing or malformed."""
        numbers = np.frombuffer(data)
        if len(numbers) < _HEAD:
            return None
        checksum, value, stated = numbers[:_HEAD].tolist()
        if stated < 0:
            return cls(checksum, value, None, numbers[_HEAD:])
        end = _HEAD + 2 * int(stated)
        if end > len(numbers):
            return None
        rows, prices = numbers[_HEAD:end].reshape(2, -1)
        if not ((rows >= 0) & (rows < count)).all():
            return None
        price = np.zeros(count)
        price[rows.astype(int)] = prices
        return cls(checksum, value, price, numbers[end:])


def priced_rows(price: Array, floor: Array, columns: Array) -> Array:
    """The equalities and the inequalities with a price, of those that touch a block."""
    return (price > floor) & columns.any(axis=1)


def is_by_entry(entries: int, priced: Array) -> bool:
    """Whether a bid's triangle is in terms of the block's entries."""
    return entries <= max(_SMALL, int(priced.sum()))

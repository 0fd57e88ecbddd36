"""The shared constraints under `method: auto`: the prices at which the roots' targets meet them.

Each set of proposals is a sweep of a price search. All roots do the same sums on it, and so go on
with the same prices. Whether a sweep is the last of its point follows from that sweep alone, as
other agents may miss the earlier ones. A function counts as its tangent at the point.
"""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...game.space import Space
from ...numerics.arrays import EPSILON, TINY, Array
from ...numerics.price_search import LEAST_RIDGE, PriceSearch, newton_step, unmet
from ...numerics.triangle import to_triangle
from .bid import Bid, SparsePrice, is_by_entry, priced_rows
from .norm import NEAR_ZERO
from .projector import ScaledProjector
from .proposal import Flag, Proposals
from .sweep import Reading, read_sweep, stated_price
from .tolerance import TOLERANCE_MARGIN

_ACCURACY = 0.02  # of the move: how far the targets may be from those at the right prices
# Times the move: the most that a last, untried change of the prices could do with no constraint
# active. A larger one may free an entry that the slopes take to be held.
_MODEST = 5.0
_MOST_SWEEPS = 40  # at one point; the search goes on at the next, and most need under ten
# Times a row's terms: a price that could move it farther has wound up, as it cannot be met.
_WOUND_UP = 1e6
_LEAST_VIOLATION = 100 * EPSILON  # relative: what rounding leaves after many points are mixed


class Cleared(NamedTuple):
    """Proposals whose targets meet the shared constraints."""

    proposals: Proposals
    binding: Array  # which rows have a price


class Clearing:
    def __init__(self, space: Space, tolerance: float) -> None:
        self._space = space
        self._floor = space.multiplier_floor
        self._allowed = max(TOLERANCE_MARGIN * tolerance, _LEAST_VIOLATION)
        self._tangents: tuple[Array, Array, Array] | None = None  # a point, and A and b there
        self._search = PriceSearch(self._floor)
        self._begin(np.zeros(space.shared_count))

    @property
    def is_exhausted(self) -> bool:
        return self._sweeps >= _MOST_SWEEPS

    def set_space(self, space: Space) -> None:
        """Its bounds may differ, and functions are called only inside those."""
        self._space = space
        self._tangents = None

    def rows(self, x: Array) -> tuple[Array, Array]:
        """A and b, with each function's tangent at x."""
        convex = self._space.shared_convex
        if not convex:
            return self._space.shared_rows
        if self._tangents is None or self._tangents[0] is not x:
            slopes = convex.jacobian(x)
            rows, rhs = self._space.shared_rows
            ends = slopes @ x - convex.values(x)
            self._tangents = x, np.vstack([rows, slopes]), np.concatenate([rhs, ends])
        return self._tangents[1:]

    def bid(self, columns: Array, slope: Array, value: float, states_price: bool) -> Bid:
        """`columns` are a block's part of A. `slope` is how its target follows its gradient."""
        priced = priced_rows(self.price, self._floor, columns)
        if not is_by_entry(len(slope), priced):
            slope = columns[priced] @ slope @ columns[priced].T
        price = SparsePrice.of(self.price) if states_price else None
        return Bid(self._checksum, value, price, to_triangle(slope))

    def restart(self, new: Proposals, live: Sequence[bool], compliance: Array) -> None:
        """Forget all but the published prices."""
        self._search = PriceSearch(self._floor)
        price = stated_price(self._space, new.bids, live)
        self._begin(price * (not self._is_wound_up(price, new.point, compliance)))

    def read(
        self, new: Proposals, live: Sequence[bool], x: Array, compliance: Array
    ) -> Reading | None:
        return read_sweep(self._space, *self.rows(x), new, live, compliance)

    def clear(
        self, new: Proposals, reading: Reading, x: Array, origin: Array, projector: ScaledProjector
    ) -> Cleared | None:
        """None if it takes another sweep, at the prices that this then has."""
        sweep = reading.sweep
        new = new._replace(every=new.every & self._flags_that_hold(reading, x, projector))
        found = self._conclude(reading, new.target, origin, projector)
        is_wound_up = found is None and self._is_wound_up(sweep.price, x, reading.compliance)
        if found is None and not (Flag.LAST_SWEEP in new.some or Flag.EXACT in new.every):
            self.price = self._search.next_price(sweep)
            self._sweeps += 1
            self._note_choices()
            return None
        target, price = found or (new.target, sweep.price)
        if new.shift is not None and new.shift.any():
            new = new._replace(shift=self._along_face(reading, x, new.shift))
        self._begin(price * (not is_wound_up))
        return Cleared(new._replace(target=target), price > self._floor)

    def _begin(self, price: Array) -> None:
        """For a new point."""
        self.price = price
        self._sweeps = 0
        self._search.restart()
        self._note_choices()

    def _note_choices(self) -> None:
        """Rounding differs between hosts, and at a tie their searches may part."""
        choices = zlib.crc32(np.array(self._search.choices).data)
        self._checksum = float(zlib.crc32((self.price > self._floor).data, choices))

    def _conclude(
        self, reading: Reading, target: Array, origin: Array, projector: ScaledProjector
    ) -> tuple[Array, Array] | None:
        """The targets and the prices, if this sweep's will do, or a last Newton step mends them.

        That step saves a sweep at nearly every point. It needs the roots' own slopes.
        """
        sweep = reading.sweep
        weights = 1 / np.where(reading.compliance > 0, reading.compliance, np.inf)
        step = newton_step(sweep, self._floor)
        is_near = step @ sweep.excess <= _ACCURACY**2 * ((target - origin) ** 2 @ weights)
        if not (is_near or reading.may_mend):
            return None
        mended = target - reading.moves @ step if reading.may_mend else target
        is_modest = step**2 @ sweep.reach <= _MODEST**2 * ((mended - origin) ** 2 @ weights)
        if is_modest and (mended is target or projector.allows(target, mended)):
            return projector.clip(mended), np.maximum(sweep.price + step, self._floor)
        return (target, sweep.price) if is_near else None

    def _flags_that_hold(self, reading: Reading, x: Array, projector: ScaledProjector) -> Flag:
        """A root's target may be at x only because the prices are wrong."""
        rows, rhs = self.rows(x)
        sweep = reading.sweep
        left = np.abs(unmet(sweep.price, rows @ x - rhs, sweep.reach, self._floor))
        if (left <= reading.rounding).all():
            return Flag.WITHIN_TOLERANCE | Flag.EXACT
        sizes = np.maximum(np.abs(x), NEAR_ZERO * projector.norm.entry_sizes(x))
        allowed = reading.rounding + self._allowed * (np.abs(rows) @ sizes + np.abs(rhs))
        return Flag.WITHIN_TOLERANCE if (left <= allowed).all() else Flag.NONE

    def _along_face(self, reading: Reading, x: Array, shift: Array) -> Array:
        """What is left of a shift of the targets, once the prices have answered it."""
        sweep = reading.sweep
        binding = sweep.price > self._floor
        units = sweep.reach[binding] ** -0.5
        rows = self.rows(x)[0][binding] * units[:, None]
        moves = reading.moves[:, binding] * units
        answer = np.linalg.lstsq(rows @ moves, rows @ shift, rcond=LEAST_RIDGE)[0]
        return shift - moves @ answer

    def _is_wound_up(self, price: Array, x: Array, compliance: Array) -> bool:
        """The way down from such a price is flat and slow, so the search starts from zero."""
        rows, rhs = self.rows(x)
        terms = np.abs(rows) @ np.abs(x) + np.abs(rhs)
        reach = rows**2 @ compliance + TINY
        units = reach**-0.5  # which make the rows comparable
        most = _WOUND_UP * (terms * units)[price != 0].max(initial=0)
        return bool(np.abs(price / units).max() > most)

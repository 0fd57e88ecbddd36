"""How much of each guarded limit one agent may use, and the point that it hands out within that."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...numerics.arrays import TINY, Array
from .device import Device
from .ledger import combined
from .messages import Use

_SLACK = 0.9  # of the overlap: the rest is for the error of the agents' own projections
_MARGIN = 0.1  # of the slack. Wants that pass a limit by less are granted, as no method is exact
_ROUNDING = 1e-8  # of a limit's size
_PATIENCE = 20  # tries, after which one that finds no first point asks for all that it wants
_LONG_PATIENCE = 100  # steps over a limit, after which one that cannot get under it starts anew


class Claim(NamedTuple):
    round: int
    point: Array
    use: Array
    is_bold: bool  # it is all that is wanted, and not a share of the room
    is_exact: bool = False  # with what it takes, it gives up all else


class Balance(NamedTuple):
    """Of each limit, as one agent sees it."""

    others: Array  # their figures
    total: Array  # with its own
    end: Array
    error: Array
    margin: Array
    slack: Array

    @classmethod
    def of(cls, others: Array, own: Array, overlap: float) -> Balance:
        total = combined([others, own])
        end = total[Use.END]
        figures = np.abs([others[: Use.LEAST], own[: Use.LEAST]])
        size = np.where(end != 0, np.abs(end), figures.max(axis=(0, 1)))
        error = _ROUNDING * size + TINY
        slack = np.maximum(_SLACK * overlap * size, error)
        return cls(others, total, end, error, np.maximum(_MARGIN * slack, error), slack)


class Grant:
    """Until it `is_valid`, `use` is only what stays taken for a device that may still draw it."""

    def __init__(self, device: Device, is_bold: bool) -> None:
        """If it `is_bold`, it claims all that it wants while that works, which saves time."""
        self.device = device
        self.point: Array | None = None
        self.use = device.stop
        self.is_valid = False
        self._claims: list[Claim] = []  # that have yet to be acknowledged
        self._may_be_bold = self._is_bold = is_bold
        self._tries = 0  # to find a first point

    @property
    def claim(self) -> Array:
        return np.max([self.use, *(each.use for each in self._claims)], axis=0)

    @property
    def claimed(self) -> list[Array]:
        return [each.point for each in self._claims if len(each.point) == self.device.program.size]

    @property
    def is_waiting(self) -> bool:
        return bool(self._claims)

    def set_device(self, device: Device, has_same_rows: bool) -> None:
        """A rise of the offset cannot wait: it is drawn already."""
        old, self.device = self.device, device
        point = self.point if self.point is not None and device.holds(self.point) else None
        if has_same_rows:
            self.use = self.use + np.maximum(device.offset - old.offset, 0)
        else:
            self.use, self._claims = device.stop if point is None else device.use(point), []
            self.is_valid &= point is not None
        self.point = point

    def void(self) -> None:
        """It hands out nothing until a new claim has been acknowledged."""
        self.point, self.is_valid, self._claims, self._tries = None, False, [], 0
        self.use = np.maximum(self.use, self.device.stop)

    def release(self) -> None:
        self.use = self.device.stop
        self.void()

    def follow(
        self, want: Array, target: Array, balance: Balance, acknowledged: int, count: int
    ) -> None:
        """Move towards `want`. `target` is its use, scaled down if not all wants fit."""
        device, error = self.device, balance.error
        self._headroom = headroom = (balance.margin - error) / (4 * count)  # for the last digits
        self._is_over = is_over = balance.total[Use.HELD] > balance.end + balance.slack
        floor = self.floor(balance)
        ceiling = np.maximum(device.use(want) + headroom, self.use)
        self._claims = [
            c
            if c.is_exact
            else c._replace(
                use=np.minimum(c.use, np.where(is_over, target, ceiling) if c.is_bold else ceiling)
            )
            for c in self._claims
        ]
        while self._claims and self._claims[0].round <= acknowledged:
            self._take(self._claims.pop(0), want, balance)
        if not self.is_valid:
            if self._tries < _PATIENCE:
                self.use = np.maximum(self.use, device.stop)
            return
        cut = np.where(is_over, np.minimum(self.use, np.maximum(target, floor)), self.use)
        self.use = np.maximum(self.use, floor)
        # If it can, it gives up at once all that it no longer wants, so that no one waits for that.
        least = np.minimum(cut, device.use(want))
        point = device.nearest(want, np.maximum(least, floor), error, None)
        if point is None:
            point = device.nearest(want, np.maximum(cut, floor), error, self.point)
        do_wants_fit = (balance.total[Use.WANT] <= balance.end + balance.margin).all()
        self._tries = self._tries + 1 if point is None and is_over.any() and do_wants_fit else 0
        if self._tries > _LONG_PATIENCE:
            return self.void()
        if point is None:
            device.refine(device.use(want) > cut + error)
            point = self.point
        if point is None:
            point = device.nearest(want, self.use, error, None)
        if point is None:
            return self.void()
        self.point = point
        self.use = np.maximum(np.minimum(self.use, device.use(point) + headroom), floor)

    def floor(self, balance: Balance) -> Array:
        """It need not ask to go back to its fixed load, where no one could count on its help."""
        is_relied_on = balance.total[Use.IDLE] > np.minimum(balance.end, 0) + balance.error
        return np.where(is_relied_on, -np.inf, self.device.stop)

    def ask(self, want: Array, target: Array, balance: Balance, round_: int) -> bool:
        """After `follow`. True if it has made a claim in that round."""
        device, claim, error = self.device, self.claim, balance.error
        rise = np.maximum(target - claim, 0)
        if self.is_valid and (device.use(want) <= claim + error).all():
            return False
        if self._is_bold and self.is_valid and not self._is_over.any():
            self._claims.append(Claim(round_, want, device.use(want) + self._headroom, True))
            return True
        if self._claims:
            return False
        room, rises = (
            balance.end - balance.others[Use.CLAIM] - claim,
            balance.others[Use.RISE] + rise,
        )
        fits = (rises <= room + balance.margin) | (rises == 0)
        self._is_bold = self._may_be_bold and bool(fits.all())
        # One that can lower here only if it raises there would wait for another that is like it.
        last = self.point
        is_jammed = last is not None and (device.use(last) > target + balance.margin).any()
        extra = is_jammed * (balance.slack - balance.margin) / 2
        room = room + extra
        cap = claim + rise * np.where(fits, 1, (room / np.maximum(rises, error)).clip(0, 1))
        point = device.nearest(
            want, np.where(self._is_over, np.minimum(cap, target), cap), error, self.point
        )
        if not self.is_valid and (point is None or self._tries >= _PATIENCE):
            point = self._first_point(want, cap, balance)
        is_stuck = point is None or (device.use(point) <= claim + balance.margin / 10).all()
        if last is not None and is_jammed and is_stuck:
            # Nearest points can use up the overlap and give nothing back. The straight way cannot.
            share = ((room + extra) / np.maximum(rises, error)).clip(0, 1)
            point = device.towards(last, want, claim + rise * share)
            if (device.use(point) > claim + error).any():
                self._claims.append(Claim(round_, point, device.use(point), False, True))
                return True
        if point is None or (self.is_valid and (device.use(point) <= claim + error).all()):
            return False
        self._claims.append(
            Claim(round_, point, device.use(point) + self._headroom * (point is want), False)
        )
        return True

    def _first_point(self, want: Array, cap: Array, balance: Balance) -> Array | None:
        """In the end it gives up what was kept for its device, which has long been told to stop.

        And agents whose limits hold only if all have started must start together.
        """
        device = self.device
        device.refine(device.use(want) > cap + balance.error)
        self._tries += 1
        if self._tries < _PATIENCE:
            return None
        self.use = device.stop
        is_needed = balance.others[Use.WANT] > balance.end + balance.error
        if (device.use(want) < self.use - balance.error)[is_needed].any():
            self.use = device.use(want)
            return want
        return device.nearest(want, cap, balance.error, None)

    def _take(self, claim: Claim, want: Array, balance: Balance) -> None:
        device, error = self.device, balance.error
        leeway = balance.margin if claim.is_bold else balance.slack
        free = balance.end + leeway - balance.others[Use.CLAIM]
        # Its fixed load is drawn anyway, but `own` says so only if the others cannot make room.
        is_short = balance.total[Use.LEAST] > balance.end + error
        free = np.maximum(
            free, np.where(is_short, device.stop, np.minimum(device.stop, device.offset))
        )
        taken = np.minimum(claim.use, free)
        if self.is_valid:
            self._is_bold &= bool(
                (claim.use <= np.maximum(free, self.use)).all() or (taken > self.use + error).any()
            )
            if (
                claim.is_exact
                and (claim.use <= np.maximum(free, self.use)).all()
                and device.holds(claim.point)
            ):
                self.use, self.point = claim.use, claim.point
            else:
                self.use = np.maximum(self.use, taken)
        elif device.nearest(want, taken, error, None) is not None:
            self.use, self.is_valid, self._tries = taken, True, 0
        else:
            self._tries += 1

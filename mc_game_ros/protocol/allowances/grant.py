"""How much of each guarded limit one agent may use, and the point that it hands out within that."""

from __future__ import annotations

from functools import reduce
from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Array
from .balance import Balance
from .device import Device
from .messages import Use
from .slide import WORTH, Slide

_PATIENCE = 20  # tries, after which one that finds no first point asks for all that it wants
_LONG_PATIENCE = 100  # steps over a limit, after which one that cannot get under it starts anew
_DETOUR_STEP = 4  # by which each try frees less than the last: then five span the default overlap


class Claim(NamedTuple):
    round: int
    point: Array
    use: Array
    is_bold: bool  # it is all that is wanted, and not a share of the room
    is_exact: bool = False  # with what it takes, it gives up all else
    may_overlap: bool = False  # only one that gives something back for it


class Grant:
    """Until it `is_valid`, `use` is only what stays taken for a device that may still draw it."""

    def __init__(self, device: Device, is_bold: bool) -> None:
        """If it `is_bold`, it claims all that it wants while that works, which saves time."""
        self.device = device
        self.point: Array | None = None
        self.use = device.stop
        self.is_valid = False
        self._claims: list[Claim] = []  # that have yet to be acknowledged
        self._slide: Slide | None = None
        self._may_be_bold = self._is_bold = is_bold
        self._tries = 0  # to find a first point

    @property
    def asked(self) -> Array:
        """What it has, or has claimed firmly."""
        return reduce(np.maximum, (each.use for each in self._claims), self.use)

    @property
    def claim(self) -> Array:
        return self._slide.claim(self.asked) if self._slide else self.asked

    @property
    def firm(self) -> Array:
        return self._slide.firm(self.asked) if self._slide else self.asked

    @property
    def claimed(self) -> list[Array]:
        points = [each.point for each in self._claims] + ([self._slide.want] if self._slide else [])
        return [each for each in points if len(each) == self.device.program.size]

    @property
    def is_waiting(self) -> bool:
        return bool(self._claims or self._slide)

    def set_device(self, device: Device, has_same_rows: bool) -> None:
        """A rise of the offset cannot wait: it is drawn already."""
        old, self.device, self._slide = self.device, device, None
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
        self.use, self._slide = np.maximum(self.use, self.device.stop), None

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
        wanted = device.use(want)
        ceiling = np.maximum(wanted + headroom, self.use)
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
        if self._slide is not None:
            self._slide.review(self.asked, floor)
            self._slide_on(self._slide, want, target, balance, acknowledged)
        cut = np.where(is_over, np.minimum(self.use, np.maximum(target, floor)), self.use)
        self.use = np.maximum(self.use, floor)
        # If it can, it gives up at once all that it no longer wants, so that no one waits for that.
        least = np.minimum(cut, wanted)
        point = device.nearest(want, np.maximum(least, floor), error, None)
        if point is None:
            point = device.nearest(want, np.maximum(cut, floor), error, self.point)
        is_stuck = point is None and is_over.any() and balance.do_wants_fit
        self._tries = self._tries + 1 if is_stuck else 0
        if self._tries > _LONG_PATIENCE:
            return self.void()
        if point is None:
            device.refine(wanted > cut + error)
            point = self.point
        if point is None:
            point = device.nearest(want, self.use, error, None)
        if point is None:
            return self.void()
        self.point = point
        self.use = np.maximum(np.minimum(self.use, device.use(point) + headroom), floor)

    def floor(self, balance: Balance) -> Array:
        """It need not ask to go back to its fixed load, where no one could count on its help."""
        needed = balance.total[Use.IDLE] + balance.others[Use.RISE]
        is_relied_on = needed > np.minimum(balance.end, 0) + balance.error
        return np.where(is_relied_on, -np.inf, self.device.stop)

    def ask(
        self, want: Array, target: Array, balance: Balance, round_: int, is_begun: bool, count: int
    ) -> bool:
        """After `follow`. True if it has claimed in that round, which `is_begun` by another."""
        device, claim, error = self.device, self.asked, balance.error
        if self.is_valid and (device.use(want) <= claim + error).all():
            return False
        others = balance.others
        do_others_slide = (others[Use.CLAIM] > others[Use.FIRM] + balance.slack).any()
        if self._is_bold and self.is_valid and not (self._is_over.any() or do_others_slide):
            self._claims.append(Claim(round_, want, device.use(want) + self._headroom, True))
            return True
        if self._claims or (self._slide and not is_begun):  # a new round would hold up all slides
            return False
        rise = np.maximum(target - claim, 0)
        room = balance.end - np.maximum(others[Use.FIRM], others[Use.HELD]) - claim
        rises = others[Use.RISE] + rise
        fits = (rises <= room + balance.margin) | (rises == 0)
        self._is_bold = self._may_be_bold and bool(fits.all())
        # One that can lower here only if it raises there would wait for another that is like it.
        last = self.point
        is_jammed = last is not None and bool((device.use(last) > target + balance.margin).any())
        extra = is_jammed * (balance.slack - balance.margin) / 2

        def share_with(extra: Array) -> Array:
            return ((room + extra) / np.maximum(rises, error)).clip(0, 1)

        cap = claim + rise * np.where(fits, 1, share_with(extra))
        cap = np.where(self._is_over, np.minimum(cap, target), cap)
        point = device.nearest(want, cap, error, last)
        if not self.is_valid and (point is None or self._tries >= _PATIENCE):
            point = self._first_point(want, cap, balance)
        gain = 0 * claim if point is None else device.use(point) - claim
        self._slide, is_exact = None, False
        if last is not None and balance.do_wants_fit and not fits.all():
            is_slow = is_jammed and (gain <= WORTH * balance.slack).all()
            if is_slow and (detour := self._detour(want, cap, balance, count)) is not None:
                point, is_exact = detour, True
            elif is_jammed or do_others_slide:
                self._slide = Slide(want, target, claim, balance)
        if last is not None and is_jammed and not is_exact and (gain <= balance.margin / 10).all():
            # Nearest points can use up the overlap and give nothing back. The straight way cannot.
            point, is_exact = device.towards(last, want, claim + rise * share_with(2 * extra)), True
        if point is None or (self.is_valid and (device.use(point) <= claim + error).all()):
            return self._slide is not None
        use = device.use(point) + self._headroom * (point is want)
        if not self.is_valid:  # what was kept for it may have the only points that fit
            use = np.maximum(use, self.use)
        may_overlap = is_jammed or not self.is_valid
        self._claims.append(Claim(round_, point, use, False, is_exact, may_overlap))
        return True

    def enter(self, round_: int) -> None:
        """Before its account is stated in that round."""
        if self._slide is not None and self._slide.round != round_:
            self._slide.restart(round_, self.asked)

    def _slide_on(
        self, slide: Slide, want: Array, target: Array, balance: Balance, acknowledged: int
    ) -> None:
        """Straight on with all of the overlap, and then to a nearer point with half of it."""
        device, last = self.device, self.point
        if last is None or last is want or not slide.is_for(target, balance):
            self._slide = None
        elif acknowledged != slide.round:
            slide.wait()
        else:
            if slide.is_spent(self.use, balance):
                self._slide = None
            point = device.towards(last, want, slide.cap(self.use, balance, balance.slack))
            if (device.use(point) > self.use + balance.error).any():
                self.point, self.use, self._tries = point, device.use(point), 0
            self.use = slide.cap(self.use, balance, balance.slack / 2)

    def _detour(self, want: Array, cap: Array, balance: Balance, count: int) -> Array | None:
        """A point that frees what others wait for, by way of room that no one wants."""
        device, spare = self.device, balance.spare
        is_spare, use = spare > WORTH * balance.slack * count, np.minimum(self.use, cap)
        freed = np.where(spare < 0, (use - device.use(want)).clip(0), 0)
        cap = np.where(is_spare, np.maximum(cap, self.use) + spare / count, cap)
        while is_spare.any() and (freed > WORTH * balance.slack).any():
            within = np.where(freed > 0, use - freed, cap)
            if (point := device.nearest(want, within, balance.error, None)) is not None:
                return point
            freed = freed / _DETOUR_STEP
        return None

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
        leeway = balance.slack if claim.may_overlap else balance.margin
        free = balance.end + leeway - balance.others[Use.FIRM]
        if not self.is_valid:  # one that runs may be helping others with less than this
            # Its fixed load is drawn anyway, but `own` says so only if the others cannot make room.
            is_short = balance.total[Use.LEAST] > balance.end + error
            drawn = np.where(is_short, device.stop, np.minimum(device.stop, device.offset))
            free = np.maximum(free, drawn)
        taken = np.minimum(claim.use, free)
        if self.is_valid:
            is_whole = claim.use <= np.maximum(free, self.use)
            self._is_bold &= bool((is_whole | (taken > self.use + error)).all())
            if claim.is_exact and is_whole.all() and device.holds(claim.point):
                self.use, self.point = claim.use, claim.point
            else:
                self.use = np.maximum(self.use, taken)
        elif device.nearest(want, taken, error, None) is not None:
            self.use, self.is_valid, self._tries = taken, True, 0
        else:
            self._tries += 1

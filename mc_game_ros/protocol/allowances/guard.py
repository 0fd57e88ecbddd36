"""One agent's own account: what it wants, claims and hands out under the guarded limits."""

from __future__ import annotations

import math
from functools import reduce
from typing import NamedTuple

import numpy as np

from ...game.shortfall import Excess
from ...methods.setup import Algorithm
from ...numerics.arrays import TINY, Array, max_norm
from . import shortage
from .accounts import AccountBook, combined, standing_still
from .balance import Balance
from .device import Device
from .grant import Grant
from .messages import NO_TICKET, Account, Use

_UNBOUNDED = 1e12  # a bound beyond this stands for none
_NEAR = 10  # times the tolerance: a point that is so near to the want is the want
_PLACES = 2**20  # more than any roster has: a ticket is a round, and then a place
_COASTING = 10  # steps for which a want counts as moving: a method takes several for each move
_RETRY = 12  # times `leave_after`, before one that the method's plan had no room for tries again


class Wish(NamedTuple):
    """What the method has for this agent."""

    want: Array | None
    is_out: bool  # it has no want, and none is on its way
    shortfall: tuple[Excess, ...]
    is_final: bool  # the method has converged
    is_excluded: bool  # its own problem is infeasible


class Guard:
    def __init__(
        self,
        name: str,
        author: int,
        book: AccountBook,
        device: Device,
        algorithm: Algorithm,
        is_bold: bool,
    ) -> None:
        self.grant = Grant(device, is_bold)
        self.is_stopped = False
        self.is_met = False  # it hands out what is wanted
        self.is_relied_on = False  # others would pass a limit if it stopped
        self.is_at_rest = False
        self.lacks_disks = False  # too few can save a claim, so no share may rise
        self._is_unsaved = False
        self.shortfall: tuple[Excess, ...] = ()
        self._name, self._author = name, author
        self._book = book
        self._algorithm = algorithm
        self._stated: Account | None = None
        self._behind_since = math.inf
        self._is_bold, self._moves = is_bold, 0
        self._ticket = NO_TICKET
        self._load: Array | None = None  # see Account.loads
        self._before: tuple[Array, Array] | None = None  # at the last step: both claims, the load
        self._missed: Array | None = None  # see Use.MISSED
        self._retry_at = self._last_since = self._unfit_since = math.inf

    def set_device(self, device: Device, has_same_rows: bool) -> None:
        old = self.grant.device
        if has_same_rows and _needs(device) and not _needs(old):
            self._ticket = NO_TICKET  # as when a car is plugged in
        self.grant.set_device(device, has_same_rows)
        self._before = self._before if has_same_rows else None
        self.retry()

    def retry(self) -> None:
        """Something has changed that may make room."""
        self._missed = None

    def review(self, wish: Wish, place: int, now: float, is_step: bool, is_unsaved: bool) -> None:
        """`place` is in the roster. Frames follow, if it `is_step`. See `Saver.is_unsaved`."""
        book, grant, company = self._book, self.grant, self._book.company
        if not self._has_caught_up(now):
            return
        heard = book.heard()
        self._take_over(book.members.get(self._name))
        is_unheard = company.is_cut_off or any(
            self._name in a.unheard.splitlines() for a in heard if a
        )
        if is_unheard and (book.rows.cluster.is_leased or not self.is_relied_on):
            grant.void()
        round_ = book.highest_round
        if self._ticket == NO_TICKET:
            self._ticket = round_ + bool(round_) + place / _PLACES
        is_ready = book.is_agreed
        accounts = [each for each in heard if each] if is_ready else []
        self._is_unsaved, unsaved = is_unsaved, is_unsaved + sum(a.unsaved for a in accounts)
        voters = len(company.everyone | (company.unheard - company.gone))
        self.lacks_disks = bool(unsaved) and 2 * (len(company.everyone) - unsaved) <= voters
        others = book.others()
        rest = combined([each for _, each in others] or [standing_still(0 * book.rows.ends)])
        figures = self._figures(wish)
        balance = Balance.of(rest, figures, self._algorithm.overlap)
        missed = book.rows.amounts(wish.shortfall) if wish.shortfall else 0 * balance.end
        if is_ready and self._review_shortage(others, figures, balance, missed, now):
            figures = self._figures(wish)
            balance = Balance.of(rest, figures, self._algorithm.overlap)
        target = _target(figures, balance)
        if (want := None if self.is_stopped else wish.want) is None:
            # After a restart, its device may still draw what was kept for it.
            if grant.is_valid or self.is_stopped or wish.is_excluded:
                grant.release()
        else:
            acknowledged = min([round_, *(min(a.seen, a.round) for a in accounts)])
            acknowledged = acknowledged if is_ready and not self.lacks_disks else -1
            count = len(company.everyone)
            grant.follow(want, target, balance, acknowledged, count)
            if is_ready and not is_unheard and not (self.lacks_disks and grant.is_waiting):
                new = max(round_, self._stated.round + 1) if self._stated else round_ + 1
                has_asked = grant.ask(want, target, balance, new, new == round_, count)
                round_ = (
                    new if has_asked or (is_step and self._is_moving(figures, balance)) else round_
                )
        grant.enter(round_)
        seen = min([round_, *(a.round for a in accounts)]) if is_ready else 0
        is_needy = (figures[Use.LEAST] > figures[Use.BASE]).any()
        if missed.any():
            is_needy = (figures[Use.WANT] > grant.device.stop + balance.error)[missed > 0].any()
        figures = self._figures(wish)
        figures[Use.RISE] = np.maximum(target - figures[Use.FIRM], 0)
        is_unfit = is_ready and wish.is_final and not (company.suspected or balance.do_wants_fit)
        self._unfit_since = min(self._unfit_since, now) if is_unfit else math.inf
        self._conclude(want, wish, balance, now)
        self._state(figures, round_, seen, self._ticket if is_needy else NO_TICKET, is_step)

    def _is_moving(self, figures: Array, balance: Balance) -> bool:
        """While wants move, all count a round each step, so that no claim waits for its round."""
        old = self._stated.figures[Use.WANT] if self._stated else figures[Use.WANT]
        has_moved = old.shape == balance.end.shape and any(
            np.abs(figures[Use.WANT] - old) > balance.margin
        )
        self._moves = _COASTING if has_moved and self._is_bold else max(self._moves - 1, 0)
        return self._moves > 0

    def _has_caught_up(self, now: float) -> bool:
        """A teammate that is heard will soon bring the accounts that it lacks, if it has them."""
        book = self._book
        if book.is_behind:
            cluster, company = book.rows.cluster, book.company
            self._behind_since = min(self._behind_since, now)
            is_alone = len(company.present[cluster.name]) == 1
            if not is_alone and now - self._behind_since < self._algorithm.suspect_after:
                return False
            book.catch_up()
        self._behind_since = math.inf
        return True

    def _take_over(self, old: Account | None) -> None:
        """An account of its name that it did not state: from before a restart, or closed."""
        grant, rows = self.grant, self._book.rows
        if old is None or old is self._stated:
            return
        if old.closed:
            grant.release()
            self._load = None
        elif not grant.is_valid and old.layout == rows.layout:
            grant.void()  # the others may have acknowledged that one's rounds
            grant.use = np.maximum(grant.use, old.figures[Use.CLAIM])
            self._load = self._book.loads_of(old, rows)[0]
            self._ticket = self._ticket if self._stated else old.ticket

    def _figures(self, wish: Wish) -> Array:
        """Its own, with the rise as if all wants fit."""
        grant, ends = self.grant, self._book.rows.ends
        device, stop = grant.device, grant.device.stop
        wanted = np.maximum(stop, device.least) if wish.want is None else device.use(wish.want)
        least = device.least
        if least.min(initial=0) <= -_UNBOUNDED:
            far = np.minimum(wanted, stop) - np.abs(ends) - np.abs(wanted)
            least = np.where(least > -_UNBOUNDED, least, far)
        need = least = np.minimum(least, wanted)
        if wish.is_out:
            need = stop
        if wish.is_out or self.is_stopped:
            wanted = least = stop
        claim, missed = grant.claim, 0 * ends if self._missed is None else self._missed
        held = grant.use if grant.point is None else device.use(grant.point)
        idle, base = np.maximum(claim, stop), np.minimum(least, stop)
        firm = grant.firm
        rise = np.maximum(wanted - firm, 0)
        return np.array([held, claim, firm, wanted, least, need, base, idle, rise, missed, ends])

    def _review_shortage(
        self, others: shortage.Others, figures: Array, balance: Balance, missed: Array, now: float
    ) -> bool:
        """True if it has stopped, or started again. It starts only where there is room as it is."""
        was_stopped, stop, need = self.is_stopped, self.grant.device.stop, figures[Use.NEED]
        if now >= self._retry_at:
            self.retry()
        rest = (
            balance.others[Use.LEAST]
            if was_stopped
            else shortage.without_later(self._ticket, others)
        )
        is_short = (balance.total[Use.NEED] > balance.end + balance.margin).any()
        self.is_stopped = self._missed is not None or (
            bool(is_short) and shortage.stopping_helps(rest, need, stop, balance)
        )
        is_last = (
            not (was_stopped or self.is_stopped)
            and (balance.total[Use.LEAST] <= balance.end + balance.margin)[missed > 0].all()
            and (figures[Use.WANT] > stop + balance.margin)[missed > 0].any()
            and shortage.is_last_in_plan(self._ticket, others, missed, balance)
        )
        self._last_since = min(self._last_since, now) if is_last else math.inf
        if now - self._last_since >= self._algorithm.idle_period:  # by then all have that plan
            self.is_stopped, self._missed = True, missed
            self._retry_at = now + _RETRY * self._algorithm.leave_after
        return self.is_stopped != was_stopped

    def _conclude(self, want: Array | None, wish: Wish, balance: Balance, now: float) -> None:
        grant, point = self.grant, self.grant.point
        self.is_met = (
            want is not None
            and point is not None
            and (
                point is want
                or max_norm(point - want) <= _NEAR * self._algorithm.tolerance * max_norm(want)
            )
        )
        self.is_at_rest = (self.is_met or wish.is_out) and not grant.is_waiting
        helps = grant.use < grant.device.stop - balance.margin
        self.is_relied_on = point is not None and bool(helps.any())
        excess = np.maximum(balance.total[Use.NEED] - balance.end, balance.total[Use.MISSED])
        if now - self._unfit_since >= self._algorithm.suspect_after and not wish.shortfall:
            # A silent agent may be anywhere on its way, and a method plans round one point of that.
            excess = np.maximum(excess, balance.total[Use.WANT] - balance.end)
        self.shortfall = self._book.rows.named(np.where(excess > balance.margin, excess, 0))

    def _state(self, figures: Array, round_: int, seen: int, ticket: float, is_step: bool) -> None:
        """A claim falls a step late, so that the device has been told first."""
        book, grant = self._book, self.grant
        rows, program = book.rows, grant.device.program
        is_now = rows.cluster.is_now

        def worst(*loads: Array) -> Array:
            return rows.sides * reduce(np.maximum, (rows.sides * each for each in loads))

        fixed = program.fixed_load[is_now]
        if grant.point is not None:
            self._load = program.part(grant.point)[is_now]
        elif (
            self._load is None
            or len(self._load) != len(fixed)
            or (grant.use <= grant.device.stop).all()
        ):
            self._load = fixed
        claim, load = (
            figures[Use.CLAIM : Use.FIRM + 1].copy(),
            worst(self._load, *(program.part(p)[is_now] for p in grant.claimed)),
        )
        old_claim, old_load = self._before or (claim, load)
        figures[Use.CLAIM : Use.FIRM + 1] = late = np.maximum(claim, old_claim)
        self.is_at_rest &= bool(
            (old_claim <= claim + self._algorithm.tolerance * np.abs(rows.ends)).all()
        )
        loads = np.r_[worst(load, old_load), fixed]
        self._before = (claim, load) if is_step else (late, loads[: len(load)])
        unheard = "\n".join(sorted(book.company.unheard - book.company.gone))
        account = Account(
            self._name, 0, 0, self._author, rows.layout, book.view, round_, seen, ticket, unheard,
            "", "", int(self._is_unsaved), figures.ravel(), loads,
        )  # fmt: skip
        book.state(account)
        self._stated = book.members[self._name]


def _needs(device: Device) -> bool:
    return bool((device.least > device.stop).any())


def _target(figures: Array, balance: Balance) -> Array:
    """Its want, or if not all wants fit, an equal share of the way from its least use to that."""
    least, want = balance.total[Use.LEAST], balance.total[Use.WANT]
    if balance.do_wants_fit:
        return figures[Use.WANT]
    with np.errstate(over="ignore"):
        share = ((balance.end - least) / np.maximum(want - least, TINY)).clip(0, 1)
    share = np.where(want <= balance.end + balance.margin, 1, share)
    return figures[Use.LEAST] + share * (figures[Use.WANT] - figures[Use.LEAST])

"""The accounts that an agent saves, so that a share outlasts a power cut that its owner does not.

A claim that has risen is saved before it is acknowledged. All else can wait, to spare the disk.
An agent whose disk fails says so, and no one's share then rises unless a majority has saved it.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from ...methods.setup import Setup
from ...numerics.arrays import Array
from ..memory import Memory
from .accounts import RECALLED, AccountBook, is_as_stated, standing_still, whole
from .electorate import Electorate
from .forecasts import Forecasts
from .messages import NO_VIEW, Account, Forecast, Term, Use

_SECTION, _TERM, _LISTED = "allowances", "term", "listed"
_PERIOD = 1.0  # seconds between saves that could wait
_AHEAD = 0.05  # of a claim that creeps up: saved beyond it, or each step would write
_Claims = dict[tuple[int, str], Array]  # of members and of clusters, by name


class Saver:
    def __init__(
        self,
        memory: Memory,
        setup: Setup,
        book: AccountBook,
        forecasts: Forecasts,
        electorate: Electorate,
    ) -> None:
        """Fills the last three with what `memory` has."""
        self.memory, self.setup = memory, setup
        self._electorate = electorate
        self._accounts = book.members, book.totals
        self._forecasts = forecasts.members, forecasts.totals
        self._covered: _Claims = {}
        self._views: list[int] = []  # of the accounts that were last saved
        self._saved_at = -math.inf
        self._is_exact = True
        if (data := memory.saved(_SECTION)) is not None:
            for table, rows in zip(self._accounts, data["accounts"], strict=True):
                table.update({row[0]: _account(*row) for row in rows})
            for known, rows in zip(self._forecasts, data["plans"], strict=True):
                for name, version, closed, part, fixed in rows:
                    known[name] = Forecast(name, version, closed, np.array(part), np.array(fixed))
        if (term := memory.saved(_TERM)) is not None:
            *fields, electorate.forgotten = term
            electorate.merge(Term(*fields))
        self._follow_edits(book.name)
        self._term = electorate.term
        self._on_disk = self._claims()

    @property
    def is_unsaved(self) -> bool:
        """A disk that has never taken a claim brings back none, like having no state at all."""
        if not self.memory.has_failed:
            return False
        self._note_written()
        return bool(self._on_disk) and not _covers(self._on_disk, self._claims())

    def save(self, now: float, has_news: bool, may_creep: bool = False) -> None:
        if self._electorate.term is not self._term:
            self._term = self._electorate.term
            self.memory.put(_TERM, [*self._term, self._electorate.forgotten])
        is_due = now - self._saved_at >= _PERIOD
        self._is_exact &= not has_news
        if not (has_news or (is_due and not self._is_exact)):
            return
        claims = self._claims()
        # One that is no longer in the view may have saved a later version, with a lower claim.
        views = [account.view for table in self._accounts for account in table.values()]
        is_new_view = may_creep and views != self._views
        if not (is_due or is_new_view) and _covers(self._covered, claims):
            return
        self._note_written()
        ahead = _AHEAD * (may_creep and not is_due)
        saved = [[_raised(each, ahead) for each in table.values()] for table in self._accounts]
        self._covered, self._views = _claims(saved), views
        self._saved_at, self._is_exact = now, not ahead
        accounts = [list(map(_row, table)) for table in saved]
        forecasts = [
            [
                [*forecast[:3], forecast.part.tolist(), forecast.fixed.tolist()]
                for forecast in table.values()
            ]
            for table in self._forecasts
        ]
        self.memory.put(_SECTION, {"accounts": accounts, "plans": forecasts})
        homes, joined = self.setup.space.cluster_of, self.setup.joined
        self.memory.put(_LISTED, {name: homes[name].name for name in homes.keys() - joined})

    def _follow_edits(self, own: str) -> None:
        """To take an agent out of the file is to drop it. One that is moved has new teammates."""
        homes = self.setup.space.cluster_of
        removed = (self.memory.saved(_LISTED) or {}).keys() - homes.keys()
        self._electorate.remove(removed)
        for name in removed | (homes.keys() - set(homes[own].agents)):
            self._accounts[0].pop(name, None)
            self._forecasts[0].pop(name, None)

    def _note_written(self) -> None:
        memory = self.memory
        if self._covered and memory.saved(_SECTION) is memory.state.sections.get(_SECTION):
            self._on_disk = self._covered

    def _claims(self) -> _Claims:
        return _claims(table.values() for table in self._accounts)


def _claims(tables: Iterable[Iterable[Account]]) -> _Claims:
    return {
        (level, account.name): account.figures[Use.CLAIM]
        for level, table in enumerate(tables)
        for account in table
    }


def _covers(saved: _Claims, claims: _Claims) -> bool:
    return all(
        key in saved and len(saved[key]) == len(claim) and (claim <= saved[key]).all()
        for key, claim in claims.items()
    )


def _raised(account: Account, ahead: float) -> Account:
    """The load goes `ahead` with the claim, so that the method holds as much as is counted."""
    if not (ahead and is_as_stated(account)):
        return account
    claim, (load, fixed) = account.figures[Use.CLAIM], account.loads.reshape(2, -1)
    uses = standing_still(claim + ahead * np.abs(claim)).ravel()
    return account._replace(uses=uses, loads=np.r_[load + ahead * np.abs(load), fixed])


def _row(account: Account) -> list[Any]:
    kept = account.closed, account.layout, account.round, account.ticket
    names = account.holders, account.heard
    claim = account.figures[Use.CLAIM]
    return [account.name, account.version, *kept, claim.tolist(), account.loads.tolist(), *names]


def _account(
    name: str, version: float, closed: int, layout: int, round_: int, ticket: float,
    claim: list[float], loads: list[float], holders: str, heard: str,
) -> Account:  # fmt: skip
    """It gives way to the whole account, if anyone still has that."""
    version -= RECALLED * (version == whole(version))
    uses = standing_still(np.array(claim, dtype=float)).ravel()
    return Account(
        name, version, closed, 0, layout, NO_VIEW, round_, 0, ticket, "", holders, heard, 0, uses,
        np.array(loads),
    )  # fmt: skip

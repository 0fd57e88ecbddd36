"""All the accounts that one agent knows of, and what they add up to."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from ...digest import digest
from ...game.space import Cluster
from ...numerics.arrays import Array
from .absence import Company
from .messages import NO_TICKET, NO_VIEW, Account, Forecast, Term, Use
from .rows import Rows

_Record = TypeVar("_Record", Account, Forecast)
# Of those who have joined and gone. One that is forgotten could come back from an agent that was
# away for all these goodbyes, and would then be held until it is dropped.
_MOST_CLOSED = 30
_CLOSED, AMENDED = 0.5, 0.25  # added to a version, so that its owner's next one is still higher
RECALLED = 0.125  # taken off it
_NO_END = 1e300  # frames carry no infinity


def whole(version: float) -> float:
    """As its owner last stated it."""
    return (version + RECALLED) // 1


def is_as_stated(account: Account) -> bool:
    return account.version == whole(account.version)


def closed(record: _Record, table: Mapping[str, _Record], **changes: Any) -> _Record:
    """As it is once its share has been freed."""
    place = 1 + max((each.closed for each in table.values()), default=0)
    return record._replace(version=whole(record.version) + _CLOSED, closed=place, **changes)


def forget_old(table: dict[str, _Record], kept: Collection[str]) -> None:
    gone = sorted((e.closed, name) for name, e in table.items() if e.closed and name not in kept)
    for _, name in gone[:-_MOST_CLOSED]:
        del table[name]


def standing_still(use: Array) -> Array:
    """The figures of one that has this use, and can do nothing about it."""
    figures = use[None].repeat(len(Use), axis=0)
    figures[Use.RISE], figures[Use.MISSED], figures[Use.END] = 0, 0, _NO_END
    return figures


def combined(figures: Sequence[Array], are_copies: bool = False) -> Array:
    """Of agents that `are_copies`, any one may be acted on."""
    stack = np.array(figures)
    total = stack.max(axis=0) if are_copies else stack.sum(axis=0)
    total[Use.MISSED], total[Use.END] = stack[:, Use.MISSED].max(0), stack[:, Use.END].min(0)
    return total


class AccountBook:
    """A higher version replaces a lower. So it does not matter by what way an account comes."""

    def __init__(self, name: str) -> None:
        self.members: dict[str, Account] = {}  # of its own cluster, itself too
        self.totals: dict[str, Account] = {}  # by cluster
        self.revision = 0
        self.name = name

    def set_rows(
        self, rows: Mapping[str, Rows], cluster: Cluster, fixed_loads: Mapping[str, Array]
    ) -> None:
        self._all_rows, self._cluster, self.is_in_use = rows, cluster, bool(rows)
        self._fixed_loads = fixed_loads
        self._are_copies = not (cluster.is_sum or cluster.shares())
        self._layouts = [each.layout for each in rows.values()]
        self.revision += 1

    @property
    def rows(self) -> Rows:
        return self._all_rows[self._cluster.name]

    def set_company(self, company: Company, term: Term) -> None:
        self.company = company
        self.view = digest([self._layouts, sorted(company.everyone), term.number, term.voters]) or 1
        self.revision += 1

    def merge(self, accounts: Iterable[Account], are_totals: bool) -> None:
        table = self.totals if are_totals else self.members
        for account in accounts:
            old = table.get(account.name)
            if old is None or _rank(account, are_totals) > _rank(old, are_totals):
                table[account.name] = account
                self.revision += 1

    def notices(self) -> list[tuple[Account, ...]]:
        """For x edges, and for y edges."""
        tables = (self.totals, self.members) if self.is_in_use else ({}, {})
        return [tuple(table[name] for name in sorted(table)) for table in tables]

    def outdated(self) -> list[str]:
        """The clusters whose totals are not of its view."""
        return [name for name, a in self.totals.items() if self.is_in_use and a.view != self.view]

    def state(self, account: Account, is_total: bool = False) -> None:
        """As the next version, unless it says nothing new."""
        table = self.totals if is_total else self.members
        old = table.get(account.name)
        if old and old[2:-2] == account[2:-2] and all(map(np.array_equal, old[-2:], account[-2:])):
            return
        table[account.name] = account._replace(version=whole(old.version) + 1 if old else 1)
        self.revision += 1

    def close(self, name: str, is_total: bool, load: Array | None = None) -> None:
        """Free its share, but for this `load` on the entries of `now`, or else its fixed one."""
        table = self.totals if is_total else self.members
        rows = self._all_rows.get(name if is_total else self._cluster.name)
        if (old := table.get(name)) is None or old.closed or rows is None:
            return
        load = self.loads_of(old, rows)[1] if load is None else load
        uses = standing_still(rows.of_now @ load)
        table[name] = closed(
            old, table, layout=rows.layout, view=NO_VIEW, ticket=NO_TICKET, unheard="", heard="",
            uses=uses.ravel(), loads=np.r_[load, load],
        )  # fmt: skip
        forget_old(self.members, self._cluster.agents)
        self.revision += 1

    @property
    def highest_round(self) -> int:
        return max((a.round for a in (*self.members.values(), *self.totals.values())), default=0)

    @property
    def is_behind(self) -> bool:
        """Whether its cluster has gone on without any member whose account it has."""
        total = self.totals.get(self._cluster.name)
        rounds = (account.round for account in self.members.values())
        if total is None or (total.closed and not total.holders):
            return False
        return total.round > max(rounds, default=-1)

    def catch_up(self) -> None:
        """No one can tell it which silent member has what, so each may have all of the total."""
        cluster, company, rows = self._cluster, self.company, self.rows
        total, present = self.totals[cluster.name], set(company.present[cluster.name])
        # One that still counts as heard may have crashed before its account came.
        told = (present - company.suspected) & self.members.keys() | {self.name}
        named = {*total.holders.splitlines(), *total.heard.splitlines()}
        known = sum(figures[Use.CLAIM] for _, figures in self._of_members(None))
        if (
            total.layout == rows.layout
            and named <= self.members.keys()
            and np.allclose(known, total.figures[Use.CLAIM], 1e-9, 0)
        ):
            return
        for name in named - told or [self.name] * (len(present) == 1):
            old = self.members.get(name)
            loads = np.r_[self.loads_of(total, rows)[0], self.loads_of(old, rows, [name])[1]]
            self.members[name] = total._replace(
                name=name, version=(whole(old.version) if old else 0) + AMENDED, closed=0,
                view=NO_VIEW, holders="", heard="", loads=loads,
            )  # fmt: skip
        self.revision += 1

    @property
    def is_agreed(self) -> bool:
        """Whether all whom it hears have its view, and may go on."""
        return not self.company.is_cut_off and all(a and a.view == self.view for a in self.heard())

    def heard(self) -> list[Account | None]:
        """Of all others that it waits for; None for one that has none yet."""
        own, present = self._cluster.name, self.company.present
        found = [self.members.get(name) for name in present[own] if name != self.name]
        found += [self.totals.get(name) for name in present if present[name] and name != own]
        return found

    def others(self) -> list[tuple[Account | None, Array]]:
        """The accounts of all but itself, with their figures on its own rows."""
        rows, own, found = self.rows, self._cluster.name, []
        if not self._are_copies:
            found = self._of_members(self.name)
        for name, theirs in self._all_rows.items():
            if name != own:
                present, account = self.company.present[name], self.totals.get(name)
                is_doubtful = self.company.suspected.issuperset(present)
                figures = self._counted(
                    account, theirs, theirs.cluster.agents, bool(present), is_doubtful
                )
                if not rows.shared == len(rows.ends) == len(theirs.ends):
                    shared, figures = figures[:, : rows.shared], standing_still(0 * rows.ends)
                    figures[:, : rows.shared] = shared
                found.append((account if present else None, figures))
        return found

    def state_total(self, author: int, joined: Collection[str]) -> None:
        """If it is the first of its cluster that is heard."""
        cluster, rows = self._cluster, self.rows
        present, old = self.company.present[cluster.name], self.totals.get(cluster.name)
        accounts = [self.members[name] for name in present if name in self.members]
        if present[0] != self.name or len(accounts) < len(present):
            return
        rounds = {account.round for account in accounts}
        if (
            cluster.is_sum
            and len(rounds) > 1
            and old
            and old.round == min(rounds)
            and old.view == self.view
        ):
            return  # it would show what single members have claimed
        figures = combined([each for _, each in self._of_members(None)], self._are_copies)
        if cluster.is_sum:
            figures[Use.HELD] = figures[Use.FIRM]  # likewise, of what they have taken
        loads = np.zeros((2, rows.of_now.shape[1]))
        for name in {*self.members, *cluster.agents} if not self._are_copies else [self.name]:
            each = self.loads_of(self.members.get(name), rows, [name])
            loads += each * [[1], [name not in joined]] if name in present else each[0]
        least = old.round if old else 0
        is_ready = min(rounds) >= least and all(a.view == self.view for a in accounts)
        total = Account(
            cluster.name, 0, 0, author, rows.layout, self.view if is_ready else NO_VIEW,
            max(min(rounds), least), min(a.seen for a in accounts), max(a.ticket for a in accounts),
            "\n".join(sorted({name for a in accounts for name in a.unheard.splitlines()})),
            "\n".join(sorted(n for n, a in self.members.items() if not (a.closed or n in present))),
            "\n".join(present),
            sum(a.unsaved for a in accounts), figures.ravel(), loads.ravel(),
        )  # fmt: skip
        self.state(total, is_total=True)

    def loads_of(self, account: Account | None, rows: Rows, names: Iterable[str] = ()) -> Array:
        """With no account that fits, the fixed loads of these members, if the file has them."""
        is_now = rows.cluster.is_now
        if account is not None and len(account.loads) == 2 * is_now.sum():
            return account.loads.reshape(2, -1)
        known = (self._fixed_loads[name] for name in names if name in self._fixed_loads)
        return np.tile(sum(known, np.zeros(len(is_now)))[is_now], (2, 1))

    def loads_in(self, cluster: Cluster) -> Array | None:
        """The guarded entries of an ordinary block, as they would count if all were silent."""
        rows, total = self._all_rows.get(cluster.name), self.totals.get(cluster.name)
        accounts = [total] if total else []
        accounts = list(self.members.values()) if cluster.name == self._cluster.name else accounts
        if rows is None or not accounts:
            return None
        block = np.zeros(cluster.size)
        block[cluster.is_now] = sum(self.loads_of(each, rows)[0] for each in accounts)
        return np.where(rows.matrix.any(axis=0), block, np.nan)

    def _of_members(self, but: str | None) -> list[tuple[Account | None, Array]]:
        present, found = set(self.company.present[self._cluster.name]), []
        names = present if self._are_copies else {*self.members, *self._cluster.agents}
        for name in sorted(names - {but}):
            account, is_doubtful = self.members.get(name), name in self.company.suspected
            figures = self._counted(account, self.rows, [name], name in present, is_doubtful)
            found.append((account if name in present else None, figures))
        return found

    def _counted(
        self,
        account: Account | None,
        rows: Rows,
        names: Iterable[str],
        is_present: bool,
        is_doubtful: bool,
    ) -> Array:
        if (
            account is None
            or account.layout != rows.layout
            or len(account.uses) != len(Use) * len(rows.ends)
        ):
            return standing_still(rows.of_now @ self.loads_of(account, rows, names)[0])
        if is_present and not (is_doubtful or account.closed):
            return account.figures
        may_stop = rows.cluster.is_leased  # and so others may not count on its help
        return standing_still(account.figures[Use.IDLE if may_stop else Use.CLAIM])


def _rank(account: Account, is_total: bool) -> tuple[float, ...]:
    """Two members may state totals at once, but only one with a majority gets to a new round.

    Two agents may recall or amend one version differently, and all must then count the same.
    """
    claim = 0 if is_as_stated(account) else account.figures[Use.CLAIM].sum()
    return account.round * is_total, account.version, account.closed, account.author, claim

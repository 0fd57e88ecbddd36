"""Whose acknowledgements count, so that any two majorities share an agent (dynamic voting).

A goodbye lets fewer agents go on, down to one, and only those know what is granted from then on.
So the leaver gives up its vote, and saves who still has one. It gets its vote back in a new *term*,
which only a majority of the voters can begin. The same admits a newcomer, and strikes off a member
of an open game. Until all who are heard have the new term, the last one's majority is needed too.
If no voter is left, all have said goodbye, and whoever comes back may go on.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable

from ...methods.setup import Setup
from ...reasons import Cause, Reason
from ..quorum import why_outvoted
from .absence import Company
from .messages import Term


def first_term(setup: Setup) -> Term:
    return Term(0, _text(set(setup.space.agents) - setup.joined), "")


class Electorate:
    def __init__(self, setup: Setup) -> None:
        self.term = first_term(setup)
        self.awaited: tuple[str, ...] = ()  # silent voters, if it may not go on without them
        self._informed = _names(self.term.voters)  # those that are known to have this term

    @property
    def outvoted(self) -> Reason | None:
        return Reason.of(Cause.OUTVOTED, self.awaited) if self.awaited else None

    def merge(self, other: Term) -> None:
        """Within a term, votes are only given up."""
        own = self.term
        if other.number > own.number:
            self.term, self._informed = other, set()
        elif other.number == own.number and other != own:
            self._keep(_names(other.voters), _names(other.outgoing))

    def remove(self, names: Collection[str]) -> None:
        voters, outgoing = (_names(each).difference(names) for each in self.term[1:])
        self._keep(voters, outgoing)

    def count(self, setup: Setup, company: Company, goodbyes: Collection[str]) -> None:
        """A leaver that lacks this term does not know who could go on without it, and so counts."""
        self.remove(self._informed.intersection(goodbyes) - company.everyone)
        heard, awaited = company.everyone - company.suspected, set[str]()
        for voters in map(_names, self.term[1:]):
            absent = company.absent | (voters - company.everyone)
            if why_outvoted(setup, voters, absent, company.suspected):
                awaited |= voters - heard
        self.awaited = tuple(sorted(awaited))

    def is_handed_over(self, setup: Setup, company: Company, leavers: Collection[str]) -> bool:
        """Whether those who stay need these goodbyes to go on, where the leavers would not."""
        voters = _names(self.term.voters)
        stayers = voters.difference(leavers)
        is_needed = why_outvoted(setup, voters, company.absent.union(leavers))
        return bool(stayers and is_needed and not why_outvoted(setup, voters, stayers))

    def confirm(self, company: Company) -> None:
        """All who are heard have this term, and they are a majority."""
        self._informed = set(company.everyone)
        number, voters, _ = self.term
        due = _text(company.everyone | (_names(voters) & company.unheard - company.gone))
        if due == voters:
            self._keep(_names(voters), set())
        else:
            self.merge(Term(number + 1, due, voters))

    def _keep(self, voters: set[str], outgoing: set[str]) -> None:
        old = self.term
        new = Term(
            old.number, _text(_names(old.voters) & voters), _text(_names(old.outgoing) & outgoing)
        )
        self.term = old if new == old else new


def _names(text: str) -> set[str]:
    return set(text.splitlines())


def _text(names: Iterable[str]) -> str:
    return "\n".join(sorted(names))

"""Whose acknowledgements count, so that any two majorities share an agent (dynamic voting).

A goodbye lets fewer agents go on, down to one, and only those know what is granted from then on.
So the leaver gives up its vote, and saves who still has one. It gets its vote back in a new *term*,
which only a majority of the voters can begin. The same admits a newcomer, and strikes off a member
of an open game. Until all who are heard have the new term, the last one's majority is needed too.
When the last voter has left, the listed agents vote again, as they did at first.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable

from ...methods.setup import Setup
from ...reasons import Cause, Reason
from ..quorum import why_outvoted
from .absence import Company
from .messages import Term


class Electorate:
    def __init__(self, setup: Setup, name: str) -> None:
        self.setup, self._name = setup, name
        self.forgotten = -1  # the number of a term that it has left as a visitor
        self.term = Term(0, _text(self._listed), "")
        self.awaited: tuple[str, ...] = ()  # silent voters, if it may not go on without them
        self._informed = self._listed  # those that are known to have this term

    @property
    def outvoted(self) -> Reason | None:
        return Reason.of(Cause.OUTVOTED, self.awaited) if self.awaited else None

    def merge(self, other: Term) -> None:
        """Within a term, votes are only given up."""
        own = self.term
        if other.number > own.number:
            self.term, self._informed = other, set()
            if other.number == self.forgotten:
                self.remove([self._name])
        elif other.number == own.number and other != own:
            self._keep(_names(other.voters), _names(other.outgoing))

    def remove(self, names: Collection[str]) -> None:
        voters, outgoing = (_names(each).difference(names) for each in self.term[1:])
        self._keep(voters, outgoing)

    def drop(self, names: Collection[str], departed: Collection[str]) -> None:
        """If these were the last voters, an operator need not name the others again."""
        number = self.term.number
        self.remove(names)
        if self.term.number > number:
            self.remove({*names, *departed})

    def forget(self) -> None:
        """For a visitor that has left, so that it cannot hold up a game that has begun afresh.

        It does so only if a listed agent stays, to remember who votes.
        """
        if self._listed & _names(self.term.voters):
            self.forgotten, self.term = self.term.number, Term(0, _text(self._listed), "")

    def count(self, company: Company, goodbyes: Collection[str]) -> None:
        """A leaver that lacks this term does not know who could go on without it, and so counts."""
        self.remove(self._informed.intersection(goodbyes) - company.everyone)
        heard, awaited = company.everyone - company.suspected, set[str]()
        for voters in map(_names, self.term[1:]):
            absent = company.absent | (voters - company.everyone)
            if why_outvoted(self.setup, voters, absent, company.suspected):
                awaited |= voters - heard
        self.awaited = tuple(sorted(awaited))

    def is_handed_over(self, company: Company, leavers: Collection[str]) -> bool:
        """Whether those who stay need these goodbyes to go on, where the leavers would not."""
        voters = _names(self.term.voters)
        stayers = voters.difference(leavers)
        is_needed = why_outvoted(self.setup, voters, company.absent.union(leavers))
        return bool(stayers and is_needed and not why_outvoted(self.setup, voters, stayers))

    def confirm(self, company: Company) -> None:
        """All who are heard have this term, and they are a majority."""
        self._informed = set(company.everyone)
        number, voters, _ = self.term
        due = _text(company.everyone | (_names(voters) & (company.unheard - company.gone)))
        if due == voters:
            self._keep(_names(voters), set())
        else:
            self.merge(Term(number + 1, due, voters))

    @property
    def _listed(self) -> set[str]:
        return set(self.setup.space.agents) - self.setup.joined

    def _keep(self, voters: set[str], outgoing: set[str]) -> None:
        old = self.term
        kept = _text(_names(old.voters) & voters), _text(_names(old.outgoing) & outgoing)
        if not kept[0]:
            self.merge(Term(old.number + 1, _text(self._listed), kept[1]))
        elif kept != old[1:]:
            self.term = Term(old.number, *kept)


def _names(text: str) -> set[str]:
    return set(text.splitlines())


def _text(names: Iterable[str]) -> str:
    return "\n".join(sorted(names))

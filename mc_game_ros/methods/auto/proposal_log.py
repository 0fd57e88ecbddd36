"""Every cluster's last two proposals, as one agent knows them.

Proposals are numbered by *version*. A root makes the next only when it has every cluster's last,
and from a new point only when its whole tree has reached that point. So keeping one earlier version
is enough for all roots to see every version, and all agents every point, whatever the network does.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import compress, count
from operator import gt
from typing import NamedTuple, Protocol

from ...numerics.arrays import Array
from .proposal import Proposal


class Pair(Protocol):
    """A cluster's last two. One that is only passed on need never be decoded."""

    @property
    def earlier(self) -> Proposal: ...

    @property
    def latest(self) -> Proposal: ...


class _Pair(NamedTuple):
    earlier: Proposal
    latest: Proposal


class XMessage(NamedTuple):
    """The sender's log."""

    versions: tuple[float, ...]
    pairs: Sequence[Pair]
    x: Array | None = None  # for onlookers: every agent mixes its own, and does not read this


class ProposalLog(NamedTuple):
    versions: tuple[float, ...]  # the latest of each cluster
    pairs: Sequence[Pair]

    @classmethod
    def blank(cls, sizes: Sequence[int], has_shift: bool) -> ProposalLog:
        blanks = {size: _Pair(*[Proposal.blank(size, has_shift)] * 2) for size in set(sizes)}
        return cls((0.0,) * len(sizes), [blanks[size] for size in sizes])

    def merged(self, messages: Iterable[XMessage]) -> ProposalLog:
        """With what is newer in them. It is the same object if nothing is."""
        versions, pairs = list(self.versions), None
        for theirs, their_pairs, _ in messages:
            if theirs != self.versions:
                for place in compress(count(), map(gt, theirs, versions)):
                    pairs = pairs or list(self.pairs)
                    versions[place], pairs[place] = theirs[place], their_pairs[place]
        return self if pairs is None else ProposalLog(tuple(versions), pairs)

    def extended(self, place: int, proposal: Proposal) -> ProposalLog:
        versions, pairs = list(self.versions), list(self.pairs)
        versions[place], pairs[place] = proposal.version, _Pair(pairs[place].latest, proposal)
        return ProposalLog(tuple(versions), pairs)

    def choose(self, wanted: float, live: Sequence[bool]) -> tuple[list[Proposal], bool]:
        """Each cluster's proposal of this version, or else its latest; and whether all the `live`
        clusters had one."""
        chosen = []
        aligned = True
        for pair, version, counts in zip(self.pairs, self.versions, live, strict=True):
            is_earlier = counts and version > wanted and pair.earlier.version == wanted
            aligned = aligned and (is_earlier or version == wanted or not counts)
            chosen.append(pair.earlier if is_earlier else pair.latest)
        return chosen, aligned

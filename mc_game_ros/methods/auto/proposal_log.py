"""Every cluster's last two proposals, as one agent knows them.

Proposals are numbered by *version*. A root makes the next only when it has every cluster's last,
and from a new point only when its whole tree has reached that point. So keeping one earlier version
is enough for all roots to see every version, and all agents every point, whatever the network does.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import compress, count
from operator import gt
from typing import NamedTuple, Protocol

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


class ProposalLog(NamedTuple):
    versions: tuple[float, ...]  # the latest of each cluster
    pairs: Mapping[int, Pair]  # by the cluster's place

    @classmethod
    def blank(cls, sizes: Sequence[int], has_shift: bool) -> ProposalLog:
        blanks = {size: _Pair(*[Proposal.blank(size, has_shift)] * 2) for size in set(sizes)}
        return cls((0.0,) * len(sizes), {place: blanks[size] for place, size in enumerate(sizes)})

    def merged(self, other: ProposalLog) -> ProposalLog:
        """With what is newer in the other. It is the same object if nothing is."""
        newer = list(compress(count(), map(gt, other.versions, self.versions)))
        if not newer:
            return self
        versions, pairs = list(self.versions), dict(self.pairs)
        for place in newer:
            versions[place], pairs[place] = other.versions[place], other.pairs[place]
        return ProposalLog(tuple(versions), pairs)

    def extended(self, place: int, proposal: Proposal) -> ProposalLog:
        versions = *self.versions[:place], proposal.version, *self.versions[place + 1 :]
        return ProposalLog(
            versions, {**self.pairs, place: _Pair(self.pairs[place].latest, proposal)}
        )

    def choose(self, wanted: float, live: Sequence[bool]) -> tuple[list[Proposal], bool]:
        """Each cluster's proposal of this version, or else its latest; and whether all the `live`
        clusters had one."""
        chosen = []
        aligned = True
        for pair, version, counts in zip(self.pairs.values(), self.versions, live, strict=True):
            is_earlier = counts and version > wanted and pair.earlier.version == wanted
            aligned = aligned and (is_earlier or version == wanted or not counts)
            chosen.append(pair.earlier if is_earlier else pair.latest)
        return chosen, aligned

"""Every agent follows the roots: it logs their proposals, and mixes each complete version."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from itertools import compress

from ...game.space import Cluster
from ...numerics.arrays import Array
from ..setup import Setup
from .mixer import Mixer, Stage
from .proposal import Proposal
from .proposal_log import ProposalLog, XMessage

_IN_FLIGHT = 2  # points that may still rest on gradients from before a change


class Follower:
    def __init__(self, setup: Setup, x: Array) -> None:
        self._clusters = clusters = setup.space.clusters
        self.log = ProposalLog.blank(
            [c.size for c in clusters], setup.algorithm.mode.follows_changes
        )
        self.mixer = Mixer(setup, x)
        self.version = 0.0  # the last that was mixed
        self.points = 0  # that this agent has been through
        self.converged_from = 0  # the first point that can show convergence
        self._live = [True] * len(clusters)  # whose proposals it waits for
        self._has_news = False  # since it last caught up

    @property
    def is_locally_converged(self) -> bool:
        return self.points >= self.converged_from and self.mixer.is_locally_converged

    @property
    def next_version(self) -> float:
        """Of a root's proposal. A cluster that the others went on without catches up in one go."""
        return max(self.version + 1, *self.log.versions)

    @property
    def is_behind(self) -> bool:
        """Whether all live clusters have a version that it has not mixed."""
        self._has_news = self._has_news and self._complete() > self.version
        return self._has_news

    def read(self, messages: Iterable[XMessage]) -> None:
        if (log := self.log.merged(messages)) is not self.log:
            self.log, self._has_news = log, True

    def post(self, place: int, proposal: Proposal) -> None:
        self.log, self._has_news = self.log.extended(place, proposal), True

    def catch_up(self) -> bool:
        """Mix the newest version that all live clusters have. True if that leads to a new point."""
        if not self.is_behind:
            return False
        complete = self._complete()
        chosen, aligned = self.log.choose(complete, self._live)
        self.mixer.advance(chosen, self._live, aligned)
        self.version = complete
        is_new_point = self.mixer.stage is not Stage.PRICES
        self.points += is_new_point
        return is_new_point

    def _complete(self) -> float:
        return min(compress(self.log.versions, self._live))

    def regroup(self, own: Cluster, absent: frozenset[str], suspected: Collection[str]) -> None:
        self.mixer.gone = gone = {c.name for c in self._clusters if absent.issuperset(c.agents)}
        self._live = [
            c.name == own.name or not (c.name in gone or any(a in suspected for a in c.agents))
            for c in self._clusters
        ]
        self._has_news = True
        self.doubt()

    def doubt(self) -> None:
        """Something has changed that the proposals on their way may not show."""
        is_behind = max(self.log.versions) > self.version
        self.converged_from = self.points + is_behind + _IN_FLIGHT

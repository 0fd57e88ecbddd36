"""Who plays, as an async agent last worked it out, and whether it may go on with them."""

from __future__ import annotations

from ...methods.setup import Setup
from ...reasons import Cause, Reason
from ..quorum import why_outvoted
from .membership import Membership


class Roster:
    """It follows the `Membership` only between steps, so it is what the method has been told."""

    def __init__(self, setup: Setup, membership: Membership) -> None:
        self.absent: frozenset[str] = frozenset()
        self.suspected: frozenset[str] = frozenset()
        self.departed: frozenset[str] = frozenset()
        self.present = [name for name in setup.space.agents if name not in setup.gone]
        self.cut_off: Reason | None = None
        self.has_heard_all = False  # at some time
        self._setup = setup
        self._membership = membership
        self._disconnection: Reason | None = None

    @property
    def is_behind(self) -> bool:
        membership = self._membership
        known = self.absent, self.suspected, self.departed
        return (membership.absent, membership.suspected, membership.departed) != known

    @property
    def unheard(self) -> frozenset[str]:
        """Those of the absent of whom no one has ever heard."""
        return frozenset(name for name in self.absent if not self._membership[name])

    def catch_up(self) -> None:
        membership, topology = self._membership, self._setup.topology
        if membership.absent != self.absent:
            reason = Reason.of(Cause.DISCONNECTED, topology, membership.absent)
            self._disconnection = reason if topology.disconnection(membership.absent) else None
        self.absent, self.suspected = membership.absent, membership.suspected
        self.departed = membership.departed
        self.present = [name for name in self._setup.space.agents if name not in self.absent]
        voters = set(self._setup.space.agents) - self.departed
        outvoted = why_outvoted(self._setup, voters, self.absent, self.suspected)
        self.cut_off = outvoted or self._disconnection

    def review_hearing(self) -> None:
        self.has_heard_all = self.has_heard_all or self._membership.has_heard_all

"""What an agent hands out: the last finished answer, moved into any new constraints."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...game.contribution import Contribution
from ...game.cost import Cost
from ...game.error_bound import ErrorBound
from ...game.remainder import why_no_remainder
from ...game.shortfall import Excess, read_excess
from ...game.space import Cluster, Space
from ...numerics.arrays import Array
from ...numerics.interior.alone import nearest_point
from ...reasons import Cause, Reason
from ..auto.projector import ScaledProjector
from ..holding import HELD, unknown_owners
from .messages import Answer


class Finished(NamedTuple):
    """One agent's part of an answer."""

    solve: int  # 0 for one from before an open game changed
    x: Array
    marks: Array
    contribution: Contribution | None
    gradient: Array
    multipliers: Array  # of the shared limits
    cluster_multipliers: Array = np.zeros(0)  # known to the root
    error_bound: ErrorBound = ErrorBound()
    load: Array = np.zeros(0)
    shortfall: tuple[Excess, ...] = ()

    def within(self, cost: Cost) -> Finished:
        """With a decision that meets this cost's own constraints, if there is one like the last."""
        old, own = self.contribution, cost.own
        if old is None or own is None or cost.is_excluded or own.size != len(old.decision):
            return self._replace(contribution=None)
        u = nearest_point(own, old.decision)
        z = old.multipliers if len(old.multipliers) == len(own.ends) else np.zeros(len(own.ends))
        price = old.price if len(old.price) == len(own.offset) else np.zeros(len(own.offset))
        return self._replace(contribution=Contribution(u, own.part(u), price, z))

    def nearest_feasible(self, space: Space) -> Array | None:
        if self.shortfall:
            return self.x
        projector = ScaledProjector.of_answer(space, self.x, self.marks, np.ones(space.size))
        return projector.nearest_feasible(self.x)


def obstacle(
    answer: Answer, space: Space, cluster: Cluster, absent: frozenset[str]
) -> Reason | None:
    """Why this cluster may act on no decision, after that answer."""
    if answer.x is None:
        excess = read_excess(space, answer.excess)
        if not excess:
            return Reason(Cause.NO_ANSWER)
        is_concerned = any(each.cluster in (None, cluster.name) for each in excess)
        return Reason(Cause.LIMITS_UNMET, excess) if is_concerned else None
    if found := unknown_owners(cluster, answer.marks, absent.intersection(cluster.agents)):
        return found
    if len(answer.excess):
        return None
    is_ordinary = ~np.array([each.is_sum for each in space.clusters])[space.owners]
    held = (answer.marks >= HELD) & is_ordinary
    return why_no_remainder(absent, space, held, answer.x) if absent else None

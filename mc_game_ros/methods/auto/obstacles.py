"""Why a cluster has no decision that could be acted on."""

from __future__ import annotations

from collections.abc import Collection

from ...game_model.space import Cluster, Space
from ...reasons import Cause, Reason
from .holding import HELD, Mark
from .mixer import Mixer
from .pricing import Call


def obstacle(
    space: Space, cluster: Cluster, mixer: Mixer, absent: Collection[str], call: Call | None
) -> Reason | None:
    """`absent` are the cluster's own, and `call` is a sum's last."""
    if absent and Mark.GUESSED + HELD in mixer.marks[cluster.block]:
        return Reason.of(Cause.OWNERS_UNKNOWN, cluster.name, frozenset(absent))
    if call is not None and call.shortfall is not None:
        return Reason.of(Cause.SUM_FALLS_SHORT, cluster.name, *call.shortfall)
    if space.sums and mixer.clearing is not None and mixer.clearing.is_unmeetable:
        return Reason.of(Cause.SHARED_UNMEETABLE)
    return None

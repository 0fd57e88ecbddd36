"""Words for why a cluster has no decision that could be acted on."""

from __future__ import annotations

from collections.abc import Collection

from ...errors import listing
from ...game_model.space import Cluster, Space
from .holding import HELD, Mark
from .mixer import Mixer
from .pricing import Call


def obstacle(
    space: Space, cluster: Cluster, mixer: Mixer, absent: Collection[str], call: Call | None
) -> str:
    """Empty if there is none. `absent` are the cluster's own, and `call` is a sum's last."""
    if absent and Mark.GUESSED + HELD in mixer.marks[cluster.block]:
        return (
            f"Cluster {cluster.name} cannot tell which entries belong to "
            f"{listing(sorted(absent))}, as it has never had all its members. Start them, or take "
            "them out of the scenario."
        )
    if call is not None and call.shortfall is not None:
        entry, amount = call.shortfall
        return (
            f"No price makes the members of {cluster.name} meet its constraints: entry {entry} of "
            f"their sum stays {abs(amount):.3g} too {'high' if amount > 0 else 'low'}. Loosen "
            "those, or the members' own."
        )
    if space.sums and mixer.clearing is not None and mixer.clearing.is_unmeetable:
        return (
            "No prices make the clusters and their members meet the shared constraints. Loosen "
            "those, or the members' own."
        )
    return ""

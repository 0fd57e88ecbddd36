"""One member's part in summing its cluster's gradients up a spanning tree."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from operator import is_

from ...game.graphs.graph import Graph
from ...numerics.arrays import Array
from .follower import Follower
from .mixer import Stage
from .subtotal import Gradients, Notice, Subtotal


class TreeSum:
    """It holds for as long as the same members are absent."""

    subtotal: Subtotal  # for the parent, from the first `gather` on

    def __init__(self, graph: Graph, name: str, absent: Sequence[str]) -> None:
        """`graph` is the cluster's, and `absent` are in the order of its members."""
        tree = graph.without(absent)
        self.absent = absent
        self.absent_checksum = float(zlib.crc32("\n".join(absent).encode()))
        self.children = tree.children.get(name, [])
        self.is_root = tree.root == name
        self.total: Gradients | None = None  # of the subtree, once it is complete
        self.last_sum: Array | None = None  # a root's next proposal outdates `total` at once
        self._summed: Sequence[object] = [None]  # what the subtotal was made of

    def gather(self, follower: Follower, own: Gradients, below: Sequence[Subtotal | None]) -> None:
        """`below` has the last word of each child that has been heard."""
        version, mixer = follower.version, follower.mixer
        terms = [own, version, *below]
        if all(map(is_, terms, self._summed)):
            return
        self._summed = terms
        total, is_complete = own, version > 0
        expected = version, self.absent_checksum
        for child in below:
            if child is None or (child.version, child.absent_checksum) != expected:
                is_complete = False
                break
            total = total.plus(child.gradients)
            if child.history != mixer.history:
                total = total._replace(notices=total.notices | Notice.LOST)
        self.total = total if is_complete else None
        if is_complete:
            self.last_sum = total.gradient
        is_awaited = is_complete and mixer.stage is Stage.GRADIENTS and not self.is_root
        if total.measurement is not None and not is_awaited:
            total = total._replace(measurement=None)
        self.subtotal = Subtotal(version * is_complete, mixer.history, self.absent_checksum, total)

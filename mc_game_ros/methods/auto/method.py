"""`method: auto` in one agent: gradients up a spanning tree, and proposals out over the x edges.

Messages restate everything, so a lost one loses nothing.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...game.cost import Cost
from ...game.error_bound import ErrorBound
from ...game.members import Contribution
from ...game.response import Response
from ...numerics.arrays import Array
from ...reasons import Reason
from ..base import Method
from ..setup import Setup, Start
from .branch import Announcement, Branch, Reply
from .decision import Decider, obstacle
from .follower import Follower
from .gradients import Evaluator
from .pricing import Call
from .proposal_log import XMessage
from .root import Root
from .subtotal import Subtotal
from .tree_sum import TreeSum


class YMessage(NamedTuple):
    subtotal: Subtotal
    announcement: Announcement | None = None  # in a sum
    reply: Reply | None = None  # to that, once the subtree's is complete


class AutoMethod(Method[XMessage, YMessage]):
    def __init__(self, setup: Setup, cost: Cost, before: Method[Any, Any] | None = None) -> None:
        """A member of a sum goes on from what it did `before` an open game changed."""
        super().__init__(setup, cost)
        size = self.cluster.size
        old = before._branch if isinstance(before, AutoMethod) else None
        guess = old.contribution if old and old.is_priced else None
        self._branch: Branch | None = None
        if self.cluster.is_sum:
            self._branch = Branch(cost, size, setup.algorithm.tolerance, guess)
            self.y_informants = setup.topology.y[self.cluster.name].sources[self.name]
        self._first_price = guess and guess.price
        self._follower = Follower(setup, self.x)
        self._follower.regroup(self.cluster, setup.gone, ())
        self._decider = Decider(setup, self._follower)
        self._evaluator = Evaluator(size, setup.algorithm)
        self._grow_tree([name for name in self.cluster.agents if name in setup.gone])
        self._evaluator.set_terms(self._terms)
        if self._root is not None:
            self._root.open(self._follower)
        self._catch_up({})
        self.x_message = XMessage(*self._follower.log, self.x)
        announcement = self._branch.announcement if self._branch else None
        self.y_message = YMessage(self._tree.subtotal, announcement)

    def step(self, xs: Mapping[str, XMessage], ys: Mapping[str, YMessage]) -> None:
        follower, root, branch = self._follower, self._root, self._branch
        follower.read(xs.values())
        if root is not None:
            root.open(follower)
        self._catch_up(ys)
        is_overruled = branch is not None and branch.hear(y.announcement for y in ys.values())
        if root and root.work(follower, self._tree.total, partial(self._ask, ys, is_overruled)):
            self._catch_up(ys)
        if branch is not None:
            self._gather_replies(branch, ys)
        self._publish()

    def _catch_up(self, ys: Mapping[str, YMessage]) -> None:
        """Move on to the newest common point, and sum the subtree's gradients there."""
        follower, tree = self._follower, self._tree
        if follower.catch_up():
            if self._branch is not None:
                self._branch.commit()
            self._evaluator.outdate()
        self.x = follower.mixer.x
        own = self._evaluator.at(follower)
        self.gradient = own.gradient
        tree.gather(follower, own, [ys[c].subtotal if c in ys else None for c in tree.children])

    def _ask(
        self, ys: Mapping[str, YMessage], is_overruled: bool, call: Call, is_new: bool
    ) -> Response | None:
        """The members of a sum. A call `is_overruled` if an earlier root's had a higher number."""
        assert self._branch is not None
        if is_new or is_overruled:
            self._branch.announce(call)
        self._gather_replies(self._branch, ys)
        return None if self._branch.reply is None else self._branch.reply.response()

    def _gather_replies(self, branch: Branch, ys: Mapping[str, YMessage]) -> None:
        below = [ys[child].reply if child in ys else None for child in self._tree.children]
        branch.gather(below, self._tree.absent_checksum)

    def _publish(self) -> None:
        log, subtotal, branch = self._follower.log, self._tree.subtotal, self._branch
        x, y = self.x_message, self.y_message
        if x.pairs is not log.pairs or x.x is not self.x:
            self.x_message = XMessage(*log, self.x)
        announcement, reply = (branch.announcement, branch.reply) if branch else (None, None)
        if y.subtotal is not subtotal or y.announcement is not announcement or y.reply is not reply:
            self.y_message = YMessage(subtotal, announcement, reply)

    def regroup(
        self, absent: frozenset[str], suspected: frozenset[str], unheard: frozenset[str]
    ) -> None:
        self._follower.regroup(self.cluster, absent, suspected)
        self._decider.regroup(absent, suspected)
        if (gone := [name for name in self.cluster.agents if name in absent]) != self._tree.absent:
            self._grow_tree(gone)
            if self.cost.of_cluster is not None:  # the root adds that, and this may be a new root
                self._evaluator.set_terms(self._terms)

    def _grow_tree(self, gone: list[str]) -> None:
        self._tree = TreeSum(self.setup.topology.y[self.cluster.name], self.name, gone)
        self.y_sources = self._tree.children
        self._root: Root | None = None
        if self._tree.is_root:
            call = self._call
            price = self._first_price if call is None else None if call.shortfall else call.price
            self._root = Root(self.setup, self.cluster, gone, price)

    @property
    def _terms(self) -> list[Cost]:
        """The costs whose gradients this agent sends."""
        common = self.cost.of_cluster
        own = [] if self.cost.is_zero else [self.cost]
        return own if common is None or self._root is None else [*own, common]

    @property
    def _call(self) -> Call | None:
        return None if self._branch is None else self._branch.call

    def set_setup(self, setup: Setup) -> None:
        super().set_setup(setup)
        self._follower.mixer.set_space(setup.space)
        if self._root is not None:
            self._root.set_space(setup.space)

    def set_cost(self, cost: Cost) -> None:
        if self._branch is not None:
            self._branch.set_cost(cost)
        super().set_cost(cost)
        self._follower.doubt()
        self._evaluator.set_terms(self._terms)
        self._evaluator.note_change(cost, self._follower.points)

    def warm_start(self, leavers: Array) -> Start:
        mixer, decision = self._follower.mixer, self.decision()
        x = np.where(leavers, mixer.known, self.x if decision is None else decision)
        found, start = Start(x, mixer.marks, mixer.norm.scales), self.setup.start
        if start is None:
            return found
        is_silent = (np.array(self._follower.log.versions) == 0)[mixer.norm.owner]  # of no proposal
        return Start(*(np.where(is_silent, *pair) for pair in zip(start, found, strict=True)))

    def multipliers(self) -> Array:
        return self._follower.mixer.price

    def plotted_y(self) -> Array | None:
        subtotal = self.y_message.subtotal
        return subtotal.gradients.gradient if subtotal.version else None

    def held(self) -> Array:
        return super().held() if self._root is None else self._root.held

    def contribution(self) -> Contribution | None:
        return None if self._branch is None else self._branch.contribution

    def reason_to_withhold(self) -> Reason | None:
        space = self.setup.space
        found = obstacle(space, self.cluster, self._follower.mixer, self._tree.absent, self._call)
        return found or self._decider.why_no_remainder(space)

    def decision(self) -> Array | None:
        if not self.setup.algorithm.mode.follows_changes:
            return self.x
        if self._branch is not None and not self._branch.is_priced:
            return None
        return self._decider.decision(self.setup.space)

    def is_locally_converged(self) -> bool:
        return self._follower.is_locally_converged and not self.reason_to_withhold()

    def is_at_precision_limit(self) -> bool:
        return self._follower.mixer.is_at_precision_limit

    def error_bound(self) -> ErrorBound:
        return ErrorBound() if self._root is None else self._root.error_bound

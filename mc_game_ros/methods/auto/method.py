"""`method: auto` in one agent: gradients up a spanning tree, and proposals out over the x edges.

Messages restate everything, so a lost one loses nothing.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...game.cost import Cost
from ...game.error_bound import ErrorBound
from ...numerics.arrays import Array
from ...reasons import Reason
from ..base import BaseMethod
from ..holding import unknown_owners
from ..setup import Setup, Start
from .decision import Decider
from .follower import Follower
from .gradients import Evaluator
from .proposal_log import XMessage
from .root import Root
from .subtotal import Subtotal
from .tree_sum import TreeSum


class AutoMethod(BaseMethod[XMessage, Subtotal]):
    def __init__(
        self, setup: Setup, cost: Cost, before: BaseMethod[Any, Any] | None = None
    ) -> None:
        super().__init__(setup, cost)
        self._follower = Follower(setup, self.x)
        self._follower.regroup(self.cluster, setup.gone, ())
        self._decider = Decider(setup, self._follower)
        self._evaluator = Evaluator(self.cluster.size, setup.algorithm)
        if isinstance(before, AutoMethod) and setup.algorithm.mode.is_one_of_many:
            self._evaluator.hessians = before._evaluator.hessians
        self._grow_tree([name for name in self.cluster.agents if name in setup.gone])
        self._evaluator.set_terms(self._terms)
        if self._root is not None:
            self._root.open(self._follower)
        self._catch_up({})
        self.x_message = XMessage(*self._follower.log, self.x)
        self.y_message = self._tree.subtotal

    def step(self, xs: Mapping[str, XMessage], ys: Mapping[str, Subtotal]) -> None:
        follower, root = self._follower, self._root
        follower.read(xs.values())
        if root is not None:
            root.open(follower)
        self._catch_up(ys)
        if root and root.is_due(follower, self._tree.total):
            root.work(follower, self._tree.total)
            self._catch_up(ys)
        self._publish()

    def relay(self, xs: Mapping[str, XMessage], ys: Mapping[str, Subtotal]) -> bool:
        follower, tree, own = self._follower, self._tree, self._evaluator.found
        follower.read(xs.values())
        if own is None or follower.is_behind:
            return False
        tree.gather(follower, own, list(map(ys.get, tree.children)))
        if self._root is not None and self._root.is_due(follower, tree.total):
            return False
        self._publish()
        return True

    def _publish(self) -> None:
        log, self.y_message = self._follower.log, self._tree.subtotal
        if self.x_message.pairs is not log.pairs or self.x_message.x is not self.x:
            self.x_message = XMessage(*log, self.x)

    def _catch_up(self, ys: Mapping[str, Subtotal]) -> None:
        """Move on to the newest common point, and sum the subtree's gradients there."""
        follower, tree = self._follower, self._tree
        if follower.catch_up():
            self._evaluator.outdate()
        self.x = follower.mixer.x
        own = self._evaluator.at(follower)
        self.gradient = own.gradient
        tree.gather(follower, own, list(map(ys.get, tree.children)))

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
        self._root = Root(self.setup, self.cluster, gone) if self._tree.is_root else None

    @property
    def _terms(self) -> list[Cost]:
        return self.cost.terms(is_root=self._root is not None)

    def set_setup(self, setup: Setup) -> None:
        super().set_setup(setup)
        self._follower.mixer.set_space(setup.space)
        if self._root is not None:
            self._root.set_space(setup.space)

    def set_cost(self, cost: Cost) -> None:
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
        return self._tree.last_sum

    def held(self) -> Array:
        return super().held() if self._root is None else self._root.held

    def reason_to_withhold(self) -> Reason | None:
        found = unknown_owners(self.cluster, self._follower.mixer.marks, self._tree.absent)
        return found or self._decider.why_no_remainder(self.setup.space)

    def decision(self) -> Array | None:
        if not self.setup.algorithm.mode.follows_changes:
            return self.x
        return self._decider.decision(self.setup.space)

    def is_locally_converged(self) -> bool:
        return self._follower.is_locally_converged and not self.reason_to_withhold()

    def is_at_precision_limit(self) -> bool:
        return self._follower.mixer.is_at_precision_limit

    def error_bound(self) -> ErrorBound:
        return ErrorBound() if self._root is None else self._root.error_bound

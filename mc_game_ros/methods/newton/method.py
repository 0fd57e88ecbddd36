"""Newton's method in one agent. All of the game's agents are present."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ...game.cost import Cost
from ...numerics.arrays import Array
from ..base import BaseMethod
from ..setup import Setup, Start
from .jacobians import JacobianCache
from .leader import Leader
from .messages import Message, Reply

MOST_ENTRIES = 400  # of x: its Jacobian is then 1.3 MB, and a step takes 0.1 s


class NewtonMethod(BaseMethod[Message, Message]):
    def __init__(
        self, setup: Setup, cost: Cost, jacobians: JacobianCache, mark: int | None
    ) -> None:
        """Only the leader has a `mark`, which no earlier plan had."""
        super().__init__(setup, cost)
        graph = setup.topology.y[self.cluster.name]
        self.leader = None if mark is None else Leader(setup, self.x, jacobians, mark)
        self.y_sources = graph.children.get(self.name, [])
        self.gradient = np.zeros(self.cluster.size)
        self.x_message = self._known = Message(self.leader.call if self.leader else None)
        self.y_message = Message()
        self._jacobians = jacobians
        self._place = setup.space.clusters.index(self.cluster)
        self._is_root = graph.root == self.name
        self._terms = cost.terms(self._is_root)
        self._own: Reply | None = None  # until it has been passed on
        self._number = -1  # of the last call that it has taken up

    def step(self, xs: Mapping[str, Message], ys: Mapping[str, Message]) -> None:
        for message in xs.values():
            self._read(message)
        if (call := self._known.call) is None:
            return
        if call.number > self._number:
            self._own = self._jacobians.reply(self._place, self.cluster.size, self._terms, call)
            self._number, self.x, self.gradient = call.number, call.x, self._own.gradient
        below = [r for y in ys.values() for r in y.replies if r.number == call.number]
        if self._own is not None and len(below) == len(self.y_sources):
            total, self._own = self._own, None
            for reply in below:
                total = total.plus(reply)
            if self._is_root:
                self._read(Message(call, (total,)))
            else:
                self.y_message = Message(None, (total,))
        leader, replies = self.leader, self._known.replies
        if leader and not leader.has_ended and len(replies) == len(self.setup.space.clusters):
            leader.take(replies)
            self._read(Message(leader.call))
        if leader is None or self._known.call is not self.x_message.call:  # it alone reads replies
            self.x_message = self._known

    def _read(self, new: Message) -> None:
        old = self._known
        if new.call is None or (old.call is not None and new.call.number < old.call.number):
            return
        if old.call is None or new.call.number > old.call.number:
            self._known = new
        elif len(replies := {r.place: r for r in (*new.replies, *old.replies)}) > len(old.replies):
            self._known = Message(old.call, tuple(replies[place] for place in sorted(replies)))

    def is_locally_converged(self) -> bool:
        """Only the leader can tell, and only it has the next two."""
        return self.leader is not None and self.leader.answer is not None

    def multipliers(self) -> Array:
        assert self.leader and self.leader.answer
        return self.leader.answer[1]

    def warm_start(self, leavers: Array) -> Start:
        assert self.leader and self.leader.answer
        return self.leader.answer[0]

    def plotted_y(self) -> Array | None:
        return self.gradient

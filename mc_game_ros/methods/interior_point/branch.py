"""One member's part in the sweeps: it follows the root's calls, and sums its subtree's replies.

The call with the highest serial holds, and spreads over every y edge. None of this is on an x edge.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable, Mapping, Sequence

from ...game.graphs.graph import Graph
from .members import Members
from .messages import Call, Reply, YMessage


class Branch:
    def __init__(self, name: str, make_members: Callable[[], Members]) -> None:
        self._name = name
        self._make_members = make_members
        self.call: Call | None = None
        self.reply: Reply | None = None  # of the subtree, once it is complete
        self.wanted = 1  # see YMessage
        self.broken = 0
        self.solves: dict[int, Members] = {}  # the last two that it has followed, by number
        self._own: Reply | None = None
        self._replies: dict[str, Reply] = {}  # the last of each source
        self._has_failed = False

    @property
    def solve(self) -> int:
        return 0 if self.call is None else self.call.serial.solve

    def grow(self, graph: Graph, absent: Sequence[str]) -> None:
        """`graph` is the cluster's, and `absent` are in the order of its members."""
        tree = graph.without(absent)
        self.absent = absent
        self.children = tree.children.get(self._name, [])
        self.is_root = tree.root == self._name
        self._tree = zlib.crc32("\n".join(absent).encode())
        self.reply = None

    def note_change(self) -> None:
        """The solve that is under way goes on with the old cost, unless that fails."""
        self.wanted = max(self.wanted, self.solve + 1)
        if self._has_failed:
            self._give_up()

    def hear(self, messages: Mapping[str, YMessage]) -> None:
        for source, (wanted, broken, call, reply, _) in messages.items():
            self.wanted, self.broken = max(self.wanted, wanted), max(self.broken, broken)
            if reply is not None:
                self._replies[source] = reply
            if call is not None and (self.call is None or call.serial > self.call.serial):
                self.follow(call)

    def follow(self, call: Call) -> None:
        solve, author, number = call.serial
        last, was_answered = self.call, self._own is not None
        self.call, self._own, self.reply = call, None, None
        if number == 0:
            self.solves = {**dict(list(self.solves.items())[-1:]), solve: self._make_members()}
        elif not (last and was_answered and last.serial == (solve, author, number - 1)):
            self._give_up()

    def gather(self) -> None:
        """Raises what a cost raises, and then tries again at the next call of this."""
        if (call := self.call) is None or self.reply or self.solve not in self.solves:
            return
        if self._own is None:
            self._has_failed = True
            self._own = Reply(call.serial, 0, self.solves[self.solve].answer(call.body))
            self._has_failed = False
        total = self._own.body
        below = [self._replies.get(child) for child in self.children]
        found = [each for each in below if each and each[:2] == (call.serial, self._tree)]
        if len(found) == len(below):
            for each in found:
                total = total.plus(each.body)  # type: ignore[arg-type]
            self.reply, self._replies = Reply(call.serial, self._tree, total), {}

    def _give_up(self) -> None:
        self.solves.pop(self.solve, None)
        self.broken, self._has_failed = max(self.broken, self.solve), False

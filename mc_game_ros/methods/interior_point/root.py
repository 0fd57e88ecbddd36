"""A root's part: it takes a solve through its sweeps, and knows when to begin another.

A change waits for the solve under way to finish. Only the loss of a party's state cuts that short.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable

from .attempt import Sweeps, Task
from .branch import Branch
from .messages import Call, CallBody, Post, Serial
from .post_log import PostLog
from .solve import Solve


def _checksum(*values: object) -> int:
    return zlib.crc32(repr(values).encode())


class Root:
    def __init__(self, name: str, incarnation: int, place: int, task: Callable[[], Task]) -> None:
        self._author = _checksum(name, incarnation)
        self._place = place
        self._task = task
        self.solves: dict[int, Solve] = {}  # the last two, by number
        self.is_behind = True  # the limits have changed since the last began
        self._number = 0
        self._sweeps: Sweeps | None = None  # while one is under way

    def abandon(self) -> None:
        self._sweeps, self.is_behind = None, True

    def step(self, log: PostLog, branch: Branch) -> None:
        """As far as the next post, or the answer."""
        if log.answered >= self._number:
            self._sweeps = None
        if self._sweeps is not None and self._is_overtaken(log, branch):
            self.abandon()
        if self._sweeps is not None:
            self._go_on(log, branch)
        elif self.is_behind or max(branch.wanted, branch.broken + 1, log.newest) > self._number:
            self._begin(log, branch)

    def _is_overtaken(self, log: PostLog, branch: Branch) -> bool:
        """By another solve, or by an earlier root of this cluster."""
        own = self._number, self._author
        serials = (each.serial for each in (log.last_of(self._place), branch.call) if each)
        is_foreign = any(s.solve >= self._number and s[:2] != own for s in serials)
        # No root gets two posts ahead, unless it had those of one that this has replaced.
        is_foreign |= any(
            (post.serial.solve, post.roster) == (self._number, self._roster)
            and post.serial.number > self._posts
            for post in filter(None, map(log.last_of, self._live))
        )
        return is_foreign or log.newest > self._number or branch.broken >= self._number

    def _begin(self, log: PostLog, branch: Branch) -> None:
        """It joins the others' solve, unless its cluster has already had a part in that."""
        posted = log.last_of(self._place)
        used = max(self._number, log.answered, branch.solve, branch.broken)
        used = max(used, posted.serial.solve if posted else 0)
        self._number = max(used + 1, log.newest, branch.wanted)
        task = self._task()
        solve = Solve(task, self._number)
        self.solves = {**dict(list(self.solves.items())[-1:]), self._number: solve}
        self._sweeps, self.is_behind = solve.run(), False
        self._live, self._roster = task.live, _checksum(task.live)
        self._history = self._calls = self._posts = 0
        self._send(None, log, branch)

    def _go_on(self, log: PostLog, branch: Branch) -> None:
        if self._awaits_reply:
            branch.gather()
            if branch.reply is not None:
                self._send(branch.reply.body, log, branch)
            return
        posts = log.of_sweep(self._live, self._number, self._posts - 1)
        if posts is None or any(post.roster != self._roster for post in posts):
            return  # whoever is the last to learn who takes part will begin again
        if any(post.history != self._history for post in posts):
            return self.abandon()
        self._history = _checksum(self._history, [post.serial.author for post in posts])
        self._send({post.place: post.body for post in posts}, log, branch)

    def _send(self, heard: object, log: PostLog, branch: Branch) -> None:
        assert self._sweeps is not None
        try:
            said = self._sweeps.send(heard)
        except StopIteration as end:
            return log.conclude(end.value)
        except BaseException:
            self.abandon()
            raise
        self._awaits_reply = isinstance(said, CallBody)
        if isinstance(said, CallBody):
            branch.follow(Call(Serial(self._number, self._author, self._calls), said))
            self._calls += 1
            self._go_on(log, branch)
        else:
            serial = Serial(self._number, self._author, self._posts)
            log.add(Post(self._place, serial, self._roster, self._history, said))
            self._posts += 1

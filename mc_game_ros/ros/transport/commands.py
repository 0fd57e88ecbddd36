"""Reads the topics on which users change a live game, with the time at which each was published.

A latched publisher brings a rebooted node up to date, and a volatile one must work too. So each
topic has two subscriptions, a message may come twice, and its time tells it from any other.
The EventsExecutor and Humble's executors give a callback no such time, so a thread takes the
messages, and hands them to the executor.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from rclpy.context import Context
from rclpy.executors import Executor
from rclpy.node import Node
from std_msgs.msg import String

from .endpoints import Endpoints, qos
from .reader_thread import ReaderThread


class Publication(NamedTuple):
    published_at: float  # seconds on its publisher's clock; 0 if that is not known
    may_be_replay: bool  # it came by a latched subscription


Command = Callable[[Any, Publication], None]
_DEPTH = 10


class CommandReader:
    def __init__(self, context: Context) -> None:
        self.thread = ReaderThread(context, "commands", self._run)
        self._readers: list[tuple[Any, type, Command, bool]] = []  # handle first; latched last
        self._taken: deque[tuple[Command, Any, Publication]] = deque()  # as tasks run in any order

    def subscribe(
        self,
        node: Node,
        endpoints: Endpoints,
        topic: str,
        call: Command,
        has_replays: bool,
        kind: type = String,
        reliable: bool = True,
    ) -> None:
        """Before `start`. A lockstep game has no reboots, and so needs no replays."""

        def call_without_time(latched: bool) -> Callable[[Any], None]:
            return lambda order: call(order.data, Publication(0.0, latched))

        for latched in (False, True)[: 1 + has_replays]:
            profile = qos(_DEPTH, reliable, latched)
            reader = endpoints.subscribe(kind, topic, call_without_time(latched), profile)
            if has_replays and self.thread.take(node, [reader]):
                self._readers.append((reader.handle, kind, call, latched))

    def start(self, executor: Executor) -> None:
        self._executor = executor
        self.thread.start()

    def _run(self) -> None:
        while self.thread.wait([handle for handle, *_ in self._readers], seconds=60):
            for handle, kind, call, latched in self._readers:
                while (taken := handle.take_message(kind, False)) is not None:
                    order, info = taken
                    message = Publication(info.get("source_timestamp", 0) / 1e9, latched)
                    self._taken.append((call, order.data, message))
            if self._taken:
                self._executor.create_task(self._call_back)

    def _call_back(self) -> None:
        while self._taken:
            call, data, message = self._taken.popleft()
            call(data, message)

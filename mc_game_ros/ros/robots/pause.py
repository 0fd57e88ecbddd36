"""Reads `pause` and NAME/pause. A robot is paused while either says so."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from rclpy.node import Node
from std_msgs.msg import Bool

from ...protocol.asynchronous.live_limits import Message
from ..transport import topics
from ..transport.commands import CommandReader
from ..transport.endpoints import Endpoints


class Pause:
    def __init__(
        self,
        node: Node,
        endpoints: Endpoints,
        commands: CommandReader,
        name: str,
        on_message: Callable[[], None],
    ) -> None:
        self._on_message = on_message
        self._last: dict[str, tuple[float, bool]] = {}  # when it was published, and its value
        for topic in (topics.PAUSE, topics.robot(name, topics.PAUSE)):
            commands.subscribe(node, endpoints, topic, partial(self._take, topic), True, Bool)

    @property
    def is_set(self) -> bool:
        return any(value for _, value in self._last.values())

    def _take(self, topic: str, value: bool, message: Message) -> None:
        """Latched publishers replay in any order. A fresh message holds, whatever its clock."""
        at = message.published_at
        if message.may_be_replay and topic in self._last and at and at <= self._last[topic][0]:
            return
        self._last[topic] = at, value
        self._on_message()

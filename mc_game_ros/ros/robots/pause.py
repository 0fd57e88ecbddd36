"""Reads `pause` and NAME/pause. A robot is paused while either says so."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy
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
        self._node = node
        self._on_message = on_message
        self._topics = (topics.PAUSE, topics.robot(name, topics.PAUSE))
        self._last: dict[str, tuple[float, bool]] = {}  # when it was published, and its value
        for topic in self._topics:
            commands.subscribe(node, endpoints, topic, partial(self._take, topic), True, Bool)

    @property
    def is_set(self) -> bool:
        return any(value for _, value in self._last.values())

    @property
    def is_awaited(self) -> bool:
        """A latched publisher is there, whose message may still be on its way."""
        return any(
            one.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL
            for topic in set(self._topics) - self._last.keys()
            for one in self._node.get_publishers_info_by_topic(self._node.resolve_topic_name(topic))
        )

    def _take(self, topic: str, value: bool, message: Message) -> None:
        """Latched publishers replay in any order. A fresh message holds, whatever its clock."""
        at = message.published_at
        if message.may_be_replay and topic in self._last and at and at <= self._last[topic][0]:
            return
        self._last[topic] = at, value
        self._on_message()

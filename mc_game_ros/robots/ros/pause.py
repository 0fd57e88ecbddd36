"""Reads `pause` and NAME/pause. A robot is paused while either says so."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from functools import partial

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy
from std_msgs.msg import Bool

from ...ros.transport import topics
from ...ros.transport.commands import CommandReader, Publication
from ...ros.transport.endpoints import Endpoints

_REMEMBERED = 100  # messages: more than all subscriptions' queues hold


class Pause:
    """Reliable subscriptions lose nothing, but only best-effort ones hear every publisher."""

    def __init__(
        self,
        node: Node,
        endpoints: Endpoints,
        commands: CommandReader,
        name: str,
        on_message: Callable[[], None],
    ) -> None:
        self._node = node
        self._topics = topics.PAUSE, topics.robot(name, topics.PAUSE)
        self._on_message = on_message
        self._last: dict[str, tuple[float, bool]] = {}  # when it was published, and its value
        self._taken: deque[tuple[str, float]] = deque(maxlen=_REMEMBERED)
        for topic in self._topics:
            commands.subscribe(node, endpoints, topic, partial(self._take, topic), True, Bool)
            take = partial(self._take_new, topic)
            commands.subscribe(node, endpoints, topic, take, True, Bool, reliable=False)

    @property
    def is_set(self) -> bool:
        return any(value for _, value in self._last.values())

    def trouble(self) -> str:
        """Empty if there is none."""
        unheard = (self._node.resolve_topic_name(t) for t in self._topics if t not in self._last)
        for topic in unheard:
            for publisher in self._node.get_publishers_info_by_topic(topic):
                offer = publisher.qos_profile
                is_latched = offer.durability == DurabilityPolicy.TRANSIENT_LOCAL
                if is_latched and offer.reliability == ReliabilityPolicy.BEST_EFFORT:
                    return (
                        f"A latched publisher of {topic} is best-effort, so DDS may not replay its "
                        "last message. Make it reliable, or let it repeat that."
                    )
        return ""

    def _take_new(self, topic: str, value: bool, message: Publication) -> None:
        """A late copy must not undo a newer message, whose own copy may be lost."""
        if not message.published_at or (topic, message.published_at) not in self._taken:
            self._take(topic, value, message)

    def _take(self, topic: str, value: bool, message: Publication) -> None:
        """Latched publishers replay in any order. A fresh message holds, whatever its clock."""
        at = message.published_at
        if message.may_be_replay and topic in self._last and at and at <= self._last[topic][0]:
            return
        self._last[topic] = at, value
        self._taken.append((topic, at))
        self._on_message()

"""The topics on which a stock node takes new limits."""

from __future__ import annotations

import random
import time
from collections import deque

from rclpy.node import Node

from ...digest import digest
from ...errors import ScenarioError
from ...protocol.asynchronous.live_limits import Age, Message
from ...protocol.snapshot import State
from ..transport import topics
from ..transport.commands import Publication
from .stock_agent import StockAgent

_DISCOVERY = 3.0  # seconds from its start, in which a node finds the publishers that were there
_MOST_WAITING = 100  # messages


class LimitTopics:
    """It tells what a message's author can have seen by how it came, and never by its time."""

    def __init__(self, node: Node, agent: StockAgent) -> None:
        self._node = node
        self._agent = agent
        self._began_at: float | None = None  # of its first tick: nodes of one process start in turn
        self._waiting: deque[tuple[str, bool, Message]] = deque(maxlen=_MOST_WAITING)

    def take(self, topic: str, text: str, publication: Publication) -> None:
        at, may_be_replay = publication
        # With no time to tell them apart, each fresh message is another.
        mark = at or may_be_replay or random.SystemRandom().random()
        message = Message(
            digest([topic, text, mark]), digest(topic), self._age(topic, may_be_replay)
        )
        self._waiting.append((text, topic == topics.SHARED_LIMITS, message))
        self.pass_on()

    def pass_on(self) -> None:
        """After each tick. A newcomer keeps messages until it plays."""
        self._began_at = self._began_at or time.monotonic()
        while self._waiting and self._is_playing:
            try:
                self._agent.take_limits(*self._waiting.popleft())
            except ScenarioError as error:
                self._agent.driver.cost_log.warning(f"refused new limits: {error}")

    @property
    def _is_playing(self) -> bool:
        return self._agent.driver.snapshot.standing.state not in (State.OUTSIDE, State.TURNED_AWAY)

    def _age(self, topic: str, may_be_replay: bool) -> Age:
        is_new = self._began_at is None or time.monotonic() < self._began_at + _DISCOVERY
        if not self._is_playing:
            return Age.UNKNOWN
        if not may_be_replay:
            return Age.FRESH
        if not is_new:
            return Age.LATCHED
        is_only = self._node.count_publishers(self._node.resolve_topic_name(topic)) == 1
        return Age.ONLY_HISTORY if is_only else Age.UNKNOWN

"""`agents/NAME/x` and `agents/NAME/y`: an agent's state after each round, for plotting tools."""

from __future__ import annotations

import time

import numpy as np
from rclpy.node import Node
from rclpy.publisher import Publisher

from ...protocol.agent import Agent
from ...scenario.names import token
from ..transport import topics
from ..transport.driver import Driver
from ..transport.endpoints import qos

_LOOK_PERIOD = 0.1  # seconds between looks for subscribers
# Seconds of rounds until the topics are listed with no subscriber. That would slow a shorter run.
_UNLISTED = 2.0
_DEPTH = 100  # rounds, as lockstep brings them in bursts


class PlotTopics:
    """A y gives a cost away, so there is none for one that is private."""

    def __init__(self, node: Node, driver: Driver) -> None:
        self._node = node
        self._driver = driver
        kinds = "x" if driver.is_private else "xy"
        self._topics = {k: node.resolve_topic_name(topics.agent(driver.name, k)) for k in kinds}
        self._publishers: dict[str, Publisher] = {}
        self._readers: dict[str, int] = {}
        self._published: tuple[Agent, int] | None = None  # and its round
        self._names: tuple[object, list[str]] = None, []  # of the entries of a space
        self._began = self._looked_at = time.monotonic()

    def look(self) -> None:
        """After each tick."""
        if (now := time.monotonic()) < self._looked_at + _LOOK_PERIOD or self._driver.closed:
            return
        self._looked_at = now
        if not self._driver.snapshot.standing.round:
            self._began = now
        if not self._publishers:
            is_wanted = any(map(self._node.count_subscribers, self._topics.values()))
            if not (is_wanted or now > self._began + _UNLISTED):
                return
            from sensor_msgs.msg import JointState  # slow to import

            self._publishers = {
                kind: self._driver.endpoints.publisher(
                    JointState, topics.agent(self._driver.name, kind), qos(_DEPTH)
                )
                for kind in self._topics
            }
        readers = {kind: each.get_subscription_count() for kind, each in self._publishers.items()}
        if readers != self._readers:
            self._readers, self._published = readers, None
            self._driver.watch(self._publish if any(readers.values()) else None)

    def _publish(self, agent: Agent) -> None:
        if self._published == (agent, agent.round):
            return
        self._published = agent, agent.round
        space = agent.setup.space
        if self._names[0] is not space:
            self._names = space, [f"{token(a or c)}_{k}" for c, a, _, k in space.labels]
        names = self._names[1]
        stamp = self._node.get_clock().now().to_msg()
        for kind, publisher in self._publishers.items():
            values = agent.outcome.x if kind == "x" else agent.computation.method.plotted_y()
            if values is None or not self._readers[kind]:
                continue
            message = publisher.msg_type()
            message.header.stamp, message.header.frame_id = stamp, f"round {agent.round}"
            # A complex number becomes its two parts.
            message.position = np.ravel(values).view(values.real.dtype).astype(float).tolist()
            own = names if kind == "x" else names[space.cluster_of[agent.name].block]
            count = len(message.position)
            message.name = own if len(own) == count else [f"y_{k}" for k in range(count)]
            publisher.publish(message)

"""The topics on which a stock node hands out its decision, and withdraws it."""

from __future__ import annotations

from rclpy.node import Node
from std_msgs.msg import Bool

from ...scenario.names import token
from ..transport import topics
from ..transport.endpoints import Endpoints, qos
from .embedded import EmbeddedAgent

_LATEST = qos(1, latched=True)


class DecisionTopics:
    """`own` is there only in async mode: a lockstep run is over before anything could act on it."""

    def __init__(
        self, node: Node, agent: EmbeddedAgent, endpoints: Endpoints, has_own: bool
    ) -> None:
        self._node = node
        self._agent = agent
        self._endpoints = endpoints
        self._open_decision()
        self._settled = endpoints.publisher(Bool, topics.agent(agent.name, "settled"), _LATEST)
        self._was_settled: bool | None = None
        self._was_withheld = False  # at the last repetition
        self._own = None
        if has_own:
            from sensor_msgs.msg import JointState  # slow to import

            self._own = endpoints.publisher(JointState, topics.agent(agent.name, "own"), _LATEST)

    def publish(self) -> None:
        """When the decision has changed, or has been withdrawn."""
        if (decision := self._agent.decision) is not None:
            self._endpoints.sender(self._decision, len(decision))(decision.tobytes())
            self._is_latched = True
            self._was_withheld = False
        if (settled := self._agent.settled) != self._was_settled:
            self._was_settled = settled
            self._settled.publish(Bool(data=settled))
        if self._own is not None:
            self._publish_own()

    def repeat(self) -> None:
        """Each second. A decision that is still withheld after that is no longer latched.

        Only a new publisher forgets it. A lifespan would too, but readers apply that by their own
        clocks, and one whose clock is ahead would never get a decision.
        """
        self._was_settled = None
        self.publish()
        is_withheld = self._agent.decision is None
        if is_withheld and self._is_latched and self._was_withheld:
            self._endpoints.remove(self._decision)
            self._open_decision()
        self._was_withheld = is_withheld

    def _open_decision(self) -> None:
        topic = topics.agent(self._agent.name, "decision")
        self._decision = self._endpoints.frame_publisher(topic, _LATEST)
        self._is_latched = False

    def _publish_own(self) -> None:
        assert self._own is not None
        message = self._own.msg_type()
        message.header.stamp = self._node.get_clock().now().to_msg()
        if (own := self._agent.own) is None:
            message.header.frame_id = f"withdrawn: {self._agent.trouble}"
        else:
            message.name = [f"{token(self._agent.name)}_{entry}" for entry in range(len(own))]
            message.position = own.tolist()
        self._own.publish(message)

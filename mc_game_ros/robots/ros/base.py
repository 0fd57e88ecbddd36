"""Sends velocities to a robot's base, in the type that it takes, and makes sure that it stops."""

from __future__ import annotations

import contextlib
import math
import threading
import time

from geometry_msgs.msg import Twist, TwistStamped
from rclpy.duration import Duration
from rclpy.node import Node

from ...ros.transport import topics
from ...ros.transport.endpoints import Endpoints, qos
from ..pose import STOP, Velocity
from .clock import RobotClock
from .messages import write_twist

_TYPES = {"twist_stamped": TwistStamped, "twist": Twist}  # in the order of preference
_MATCHING = 3.0  # seconds for a known subscriber to connect, before a new publisher has a try
# Seconds with no command, as when the node hangs, after which a stop is sent. Avoidance leaves room
# for 0.5 s at the last speed, and braking takes the rest of that.
_WATCHDOG = 0.2
# Seconds for which the last stop is repeated. A busy base drops what it has not yet read from a
# publisher that has gone.
_STOPPING = 1.0
# Further seconds, at most, while the middleware says that the stop has not arrived. Zenoh never
# says so, and hence a yes does not cut those repeats short.
_ACKNOWLEDGING = 1


def _type_name(kind: type) -> str:
    return f"geometry_msgs/msg/{kind.__name__}"


class Base:
    def __init__(
        self, node: Node, endpoints: Endpoints, name: str, kind: str, clock: RobotClock
    ) -> None:
        self._node = node
        self._endpoints = endpoints
        self._name = name
        self._clock = clock
        self._topic = topics.robot(name, "cmd_vel")
        self._follows = kind == "auto"
        self._kind = _TYPES.get(kind, Twist)
        self._publisher = endpoints.publisher(self._kind, self._topic, qos(1))
        self._lock = threading.RLock()
        self._stopped = threading.Event()
        self._frame = ""
        self._last = STOP
        self._matched_at = time.monotonic()
        self._moved_at = self._repeat_until = -math.inf
        self._rests_from = math.inf
        threading.Thread(target=self._watch, name="watchdog", daemon=True).start()

    @property
    def is_heard(self) -> bool:
        return bool(self._publisher.get_subscription_count())

    def send(self, velocity: Velocity, frame: str) -> None:
        self._rests_from = math.inf
        self._publish(velocity, frame)

    def rest(self, frame: str) -> None:
        """A stop for long enough to arrive, and then nothing, so that a mux can turn to others."""
        self._rests_from = min(self._rests_from, time.monotonic() + _STOPPING)
        if time.monotonic() < self._rests_from:
            self._publish(STOP, frame)

    def follow_subscribers(self) -> None:
        """TwistStamped wins, since tools such as `ros2 topic echo` just take the type on offer."""
        taken = self._taken_types()
        kind = self._kind
        now = time.monotonic()
        if self._follows:
            kind = next((kind for kind in _TYPES.values() if _type_name(kind) in taken), kind)
        if self.is_heard or _type_name(kind) not in taken:
            self._matched_at = now
        if kind is not self._kind or now - self._matched_at > _MATCHING:
            self._matched_at = now
            with self._lock:
                self.send(STOP, self._frame)
                self._endpoints.remove(self._publisher)  # a process can give a topic only one type
                self._publisher = self._endpoints.publisher(kind, self._topic, qos(1))
                self._kind = kind

    def trouble(self) -> str:
        """Empty if there is none."""
        if self.is_heard:
            return ""
        topic = self._node.resolve_topic_name(self._topic)
        ours = _type_name(self._kind)
        cause = "Check the base's namespace, or remap the topic"
        if others := self._taken_types() - {ours}:
            cause = f"It is {ours}, and the subscriber wants {min(others)}: see robots.cmd_vel"
        elif self._taken_types():
            cause = (
                "Its subscriber does not connect; it must not ask for transient local durability"
            )
        return f"No one takes the commands of {self._name} on {topic}. {cause}."

    def stop(self) -> None:
        """For good."""
        self._stopped.set()
        self.send(STOP, self._frame)
        if time.monotonic() - self._moved_at < 2 * _STOPPING:
            self._repeat_until = time.monotonic() + _STOPPING

    def repeat_stop(self) -> bool:
        """False once the stop has had its time to arrive."""
        overtime = time.monotonic() - self._repeat_until
        if overtime < 0:
            self.send(STOP, self._frame)
        elif overtime < _ACKNOWLEDGING:
            with contextlib.suppress(AttributeError, NotImplementedError):  # not in every RMW
                return not self._publisher.wait_for_all_acked(Duration(nanoseconds=1_000_000))
        return overtime < 0

    def _publish(self, velocity: Velocity, frame: str) -> None:
        with self._lock:
            message = twist = self._kind()
            if self._kind is TwistStamped:
                message.header.stamp = self._clock.stamp()
                message.header.frame_id = frame
                twist = message.twist
            self._last = STOP if self._stopped.is_set() else velocity
            self._frame = frame
            write_twist(twist, self._last)
            self._publisher.publish(message)
            if self._last != STOP:
                self._moved_at = time.monotonic()

    def _taken_types(self) -> set[str]:
        topic = self._node.resolve_topic_name(self._topic)
        return {one.topic_type for one in self._node.get_subscriptions_info_by_topic(topic)}

    def _watch(self) -> None:
        while not self._stopped.wait(_WATCHDOG / 4):
            with self._lock:
                if self._last != STOP and time.monotonic() - self._moved_at > _WATCHDOG:
                    self.send(STOP, self._frame)

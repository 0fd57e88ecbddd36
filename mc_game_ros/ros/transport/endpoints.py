"""Publishers, subscriptions and timers, made in the ways that Humble, Jazzy and Kilted share."""

from __future__ import annotations

import array
import struct
from collections.abc import Callable
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.publisher import Publisher
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription
from rclpy.timer import Timer
from std_msgs.msg import Float64MultiArray

from .callback_group import RetiringGroup

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks

# Little-endian CDR of a Float64MultiArray with no dimensions: the encapsulation, 0 dimensions,
# data_offset, the length of data, and padding to 8 bytes.
_CDR = struct.Struct("<8sII4x")
_CDR_START = b"\x00\x01\x00\x00\x00\x00\x00\x00"


def qos(depth: int, reliable: bool = True, latched: bool = False) -> QoSProfile:
    return QoSProfile(
        depth=depth,
        reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
        durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
    )


def minimal_overrides() -> list[Parameter]:
    """Parameter overrides that spare discovery a service which nothing here needs."""
    return [Parameter("start_type_description_service", value=False)]


def serialize(frame: bytes, payload: int) -> bytes:
    """What rclpy makes of `as_message(frame, payload)`, many times faster."""
    count = len(frame) // 8
    return _CDR.pack(_CDR_START, count - payload if count > payload else 0, count) + frame


def deserialize(data: bytes) -> bytes:
    """The frame in a serialized Float64MultiArray; empty if it cannot be read."""
    if frame := data[_CDR.size :]:
        start, _, count = _CDR.unpack_from(data)
        if start == _CDR_START and len(frame) == 8 * count:
            return frame
    from rclpy.serialization import deserialize_message

    try:
        return bytes(deserialize_message(data, Float64MultiArray).data)
    except Exception:  # the type differs between distributions
        return b""


def as_message(frame: bytes, payload: int) -> Float64MultiArray:
    message = Float64MultiArray(data=array.array("d", frame))
    message.layout.data_offset = max(len(frame) // 8 - payload, 0)
    return message


class Endpoints:
    """Everything that one owner adds to a node, so that it can all be taken away again.

    None has QoS event callbacks, as destroying those can crash the EventsExecutor. Timers follow
    the steady clock, which `use_sim_time` with no /clock cannot freeze.
    """

    def __init__(self, node: Node, fast: bool = True) -> None:
        self._node = node
        self._fast = fast
        self.wrap: Callable[[bytes, int], Any] = serialize if fast else as_message
        self._group = RetiringGroup()
        self._clock = Clock(clock_type=ClockType.STEADY_TIME)
        self._made: list[tuple[Callable[[Any], Any], Any]] = []

    def publisher(self, kind: type, topic: str, profile: QoSProfile) -> Publisher:
        quiet = PublisherEventCallbacks(use_default_callbacks=False)
        made = self._node.create_publisher(kind, topic, profile, event_callbacks=quiet)
        self._made.append((self._node.destroy_publisher, made))
        return made

    def subscribe(
        self,
        kind: type,
        topic: str,
        call: Callable[[Any], None],
        profile: QoSProfile,
        raw: bool = False,
    ) -> Subscription:
        quiet = SubscriptionEventCallbacks(use_default_callbacks=False)
        made = self._node.create_subscription(
            kind, topic, call, profile, callback_group=self._group, event_callbacks=quiet, raw=raw
        )
        self._made.append((self._node.destroy_subscription, made))
        return made

    def timer(self, period: float, call: Callable[[], None]) -> Timer:
        made = self._node.create_timer(period, call, callback_group=self._group, clock=self._clock)
        self._made.append((self._node.destroy_timer, made))
        return made

    def frame_sender(
        self, topic: str, payload: int, profile: QoSProfile
    ) -> Callable[[bytes], None]:
        """A function that publishes a frame whose last `payload` doubles follow the header."""
        return self.sender(self.frame_publisher(topic, profile), payload)

    def frame_publisher(self, topic: str, profile: QoSProfile) -> Publisher:
        return self.publisher(Float64MultiArray, topic, profile)

    def sender(self, publisher: Publisher, payload: int) -> Callable[[bytes], None]:
        publish, wrap = self.publish_method(publisher), self.wrap
        return lambda frame: publish(wrap(frame, payload))

    def publish_method(self, publisher: Publisher) -> Callable[[Any], None]:
        """It takes what `wrap` makes of a frame."""
        # The handle's method is what Publisher.publish calls, after checks that cost as much again.
        raw = getattr(publisher.handle, "publish_raw", None) if self._fast else None
        return raw or publisher.publish

    def subscribe_frames(
        self, topic: str, call: Callable[[bytes], None], profile: QoSProfile
    ) -> Subscription:
        if self._fast:
            return self.subscribe(
                Float64MultiArray, topic, lambda data: call(deserialize(data)), profile, raw=True
            )
        return self.subscribe(Float64MultiArray, topic, lambda m: call(bytes(m.data)), profile)

    def subscribe_bursts(
        self, topic: str, call: Callable[[bytes], None], profile: QoSProfile
    ) -> Subscription:
        """For a topic on which one step brings many frames. Each callback takes all that wait.

        An executor takes one message from each subscription in turn, with the timers in between.
        A busy one would fall ever further behind here, and the queue would drop most.
        """
        reader = None  # an executor on another thread may call back before this is set

        def take_all(first: bytes) -> None:
            call(first)
            if take := reader and getattr(reader.handle, "take_message", None):
                for _ in range(profile.depth):
                    if (taken := take(Float64MultiArray, self._fast)) is None:
                        break
                    call(deserialize(taken[0]) if self._fast else bytes(taken[0].data))

        reader = self.subscribe_frames(topic, take_all, profile)
        return reader

    def remove(self, unwanted: Publisher | Subscription) -> None:
        place = next(k for k, (_, made) in enumerate(self._made) if made is unwanted)
        self._group.retire(unwanted, self._made.pop(place)[0])

    def close(self) -> None:
        while self._made:
            destroy, made = self._made.pop()
            self._group.retire(made, destroy)

"""Feeds a robot's odometry, and any poses in the shared frame, to its localizer."""

from __future__ import annotations

from collections.abc import Callable

from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy

from ...navigation.localizer import Localizer
from ..transport import topics
from ..transport.endpoints import Endpoints, qos
from .clock import RobotClock, seconds
from .messages import read_pose

_POSE_TOPICS = ("amcl_pose", "pose")
_POSE_TYPES = {
    f"geometry_msgs/msg/{kind.__name__}": kind for kind in (PoseStamped, PoseWithCovarianceStamped)
}


class Sensors:
    def __init__(
        self, node: Node, endpoints: Endpoints, name: str, localizer: Localizer, clock: RobotClock
    ) -> None:
        self._node = node
        self._endpoints = endpoints
        self._name = name
        self._localizer = localizer
        self._clock = clock
        self._unheard = [topics.robot(name, leaf) for leaf in _POSE_TOPICS]
        self.base_frame = "base_link"
        self.after_odometry: Callable[[], None] = lambda: None
        endpoints.subscribe(Odometry, topics.robot(name, "odom"), self._on_odometry, qos(1, False))

    @property
    def awaits_pose(self) -> bool:
        return len(self._unheard) < len(_POSE_TOPICS) and not self._localizer.is_placed

    def look_for_poses(self) -> None:
        """Subscribe with the publisher's type. AMCL's pose is latched, and rare while it stands."""
        for topic in list(self._unheard):
            found = self._node.get_publishers_info_by_topic(self._node.resolve_topic_name(topic))
            if found := [one for one in found if one.topic_type in _POSE_TYPES]:
                offers = [one.qos_profile for one in found]
                reliable = all(o.reliability == ReliabilityPolicy.RELIABLE for o in offers)
                latched = all(o.durability == DurabilityPolicy.TRANSIENT_LOCAL for o in offers)
                kind = _POSE_TYPES[found[0].topic_type]
                self._endpoints.subscribe(kind, topic, self._on_pose, qos(1, reliable, latched))
                self._unheard.remove(topic)

    def trouble(self) -> str:
        """For a robot that has no odometry at present."""
        topic = self._node.resolve_topic_name(topics.robot(self._name, "odom"))
        kinds = {one.topic_type for one in self._node.get_publishers_info_by_topic(topic)}
        cause = "No one publishes it: check the base's namespace, or remap the topic"
        if kinds:
            cause = "Its publisher is silent, or sends poses that are not finite"
        if kinds and "nav_msgs/msg/Odometry" not in kinds:
            cause = f"Its type must be nav_msgs/msg/Odometry, not {min(kinds)}"
        return f"No odometry of {self._name} arrives on {topic}. {cause}."

    def _on_odometry(self, message: Odometry) -> None:
        if (pose := read_pose(message.pose.pose)) is not None:
            stamp = seconds(message.header.stamp)
            frame = message.header.frame_id.lstrip("/")
            lag = seconds(self._clock.stamp()) - stamp if stamp else 0.0
            self._localizer.odometry(pose, frame, stamp, lag, self._clock.now())
            self.base_frame = message.child_frame_id or self.base_frame
            self.after_odometry()

    def _on_pose(self, message: PoseStamped | PoseWithCovarianceStamped) -> None:
        if (pose := read_pose(getattr(message.pose, "pose", message.pose))) is not None:
            stamp = seconds(message.header.stamp)
            frame = message.header.frame_id.lstrip("/")
            self._localizer.correct(pose, frame, stamp, self._clock.now())

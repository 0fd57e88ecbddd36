"""Reads one robot's odometry, and any poses in the shared frame, from topics and from TF."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy
from rclpy.subscription import Subscription
from std_msgs.msg import Header

from ...navigation.localizer import Fix
from ...navigation.pose import Pose
from ..transport import topics
from ..transport.endpoints import Endpoints, qos
from .clock import DISCOVERY, seconds
from .messages import read_pose, read_variances
from .transforms import Transforms

_POSE_TOPICS = ("amcl_pose", "pose")
_POSE_TYPES = {
    f"geometry_msgs/msg/{kind.__name__}": kind for kind in (PoseStamped, PoseWithCovarianceStamped)
}


class Sensors:
    """`measure` gets odometry, with its frame and stamp. Without `replays`, all poses are fresh."""

    def __init__(
        self,
        node: Node,
        endpoints: Endpoints,
        name: str,
        transforms: Transforms | None,
        measure: Callable[[Pose, str, float], None],
        correct: Callable[[Fix], None],
        replays: bool = True,
    ) -> None:
        self._node = node
        self._endpoints = endpoints
        self._name = name
        self._transforms = transforms
        self._measure = measure
        self._correct = correct
        self._replays = replays
        self._unheard = [topics.robot(name, leaf) for leaf in _POSE_TOPICS]
        topic = topics.robot(name, "odom")
        self._topic = node.resolve_topic_name(topic)
        self._readers: list[Subscription] = [
            endpoints.subscribe(Odometry, topic, self._on_odometry, qos(1, False))
        ]
        self._started_at = time.monotonic()
        self._has_odometry = self._is_tf_odometry = self._is_vague = False
        self.base_frame = "base_link"

    @property
    def has_localiser(self) -> bool:
        return len(self._unheard) < len(_POSE_TOPICS)

    @property
    def has_publishers(self) -> bool:
        names = (reader.topic_name for reader in self._readers)
        return any(self._node.count_publishers(name) for name in names)

    def look_for_poses(self) -> None:
        """Subscribe with the publisher's type. AMCL's pose is latched, and rare while it stands."""
        for topic in list(self._unheard):
            found = self._node.get_publishers_info_by_topic(self._node.resolve_topic_name(topic))
            if found := [one for one in found if one.topic_type in _POSE_TYPES]:
                offers = [one.qos_profile for one in found]
                reliable = all(o.reliability == ReliabilityPolicy.RELIABLE for o in offers)
                latched = all(o.durability == DurabilityPolicy.TRANSIENT_LOCAL for o in offers)
                profile = qos(1, reliable, latched and self._replays)
                kind = _POSE_TYPES[found[0].topic_type]
                self._readers.append(self._endpoints.subscribe(kind, topic, self._on_pose, profile))
                self._unheard.remove(topic)

    def poll(self) -> None:
        """TF corrects the odometry. For this node's robot, it stands in if there is none."""
        if (transforms := self._transforms) is None or (fix := transforms.look_up()) is None:
            return
        if self._is_tf_odometry:
            self.base_frame = transforms.frame
            self._measure(fix.pose, fix.frame, fix.stamp)
        elif not self._is_vague:  # TF has no covariance, but the same localiser is behind it
            self._correct(fix)
            if transforms.is_own and not self._has_odometry:
                is_due = time.monotonic() - self._started_at > DISCOVERY
                self._is_tf_odometry = is_due and not self._node.count_publishers(self._topic)

    def trouble(self) -> str:
        """For a robot that has no odometry at present."""
        if self._transforms is not None and self._is_tf_odometry:
            return f"The transforms of {self._name} have stopped."
        topic = self._topic
        kinds = {one.topic_type for one in self._node.get_publishers_info_by_topic(topic)}
        cause = "No one publishes it: check the base's namespace, or remap the topic"
        if kinds:
            cause = "Its publisher is silent, or sends poses that are not finite"
        if kinds and "nav_msgs/msg/Odometry" not in kinds:
            cause = f"Its type must be nav_msgs/msg/Odometry, not {min(kinds)}"
        return f"No odometry of {self._name} arrives on {topic}. {cause}."

    def close(self) -> None:
        while self._readers:
            self._endpoints.remove(self._readers.pop())
        if self._transforms is not None:
            self._transforms.close()

    def _on_odometry(self, message: Odometry) -> None:
        if (pose := read_pose(message.pose.pose)) is not None and not self._is_tf_odometry:
            self._has_odometry = True
            self.base_frame = message.child_frame_id or self.base_frame
            self._measure(pose, *_read(message.header))

    def _on_pose(self, message: PoseStamped | PoseWithCovarianceStamped) -> None:
        if (pose := read_pose(getattr(message.pose, "pose", message.pose))) is None:
            fix = Fix(Pose(), *_read(message.header), variance=math.inf)
        elif isinstance(message, PoseStamped):
            fix = Fix(pose, *_read(message.header))
        else:
            fix = Fix(pose, *_read(message.header), *read_variances(message.pose))
        self._is_vague = fix.is_vague
        self._correct(fix)


def _read(header: Header) -> tuple[str, float]:
    return header.frame_id.lstrip("/"), seconds(header.stamp)

"""Reads one robot's odometry, and any poses, from topics and from TF."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable

from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy
from rclpy.subscription import Subscription

from ...errors import ScenarioError
from ...ros.transport import topics
from ...ros.transport.endpoints import Endpoints, qos
from ...scenario.robots import Robots
from ..localizer import Fix
from ..pose import Pose
from .clock import DISCOVERY
from .messages import PoseReport, read_fix
from .transforms import Transforms

_POSE_TOPICS = ("amcl_pose", "pose")
_POSE_TYPES = {
    "geometry_msgs/msg/PoseStamped": PoseStamped,
    "geometry_msgs/msg/PoseWithCovarianceStamped": PoseWithCovarianceStamped,
    "nav_msgs/msg/Odometry": Odometry,
}


class Sensors:
    """`measure` gets odometry, with its frame, stamp and variance.

    `is_own` says that it is this node's robot. Without `replays`, all poses are fresh.
    """

    def __init__(
        self,
        node: Node,
        endpoints: Endpoints,
        name: str,
        robots: Robots,
        measure: Callable[[Pose, str, float, float], None],
        correct: Callable[[Fix], None],
        is_own: bool,
        replays: bool = True,
    ) -> None:
        self._node = node
        self._endpoints = endpoints
        self._name = name
        self._robots = robots
        self._is_own = is_own
        self._transforms = Transforms(endpoints, name, robots, is_own) if robots.tf else None
        self._has_tried_tf = bool(robots.tf)
        self._waiting: PoseReport | None = None  # a pose in another frame, for its transform
        self._variances = 0.0, 0.0  # of the last pose on a topic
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
        self._has_odometry = self._is_tf_odometry = False
        self.base_frame = "base_link"

    @property
    def has_localiser(self) -> bool:
        return bool(self._robots.tf) or len(self._unheard) < len(_POSE_TOPICS)

    @property
    def tf_trouble(self) -> str:
        """Empty if there is none."""
        return "" if self._transforms is None else self._transforms.trouble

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
        if (transforms := self._transforms) is None:
            return
        if self._waiting is not None:
            self._on_pose(self._waiting)
        if not self._robots.tf or (found := transforms.look_up()) is None:
            return
        # TF has no covariance, but the same localiser is behind it.
        fix = Fix(found.pose, found.frame, found.stamp, *self._variances)
        if self._is_tf_odometry:
            self.base_frame = transforms.frame
            self._measure(fix.pose, fix.frame, fix.stamp, fix.variance)
        else:
            self._correct(fix)
            if self._is_own and not self._has_odometry:
                is_due = time.monotonic() - self._started_at > DISCOVERY
                self._is_tf_odometry = is_due and not self._node.count_publishers(self._topic)

    def take_odometry(self) -> None:
        """For a node whose executor has stopped."""
        take = getattr(self._readers[0].handle, "take_message", None)
        if take and (taken := take(Odometry, False)) is not None:
            self._on_odometry(taken[0])

    def trouble(self) -> str:
        """For a robot that has no odometry at present."""
        if self._is_tf_odometry:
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
        if (fix := read_fix(message)) is not None and not self._is_tf_odometry:
            self._has_odometry = True
            self.base_frame = message.child_frame_id or self.base_frame
            self._measure(fix.pose, fix.frame, fix.stamp, fix.variance)

    def _on_pose(self, message: PoseReport) -> None:
        """One that stays in another frame is passed on, to be reported, and is tried again."""
        shared = self._robots.frame
        fix = read_fix(message) or Fix(Pose(), shared, 0.0, variance=math.inf)
        if not fix.is_in(shared):
            fix = self._to_shared(message) or fix
        self._waiting = None if fix.is_in(shared) else message
        if self._waiting is None:
            self._variances = fix.variance, fix.heading_variance
        self._correct(fix)

    def _to_shared(self, message: PoseReport) -> Fix | None:
        if not self._has_tried_tf:
            self._has_tried_tf = True
            with contextlib.suppress(ScenarioError):  # the PyPI builds have no tf2_ros
                self._transforms = Transforms(
                    self._endpoints, self._name, self._robots, self._is_own
                )
        return None if self._transforms is None else self._transforms.to_shared(message)

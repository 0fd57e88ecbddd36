"""Looks a robot's frame up in the shared one, with tf2_ros."""

from __future__ import annotations

from functools import partial
from typing import Any

from geometry_msgs.msg import Point
from geometry_msgs.msg import Pose as PoseMessage
from rclpy.time import Time

from ...errors import ScenarioError
from ...navigation.localizer import Fix
from ...scenario.robots import Robots
from ..transport import topics
from ..transport.endpoints import Endpoints, qos
from .clock import seconds
from .messages import read_pose

_DEPTH = 100  # as TransformListener has


class Transforms:
    """A robot may have a tree of its own, on NAME/tf, or share the one on /tf.

    TransformListener knows only the latter, so the buffers are filled here. In the shared tree, a
    frame that does not start with the robot's name can only be that of this node's `own` robot.
    """

    def __init__(self, endpoints: Endpoints, name: str, robots: Robots, own: bool) -> None:
        try:
            import tf2_ros
            from tf2_msgs.msg import TFMessage
        except ImportError as error:
            message = f"robots.tf needs tf2_ros, which comes with a ROS 2 install ({error})"
            raise ScenarioError(message) from error
        self.is_own = own
        self._failure = tf2_ros.TransformException
        self._endpoints = endpoints
        self._shared = robots.frame.lstrip("/")
        self.frame = plain = robots.tf.lstrip("/")
        named = topics.robot(name, plain)
        private, common = tf2_ros.Buffer(), tf2_ros.Buffer()
        self._places = [(private, named), (private, plain), (common, named)]
        self._places += [(common, plain)] * own
        self._last: Fix | None = None
        self._readers = [
            endpoints.subscribe(
                TFMessage, prefix + leaf, partial(_fill, put), qos(_DEPTH, is_static, is_static)
            )
            for buffer, prefix in ((private, topics.robot(name, "")), (common, "/"))
            for leaf, put, is_static in (
                ("tf", buffer.set_transform, False),
                ("tf_static", buffer.set_transform_static, True),
            )
        ]
        self.trouble = ""
        self._missing = (
            f"TF has no way from '{self._shared}' to '{plain}' or '{named}', on /tf or "
            f"{topics.robot(name, 'tf')}."
        )

    def look_up(self) -> Fix | None:
        """The latest, if it is new."""
        for place in self._places:
            buffer, frame = place
            try:
                found = buffer.lookup_transform(self._shared, frame, Time())
            except self._failure:
                continue
            self._places, self.frame, self.trouble = [place], frame, ""
            at = found.transform.translation
            position = Point(x=at.x, y=at.y)
            pose = read_pose(PoseMessage(position=position, orientation=found.transform.rotation))
            last = self._last
            self._last = pose and Fix(pose, self._shared, seconds(found.header.stamp))
            return None if self._last == last else self._last
        self.trouble = self._missing
        return None

    def close(self) -> None:
        while self._readers:
            self._endpoints.remove(self._readers.pop())


def _fill(put: Any, message: Any) -> None:
    for transform in message.transforms:
        put(transform, "mc_game_ros")

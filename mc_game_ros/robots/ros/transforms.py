"""Looks a robot's frame and its poses up in the shared one, with tf2_ros."""

from __future__ import annotations

import contextlib
from typing import Any

from geometry_msgs.msg import Point
from geometry_msgs.msg import Pose as PoseMessage
from rclpy.time import Time

from ...errors import ScenarioError
from ...ros.transport import topics
from ...ros.transport.endpoints import Endpoints, qos
from ...scenario.robots import Robots
from ..localizer import Fix
from .clock import seconds
from .messages import PoseReport, read_fix, read_pose, transformed

_DEPTH = 100  # as TransformListener has
_JUMP_BACK = 1.0  # seconds by which stamps fall when time has been reset, as tf2 itself has it
_BODY_FRAMES = ("odom", "base_link", "base_footprint")  # REP 105 and 120 give each robot these


class _Tree:
    """A buffer that forgets when time starts again, or it would prefer its old transforms.

    The stamps tell of that. tf2's own way needs a node with `use_sim_time`, and Humble lacks it.
    """

    def __init__(self, buffer: Any) -> None:
        self.buffer = buffer
        self._latest: dict[str, float] = {}  # the stamp of each frame

    def take(self, message: Any) -> None:
        for transform in message.transforms:
            frame, stamp = transform.child_frame_id, seconds(transform.header.stamp)
            if stamp < self._latest.get(frame, stamp) - _JUMP_BACK:
                self.buffer.clear()  # which keeps the static ones
                self._latest.clear()
            self._latest[frame] = stamp
            self.buffer.set_transform(transform, "mc_game_ros")

    def take_static(self, message: Any) -> None:
        for transform in message.transforms:
            self.buffer.set_transform_static(transform, "mc_game_ros")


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
        self._failure = tf2_ros.TransformException
        self._endpoints = endpoints
        self._shared = robots.frame.lstrip("/")
        self.frame = plain = robots.tf.lstrip("/")
        named = topics.robot(name, plain)
        self._trees = private, common = _Tree(tf2_ros.Buffer()), _Tree(tf2_ros.Buffer())
        self._foreign = () if own else (plain, *_BODY_FRAMES)  # in the shared tree
        self._places = [(private, named), (private, plain), (common, named)]
        self._places += [(common, plain)] * own
        self._last: Fix | None = None
        self._readers = [
            endpoints.subscribe(TFMessage, prefix + leaf, take, qos(_DEPTH, is_static, is_static))
            for tree, prefix in ((private, topics.robot(name, "")), (common, "/"))
            for leaf, take, is_static in (
                ("tf", tree.take, False),
                ("tf_static", tree.take_static, True),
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
            tree, frame = place
            try:
                found = tree.buffer.lookup_transform(self._shared, frame, Time())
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

    def to_shared(self, message: PoseReport) -> Fix | None:
        """By the transform of its own time, or else the latest. None if there is none."""
        frame = message.header.frame_id.lstrip("/")
        stamp = Time(seconds=max(0.0, seconds(message.header.stamp)))
        for tree in self._trees[:1] if frame in self._foreign else self._trees:
            for time in (stamp, Time()):
                with contextlib.suppress(self._failure):
                    found = tree.buffer.lookup_transform(self._shared, frame, time)
                    return read_fix(transformed(message, found.transform, self._shared))
        return None

    def close(self) -> None:
        while self._readers:
            self._endpoints.remove(self._readers.pop())

"""Gives a `FaultyBase` the topics of a real one."""

from __future__ import annotations

import math
import time

from faulty_bases import FaultyBase
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.time import Time
from std_msgs.msg import Bool, Header

from mc_game_ros.robots.localizer import Fix
from mc_game_ros.robots.pose import STOP, Pose, Velocity
from mc_game_ros.robots.ros.messages import read_twist, write_pose
from mc_game_ros.ros.transport.endpoints import qos

COMMAND_LIFE = 0.5  # seconds


def header(frame: str, stamp: float) -> Header:
    return Header(frame_id=frame, stamp=Time(nanoseconds=round(1e9 * stamp)).to_msg())


class BaseTopics:
    def __init__(self, node: Node, name: str, base: FaultyBase) -> None:
        self.base = base
        self.frame = f"{name}/odom"
        self.last = STOP  # the last command, and when it came
        self.commanded_at = -math.inf
        self._node, self._name = node, name
        self._is_paused = False
        self._odometry = node.create_publisher(Odometry, f"{name}/odom", qos(1))
        self._pause = node.create_publisher(Bool, f"{name}/pause", qos(1, latched=True))
        self._pause.publish(Bool(data=False))
        if base.localiser == "amcl":
            self._open_amcl()
        elif base.localiser:
            self._poses = node.create_publisher(PoseStamped, f"{name}/pose", qos(1))
        node.create_subscription(TwistStamped, f"{name}/cmd_vel", self._take, qos(1))

    def command(self, now: float) -> Velocity:
        is_fresh = time.monotonic() - self.commanded_at < COMMAND_LIFE
        return self.base.obey(self.last, now) if is_fresh else STOP

    def publish(self, truth: Pose, now: float) -> None:
        reading, fix = self.base.sense(truth, now, time.time())
        if reading is not None and self._odometry is not None:
            message = Odometry(header=header(self.frame, reading.stamp))
            write_pose(message.pose.pose, reading.pose)
            self._odometry.publish(message)
        if fix is not None:
            self._publish_fix(fix)

    def drop_odometry(self) -> None:
        self._node.destroy_publisher(self._odometry)
        self._odometry = None

    def pause(self, is_paused: bool) -> None:
        if is_paused != self._is_paused:
            self._is_paused = is_paused
            self._pause.publish(Bool(data=is_paused))

    def place(self, pose: Pose) -> None:
        """As a person would, for a robot with no localiser."""
        if not self.base.localiser:
            self._open_amcl()
            self._publish_fix(Fix(pose, "map", 0.0))

    def _open_amcl(self) -> None:
        topic = f"{self._name}/amcl_pose"
        latched = qos(1, latched=True)
        self._poses = self._node.create_publisher(PoseWithCovarianceStamped, topic, latched)

    def _publish_fix(self, fix: Fix) -> None:
        message = self._poses.msg_type(header=header(fix.frame, fix.stamp))
        if isinstance(message, PoseStamped):
            write_pose(message.pose, fix.pose)
        else:
            write_pose(message.pose.pose, fix.pose)
            message.pose.covariance[0] = message.pose.covariance[7] = fix.variance
        self._poses.publish(message)

    def _take(self, message: TwistStamped) -> None:
        self.last = read_twist(message.twist)
        self.commanded_at = time.monotonic()

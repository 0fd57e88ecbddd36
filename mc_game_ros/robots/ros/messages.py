"""Between ROS's geometry messages and the plane."""

from __future__ import annotations

import math
from typing import TypeAlias

import numpy as np
from geometry_msgs.msg import (
    Point,
    PoseStamped,
    PoseWithCovarianceStamped,
    Quaternion,
    Transform,
    Twist,
)
from geometry_msgs.msg import Pose as PoseMessage
from nav_msgs.msg import Odometry

from ..localizer import Fix
from ..pose import Pose, Velocity
from .clock import seconds

PoseReport: TypeAlias = PoseStamped | PoseWithCovarianceStamped | Odometry


def read_pose(message: PoseMessage) -> Pose | None:
    """None if it is not finite."""
    at = message.position
    q = message.orientation
    heading = math.atan2(2 * (q.w * q.z + q.x * q.y), 1 - 2 * (q.y * q.y + q.z * q.z))
    return Pose(at.x, at.y, heading) if math.isfinite(at.x + at.y + heading) else None


def read_fix(message: PoseReport) -> Fix | None:
    """None if the pose is not finite."""
    if (pose := read_pose(getattr(message.pose, "pose", message.pose))) is None:
        return None
    fix = Fix(pose, message.header.frame_id.lstrip("/"), seconds(message.header.stamp))
    if isinstance(message, PoseStamped):
        return fix
    xx, xy, yy, heading = (float(message.pose.covariance[k]) for k in (0, 1, 7, 35))
    worst = (xx + yy) / 2 + math.hypot((xx - yy) / 2, xy)
    return fix._replace(variance=worst, heading_variance=heading)


def transformed(message: PoseReport, by: Transform, frame: str) -> PoseWithCovarianceStamped:
    """In space, as motion capture may have another axis upwards."""
    from scipy.spatial.transform import Rotation  # slow to import, and seldom needed

    def rotation(q: Quaternion) -> Rotation:
        parts = [q.x, q.y, q.z, q.w]
        return Rotation.from_quat(parts) if any(parts) else Rotation.identity()

    pose = getattr(message.pose, "pose", message.pose)
    turn, at, shift = rotation(by.rotation), pose.position, by.translation
    made = PoseWithCovarianceStamped()
    made.header.frame_id, made.header.stamp = frame, message.header.stamp
    x, y, z = (turn.apply([at.x, at.y, at.z]) + np.array([shift.x, shift.y, shift.z])).tolist()
    made.pose.pose.position = Point(x=x, y=y, z=z)
    x, y, z, w = (turn * rotation(pose.orientation)).as_quat().tolist()
    made.pose.pose.orientation = Quaternion(x=x, y=y, z=z, w=w)
    if not isinstance(message, PoseStamped):
        both = np.kron(np.eye(2), turn.as_matrix())
        made.pose.covariance = (both @ np.reshape(message.pose.covariance, (6, 6)) @ both.T).ravel()
    return made


def write_pose(message: PoseMessage, pose: Pose) -> None:
    message.position.x, message.position.y = float(pose.x), float(pose.y)
    turn = message.orientation
    turn.z, turn.w = math.sin(pose.heading / 2), math.cos(pose.heading / 2)


def read_twist(twist: Twist) -> Velocity:
    return Velocity(twist.linear.x, twist.linear.y, twist.angular.z)


def write_twist(message: Twist, velocity: Velocity) -> None:
    message.linear.x, message.linear.y, message.angular.z = map(float, velocity)

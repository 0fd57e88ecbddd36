"""Between ROS's geometry messages and the plane."""

from __future__ import annotations

import math

from geometry_msgs.msg import Pose as PoseMessage
from geometry_msgs.msg import PoseWithCovariance, Twist

from ...navigation.pose import Pose, Velocity


def read_pose(message: PoseMessage) -> Pose | None:
    """None if it is not finite."""
    at = message.position
    q = message.orientation
    heading = math.atan2(2 * (q.w * q.z + q.x * q.y), 1 - 2 * (q.y * q.y + q.z * q.z))
    return Pose(at.x, at.y, heading) if math.isfinite(at.x + at.y + heading) else None


def read_variances(message: PoseWithCovariance) -> tuple[float, float]:
    """Of the position along its worst axis, and of the heading."""
    xx, xy, yy, heading = (float(message.covariance[k]) for k in (0, 1, 7, 35))
    return (xx + yy) / 2 + math.hypot((xx - yy) / 2, xy), heading


def write_pose(message: PoseMessage, pose: Pose) -> None:
    message.position.x, message.position.y = float(pose.x), float(pose.y)
    turn = message.orientation
    turn.z, turn.w = math.sin(pose.heading / 2), math.cos(pose.heading / 2)


def read_twist(twist: Twist) -> Velocity:
    return Velocity(twist.linear.x, twist.linear.y, twist.angular.z)


def write_twist(message: Twist, velocity: Velocity) -> None:
    message.linear.x, message.linear.y, message.angular.z = map(float, velocity)

"""Between ROS's geometry messages and the plane."""

from __future__ import annotations

import math
from typing import Any

from ...driving.pose import Pose, Velocity


def read_pose(pose: Any) -> Pose | None:
    """None if it is not finite."""
    at, q = pose.position, pose.orientation
    heading = math.atan2(2 * (q.w * q.z + q.x * q.y), 1 - 2 * (q.y * q.y + q.z * q.z))
    return Pose(at.x, at.y, heading) if math.isfinite(at.x + at.y + heading) else None


def write_pose(message: Any, pose: Pose) -> None:
    message.position.x, message.position.y = float(pose.x), float(pose.y)
    turn = message.orientation
    turn.z, turn.w = math.sin(pose.heading / 2), math.cos(pose.heading / 2)


def read_twist(twist: Any) -> Velocity:
    return Velocity(twist.linear.x, twist.linear.y, twist.angular.z)


def write_twist(message: Any, velocity: Velocity) -> None:
    message.linear.x, message.linear.y, message.angular.z = map(float, velocity)

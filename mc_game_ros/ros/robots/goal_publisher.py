"""Hands a robot's goal to its own planner, as Nav2 takes it from RViz."""

from __future__ import annotations

import math

from geometry_msgs.msg import PoseStamped
from rclpy.node import Node

from ...navigation.pose import Pose
from ...numerics.arrays import Array
from ..transport import topics
from ..transport.endpoints import Endpoints, qos
from .clock import RobotClock
from .messages import write_pose

_FAR, _NEAR = 0.1, 0.02  # metres by which a goal must have moved: while it moves, and once it rests
_INTERVAL = 1.0  # seconds between goals, as each makes the planner start again
_STEADY = 0.3  # seconds for which a goal must rest
_UNSTEADY = 2.0  # seconds after which a goal that keeps moving is sent all the same


class GoalPublisher:
    def __init__(
        self, node: Node, endpoints: Endpoints, name: str, frame: str, clock: RobotClock
    ) -> None:
        self._node = node
        self._name = name
        self._frame = frame
        self._clock = clock
        self._topic = topics.robot(name, "goal_pose")
        self._publisher = endpoints.publisher(PoseStamped, self._topic, qos(1, latched=True))
        self._sent: Pose | None = None
        self._sent_at = -math.inf
        self._listeners = 0
        self._seen: tuple[Pose, float] | None = None  # where the goal is, and since when
        self._due_at = math.inf  # when it first was far from the one sent

    @property
    def is_heard(self) -> bool:
        return bool(self._publisher.get_subscription_count())

    def trouble(self) -> str:
        topic = self._node.resolve_topic_name(self._topic)
        return f"No one takes the goals of {self._name} on {topic}. Check the planner's namespace."

    def follow(self, point: Array | None, pose: Pose | None, now: float) -> None:
        listeners = self._publisher.get_subscription_count()
        before = self._listeners
        self._listeners = listeners
        if self._sent is not None and listeners > before:  # Nav2 does not ask for latched goals
            self._publish(self._sent, now)
        if point is None:
            return
        goal = Pose(*point.tolist())
        if self._seen is None or goal.distance(self._seen[0]) > _NEAR / 10:
            self._seen = goal, now
        moved = math.inf if self._sent is None else goal.distance(self._sent)
        self._due_at = min(self._due_at, now) if moved > _FAR else math.inf
        has_rested = moved > _NEAR and now - self._seen[1] >= _STEADY
        if now - self._sent_at >= _INTERVAL and (has_rested or now - self._due_at >= _UNSTEADY):
            heading = 0.0 if pose is None else pose.heading
            if pose is not None and goal.distance(pose) > _FAR:  # so it need not turn on arrival
                heading = math.atan2(goal.y - pose.y, goal.x - pose.x)
            self._publish(goal._replace(heading=heading), now)

    def _publish(self, goal: Pose, now: float) -> None:
        message = PoseStamped()
        message.header.stamp = self._clock.stamp()
        message.header.frame_id = self._frame
        write_pose(message.pose, goal)
        self._publisher.publish(message)
        self._sent = goal
        self._sent_at = now

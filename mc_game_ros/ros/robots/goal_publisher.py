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
_PROGRESS, _PROGRESS_HEADING = 0.05, 0.2  # metres and radians that show a planner at work
# Seconds without progress, after which a goal is sent again. A new goal ends Nav2's recoveries,
# which begin after 10 s, so a planner that has shown that it took the goal gets longer.
_UNTAKEN, _GIVEN_UP = 3.0, 20.0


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
        self._progress: tuple[Pose, float] | None = None  # where it last made some, and when
        self._is_taken = self._is_resent = self._is_halted = False

    @property
    def is_heard(self) -> bool:
        return bool(self._publisher.get_subscription_count())

    def trouble(self) -> str:
        """Empty if there is none."""
        topic = self._node.resolve_topic_name(self._topic)
        if not self.is_heard:
            return (
                f"No one takes the goals of {self._name} on {topic}. Check the planner's namespace."
            )
        return self._is_resent * (
            f"{self._name} makes no progress to its goal, which is sent again on {topic}. "
            "Check that its planner is active, and can reach it."
        )

    def halt(self, pose: Pose | None, now: float) -> None:
        """A topic cannot cancel a goal, so the robot gets one where it is."""
        if not self._is_halted and pose is not None and self._sent is not None:
            self._publish(pose, now)
            self._sent = None
        self._is_halted = pose is not None
        self._is_resent = False

    def follow(self, point: Array | None, pose: Pose | None, within: float, now: float) -> None:
        """A robot that is `within` so many metres of its goal is there."""
        self._is_halted = False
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
            self._is_taken = False
        if self._sent is not None and pose is not None:
            self._insist(self._sent, pose, within, now)

    def _insist(self, goal: Pose, pose: Pose, within: float, now: float) -> None:
        """Nav2 subscribes once it is configured, and drops goals until it is active."""
        place, since = self._progress = self._progress or (pose, now)
        if goal.distance(pose) <= within:
            self._progress = None
            self._is_resent = False
        elif pose.distance(place) > _PROGRESS or pose.angle(place) > _PROGRESS_HEADING:
            self._progress = pose, now
            self._is_taken, self._is_resent = True, False
        else:
            patience = _GIVEN_UP if self._is_taken else _UNTAKEN
            self._is_resent |= now - since > patience
            if now - max(since, self._sent_at) > patience:
                self._publish(goal, now)

    def _publish(self, goal: Pose, now: float) -> None:
        message = PoseStamped()
        message.header.stamp = self._clock.stamp()
        message.header.frame_id = self._frame
        write_pose(message.pose, goal)
        self._publisher.publish(message)
        self._sent = goal
        self._sent_at = now

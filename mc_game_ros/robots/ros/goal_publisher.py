"""Hands a robot's goal to its own planner, as Nav2 takes it from RViz, and halts that planner."""

from __future__ import annotations

import math
import threading
import time

from geometry_msgs.msg import PoseStamped
from rclpy.node import Node

from ...numerics.arrays import Array
from ...ros.transport import topics
from ...ros.transport.endpoints import Endpoints, qos
from ..halt import Halt
from ..navigator import Navigator
from ..pose import Pose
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
_NUDGE = 0.8  # radians to the goal of a turn: AMCL needs 0.4, and Nav2 stops 0.25 short
# Seconds with no step, as when the node hangs, after which the planner is halted. That costs a new
# plan, so it waits for longer than a busy host stalls.
_WATCHDOG = 1.0
_STOPPING = 4.0  # seconds for the last halt, at most; launch escalates to SIGTERM after 5


class GoalPublisher:
    """Goals follow the robot's clock. Halts follow the steady one, which runs on to the end."""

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
        self._is_taken = self._is_resent = self._has_yielded = False
        self._halt = Halt()
        self._zero: Pose | None = None  # of the odometry, in the shared frame, if that is sure
        self._steered_at = self._stopped_at = math.inf
        self._lock = threading.Lock()
        self._stopped = threading.Event()
        threading.Thread(target=self._watch, name="watchdog", daemon=True).start()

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

    def see(self, reading: Pose, frame: str, uncertainty: float) -> None:
        """Odometry that is new and on time."""
        with self._lock:
            self._halt.see(reading, frame, uncertainty, time.monotonic())

    def steer(self, navigator: Navigator, is_starting: bool, now: float) -> None:
        """After each step of the navigator. While the node starts, only motion calls for a halt."""
        localizer, halt = navigator.localizer, self._halt
        with self._lock:
            self._steered_at = time.monotonic()
            self._zero = localizer.zero if localizer.is_sure else None
            listeners = 0 if is_starting else self._publisher.get_subscription_count()
            is_new_listener, self._listeners = listeners > self._listeners, listeners
            if navigator.is_mobile or navigator.planner_turn or is_new_listener:
                halt.stir(self._steered_at)
            yields = navigator.is_paused and navigator.robots.silent_when_idle and not is_starting
            self._has_yielded = yields and (self._has_yielded or halt.is_over)
            if navigator.is_mobile:
                assert navigator.goal is not None and navigator.pose is not None
                if self._sent is not None and is_new_listener:  # Nav2 asks for no latched goal
                    self._send(self._sent, now)
                self._follow(navigator.goal, navigator.pose, navigator.within, now)
            elif not self._has_yielded:
                self._send_halt(navigator.planner_turn)

    def stop(self) -> None:
        """For good."""
        self._stopped.set()
        with self._lock:
            self._stopped_at = time.monotonic()
            self._halt.stir(self._stopped_at)
        self.repeat_stop()

    def repeat_stop(self) -> bool:
        """False once the robot rests, or has had its time."""
        with self._lock:
            if self._has_yielded or time.monotonic() - self._stopped_at > _STOPPING:
                return False
            self._send_halt()
            return self.is_heard and not self._halt.is_over

    def _watch(self) -> None:
        while not self._stopped.wait(_WATCHDOG / 5):
            with self._lock:
                if time.monotonic() - self._steered_at > _WATCHDOG and not self._has_yielded:
                    self._send_halt()

    def _send_halt(self, turn: float = 0.0) -> None:
        """Where the planner may place the robot elsewhere, they still agree on the odometry."""
        self._sent = self._progress = None
        self._is_resent = False
        if (place := self._halt.goal(time.monotonic())) is None:
            return
        if turn:
            place = place.compose(Pose(heading=math.copysign(_NUDGE, turn)))
        if self._zero is None:
            self._publish(place, self._halt.frame or self._frame)
        else:
            self._publish(self._zero.compose(place), self._frame)

    def _follow(self, point: Array, pose: Pose, within: float, now: float) -> None:
        """A robot that is `within` so many metres of its goal is there."""
        goal = Pose(*point.tolist())
        if self._seen is None or goal.distance(self._seen[0]) > _NEAR / 10:
            self._seen = goal, now
        moved = math.inf if self._sent is None else goal.distance(self._sent)
        self._due_at = min(self._due_at, now) if moved > _FAR else math.inf
        has_rested = moved > _NEAR and now - self._seen[1] >= _STEADY
        if now - self._sent_at >= _INTERVAL and (has_rested or now - self._due_at >= _UNSTEADY):
            heading = pose.heading
            if goal.distance(pose) > _FAR:  # so it need not turn on arrival
                heading = math.atan2(goal.y - pose.y, goal.x - pose.x)
            self._send(goal._replace(heading=heading), now)
            self._is_taken = False
        if self._sent is not None:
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
                self._send(goal, now)

    def _send(self, goal: Pose, now: float) -> None:
        self._publish(goal, self._frame)
        self._sent = goal
        self._sent_at = now

    def _publish(self, goal: Pose, frame: str) -> None:
        message = PoseStamped()
        message.header.stamp = self._clock.stamp()
        message.header.frame_id = frame
        write_pose(message.pose, goal)
        self._publisher.publish(message)

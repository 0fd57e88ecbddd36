"""Connects a navigator to its agent, its robot and the other robots."""

from __future__ import annotations

import math
import time

from rclpy.node import Node
from visualization_msgs.msg import MarkerArray

from ...monitor.trouble import FRAMES_ADVICE
from ...navigation import frames, positions
from ...navigation.navigator import PERIOD, Navigator
from ...open_game.public_part import frames_digest
from ...protocol.reports import Health
from ...scenario.scenario import Scenario
from ..transport import topics
from ..transport.driver import Driver
from ..transport.endpoints import qos
from .base import Base
from .clock import RobotClock
from .goal_publisher import GoalPublisher
from .markers import robot_markers
from .passive import PassiveRobots
from .sensors import Sensors

_REVIEW_PERIOD = 0.25  # seconds between looks at the graph, and at what is wrong
_DISCOVERY = 3.0  # seconds that a robot's other nodes get to show up
_NEWCOMERS = 60  # further frames of positions in the queue of an open game
_LASTING = 1.0  # seconds for which a trouble must last to be logged


class Robot:
    """It stands still whenever its odometry or its decision is stale."""

    def __init__(self, node: Node, driver: Driver, scenario: Scenario, run: int) -> None:
        assert scenario.robots is not None
        self._node = node
        self._driver = driver
        endpoints = driver.endpoints
        self._name = name = driver.runner.name
        self._scenario = scenario
        self._robots = scenario.robots
        self._clock = clock = RobotClock(node)
        self._navigator = Navigator(name, scenario)
        self._sensors = Sensors(node, endpoints, name, self._navigator.localizer, clock)
        self._passive_robots = PassiveRobots(endpoints, self._navigator)
        self._drive: Base | GoalPublisher
        if self._robots.drive == "goal":
            self._drive = GoalPublisher(node, endpoints, name, self._robots.frame, clock)
        else:
            self._drive = Base(node, endpoints, name, self._robots.cmd_vel, clock)
        count = len(scenario.agents)
        self._layout = positions.Layout(frames_digest(scenario), run)
        self._announce = endpoints.frame_sender(topics.POSITIONS, 0, qos(1, reliable=False))
        endpoints.subscribe_frames(
            topics.POSITIONS,
            self._hear,
            qos(2 * count + _NEWCOMERS * scenario.algorithm.open, reliable=False),
        )
        self._markers = endpoints.publisher(MarkerArray, topics.MARKERS, qos(10))
        self._started_at = time.monotonic()
        self._steered_at = self._announced_at = -math.inf
        self._was_driving = False
        self._notes: list[str] = []
        self._since: dict[str, float] = {}  # when each trouble began; infinite once it is logged
        driver.hold = True
        driver.add_to_health = self._add_to_health
        endpoints.timer(PERIOD, self._steer)
        endpoints.timer(_REVIEW_PERIOD, self._review)
        self._sensors.after_odometry = self._keep_up

    def stop(self) -> None:
        """For good."""
        if isinstance(self._drive, Base):
            self._drive.stop()
        self._announce(self._layout.pack(self._navigator.final_message(self._clock.now())))

    def repeat_stop(self) -> bool:
        return isinstance(self._drive, Base) and self._drive.repeat_stop()

    def _hear(self, frame: bytes) -> None:
        if (message := self._layout.unpack(frame)) is not None:
            self._navigator.neighbours.hear(message, self._clock.now())

    def _keep_up(self) -> None:
        """Simulated time may run faster than the timer."""
        if self._clock.now() - self._steered_at > 1.5 * PERIOD:
            self._steer()

    def _steer(self) -> None:
        navigator = self._navigator
        drive = self._drive
        self._steered_at = now = self._clock.now()
        scenario, agent, x = self._driver.view(self._scenario)
        if scenario is not self._scenario:
            self._scenario = scenario
            navigator.regroup(scenario)
        navigator.arena = navigator.arena if agent is None else agent.setup.space.local
        is_starting = time.monotonic() - self._started_at < _DISCOVERY
        if isinstance(drive, Base) and not drive.is_heard:
            x = None  # so that the others take it for the obstacle that it is
        if self._sensors.awaits_pose and is_starting:
            x = None
        command = navigator.steer(x, () if agent is None else agent.absent, now)
        if isinstance(drive, Base):
            drive.send(command, self._sensors.base_frame)
        else:
            drive.follow(navigator.goal, navigator.pose, now)
        self._driver.hold = not navigator.has_arrived
        if now - self._announced_at > navigator.announcing_period - PERIOD / 2:
            self._announced_at = now
            self._announce(self._layout.pack(navigator.message(now)))
        is_driving = x is not None and navigator.has_odometry(now)
        if self._was_driving and not is_driving and isinstance(drive, Base) and drive.is_heard:
            self._node.get_logger().warning("stopping: the odometry or the decision is stale")
        self._was_driving = is_driving

    def _review(self) -> None:
        navigator = self._navigator
        now = self._clock.now()
        self._sensors.look_for_poses()
        if isinstance(self._drive, Base):
            self._drive.follow_subscribers()
        self._notes = list(navigator.notes)
        if time.monotonic() - self._started_at > _DISCOVERY:
            self._passive_robots.review()
            if not self._drive.is_heard:
                self._notes.append(self._drive.trouble())
            if not navigator.has_odometry(now):
                self._notes.append(self._sensors.trouble())
            if self._clock.lacks_clock:
                self._notes.append("use_sim_time is set, but /clock is silent; using real time.")
        troubles = [*self._notes, *filter(None, [navigator.fault])]
        if (own := navigator.state(now)) is not None and frames.differ(
            own, navigator.neighbours.heard
        ):
            where = f"{self._name} reports its position in '{navigator.localizer.frame}'"
            troubles.append(f"{where}, and other robots in different frames. {FRAMES_ADVICE}")
        self._log(troubles)
        self._share_positions()
        self._draw()

    def _log(self, troubles: list[str]) -> None:
        now = time.monotonic()
        self._since = {text: self._since.get(text, now) for text in troubles}
        for text, since in self._since.items():
            if now - since >= _LASTING:
                self._since[text] = math.inf
                self._node.get_logger().warning(text)

    def _add_to_health(self, health: Health) -> None:
        health.frame = self._navigator.localizer.frame
        health.robot_fault, health.robot_notes = self._navigator.fault, "\n".join(self._notes)

    def _share_positions(self) -> None:
        """For `network.range`."""
        navigator = self._navigator
        states = {robot: each.state for robot, each in navigator.neighbours.known.items()}
        known = {a: (states[k].x, states[k].y) for a, k in navigator.ids.items() if k in states}
        if navigator.pose is not None:
            known[self._name] = navigator.pose.x, navigator.pose.y
        self._driver.runner.positions = known

    def _draw(self) -> None:
        pose = self._navigator.pose
        goal = self._navigator.goal
        is_listed = self._name in self._navigator.ids
        if pose is not None and is_listed and self._markers.get_subscription_count():
            target = self._driver.runner.cost.given.get("target")
            self._markers.publish(
                robot_markers(self._scenario, self._name, pose, goal, target, self._navigator.arena)
            )

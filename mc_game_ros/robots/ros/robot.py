"""Connects a navigator to its agent, its robot and the other robots."""

from __future__ import annotations

import math
import time

from rclpy.node import Node
from visualization_msgs.msg import MarkerArray

from ...protocol.reports import Health
from ...protocol.snapshot import State
from ...ros.transport import topics
from ...ros.transport.commands import CommandReader
from ...ros.transport.driver import Driver
from ...ros.transport.endpoints import qos
from ...runs.trouble import FRAMES_ADVICE
from ...scenario.scenario import Scenario
from .. import frames, positions
from ..navigator import PERIOD, Navigator
from ..pose import Pose, Velocity
from .base import Base
from .clock import DISCOVERY, RobotClock
from .goal_publisher import GoalPublisher
from .markers import robot_markers
from .passive import PassiveRobots
from .pause import Pause
from .sensors import Sensors

_REVIEW_PERIOD = 0.25  # seconds between looks at the graph, and at what is wrong
_STRANGERS = 60  # further frames of positions in the queue, for robots that are not in the file
_LASTING = 1.0  # seconds for which a trouble must last to be logged


class Robot:
    """It stands still whenever its odometry or its decision is stale."""

    def __init__(
        self, node: Node, driver: Driver, scenario: Scenario, commands: CommandReader
    ) -> None:
        assert scenario.robots is not None
        self._node = node
        self._driver = driver
        endpoints = driver.endpoints
        self._name = name = driver.name
        self._scenario = scenario
        self._robots = scenario.robots
        self._clock = clock = RobotClock(node)
        self._navigator = Navigator(name, scenario)
        localizer = self._navigator.localizer
        self._sensors = Sensors(
            node, endpoints, name, self._robots, self._measure,
            lambda fix: localizer.correct(fix, clock.now()), is_own=True,
        )  # fmt: skip
        self._passive_robots = PassiveRobots(node, endpoints, self._navigator, clock)
        self._pause = Pause(node, endpoints, commands, name, self._follow_pause)
        self._drive: Base | GoalPublisher
        if self._robots.drive == "goal":
            self._drive = GoalPublisher(node, endpoints, name, self._robots.frame, clock)
        else:
            self._drive = Base(node, endpoints, name, self._robots.cmd_vel, clock)
        count = len(scenario.agents)
        self._announce = endpoints.frame_sender(topics.POSITIONS, 0, qos(1, reliable=False))
        endpoints.subscribe_bursts(
            topics.POSITIONS,
            self._hear,
            qos(2 * count + _STRANGERS, reliable=False),
        )
        self._markers = endpoints.publisher(MarkerArray, topics.MARKERS, qos(10))
        self._started_at = time.monotonic()
        self._steered_at = self._announced_at = -math.inf
        self._was_driving = self._has_stopped = False
        self._notes: list[str] = []
        self._since: dict[str, float] = {}  # when each trouble began; infinite once it is logged
        driver.statements.holds_end = True
        driver.statements.add_to_health = self._add_to_health
        endpoints.timer(PERIOD, self._steer)
        endpoints.timer(_REVIEW_PERIOD, self._review)

    def stop(self) -> None:
        """For good."""
        self._has_stopped = True
        self._drive.stop()
        self._announce(positions.pack(self._navigator.final_message(self._clock.now())))

    def repeat_stop(self) -> bool:
        """True while the stop needs more time. No executor runs any more."""
        self._sensors.take_odometry()
        return self._drive.repeat_stop()

    def _hear(self, frame: bytes) -> None:
        if (message := positions.unpack(frame)) is not None:
            self._navigator.neighbours.hear(message, self._clock.now())

    def _measure(self, reading: Pose, frame: str, stamp: float, variance: float) -> None:
        now = self._clock.now()
        localizer, stale_after = self._navigator.localizer, self._navigator.robots.stale_after
        localizer.measure(reading, frame, stamp, self._clock.lag(stamp), now, variance)
        odometry = localizer.odometry
        is_current = odometry.heard_at == now and odometry.lateness.seconds <= stale_after
        if isinstance(self._drive, GoalPublisher) and is_current:
            self._drive.see(reading, frame, localizer.track.uncertainty)
        # Simulated time may outrun the timer.
        if now - self._steered_at > 1.5 * PERIOD and not self._has_stopped:
            self._steer()

    def _follow_pause(self) -> None:
        if self._pause.is_set != self._navigator.is_paused and not self._has_stopped:
            self._navigator.is_paused = self._pause.is_set
            self._steer()

    @property
    def _is_starting(self) -> bool:
        """A localiser, a latched pause or a robot outside the game may yet be discovered."""
        return time.monotonic() - self._started_at < DISCOVERY

    def _is_ready(self) -> bool:
        """If not, the others take the robot for the obstacle that it is."""
        is_unheard = isinstance(self._drive, Base) and not self._drive.is_heard
        return not (self._is_starting or is_unheard)

    def _steer(self) -> None:
        navigator = self._navigator
        self._steered_at = self._clock.now()
        standing, _, _, scenario = self._driver.snapshot
        x = None if standing.handout is None else standing.handout.estimate
        if scenario is not None and scenario is not self._scenario:
            self._scenario = scenario
            navigator.regroup(scenario)
        if standing.state is State.RUNNING:
            navigator.arena = standing.setup.space.local
        navigator.localizer.expects_poses = self._sensors.has_localiser
        navigator.localizer.may_get_poses = self._is_starting
        self._sensors.poll()
        now = self._clock.now()
        self._passive_robots.look(now)
        x = x if self._is_ready() else None
        self._command(navigator.steer(x, standing.absent, now), now)
        self._driver.statements.holds_end = not navigator.has_arrived
        if now - self._announced_at > navigator.announcing_period - PERIOD / 2:
            self._announced_at = now
            self._announce(positions.pack(navigator.message(now)))
        is_driving = x is not None and navigator.has_odometry
        has_base = isinstance(self._drive, Base) and self._drive.is_heard
        if self._was_driving and not is_driving and has_base:
            self._node.get_logger().warning("stopping: the odometry or the decision is stale")
        self._was_driving = is_driving

    def _command(self, velocity: Velocity, now: float) -> None:
        navigator, drive = self._navigator, self._drive
        if isinstance(drive, GoalPublisher):
            drive.steer(navigator, self._is_starting, now)
        elif navigator.robots.silent_when_idle and navigator.is_idle:
            drive.rest(self._sensors.base_frame)
        else:
            drive.send(velocity, self._sensors.base_frame)

    def _review(self) -> None:
        navigator = self._navigator
        self._sensors.look_for_poses()
        if isinstance(self._drive, Base):
            self._drive.follow_subscribers()
        notes = [*navigator.notes, self._own_frame_warning()]
        if not self._is_starting:
            self._passive_robots.review()
            notes += [self._drive.trouble(), self._pause.trouble()]
            if not navigator.has_odometry:
                notes.append(self._sensors.trouble())
            notes.append(self._sensors.tf_trouble)
            if self._clock.lacks_clock:
                notes.append("use_sim_time is set, but /clock is silent; using real time.")
        self._notes = list(filter(None, notes))
        troubles = [*self._notes, *filter(None, [navigator.fault])]
        own = navigator.state(self._clock.now())
        if own is not None and frames.differ(own, navigator.neighbours.heard):
            where = f"{self._name} reports its position in '{navigator.localizer.frame}'"
            troubles.append(f"{where}, and other robots in different frames. {FRAMES_ADVICE}")
        self._log(troubles)
        self._share_positions()
        self._draw()

    def _own_frame_warning(self) -> str:
        """With no name in it, so that the result has it once for all robots."""
        navigator = self._navigator
        frame = navigator.localizer.frame
        is_alone = len(navigator.ids) == 1 and not navigator.neighbours.heard
        if is_alone or not (frame and navigator.pose) or navigator.localizer.is_in_shared_frame:
            return ""
        return (
            f"Warning: a robot knows only its odometry, in '{frame}', and the goals are in "
            f"'{navigator.robots.frame}'. {FRAMES_ADVICE}"
        )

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
        neighbours = navigator.neighbours.known(self._clock.now())
        states = {robot: each.state for robot, each in neighbours.items()}
        known = {a: (states[k].x, states[k].y) for a, k in navigator.ids.items() if k in states}
        if navigator.pose is not None:
            known[self._name] = navigator.pose.x, navigator.pose.y
        self._driver.links.positions = known

    def _draw(self) -> None:
        pose = self._navigator.pose
        goal = self._navigator.goal
        is_listed = self._name in self._navigator.ids
        if pose is not None and is_listed and self._markers.get_subscription_count():
            target = self._driver.snapshot.cost.given.get("target")
            self._markers.publish(
                robot_markers(self._scenario, self._name, pose, goal, target, self._navigator.arena)
            )

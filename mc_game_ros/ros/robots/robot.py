"""Connects a pilot to its agent, its robot and the other robots."""

from __future__ import annotations

import math
import time
from typing import Any

from visualization_msgs.msg import MarkerArray

from ...driving import frames, positions
from ...driving.pilot import PERIOD, Pilot
from ...monitor.trouble import FRAMES_ADVICE
from ...protocol.reports import Health
from ...scenario.scenario import Scenario
from ..transport import topics
from ..transport.driver import Driver
from ..transport.endpoints import qos
from .base import Base
from .bystanders import Bystanders
from .clock import RobotClock
from .markers import robot_markers
from .planner import Planner
from .sensors import Sensors

_REVIEW_PERIOD = 0.25  # seconds between looks at the graph, and at what is wrong
_DISCOVERY = 3.0  # seconds that a robot's other nodes get to show up
_LASTING = 1.0  # seconds for which a trouble must last to be logged


class Robot:
    """It stands still whenever its odometry or its decision is stale."""

    def __init__(self, node: Any, driver: Driver, scenario: Scenario, run: int) -> None:
        assert scenario.robots is not None
        self._node, self._driver, ends = node, driver, driver.endpoints
        self._name = name = driver.station.name
        self._scenario, self._robots = scenario, scenario.robots
        self._clock = clock = RobotClock(node)
        self._pilot = Pilot(name, scenario.game.space, self._robots)
        self._sensors = Sensors(node, ends, name, self._pilot.locator, clock)
        self._bystanders = Bystanders(ends, scenario.agents, self._robots, self._pilot)
        self._drive: Base | Planner
        if self._robots.drive == "goal":
            self._drive = Planner(node, ends, name, self._robots.frame, clock)
        else:
            self._drive = Base(node, ends, name, self._robots.cmd_vel, clock)
        count = len(scenario.agents)
        self._layout = positions.Layout(count, scenario.digest, run)
        self._announce = ends.frame_sender(topics.POSITIONS, 0, qos(1, reliable=False))
        ends.subscribe_frames(topics.POSITIONS, self._hear, qos(2 * count, reliable=False))
        self._markers = ends.publisher(MarkerArray, topics.MARKERS, qos(10))
        self._started_at = time.monotonic()
        self._steered_at = self._announced_at = -math.inf
        self._was_driving = False
        self._notes: list[str] = []
        self._since: dict[str, float] = {}  # when each trouble began; infinite once it is logged
        driver.hold, driver.add_to_health = True, self._add_to_health
        ends.timer(PERIOD, self._steer)
        ends.timer(_REVIEW_PERIOD, self._review)
        self._sensors.after_odometry = self._keep_up

    def stop(self) -> None:
        """For good."""
        if isinstance(self._drive, Base):
            self._drive.stop()
        self._announce(self._layout.pack(self._pilot.farewell(self._clock.now())))

    def repeat_stop(self) -> bool:
        return isinstance(self._drive, Base) and self._drive.repeat_stop()

    def _hear(self, frame: bytes) -> None:
        if (message := self._layout.unpack(frame)) is not None:
            self._pilot.neighbours.hear(message, self._clock.now())

    def _keep_up(self) -> None:
        """Simulated time may run faster than the timer."""
        if self._clock.now() - self._steered_at > 1.5 * PERIOD:
            self._steer()

    def _steer(self) -> None:
        pilot, drive, agent = self._pilot, self._drive, self._driver.station.agent
        self._steered_at = now = self._clock.now()
        x = self._driver.estimate
        pilot.arena = pilot.arena if agent is None else agent.setup.space.local
        is_starting = time.monotonic() - self._started_at < _DISCOVERY
        if isinstance(drive, Base) and not drive.is_heard:
            x = None  # so that the others take it for the obstacle that it is
        if self._sensors.awaits_pose and is_starting:
            x = None
        command = pilot.steer(x, () if agent is None else agent.absent, now)
        if isinstance(drive, Base):
            drive.send(command, self._sensors.base_frame)
        else:
            drive.follow(pilot.goal, pilot.pose, now)
        self._driver.hold = not pilot.has_arrived
        if now - self._announced_at > pilot.announcing_period - PERIOD / 2:
            self._announced_at = now
            self._announce(self._layout.pack(pilot.message(now)))
        is_driving = x is not None and self._has_odometry(now)
        if self._was_driving and not is_driving and isinstance(drive, Base) and drive.is_heard:
            self._node.get_logger().warning("stopping: the odometry or the decision is stale")
        self._was_driving = is_driving

    def _has_odometry(self, now: float) -> bool:
        return now - self._pilot.locator.heard_at <= self._robots.stale_after

    def _review(self) -> None:
        pilot, now = self._pilot, self._clock.now()
        self._sensors.look_for_poses()
        if isinstance(self._drive, Base):
            self._drive.follow_subscribers()
        self._notes = list(pilot.notes)
        if time.monotonic() - self._started_at > _DISCOVERY:
            self._bystanders.review()
            if not self._drive.is_heard:
                self._notes.append(self._drive.trouble())
            if not self._has_odometry(now):
                self._notes.append(self._sensors.trouble())
            if self._clock.lacks_clock:
                self._notes.append("use_sim_time is set, but /clock is silent; using real time.")
        troubles = [*self._notes, *filter(None, [pilot.fault])]
        if (own := pilot.state(now)) is not None and frames.differ(own, pilot.neighbours.heard):
            where = f"{self._name} reports its position in '{pilot.locator.frame}'"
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
        health.frame = self._pilot.locator.frame
        health.robot_fault, health.robot_notes = self._pilot.fault, "\n".join(self._notes)

    def _share_positions(self) -> None:
        """For `network.range`."""
        names, pilot = self._scenario.agents, self._pilot
        known = {names[k]: (n.state.x, n.state.y) for k, n in pilot.neighbours.known.items()}
        if pilot.pose is not None:
            known[self._name] = pilot.pose.x, pilot.pose.y
        self._driver.station.positions = known

    def _draw(self) -> None:
        pose, goal = self._pilot.pose, self._pilot.goal
        if pose is not None and self._markers.get_subscription_count():
            target = self._driver.station.cost.given.get("target")
            self._markers.publish(
                robot_markers(self._scenario, self._name, pose, goal, target, self._pilot.arena)
            )

"""Stands in for the robots' bases: takes each one's cmd_vel and publishes its odometry."""

from __future__ import annotations

import math
import random
import time
from dataclasses import replace
from functools import partial

from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.parameter_service import ParameterService
from rclpy.publisher import Publisher
from rosgraph_msgs.msg import Clock

from ...errors import ScenarioError, listing
from ...protocol.open_game.enactment import enact
from ...protocol.open_game.onlooker import Onlooker
from ...robots import steering
from ...robots.pose import STOP, Pose, Velocity
from ...robots.ros.messages import read_pose, read_twist, write_pose, write_twist
from ...robots.ros.worlds import STEP, World
from ...runs.closest_approach import ClosestApproach
from ...scenario.robots import Robots
from ..transport import topics
from ..transport.endpoints import Endpoints, qos
from ..transport.lobby_topics import LobbyTopics
from .stock import StockNode

_COMMAND_LIFE = 0.5  # seconds; like a real base, it stops when commands do
_MOST_STEPS = 5  # at once, after a delay
_AT_GOAL = 0.01  # metres, for the stand-in of a planner


class SimulatorNode(StockNode):
    """A robot in `robots.start` counts its odometry from there; any other, in the shared frame."""

    def __init__(self, kind: type[World]) -> None:
        super().__init__("robot_simulator")
        ParameterService(self)
        self._noise = self._number("noise", "metres of noise in the odometry, on each axis")
        self._clock_rate = self._number("clock_rate", "publish /clock, at this times real time")
        scenario = self.settings.scenario
        self._robots = robots = scenario.robots or Robots()
        self._world = kind(robots.places(scenario.game.space), robots)
        self._origins = {name: Pose(*place).inverse() for name, place in robots.start.items()}
        self._approach = ClosestApproach()
        self._draw = random.Random(scenario.algorithm.seed)
        self._commands: dict[str, tuple[Velocity, float]] = {}
        self._goals: dict[str, Pose | None] = {}
        self.endpoints = endpoints = Endpoints(self)
        self._odometry: dict[str, Publisher] = {}
        self._truth: dict[str, Publisher] = {}
        for name in scenario.agents:
            self._connect(name)
        self._onlooker = None
        if scenario.algorithm.open and kind is World:  # IR-SIM cannot add a robot
            self._onlooker = Onlooker(scenario, self.settings.run_id)
            self._lobby = LobbyTopics(endpoints, self._onlooker.hear)
        self._clock_publisher = self._clock_rate and endpoints.publisher(Clock, "/clock", qos(1))
        self._period = STEP / (self._clock_rate or 1.0)
        self._time = 0.0
        self._stepped_at = time.monotonic()
        endpoints.timer(self._period, self._move)

    def finish(self) -> None:
        if type(self._world) is not World:
            collided = listing(sorted(self._world.collided)) or "none"
            print(f"Closest approach: {self._approach}. Collided: {collided}.", flush=True)

    def close(self) -> None:
        self.endpoints.close()

    def _connect(self, name: str) -> None:
        endpoints, topic = self.endpoints, partial(topics.robot, name)
        self._odometry[name] = endpoints.publisher(Odometry, topic("odom"), qos(1))
        self._truth[name] = endpoints.publisher(PoseStamped, topic("true_pose"), qos(1))
        if self._robots.drive == "goal":
            endpoints.subscribe(PoseStamped, topic("goal_pose"), partial(self._goal, name), qos(1))
        else:
            kind = TwistStamped if self._robots.cmd_vel == "twist_stamped" else Twist
            endpoints.subscribe(kind, topic("cmd_vel"), partial(self._command, name), qos(1))

    def _add_newcomers(self, onlooker: Onlooker) -> None:
        """Each gets a base at its `start`, or on a free spot. Leavers stay where they are."""
        self._lobby.say(onlooker.speak(time.monotonic()))
        poses, charter = self._world.poses, onlooker.charter
        if charter is not None and (new := [n for n in charter.members if n not in poses]):
            taken = replace(self._robots, start={**self._robots.start, **poses})
            places = taken.places(enact(charter, self.settings.scenario, {}).game.space)
            for name in new:
                poses[name] = Pose(*places[name])
                self._world.velocities[name] = STOP
                self._connect(name)

    def _number(self, name: str, description: str) -> float:
        descriptor = ParameterDescriptor(
            description=description, dynamic_typing=True, read_only=True
        )
        value = self.declare_parameter(name, 0.0, descriptor).value
        try:
            if 0 <= float(value) < math.inf:
                return float(value)
        except (TypeError, ValueError):
            pass
        raise ScenarioError(f"{name} must be a number that is not negative, got '{value}'")

    def _command(self, name: str, message: Twist | TwistStamped) -> None:
        self._commands[name] = read_twist(getattr(message, "twist", message)), self._time

    def _goal(self, name: str, message: PoseStamped) -> None:
        goal = read_pose(message.pose)
        if goal and name in self._origins and message.header.frame_id == topics.robot(name, "odom"):
            goal = self._origins[name].inverse().compose(goal)
        self._goals[name] = goal

    def _velocity(self, name: str) -> Velocity:
        """A goal is approached in a straight line, with no regard for other robots."""
        pose = self._world.poses[name]
        goal = self._goals.get(name)
        if goal is not None and (distance := pose.distance(goal)) > _AT_GOAL:
            heading = math.atan2(goal.y - pose.y, goal.x - pose.x)
            speed = steering.cruising_speed(distance, self._robots)
            return steering.velocity(pose, heading, speed, self._robots)
        command, at = self._commands.get(name, (STOP, 0.0))
        return command if self._time - at < _COMMAND_LIFE else STOP

    def _move(self) -> None:
        if self._onlooker is not None:
            self._add_newcomers(self._onlooker)
        world = self._world
        collided = set(self._world.collided)
        steps = round((time.monotonic() - self._stepped_at) / self._period)
        self._stepped_at += steps * self._period
        for _ in range(min(steps, _MOST_STEPS)):
            world.step({name: self._velocity(name) for name in world.poses})
            self._time += STEP
            self._approach.observe(self._time, {n: pose[:2] for n, pose in world.poses.items()})
        if world.collided != collided:
            self.get_logger().error(f"collision of {listing(sorted(world.collided - collided))}")
        stamp = self.get_clock().now().to_msg()
        if self._clock_publisher:
            seconds, nanoseconds = divmod(round(1e9 * self._time), 10**9)
            stamp = Time(sec=seconds, nanosec=nanoseconds)
            self._clock_publisher.publish(Clock(clock=stamp))
        for name, pose in world.poses.items():
            self._publish(name, pose, stamp)

    def _publish(self, name: str, pose: Pose, stamp: Time) -> None:
        if self._truth[name].get_subscription_count():
            truth = PoseStamped()
            truth.header.frame_id = self._robots.frame
            truth.header.stamp = stamp
            write_pose(truth.pose, pose)
            self._truth[name].publish(truth)
        message = Odometry(child_frame_id=topics.robot(name, "base_link"))
        message.header.frame_id = self._robots.frame
        message.header.stamp = stamp
        if name in self._origins:
            pose = self._origins[name].compose(pose)
            message.header.frame_id = topics.robot(name, "odom")
        x, y = (self._draw.gauss(value, self._noise) for value in pose[:2])
        write_pose(message.pose.pose, Pose(x, y, pose.heading))
        write_twist(message.twist.twist, self._world.velocities[name])
        self._odometry[name].publish(message)

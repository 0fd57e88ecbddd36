"""Connects one agent to the topics and timers of a node."""

from __future__ import annotations

import heapq
import itertools
import random
import threading
import time
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.subscription import Subscription
from std_msgs.msg import String

from ...errors import listing
from ...game_model.cost import Cost
from ...monitor.trouble import awaited, drops
from ...numerics.arrays import Array
from ...protocol import report_wire
from ...protocol.agent import Sends
from ...protocol.reports import Health, health_period
from ...protocol.runner import AgentRunner
from ...protocol.setup import Setup
from ...topology.topology import Edge
from . import topics
from .conflicts import ConflictDetector
from .endpoints import Endpoints, qos

REPORT_DEPTH = 300  # kept for a monitor that is still starting
_ASYNC_DEPTH = 4  # only the newest frame counts; a few more ride out a late executor
# Seconds between an agent's last messages and the end of its publishers. Readers drop what they
# have not yet taken from a publisher that has gone.
LINGER = 0.05
_TROUBLES = ("cut_off", "error", "conflict", "mismatch", "infeasible", "withheld", "excluded")


def report_qos(setup: Setup) -> QoSProfile:
    lockstep = setup.algorithm.mode == "lockstep"
    return qos(REPORT_DEPTH, latched=True) if lockstep else qos(_ASYNC_DEPTH, reliable=False)


class Driver:
    """`after_tick` is called outside the lock. While `hold` is set, a monitor cannot end the run.

    Edges are always read best-effort. Lockstep has its own resends, and a reliable reader would
    hold them up behind a lost frame until the middleware's next heartbeat.
    """

    def __init__(
        self,
        node: Node,
        setup: Setup,
        cost: Cost,
        after_tick: Callable[[], None],
        *,
        private: bool,
        fast: bool,
    ) -> None:
        self.lock = threading.RLock()
        self.hold = False
        self.add_to_health: Callable[[Health], None] = lambda _: None
        self._node = node
        self._setup = setup
        self._private = private
        self._after_tick = after_tick
        self.closed = False
        new_incarnation = partial(random.SystemRandom().getrandbits, 48)  # fits a double
        self.runner = AgentRunner(setup, cost, new_incarnation, time.monotonic(), origin=None)
        self._lockstep = setup.algorithm.mode == "lockstep"
        self._perfect = setup.network.is_perfect
        self._delayed: list[tuple[float, int, Edge, bytes]] = []
        self.readers: dict[Edge, Subscription] = {}
        self._order = itertools.count()
        self._logged: dict[str, Any] = {"absent": [], **dict.fromkeys(_TROUBLES, "")}
        self._drops_logged: dict[tuple[str, str], int] = {}
        self.endpoints = Endpoints(node, fast)

    def connect(self, public_parts: Mapping[str, int]) -> None:
        """From here on, an executor that is already spinning the node may call back."""
        setup = self._setup
        runner = self.runner
        endpoints = self.endpoints
        name = runner.name
        space = setup.space
        sizes = {"x": space.size, "y": space.cluster_of[name].size}
        # In lockstep a source can be as many rounds ahead as there are agents, and resend besides.
        depth = min(len(space.agents) + 20, REPORT_DEPTH) if self._lockstep else _ASYNC_DEPTH
        self._send_report = endpoints.frame_sender(
            topics.agent(name, "estimate"), space.size, report_qos(setup)
        )
        self._health = endpoints.publisher(
            String, topics.agent(name, "health"), qos(2, reliable=False)
        )
        with self.lock:
            self._senders = {
                edge: endpoints.frame_sender(
                    topics.edge(edge), sizes[edge.kind], qos(depth, self._lockstep)
                )
                for edge in setup.topology.edges_from(name)
            }
            self._period = runner.period
            self.timer = endpoints.timer(self._period, self.tick)
            for edge in setup.topology.edges_into(name):
                call = partial(self._receive, edge)
                profile = qos(depth, reliable=False)
                self.readers[edge] = endpoints.subscribe_frames(topics.edge(edge), call, profile)
            self._conflicts = ConflictDetector(setup, name, public_parts, endpoints)
            endpoints.timer(health_period(len(space.agents)), self._publish_health)
            # Simulated delays are kept to a tenth, within what a Python timer can do.
            if setup.network.worst_delay:
                endpoints.timer(
                    min(max(setup.network.worst_delay / 10, 0.002), 0.02), self._release
                )

    def follow_odometry(self) -> None:
        """For `network.range`, where no navigator knows the robots' positions."""
        from nav_msgs.msg import Odometry  # slow to import

        positions: dict[str, tuple[float, float]] = {}
        name = self.runner.name
        self.runner.positions = positions

        def note(robot: str, message: Odometry) -> None:
            positions[robot] = message.pose.pose.position.x, message.pose.pose.position.y

        for robot in {name, *self._setup.topology.union.targets[name]}:
            topic = topics.robot(robot, "odom")
            self.endpoints.subscribe(Odometry, topic, partial(note, robot), qos(1, False))

    def leave(self, companions: Collection[str] = ()) -> bool:
        """Stop, and send the last messages. True if there were any."""
        with self.lock:
            if self.closed:
                return False
            self.closed = True
            for edge, frame in (goodbyes := self.runner.leave(companions)):
                if self._perfect or self.runner.delays(edge):
                    self._senders[edge](frame)
            return bool(goodbyes)

    def close(self) -> None:
        if self.leave():
            time.sleep(LINGER)
        with self.lock:
            self.endpoints.close()

    @property
    def estimate(self) -> Array | None:
        """None while the agent lacks recent news of its cluster, has failed or is closed."""
        with self.lock:
            agent = self.runner.agent
            if self.closed or agent is None:
                return None
            if agent.stale or agent.error or agent.conflict or agent.withholds:
                return None
            return agent.method.x.copy()

    @property
    def trouble(self) -> str:
        """Why there is no estimate; empty if there is one."""
        if self.estimate is not None:
            return ""
        if self.closed or (health := self.health()) is None:
            return "The agent is not running."
        if health.fault:
            return health.fault
        if health.cut_off:
            return f"Cut off: {health.cut_off}."
        return awaited(health)

    def health(self) -> Health | None:
        """None while a scheduled event has the agent stopped."""
        with self.lock:
            if self.runner.agent is None:
                return None
            health = self.runner.agent.health(time.monotonic())
        self.add_to_health(health)
        health.mismatch = self._logged["mismatch"]
        health.params = None if self._private else health.params
        for edge in health.edges:
            if edge.waiting and (edge.age is None or edge.age > 1):
                topic = topics.edge(Edge(edge.source, health.agent, edge.kind))
                edge.matched = self._node.count_publishers(self._node.resolve_topic_name(topic)) > 0
        return health

    def _receive(self, edge: Edge, frame: bytes) -> None:
        with self.lock:
            if self.closed:
                return
            if sends := self.runner.receive(edge, frame, time.monotonic()):
                self.send(sends)
            elif not self._lockstep:
                self.follow_period()

    def tick(self) -> None:
        with self.lock:
            if self.closed:
                return
            self.send(self.runner.tick(time.monotonic()))
            self.follow_period()
        self._after_tick()

    def follow_period(self) -> None:
        if (period := self.runner.period) != self._period and not self.timer.is_canceled():
            self._period = period
            self.timer.timer_period_ns = int(period * 1e9)
            self.timer.reset()

    def send(self, sends: Sends) -> None:
        for edge, frame in sends:
            if self._perfect:
                self._senders[edge](frame)
                continue
            for delay in self.runner.delays(edge):
                if delay:
                    due = time.monotonic() + delay
                    heapq.heappush(self._delayed, (due, next(self._order), edge, frame))
                else:
                    self._senders[edge](frame)
        for report in self.runner.take_reports():
            report.may_end = report.may_end and not self.hold
            self._send_report(report_wire.pack_report(report, self._setup))

    def _release(self) -> None:
        with self.lock:
            while not self.closed and self._delayed and self._delayed[0][0] <= time.monotonic():
                _, _, edge, frame = heapq.heappop(self._delayed)
                self._senders[edge](frame)

    def _publish_health(self) -> None:
        with self.lock:
            if self.closed or (health := self.health()) is None:
                return
            health.mismatch = ""
            self._conflicts.review(health)
            if self.runner.agent is not None:
                self.runner.agent.conflict = health.conflict
            self._health.publish(String(data=report_wire.pack_health(health, self._setup)))
        self._log_changes(health)

    def _log_changes(self, health: Health) -> None:
        log = self._node.get_logger()
        logged = self._logged
        name = health.agent
        left = [agent for agent in health.absent if agent not in logged["absent"]]
        if departed := [agent for agent in left if agent in health.departed]:
            log.info(f"{name}: {listing(departed)} left")
        if gone := [agent for agent in left if agent not in departed]:
            after = self._setup.algorithm.leave_after
            log.warning(
                f"{name}: no news of {listing(gone)} for {after:g} s; counted as having left"
            )
        if back := [agent for agent in logged["absent"] if agent not in health.absent]:
            log.info(f"{name}: {listing(back)} rejoined")
        if health.cut_off and health.cut_off != logged["cut_off"]:
            log.warning(f"{name} holds its decision, as agents are cut off: {health.cut_off}")
        for kind in _TROUBLES[1:]:
            if (text := getattr(health, kind)) and text != logged[kind]:
                log.error(text)
        if logged["error"] and not health.error:
            log.info(f"{name}: the cost works again")
        self._logged = {key: getattr(health, key) for key in logged}
        for edge in health.edges:
            key = (edge.source, edge.kind)
            count = sum(edge.dropped.values())
            if count > 4 * self._drops_logged.get(key, 0):  # ever more rarely
                self._drops_logged[key] = count
                log.warning(f"dropped on edge {edge.source} -> {name} ({edge.kind}): {drops(edge)}")

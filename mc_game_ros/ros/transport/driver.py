"""Connects one agent to the topics and timers of a node.

There are two locks. `working` is for the agent's method, and so is held while a cost computes.
`_link` is for all else, and is held briefly. Whoever needs both takes `working` first. What users
read needs neither: it is a `Handout`, which is replaced after each step.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

from rclpy.node import Node

from ...game_model.cost import Cost
from ...game_model.members import Contribution
from ...game_model.space import Space
from ...monitor.trouble import awaited
from ...numerics.arrays import Array
from ...open_game.runner import LOBBY, UPDATES, OpenRunner
from ...protocol.agent import Agent, Basis, Sends
from ...protocol.asynchronous.live_limits import Message
from ...protocol.reports import Health, health_period
from ...protocol.runner import AgentRunner
from ...scenario.scenario import Scenario
from ...topology.topology import Edge
from . import topics
from .conflicts import ConflictDetector
from .endpoints import Endpoints
from .health_log import HealthLog
from .inbox import Inbox
from .lobby_topics import LobbyTopics
from .outbox import Outbox
from .privacy import SEE_ITS_LOG, cost_logger, redacted
from .reporter import ASYNC_DEPTH, REPORT_DEPTH, Reporter
from .worker import Worker

# Seconds between an agent's last messages and the end of its publishers. Readers drop what they
# have not yet taken from a publisher that has gone.
LINGER = 0.05
_QUICK_TICK = 0.003  # seconds that the executor waits for a worker, to pass a decision on at once


class Handout(NamedTuple):
    agent: Agent
    estimate: Array
    contribution: Contribution | None
    basis: Basis

    @classmethod
    def of(cls, agent: Agent | None) -> Handout | None:
        if agent is None or (estimate := agent.estimate) is None:
            return None
        return cls(agent, estimate, agent.method.contribution(), agent.basis)


class Driver:
    """The executor calls `after_tick`, with no lock. While `hold` is set, the run cannot end."""

    def __init__(
        self,
        node: Node,
        runner: AgentRunner,
        after_tick: Callable[[], None],
        *,
        private: bool,
        fast: bool,
    ) -> None:
        self.working = threading.RLock()
        self._link = threading.RLock()
        self.worker: Worker | None = None  # to be set before `connect`
        self.hold = False
        self.add_to_health: Callable[[Health], None] = lambda _: None
        self._node = node
        self._setup = setup = runner.setup  # that the outbox is for
        self.is_private = private
        self.cost_log = cost_logger(node, private)
        self._after_tick = after_tick
        self.closed = False
        self.runner = runner
        self._lockstep = setup.algorithm.mode == "lockstep"
        self._handout: Handout | None = None
        self._tick_done: threading.Event | None = None  # for the last that the worker was given
        self._mismatch = ""
        self._log = HealthLog(node, setup.algorithm, self.cost_log)
        self.endpoints = Endpoints(node, fast)

    def connect(self, public_parts: Mapping[str, int]) -> None:
        """From here on, an executor that is already spinning the node may call back."""
        setup, endpoints, name = self._setup, self.endpoints, self.runner.name
        agents = len(setup.space.agents)
        # In lockstep a source can be as many rounds ahead as there are agents, and resend besides.
        depth = min(agents + 20, REPORT_DEPTH) if self._lockstep else ASYNC_DEPTH
        with self.working, self._link:
            self._reporter = Reporter(setup, name, endpoints)
            lobby = None
            if setup.algorithm.open:
                lobby = LobbyTopics(endpoints, partial(self._receive, LOBBY))
                lobby.take_updates(partial(self._receive, UPDATES))
            self._outbox = Outbox(self.runner, endpoints, depth, lobby)
            self._period = self.runner.period
            self.timer = endpoints.timer(self._period, self.tick)
            receive = self._receive_round if self._lockstep else self._receive
            self.inbox = Inbox(endpoints, receive, depth, has_pieces=not self._lockstep)
            self.inbox.follow(setup.topology.edges_into(name))
            self._read_setup = setup
            self._conflicts = ConflictDetector(setup, name, public_parts, endpoints)
            endpoints.timer(health_period(agents), self._publish_health)
            # Simulated delays are kept to a tenth, within what a Python timer can do.
            if delay := setup.network.worst_delay:
                endpoints.timer(min(max(delay / 10, 0.002), 0.02), self._release)

    def leave(self, companions: Collection[str] = ()) -> bool:
        """Stop, and send the last messages. True if there were any."""
        with self._link:
            if self.closed:
                return False
            self.closed = True
            self._outbox.send(goodbyes := self.runner.leave(companions), at_once=True)
            return bool(goodbyes)

    def close(self) -> None:
        if self.leave():
            time.sleep(LINGER)
        with self._link:
            self.endpoints.close()

    @property
    def handout(self) -> Handout | None:
        """None while the agent lacks recent news of its cluster, has failed or is closed."""
        agent, handout = self.runner.agent, self._handout
        if agent is None or agent.withholds or self._hangs:
            return None
        if self._lockstep:  # its estimate is x as it stands, which takes no work
            return Handout.of(agent)
        return handout if handout is not None and handout.agent is agent else None

    @property
    def estimate(self) -> Array | None:
        return None if (handout := self.handout) is None else handout.estimate.copy()

    def view(self, file: Scenario) -> tuple[Scenario, Agent | None, Array | None]:
        """The game as it now is, the agent and its estimate, all of one moment."""
        scenario, agent = file, self.runner.agent
        if isinstance(self.runner, OpenRunner):
            scenario, agent = self.runner.last_seat
        handout = self.handout
        return scenario, agent, handout.estimate if handout and handout.agent is agent else None

    @property
    def settled(self) -> bool:
        return (handout := self.handout) is not None and handout.agent.settled

    @property
    def trouble(self) -> str:
        """Why there is no estimate; empty if there is one."""
        return "" if self.handout is not None else self._trouble_in(self.health())

    @property
    def public_trouble(self) -> str:
        """The same, as far as other nodes may know it."""
        if self.handout is not None:
            return ""
        if self.is_private and isinstance(self.runner, OpenRunner) and self.runner.is_refused:
            return f"Refused: {SEE_ITS_LOG}."
        return self._trouble_in(self.public_health())

    def _trouble_in(self, health: Health | None) -> str:
        if health is None:
            return self.runner.trouble
        if health.fault:
            return health.fault
        if health.cut_off:
            return f"Cut off: {health.cut_off}."
        agent = self.runner.agent
        if agent is not None and not agent.stale:
            return "The agents are working out a decision that meets all constraints."
        return awaited(health)

    def health(self) -> Health | None:
        """None once closed, and while a scheduled event has the agent stopped."""
        with self._link:
            if self.runner.agent is None:
                return None
            health = self.runner.agent.health(time.monotonic())
        self.add_to_health(health)
        if self._hangs:
            patience = self._setup.algorithm.leave_after
            health.error = f"agent {health.agent}: a cost has not returned within {patience:g} s"
        health.mismatch = self._mismatch
        for edge in health.edges:
            if edge.waiting and (edge.age is None or edge.age > 1):
                topic = topics.edge(Edge(edge.source, health.agent, edge.kind))
                edge.matched = self._node.count_publishers(self._node.resolve_topic_name(topic)) > 0
        return health

    def public_health(self) -> Health | None:
        return None if (health := self.health()) is None else self._for_others(health)

    def _for_others(self, health: Health) -> Health:
        return redacted(health) if self.is_private else health

    def set_cost(self, cost: Cost) -> None:
        with self.working:
            with self._link:
                self.runner.set_cost(cost)
            self._hand_out()

    def set_limits(
        self, read: Callable[[Space], Mapping[int, float]], message: Message | None
    ) -> None:
        """`read` gives the new values by place. With a worker, this does not wait for a step."""
        is_free = self.working.acquire(blocking=self.worker is None)
        try:
            with self._link:
                values = read(self.runner.setup.space)
                self.runner.set_limits(values, message, is_computing=not is_free)
                self._review()
            if is_free:
                self._hand_out()
        finally:
            if is_free:
                self.working.release()

    def update(self, update: dict[str, Any]) -> None:
        assert isinstance(self.runner, OpenRunner)
        with self.working, self._link:
            self.runner.update(update, time.monotonic())
            self._review()

    def unsettle(self) -> None:
        """A change is on its way."""
        with self._link:
            if self.runner.agent is not None:
                self.runner.agent.unsettle()
            self._review()

    def tick(self) -> None:
        if self.closed:
            return
        if self.worker is None:
            self._tick()
        else:
            if self._tick_done is None or self._tick_done.is_set():
                self._tick_done = self.worker.submit(self._tick)
                self._tick_done.wait(_QUICK_TICK)
            if not (self._tick_done.is_set() or self._hangs):
                self._pulse()
        self._follow_roster()
        self._after_tick()

    def send(self, sends: Sends) -> None:
        with self._link:
            if self.closed:
                return
            if (setup := self.runner.setup) is not self._setup:
                self._setup = setup
                for part in (self._outbox, self._reporter, self._conflicts):
                    part.follow(setup)
            self._outbox.send(sends)
            for report in self.runner.take_reports():
                report.may_end = report.may_end and not self.hold
                self._reporter.report(report)

    @property
    def _hangs(self) -> bool:
        """The agent then falls silent, so that the others go on without it."""
        if self.worker is None or self._lockstep:
            return False
        return self.worker.stuck_for > self._setup.algorithm.leave_after

    def _follow_roster(self) -> None:
        """On the executor, which may not bear another thread's removing a subscription."""
        if isinstance(self.runner, OpenRunner):
            with self._link:
                if not self.closed and self._read_setup is not self._setup:
                    self._read_setup = self._setup
                    self.inbox.follow(self._setup.topology.edges_into(self.runner.name))
                notes, self.runner.notes = self.runner.notes, []
            for text in notes:
                self.cost_log.info(text)

    def _tick(self) -> None:
        with self.working:
            if self._lockstep:
                self.send(self.runner.tick(time.monotonic()))
                with self._link:
                    self._follow_period()
            else:
                with self._link:
                    self.send(self.runner.tick(time.monotonic(), self._unlinked))
                self._hand_out()

    @contextmanager
    def _unlinked(self) -> Iterator[None]:
        self._link.release()
        try:
            yield
        finally:
            self._link.acquire()

    def _pulse(self) -> None:
        with self._link:
            if sends := self.runner.pulse(time.monotonic()):
                self.send(sends)
            self._review()

    def _hand_out(self) -> None:
        """For whoever holds `working`."""
        handout = Handout.of(self.runner.agent)
        with self._link:
            self._handout = handout
            self._review()

    def _review(self) -> None:
        """After anything that may have brought the agent news. For whoever holds `_link`."""
        handout = self._handout
        if handout and not handout.agent.still_allows(handout.estimate, handout.basis):
            self._handout = None
        self._follow_period()

    def _follow_period(self) -> None:
        period = self.runner.period
        if period != self._period and not (self.closed or self.timer.is_canceled()):
            self._period = period
            self.timer.timer_period_ns = int(period * 1e9)
            self.timer.reset()

    def _receive(self, edge: Edge, message: bytes) -> None:
        with self._link:
            if not self.closed:
                self.runner.receive(edge, message, time.monotonic())
                self._follow_period()

    def _receive_round(self, edge: Edge, frame: bytes) -> None:
        """In lockstep, a frame may set off a step."""

        def deliver() -> None:
            with self.working:
                if sends := self.runner.receive(edge, frame, time.monotonic()):
                    self.send(sends)

        if self.worker is None:
            deliver()
        elif self.worker.stuck_for < self._setup.algorithm.stall_after:  # else they would pile up
            self.worker.submit(deliver)

    def _release(self) -> None:
        with self._link:
            if not self.closed:
                self._outbox.release()

    def _publish_health(self) -> None:
        with self._link:
            if (health := self.health()) is None or self.runner.setup is not self._setup:
                return
            health.mismatch = ""
            self._conflicts.review(health)
            self._mismatch = health.mismatch
            if self.runner.agent is not None:
                self.runner.agent.conflict = health.conflict
            self._reporter.health(self._for_others(health))
        self._log.review(health)

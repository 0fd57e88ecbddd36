"""Connects one agent's core to the topics and timers of a node.

One lock keeps the threads that call the core apart. It is never held while a cost computes, and
readers do not need it: they take the `snapshot`.
"""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import Future, wait
from functools import partial
from typing import Any

from rclpy.node import Node

from ...game.graphs.topology import Edge
from ...live.state_file import StateFile
from ...numerics.blas import ONE_BLAS_THREAD
from ...protocol.agent import Agent
from ...protocol.core import Core
from ...protocol.events import (
    Command,
    Event,
    Frames,
    Job,
    JobDone,
    Leave,
    Output,
    Replan,
    SetParams,
    Tick,
)
from ...protocol.plans.plan import Plan
from ...protocol.reports import Health, health_period
from ...protocol.snapshot import Snapshot
from ...protocol.wording import explain
from ...reasons import Reason
from .edges import Edges
from .endpoints import Endpoints
from .privacy import cost_logger
from .statements import Statements
from .worker import Worker

# Seconds between an agent's last messages and the end of its publishers. Readers drop what they
# have not yet taken from a publisher that has gone.
LINGER = 0.05
_QUICK_TICK = 0.003  # seconds that the executor waits for a worker, to pass a decision on at once
_MOST_PLANS = 100  # that a worker may finish between two ticks of a busy executor


class Driver:
    """With no `worker`, a job runs on the thread whose event has led to it."""

    def __init__(
        self,
        node: Node,
        core: Core,
        worker: Worker | None,
        disk: StateFile | None,
        *,
        private: bool,
        fast: bool,
    ) -> None:
        self.name = core.name
        self._snapshot = core.snapshot
        self.links = core.runner.links
        self.is_private = private
        self.cost_log = cost_logger(node, private)
        self.endpoints = Endpoints(node, fast)
        self.closed = False
        self.late_refusals = 0  # of commands whose callers had stopped waiting
        self.new_plans: deque[Plan] = deque(maxlen=_MOST_PLANS)  # for whoever tells of them
        self._node = node
        self._core = core
        self._worker = worker
        self._disk = disk
        self._lock = threading.RLock()
        self._is_idle = threading.Event()  # the worker has no job of this agent
        self._is_idle.set()
        self._replies: dict[Command, Future[None]] = {}
        self._unsent: list[Output] = []
        self._notes: list[Reason] = []
        self._watcher: Callable[[Agent], None] | None = None

    @property
    def snapshot(self) -> Snapshot:
        return self._snapshot.at(time.monotonic())

    def connect(self, public_parts: Mapping[str, int], after_tick: Callable[[], None]) -> None:
        """From here on, an executor that is already spinning the node may call back."""
        setup, endpoints = self._core.runner.setup, self.endpoints
        with self._lock:
            self._after_tick = after_tick
            self.statements = Statements(
                self._node, setup, self.name, public_parts, endpoints, self.is_private
            )
            self.period = self._core.runner.period
            self.timer = endpoints.timer(self.period, self.tick)
            self.edges = Edges(setup, self.name, self.links, endpoints, self._receive, self._lock)
            endpoints.timer(health_period(len(setup.space.agents)), self._state_health)

    def submit(self, command: Command, patience: float | None) -> bool:
        """Raises a refusal. With a worker, only one that comes within `patience` seconds, and it
        returns False if the reply is still to come."""
        worker = self._worker
        reply = self._replies[command] = Future()
        self._post(command)
        if worker is None or patience is None:
            wait([reply])
        elif not worker.is_slow:
            wait([reply], patience)
        if is_answered := reply.done():
            reply.result()
        else:
            reply.add_done_callback(partial(self._log_refusal, command))
        return is_answered

    def tick(self) -> None:
        if self.closed:
            return
        worker, patience = self._worker, self._snapshot.standing.setup.algorithm.leave_after
        was_idle = self._is_idle.is_set()
        self._post(Tick(worker is not None and worker.stuck_for > patience))
        if was_idle:
            self._is_idle.wait(_QUICK_TICK)
        with self._lock:
            notes, self._notes = self._notes, []
            if not self.closed:
                self.edges.follow_sources()
        for note in notes:
            self.cost_log.info(explain(note))
        self._after_tick()

    def deliver(self, arrivals: Sequence[tuple[Edge, bytes]]) -> None:
        """What these lead to is not sent before `flush`."""
        self._post(Frames(arrivals), sends=False)

    def flush(self) -> None:
        with self._lock:
            for output in self._unsent:
                self.edges.send(output.sends)
                self.statements.report(output.reports)
            self._unsent.clear()
            if self._watcher and not self.closed and (agent := self._core.runner.agent):
                self._watcher(agent)

    def watch(self, watcher: Callable[[Agent], None] | None) -> None:
        """It is called now, and whenever frames have been sent, under the lock."""
        with self._lock:
            self._watcher = watcher
            self.flush()

    def awaited(self) -> list[Edge]:
        """In lockstep, the edges that have yet to deliver this round."""
        with self._lock:
            return self._core.awaited()

    def health(self) -> Health | None:
        """None while there is no agent."""
        with self._lock:
            health = self._core.health(time.monotonic())
        if health is not None and self._disk is not None:
            health.unsaved = self._disk.fault
        return health and self.statements.complete(health)

    @property
    def live_params(self) -> Collection[str]:
        """Those that have been set, now or before a restart."""
        return self._core.runner.memory.state.params.keys()

    @property
    def param_sources(self) -> Mapping[str, Any]:
        """What the node has read parameters from. It is saved with them."""
        return self._core.runner.memory.state.param_sources

    def note_param_sources(self, **sources: Any) -> None:
        with self._lock:
            self._core.runner.memory.keep(param_sources={**self.param_sources, **sources})

    def heir_heard_at(self, companions: Collection[str]) -> float:
        with self._lock:
            return self._core.heir_heard_at(companions)

    def leave(self, companions: Collection[str] = (), is_silent: bool = False) -> bool:
        """Stop, and send the last messages. True if there were any."""
        with self._lock:
            if self.closed:
                return False
            self.flush()
            self.closed = True
            output = self._core.handle(Leave(companions, is_silent), time.monotonic())
            if self._disk is not None:
                self._disk.close()
            self._snapshot = output.snapshot
            self.edges.send(output.sends, at_once=True)
            self.edges.stop()
            return bool(output.sends)

    def close(self) -> None:
        """It cannot listen before its goodbye, as the caller may be holding up the executor."""
        patience = self._snapshot.standing.setup.algorithm.suspect_after
        if self.leave(is_silent=self.heir_heard_at(()) < time.monotonic() - patience):
            time.sleep(LINGER)
        with self._lock:
            self._worker = None
            self.endpoints.close()

    def _receive(self, edge: Edge, data: bytes) -> None:
        if not self.closed:
            self._post(Frames([(edge, data)]))

    def _post(self, event: Event, *, sends: bool = True) -> None:
        with ONE_BLAS_THREAD:
            job = self._handle(event, sends)
            while job is not None and self._worker is None:
                job = self._handle(JobDone.of(job), sends)
        if job is not None:
            self._hand_over(job)

    def _hand_over(self, job: Job) -> None:
        with self._lock:
            if worker := self._worker:
                self._is_idle.clear()
                worker.submit(lambda: self._post(JobDone.of(job)))
                return
        self._post(JobDone.of(job))  # it has been closed meanwhile

    def _handle(self, event: Event, sends: bool) -> Job | None:
        with self._lock:
            now = time.monotonic()
            output = self._core.handle(event, now)
            if self._disk is not None and not self._disk.sync(now):
                output = output._replace(sends=())
            plan = output.snapshot.standing.plan
            if plan is not None and plan is not self._snapshot.standing.plan:
                self.new_plans.append(plan.plan)
            self._snapshot = output.snapshot
            self._notes += output.notes
            if not self.closed:
                self._follow(output.period)
                if output.sends or output.reports:
                    self._unsent.append(output)
                if sends and self._unsent:
                    self.flush()
            if self._worker and output.job is None and isinstance(event, JobDone):
                self._is_idle.set()
        for command, refusal in output.replies:
            reply = self._replies.pop(command)
            reply.set_result(None) if refusal is None else reply.set_exception(refusal)
        return output.job

    def _follow(self, period: float) -> None:
        """An open game's roster, and the agent's pace."""
        if (setup := self._core.runner.setup) is not self.edges.setup:
            self.edges.follow_targets(setup)
            self.statements.follow(setup)
        if period != self.period:
            self.period = period
            if not self.timer.is_canceled():
                self.timer.timer_period_ns = int(period * 1e9)
                self.timer.reset()

    def _log_refusal(self, command: Command, reply: Future[None]) -> None:
        if (refusal := reply.exception()) is not None:
            self.late_refusals += 1
            what = "new parameters" if isinstance(command, SetParams) else "new limits"
            what = f"to ask for plan {command.step}" if isinstance(command, Replan) else what
            self.cost_log.warning(f"refused {what}: {refusal}")

    def _state_health(self) -> None:
        with self._lock:
            if self.closed or (health := self.health()) is None:
                return
            diagnosis = self.statements.publish(health)
        self._post(diagnosis)

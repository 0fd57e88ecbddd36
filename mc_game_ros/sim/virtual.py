"""The agents themselves, on a simulated network."""

from __future__ import annotations

import heapq
import itertools
import math
import random
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..monitor.monitor import Monitor
from ..monitor.sampler import make_sampler
from ..protocol import pieces, wire
from ..protocol.agent import Sends
from ..protocol.reports import ASYNC_STRIDE, health_period
from ..protocol.runner import AgentRunner
from ..scenario.limit_changes import read_changes
from ..scenario.scenario import Scenario
from ..topology.topology import Edge

_DRIVE_PERIOD = 0.05  # seconds, as on real robots


class VirtualNetwork:
    """A queue of timed calls. Reports reach the monitor at once, and are never lost."""

    def __init__(
        self, monitor: Monitor, watched: bool = True, played: Scenario | None = None
    ) -> None:
        """A run that is not `watched` has no monitor, and so never ends.

        The agents' scenario, which is `played`, may have costs that the monitor's lacks.
        """
        self._played = scenario = played or monitor.scenario
        algorithm = scenario.algorithm
        setup = scenario.setup()
        self.now = 0.0
        self._messages: Counter[int] = Counter()  # by the round of which they tell
        self._bytes: Counter[int] = Counter()
        self._monitor = monitor
        self._sampler = make_sampler(monitor, 0.0, origin=0.0)
        self._queue: list[tuple[float, int, Callable[..., None], tuple[Any, ...]]] = []
        self._order = itertools.count()
        self._poll_period = min(ASYNC_STRIDE / algorithm.rate, 0.2)
        self._setup = setup
        self._incarnation = itertools.count(1).__next__
        self.runners: dict[str, AgentRunner] = {}
        self._next_tick: dict[str, float] = {}
        phase = random.Random(algorithm.seed).random
        for name in scenario.game.costs:
            is_lockstep = algorithm.mode == "lockstep"
            self._add(
                self._make_runner(name), 0.0 if is_lockstep else phase() * self._step_time(name)
            )
        self._robots = scenario.robots if scenario.network.range else None
        self._travelling: set[str] = set()
        if self._robots is not None:
            places = self._robots.places(scenario.game.space)
            self._positions = {name: np.array(place[:2]) for name, place in places.items()}
            for runner in self.runners.values():
                runner.positions = self._positions
            self._at(0.0, self._drive)
        if watched:
            self._at(0.0, self._poll)
            self._at(0.0, self._collect_health)
        monitor.extras = lambda rounds: {
            "messages": sum(count for at, count in self._messages.items() if at < rounds),
            "bytes": sum(count for at, count in self._bytes.items() if at < rounds),
            "pace": self._sampler.pace(self.now),
        }

    @property
    def messages(self) -> int:
        return self._messages.total()

    def run(self, until: float = float("inf")) -> None:
        queue = self._queue
        while self._monitor.result is None and queue[0][0] <= until:
            self.now, _, call, arguments = heapq.heappop(queue)
            call(*arguments)

    def set_params(self, agent: str, changes: Mapping[str, Any]) -> None:
        runner = self.runners[agent]
        runner.set_cost(runner.cost.with_params(changes))
        self._wake(runner)

    def set_limits(self, agent: str, changes: Mapping[str, Any]) -> None:
        runner = self.runners[agent]
        space = runner.setup.space
        runner.set_limits(read_changes(changes, space, space.cluster_of[agent]))
        self._wake(runner)

    def _make_runner(self, name: str) -> AgentRunner:
        cost = self._played.game.costs[name]
        return AgentRunner(self._setup, cost, self._incarnation, now=0.0, origin=0.0)

    def _add(self, runner: AgentRunner, time: float) -> None:
        self.runners[runner.name] = runner
        self._plan_tick(runner, time)

    def _remove(self, name: str) -> None:
        del self.runners[name], self._next_tick[name]

    def _step_time(self, name: str) -> float:
        return 1 / self._setup.network.rates.get(name, self._setup.algorithm.rate)

    def _is_heard(self, runner: AgentRunner) -> bool:
        """By the monitor."""
        return True

    def _may_end(self, runner: AgentRunner) -> bool:
        return runner.name not in self._travelling

    def _at(self, time: float, call: Callable[..., None], *arguments: Any) -> None:
        heapq.heappush(self._queue, (time, next(self._order), call, arguments))

    def _plan_tick(self, runner: AgentRunner, time: float) -> None:
        self._next_tick[runner.name] = time
        self._at(time, self._tick, runner)

    def _tick(self, runner: AgentRunner) -> None:
        is_due = self.now == self._next_tick.get(runner.name)  # else a frame has woken it since
        if is_due and self.runners[runner.name] is runner:
            self._send(runner, runner.tick(self.now))
            self._plan_tick(runner, self.now + runner.period)

    def _deliver(self, edge: Edge, frame: bytes) -> None:
        if runner := self.runners.get(edge.target):
            self._send(runner, runner.receive(edge, frame, self.now))
            self._wake(runner)

    def _wake(self, runner: AgentRunner) -> None:
        if self.now + 2 * runner.period < self._next_tick[runner.name]:
            self._plan_tick(runner, self.now + runner.period)

    def _send(self, runner: AgentRunner, sends: Sends) -> None:
        departure = self.now
        is_lockstep = self._setup.algorithm.mode == "lockstep"
        if is_lockstep:  # a round takes as long as an async step would
            departure += self._step_time(runner.name)
        for edge, frame in sends:
            round_ = wire.sequence_in(frame) if is_lockstep else self._last_step(runner)
            messages = pieces.messages(frame)
            self._messages[round_] += 1
            self._bytes[round_] += sum(map(len, messages))
            for delay, message in runner.arrivals(edge, messages):
                self._at(departure + delay, self._deliver, edge, message)
        for report in runner.take_reports():
            if self._is_heard(runner):
                report.may_end = report.may_end and self._may_end(runner)
                self._sampler.report(report, self.now)

    def _last_step(self, runner: AgentRunner) -> int:
        """An async agent sends after each step, where one in lockstep sends before."""
        return -1 if runner.agent is None else runner.agent.round - 1

    def _drive(self) -> None:
        """For `network.range`: each robot goes straight to its decision, at full speed."""
        assert self._robots is not None
        for place, (name, runner) in enumerate(self.runners.items()):
            agent = runner.agent
            here = self._positions[name]
            self._travelling.add(name)
            if agent is not None and (estimate := agent.estimate) is not None:
                way = estimate[2 * place : 2 * place + 2] - here
                distance = math.hypot(*way)
                most = self._robots.max_speed * _DRIVE_PERIOD
                self._positions[name] = here + way * min(1.0, most / (distance or most))
                if distance <= self._robots.arrive_within:
                    self._travelling.discard(name)
        self._at(self.now + _DRIVE_PERIOD, self._drive)

    def _poll(self) -> None:
        self._sampler.poll(self.now)
        self._at(self.now + self._poll_period, self._poll)

    def _collect_health(self) -> None:
        for runner in self.runners.values():
            if runner.agent is not None and self._is_heard(runner):
                self._sampler.health(runner.agent.health(self.now), self.now)
        self._at(self.now + health_period(len(self.runners) or 1), self._collect_health)

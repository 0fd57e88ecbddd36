"""The agents themselves, on a simulated network."""

from __future__ import annotations

import heapq
import itertools
import math
import random
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..monitor.monitor import Monitor
from ..monitor.sampler import make_sampler
from ..protocol import pieces
from ..protocol.agent import Sends
from ..protocol.reports import ASYNC_STRIDE, health_period
from ..protocol.runner import AgentRunner
from ..scenario.limit_changes import read_changes
from ..topology.topology import Edge

_DRIVE_PERIOD = 0.05  # seconds, as on real robots


class VirtualNetwork:
    """A queue of timed calls. Reports reach the monitor at once, and are never lost."""

    def __init__(self, monitor: Monitor, watched: bool = True) -> None:
        """A run that is not `watched` has no monitor, and so never ends."""
        scenario = monitor.scenario
        algorithm = scenario.algorithm
        setup = scenario.setup()
        self.now = 0.0
        self.messages = 0
        self.bytes = 0
        self._monitor = monitor
        self._sampler = make_sampler(monitor, 0.0)
        self._sampler.origin = 0.0
        self._queue: list[tuple[float, int, Callable[..., None], tuple[Any, ...]]] = []
        self._order = itertools.count()
        self._poll_period = min(ASYNC_STRIDE / algorithm.rate, 0.2)
        incarnations = itertools.count(1).__next__
        self.runners = {
            name: AgentRunner(setup, cost, incarnations, now=0.0, origin=0.0)
            for name, cost in scenario.game.costs.items()
        }
        self._next_tick: dict[str, float] = {}
        self._work_time = dict.fromkeys(self.runners, 0.0)
        phase = random.Random(algorithm.seed).random
        for name, runner in self.runners.items():
            step_time = 1 / scenario.network.rates.get(name, algorithm.rate)
            if algorithm.mode == "lockstep":  # a round takes as long as an async step would
                self._work_time[name] = step_time
            self._plan_tick(runner, 0.0 if algorithm.mode == "lockstep" else phase() * step_time)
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
        monitor.extras = lambda: {
            "messages": self.messages,
            "bytes": self.bytes,
            "pace": self._sampler.pace(self.now),
        }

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
        space = self._monitor.scenario.game.space
        runner.set_limits(read_changes(changes, space, space.cluster_of[agent]))
        self._wake(runner)

    def _at(self, time: float, call: Callable[..., None], *arguments: Any) -> None:
        heapq.heappush(self._queue, (time, next(self._order), call, arguments))

    def _plan_tick(self, runner: AgentRunner, time: float) -> None:
        self._next_tick[runner.name] = time
        self._at(time, self._tick, runner)

    def _tick(self, runner: AgentRunner) -> None:
        if self.now == self._next_tick[runner.name]:  # else a frame has woken the agent since
            self._send(runner, runner.tick(self.now))
            self._plan_tick(runner, self.now + runner.period)

    def _deliver(self, edge: Edge, frame: bytes) -> None:
        runner = self.runners[edge.target]
        self._send(runner, runner.receive(edge, frame, self.now))
        self._wake(runner)

    def _wake(self, runner: AgentRunner) -> None:
        if self.now + 2 * runner.period < self._next_tick[runner.name]:
            self._plan_tick(runner, self.now + runner.period)

    def _send(self, runner: AgentRunner, sends: Sends) -> None:
        departure = self.now + self._work_time[runner.name]
        for edge, frame in sends:
            self.messages += 1
            messages = pieces.messages(frame)
            self.bytes += sum(map(len, messages))
            for delay, message in runner.arrivals(edge, messages):
                self._at(departure + delay, self._deliver, edge, message)
        for report in runner.take_reports():
            report.may_end = report.may_end and runner.name not in self._travelling
            self._sampler.report(report, self.now)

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
            if runner.agent is not None:
                self._sampler.health(runner.agent.health(self.now), self.now)
        self._at(self.now + health_period(len(self.runners)), self._collect_health)

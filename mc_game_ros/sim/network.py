"""The agents' cores on a simulated network, in virtual time."""

from __future__ import annotations

import heapq
import itertools
import random
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

from ..game.graphs.topology import Edge
from ..live.cores import CoreMaker
from ..protocol.codec import pieces
from ..protocol.core import Core
from ..protocol.events import Event, Frames, JobDone, Output, Reboot, Reply, Sends, Tick
from ..protocol.memory import Memory
from ..protocol.reports import ASYNC_STRIDE, health_period
from ..runs.monitor import Monitor
from ..runs.sampler import make_sampler
from ..scenario.scenario import Scenario
from .straight_robots import DRIVE_PERIOD, StraightRobots

_LONGEST_POLL = 0.2  # seconds between two looks of the monitor
_TICK = Tick()


class VirtualNetwork:
    """A queue of timed calls. A job takes no time. Reports reach the monitor at once, and whole."""

    def __init__(self, scenario: Scenario, monitor: Monitor | None = None) -> None:
        """`scenario` is prepared. The monitor's may lack some of its costs."""
        self.now = 0.0
        self.scenario = scenario
        self.cores: dict[str, Core] = {}
        self.on_snapshot: Callable[[Core], None] = lambda _: None  # when it has a new one
        self._monitor = monitor
        self._is_lockstep = scenario.algorithm.mode.waits_for_edges
        disks: dict[str, Memory] = defaultdict(Memory)  # they outlast the cores
        self._maker = CoreMaker(itertools.count(1).__next__, origin=0.0, memory=disks.__getitem__)
        self._queue: list[tuple[float, int, Callable[..., None], tuple[Any, ...]]] = []
        self._order = itertools.count()
        self._next_tick: dict[str, float] = {}
        self._robots = StraightRobots(scenario) if scenario.network.range else None
        phase = random.Random(scenario.algorithm.seed).random
        for name in scenario.game.costs:
            core = self._maker.listed(scenario, name, 0.0)
            self._add(core, 0.0 if self._is_lockstep else phase() * self._step_time(name))
        if self._robots is not None:
            self._at(0.0, self._drive)
        if monitor is not None:
            self._sampler = make_sampler(monitor, 0.0, origin=0.0)
            self._at(0.0, self._poll)
            self._at(0.0, self._collect_health)
            monitor.extras = lambda: {"pace": self._sampler.pace(self.now)}

    def run(self, until: float = float("inf")) -> None:
        """Or until the monitor has a result."""
        monitor = self._monitor
        while (monitor is None or monitor.result is None) and self.step(until):
            pass

    def step(self, until: float) -> bool:
        """Make the next call, unless that is due later."""
        if not self._queue or self._queue[0][0] > until:
            return False
        self.now, _, call, arguments = heapq.heappop(self._queue)
        call(*arguments)
        return True

    def post(self, core: Core, event: Event) -> Sequence[Reply]:
        """Returns the replies. The core has done all that follows from the event."""
        before = core.snapshot
        output = core.handle(event, self.now)
        replies = self._carry_out(core, output)
        while output.job is not None:
            output = core.handle(JobDone.of(output.job), self.now)
            replies = [*replies, *self._carry_out(core, output)]
        if self.cores.get(core.name) is core:
            is_woken = self.now + 2 * output.period < self._next_tick[core.name]
            if is_woken or event is _TICK:
                self._plan_tick(core, self.now + output.period)
        if output.snapshot is not before:
            self.on_snapshot(core)
        return replies

    def reboot(self, core: Core) -> None:
        """Start an agent again, from its file and its saved state. The network is as it was."""
        self._add(core, self.now)
        self.post(core, Reboot())

    def _add(self, core: Core, time: float) -> None:
        self.cores[core.name] = core
        if self._robots is not None:
            core.runner.links.positions = self._robots.positions
        self._plan_tick(core, time)
        self.on_snapshot(core)

    def _step_time(self, name: str) -> float:
        return 1 / self.scenario.network.rates.get(name, self.scenario.algorithm.rate)

    def _is_heard(self, core: Core) -> bool:
        """By the monitor."""
        return self._monitor is not None

    def _may_end(self, core: Core) -> bool:
        return self._robots is None or core.name not in self._robots.travelling

    def _at(self, time: float, call: Callable[..., None], *arguments: Any) -> None:
        heapq.heappush(self._queue, (time, next(self._order), call, arguments))

    def _plan_tick(self, core: Core, time: float) -> None:
        self._next_tick[core.name] = time
        self._at(time, self._tick_if_due, core)

    def _tick_if_due(self, core: Core) -> None:
        """A frame may have woken it since this was planned."""
        if self.cores.get(core.name) is core and self.now == self._next_tick[core.name]:
            self._tick(core)

    def _tick(self, core: Core) -> None:
        self.post(core, _TICK)

    def _deliver(self, edge: Edge, frame: bytes) -> None:
        if core := self.cores.get(edge.target):
            self.post(core, Frames([(edge, frame)]))

    def _carry_out(self, core: Core, output: Output) -> Sequence[Reply]:
        if output.sends:
            self._send(core, output.sends)
        for report in output.reports:
            if self._is_heard(core):
                report.may_end = report.may_end and self._may_end(core)
                self._sampler.report(report, self.now)
        return output.replies

    def _send(self, core: Core, sends: Sends) -> None:
        # A lockstep round takes as long as an async step would.
        departure = self.now + self._is_lockstep * self._step_time(core.name)
        for edge, frame in sends:
            for delay, message in core.runner.links.arrivals(edge, pieces.messages(frame)):
                self._at(departure + delay, self._deliver, edge, message)

    def _drive(self) -> None:
        assert self._robots is not None
        self._robots.drive({name: core.snapshot for name, core in self.cores.items()})
        self._at(self.now + DRIVE_PERIOD, self._drive)

    def _poll(self) -> None:
        self._sampler.poll(self.now)
        period = min(ASYNC_STRIDE / self.scenario.algorithm.rate, _LONGEST_POLL)
        self._at(self.now + period, self._poll)

    def _collect_health(self) -> None:
        for core in self.cores.values():
            if self._is_heard(core) and (health := core.health(self.now)):
                self._sampler.health(health, self.now)
        self._at(self.now + health_period(len(self.cores) or 1), self._collect_health)

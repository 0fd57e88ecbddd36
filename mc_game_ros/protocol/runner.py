"""An agent under the scenario's simulated faults. Both drivers hold their agents through this."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import nullcontext
from typing import Any

from ..errors import CostError, ScenarioError
from ..game_model.cost import Cost
from ..methods import make_method
from ..methods.base import DivergedError
from ..methods.setup import Setup
from ..topology.network import Channel
from ..topology.topology import Edge
from .agent import Agent, Sends, Unlocked
from .asynchronous.agent import AsyncAgent
from .asynchronous.live_limits import Message
from .lockstep import LockstepAgent
from .reports import Report

_DORMANT_PERIOD = 0.05  # seconds between looks at the schedule, and so how late a start can be
_GOODBYES = 4  # copies on each edge: at 30% loss, one in a hundred is left to the timeout


def make_agent(setup: Setup, cost: Cost, incarnation: int, now: float) -> Agent:
    """A fresh agent. `incarnation` must differ from that of any earlier agent of the same name."""
    lockstep = setup.algorithm.mode == "lockstep"
    try:
        method = make_method(setup, cost, incarnation)
    except CostError as error:
        raise error.at("round 0") from error
    except DivergedError as error:
        raise CostError(cost.agent.name, "the first step overflows", runaway=True) from error
    return (LockstepAgent if lockstep else AsyncAgent)(setup, method, incarnation, now)


class AgentRunner:
    """Stops and starts the agent on schedule, and decides the fate of the frames that it sends.

    Events count from `origin`. Real hosts share no clock and start at different times, so with no
    origin given it is the moment when every source that should be up has been heard.
    """

    trouble = "The agent is not running."  # why there is no `agent`, while there is none

    def __init__(
        self,
        setup: Setup,
        cost: Cost,
        new_incarnation: Callable[[], int],
        now: float,
        origin: float | None,
    ) -> None:
        self.name = cost.agent.name
        self.cost = cost
        self._new_incarnation = new_incarnation
        network = setup.network
        self._events = deque(network.events)
        self._origin = origin
        self._built_at = now
        sources = {edge.source for edge in setup.topology.edges_into(self.name)}
        self._unheard = {name for name in sources if not network.starts_late(name)}
        self._channels: dict[Edge, Channel] = {}
        self._setups = -1  # before this one, so that an edge's luck does not repeat
        self._take_setup(setup)
        self._sides: dict[str, int] = {}  # of a partition
        self._cut: set[str] = set()  # targets whose edges are cut
        self._goodbyes: Sends = ()
        self.positions: Mapping[str, Any] = {}  # of robots; the driver keeps them
        self.agent: Agent | None = None
        self.is_up = not network.starts_late(self.name)
        if self.is_up:
            self._boot(now)

    @property
    def period(self) -> float:
        return _DORMANT_PERIOD if self.agent is None else self.agent.period

    def receive(self, edge: Edge, frame: bytes, now: float) -> Sends:
        if self._events:
            self._unheard.discard(edge.source)
            self._apply_events(now)
        agent = self.agent  # in an open game, the edge may be of another charter
        return agent.receive(edge, frame, now) if agent and edge in agent.ports else ()

    def tick(self, now: float, unlocked: Unlocked = nullcontext) -> Sends:
        if self._events:
            self._apply_events(now)
        goodbyes = self._goodbyes
        self._goodbyes = ()
        return goodbyes if (agent := self.agent) is None else agent.tick(now, unlocked)

    def pulse(self, now: float) -> Sends:
        return () if (agent := self.agent) is None else agent.pulse(now)

    def leave(self, companions: Collection[str] = ()) -> Sends:
        """Stop the agent, and return the frames that say so."""
        agent = self.agent
        self._stop()
        return () if agent is None else _GOODBYES * list(agent.leave(companions))

    def set_cost(self, cost: Cost) -> None:
        self.cost = cost
        if self.agent is not None:
            self.agent.set_cost(cost)

    def set_limits(
        self,
        values: Mapping[int, float],
        message: Message | None = None,
        is_computing: bool = False,
    ) -> None:
        if not self.setup.algorithm.continuous:
            raise ScenarioError("limits can change only in a game with continuous: true")
        if not isinstance(self.agent, AsyncAgent):
            raise ScenarioError(f"agent {self.name} is not running")
        self.agent.set_limits(values, message, is_computing)

    def reaches(self, other: str) -> bool:
        return self._sides.get(other) == self._sides.get(self.name)

    def arrivals(self, edge: Edge, messages: Sequence[bytes]) -> list[tuple[float, bytes]]:
        """Which of the messages of a frame sent now arrive, and after how long."""
        is_cut = not self.reaches(edge.target) or edge.target in self._cut
        if edge.target and is_cut:  # on real nodes, the lobby has no one target
            return []
        if (most := self.setup.network.range) is not None:
            here, there = self.positions.get(self.name), self.positions.get(edge.target)
            if here is not None and there is not None and math.dist(here, there) > most:
                return []
        if (channel := self._channels.get(edge)) is None:
            channel = Channel(self.setup.network, edge, self.setup.algorithm.seed + self._setups)
            self._channels[edge] = channel
        copies = [(delay, message) for delay in channel.delays() for message in messages]
        return [copy for copy in copies if channel.passes(copy[1])]

    def take_reports(self) -> list[Report]:
        if self.agent is None or not self.agent.reports:
            return []
        reports = self.agent.reports
        self.agent.reports = []
        for report in reports:
            report.may_end = report.may_end and not self._events
        return reports

    def _take_setup(self, setup: Setup) -> None:
        self.setup = setup
        self._setups += 1
        self._channels = {}

    def _boot(self, now: float) -> None:
        self.agent = make_agent(self.setup, self.cost, self._new_incarnation(), now)

    def _stop(self) -> None:
        self.agent = None

    def _apply_events(self, now: float) -> None:
        if self._origin is None:
            # A source that is stopped at the very start may never be heard.
            if self._unheard and now - self._built_at < self.setup.algorithm.leave_after:
                return
            self._origin = now
        while self._events and now - self._origin >= self._events[0].at:
            event = self._events.popleft()
            if event.action in ("partition", "heal"):
                self._sides = {n: side for side, group in enumerate(event.groups) for n in group}
            elif event.action in ("cut", "mend"):
                targets = {target for source, target in event.groups if source == self.name}
                self._cut = self._cut | targets if event.action == "cut" else self._cut - targets
            elif event.names(self.name):
                was_up, self.is_up = self.is_up, event.action in ("start", "restart", "join")
                if event.action == "stop":
                    self._stop()
                elif event.action == "leave":
                    self._goodbyes = self.leave(event.groups[0])
                elif event.action == "restart" or not was_up:
                    self._boot(now)

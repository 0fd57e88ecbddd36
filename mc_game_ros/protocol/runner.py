"""Holds the agent of the moment: starts it, stops it, and keeps its memory from one to the next."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any

from ..digest import canonical, digest
from ..errors import CostError, ScenarioError
from ..game import limits
from ..game.cost import Cost
from ..game.graphs.network import STARTS, Action, Event
from ..game.space import Space
from ..methods import make_method
from ..methods.base import DivergedError
from ..methods.setup import Setup
from ..reasons import Cause, Reason
from .agent import Agent
from .asynchronous.agent import AsyncAgent
from .asynchronous.live_limits import Author, Message, values_of
from .changes import MESSAGE
from .events import Replan, Sends, Task
from .ledger import Ledger
from .links import Links
from .lockstep import LockstepAgent
from .memory import Memory
from .plans.agent import PlanningAgent
from .plans.requests import Asked, Requests
from .plans.values import read_request
from .reports import Report
from .schedule import Schedule
from .snapshot import Standing, State
from .turns import TurnTakingAgent

_DORMANT_PERIOD = 0.05  # seconds between looks at the schedule, and so how late a start can be
_GOODBYES = 4  # copies on each edge: at 30% loss, one in a hundred is left to the timeout


def make_agent(setup: Setup, cost: Cost, incarnation: int, now: float) -> Agent:
    """A fresh agent. `incarnation` must differ from that of any earlier agent of the same name."""
    cost.reset_count()
    try:
        method = make_method(setup, cost, incarnation)
    except CostError as error:
        raise error.at("round 0") from error
    except DivergedError as error:
        raise CostError(cost.agent.name, "the first step overflows", runaway=True) from error
    lockstep = TurnTakingAgent if setup.topology.turns else LockstepAgent
    live = PlanningAgent if setup.algorithm.may_plan else AsyncAgent
    kind = lockstep if setup.algorithm.mode.waits_for_edges else live
    return kind(method, incarnation, now)


class Runner:
    scenario: Any = None  # see Snapshot

    def __init__(
        self,
        setup: Setup,
        cost: Cost,
        new_incarnation: Callable[[], int],
        now: float,
        origin: float | None,
        memory: Memory,
        is_private: bool = True,
    ) -> None:
        """`origin` is that of the schedule. The cost `is_private` unless all players have it."""
        self._is_private = is_private
        self.name = cost.agent.name
        self.cost = self._first_cost = cost
        self.setup = setup
        self.memory = memory
        self.edited: list[str] = []  # saved values that gave way to the file's
        self.links = Links(self.name, setup.network, setup.algorithm.seed)
        self.agent: Agent | None = None
        self._ledger = Ledger(0)
        self.is_up = not setup.network.starts_late(self.name)
        self._schedule = Schedule(setup, self.name, now, origin)
        self._new_incarnation = new_incarnation
        self._goodbyes: Sends = ()  # for the next tick
        self._resume_params()
        if self.is_up:
            self._boot(now)

    @property
    def period(self) -> float:
        return _DORMANT_PERIOD if self.agent is None else self.agent.period

    @property
    def is_step_due(self) -> bool:
        return self.agent is not None and self.agent.is_step_due

    def standing(self) -> Standing:
        if self.agent is None:
            return Standing(State.OUTSIDE, self.setup, None, Reason(Cause.NOT_RUNNING))
        return self.agent.standing()

    def receive(self, arrivals: Sends, now: float) -> bool:
        """True if they may have changed the agent's standing."""
        before = self.agent
        if self._schedule.events:
            for edge, _ in arrivals:
                self._schedule.hear(edge.source)
            self._follow_schedule(now)
        agent, is_news = self.agent, self.agent is not before
        for edge, frame in arrivals:
            if agent is not None and (port := agent.ports.get(edge)):  # or of an old charter
                is_news |= agent.receive(edge, port, frame, now)
        return is_news

    def tick(self, now: float) -> Task[Sends]:
        self._follow_schedule(now)
        goodbyes, self._goodbyes = self._goodbyes, ()
        return goodbyes if self.agent is None else (yield from self.agent.tick(now))

    def step(self, now: float) -> Task[Sends]:
        """When `is_step_due`, or when it was until the agent stopped."""
        return self.tick(now) if self.agent is None else self.agent.step(now)

    def pulse(self, now: float) -> Sends:
        return () if self.agent is None else self.agent.pulse(now)

    def stop(self) -> None:
        self.is_up = False
        self._stop()

    def leave(self, companions: Collection[str] = ()) -> Sends:
        """Stop the agent, and return the frames that say so."""
        agent = self.agent
        self.stop()
        return () if agent is None else _GOODBYES * list(agent.leave(companions))

    def apply(self, event: Event, now: float) -> None:
        self.links.apply(event)
        if event.names(self.name):
            was_up, self.is_up = self.is_up, event.action in STARTS
            if event.action is Action.STOP:
                self._stop()
            elif event.action is Action.LEAVE:
                self._goodbyes = self.leave(event.groups[0])
            elif event.action is Action.RESTART or not was_up:
                self._boot(now)

    def reboot(self, now: float) -> None:
        self.is_up = True
        self._boot(now)

    def set_params(self, values: Mapping[str, Any]) -> Task[Sends]:
        cost = yield partial(self.cost.with_params, values)
        told = None
        while (agent := self.agent) is not None and agent is not told:  # it may restart meanwhile
            yield from agent.set_cost(cost)
            told = agent
        self._keep_cost(cost)
        return ()

    def read_request(self, command: Replan) -> Asked:
        """As much as needs no cost. Raises ScenarioError."""
        if not self.setup.algorithm.may_plan:
            raise ScenarioError("plans need a game with continuous: true and method: auto")
        if not self.is_up:
            raise ScenarioError(f"agent {self.name} is not running")
        return read_request(command, self.setup, self.cost, is_admitted=self.agent is not None)

    def replan(self, asked: Asked, now: float) -> Task[Sends]:
        if isinstance(self.agent, PlanningAgent):
            return (yield from self.agent.replan(asked, now))
        self._requests.add(asked)  # for when it has been admitted
        return ()

    def follow_cost(self) -> None:
        """After each task, as a plan may have brought the agent new parameters."""
        agent = self.agent
        if isinstance(agent, PlanningAgent) and agent.has_plans and agent.cost is not self.cost:
            self._keep_cost(agent.cost)

    def set_limits(self, values: Mapping[int, float], message: Message | None) -> None:
        if not self.setup.algorithm.continuous:
            raise ScenarioError("limits can change only in a game with continuous: true")
        if not isinstance(self.agent, AsyncAgent):
            raise ScenarioError(f"agent {self.name} is not running")
        self.agent.set_limits(values, message)

    def drop_share(self, name: str) -> None:
        if not isinstance(self.agent, AsyncAgent):
            raise ScenarioError(f"agent {self.name} is not running in async mode")
        self.agent.drop(name)

    def follow_limits(self) -> Task[Sends]:
        if isinstance(self.agent, AsyncAgent):
            yield from self.agent.follow_limits()
        return ()

    def update(self, content: dict[str, Any], now: float) -> Task[Sends]:
        raise NotImplementedError("only an open game takes updates")

    def take_reports(self) -> Sequence[Report]:
        if self.agent is None or not self.agent.reports:
            return ()
        reports, self.agent.reports = self.agent.reports, []
        for report in reports:
            report.may_end = report.may_end and not self._schedule.events
        return reports

    def take_notes(self) -> Sequence[Reason]:
        return ()

    def _keep_cost(self, cost: Cost) -> None:
        old, self.cost = self.cost.given, cost
        own = {key: cost.given[key] for key in cost.guard.own if key in cost.given}
        news = {k: v for k, v in own.items() if canonical(old.get(k)) != canonical(v)}
        if news:
            self._keep_params({**self.memory.state.params, **news})

    def _keep_params(self, params: Mapping[str, Any]) -> None:
        stated = {key: digest(self._first_cost.given.get(key)) for key in params}
        self.memory.keep(params=params, stated_params=stated)

    def _resume_params(self) -> None:
        state, given = self.memory.state, self._first_cost.given
        self.edited += [
            k for k in state.params if state.stated_params.get(k) != digest(given.get(k))
        ]
        if self.edited:
            self._keep_params({k: v for k, v in state.params.items() if k not in self.edited})
        known = {**self.cost.agent.params, **given}  # an update may have brought others
        if params := {k: v for k, v in self.memory.state.params.items() if k in known}:
            self.cost = self.cost.with_params(params)

    def _begin_changes(self, incarnation: int, space: Space) -> None:
        """A limit that has been edited in the file, which states `space`, is its first change."""
        self._author, state = Author(digest([self.name, incarnation])), self.memory.state
        self._requests = Requests(incarnation)
        known = limits.by_label(space) if state.stated_limits else {}
        edited = {
            known[label]: known[label].stated
            for label, before in state.stated_limits.items()
            if label in known and known[label].stated != before
        }
        if edited:
            self.edited += [limit.path for limit in edited]
            self.memory.keep(
                changes=state.changes.after(self._author.id, MESSAGE, values_of(edited)),
                stated_limits={**state.stated_limits, **{k.label: k.stated for k in edited}},
            )

    def _boot(self, now: float) -> None:
        agent = make_agent(self.setup, self.cost, self._new_incarnation(), now)
        if isinstance(agent, AsyncAgent):
            self._begin_changes(agent.incarnation, self.setup.space)
            agent.resume(self.memory, self._author)
        self._install(agent)

    def _install(self, agent: Agent) -> None:
        agent.ledger.add(self._ledger)
        if isinstance(agent, PlanningAgent):
            agent.planner.enrol(self._requests, self._is_private)
        self.agent, self._ledger = agent, agent.ledger

    def _stop(self) -> None:
        self.agent = None

    def _follow_schedule(self, now: float) -> None:
        for event in self._schedule.due(now) if self._schedule.events else ():
            self.apply(event, now)

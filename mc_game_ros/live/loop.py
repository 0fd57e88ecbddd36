"""A plant in closed loop with a game: when it asks for a plan, when it acts, and how that ends.

It has no clock and no I/O. `sim/backtest.py` drives it in virtual time, and a node in real time.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from statistics import median
from typing import NamedTuple, Protocol

import numpy as np

from ..errors import ScenarioError, listing
from ..numerics.arrays import Array, max_norm
from ..runs.readings import Reading, flatten
from ..scenario.build_game import agent_info
from ..scenario.plant import Plant
from ..scenario.scenario import Scenario
from ..source_lines import line_of_error
from ..verify.verdict import Status

_CAUGHT_UP = 1e-6  # relative: `own` is this near to its plan once no allowance holds it back


class PlanView(Protocol):
    @property
    def step(self) -> int: ...
    @property
    def own(self) -> Array: ...
    @property
    def late(self) -> tuple[str, ...]: ...


class AgentView(Protocol):
    @property
    def plan(self) -> PlanView | None: ...
    @property
    def own(self) -> Array | None: ...


class Ending(NamedTuple):
    status: Status
    message: str


class Loop:
    """Its driver calls `tick` once a period, and `look` when an agent may have news.

    `send` gets each request as the text of the topic `replan`, and `log` each step's readings.
    """

    def __init__(
        self,
        scenario: Scenario,
        agents: Mapping[str, AgentView],
        send: Callable[[str], object],
        log: Callable[[int, list[Reading]], object],
    ) -> None:
        assert scenario.plant is not None
        scenario.require_costs("a plant")
        self.ending: Ending | None = None
        self._scenario, self._settings = scenario, scenario.plant
        self._agents, self._send, self._log = agents, send, log
        self._plant: Plant | None = None
        self._step = 0
        self._asked_at = self._last_plan_at = 0.0
        self._waited = 0  # periods: a count, since a timer's jitter must not cost a whole one
        self._ready_at: float | None = None
        self._delays: list[float] = []  # seconds from each request to its plan, of those that came

    def look(self, now: float) -> bool:
        """Whether all agents hand out the present step's plan."""
        is_ready = self._has_plan() and all(map(_has_caught_up, self._agents.values()))
        if is_ready and self._ready_at is None:
            self._ready_at = now
        return is_ready

    def tick(self, now: float) -> None:
        if self.ending is not None:
            return
        try:
            if self._plant is None:
                self._start(now)
            else:
                self._go_on(self._plant, now)
        except ScenarioError as error:
            self.ending = Ending(Status.FAILED, f"The plant, step {self._step}: {error}")
        except Exception as error:
            kind = self._settings.make
            where = line_of_error(getattr(kind, "act", kind), error)
            problem = f"{type(error).__name__}: {error} ({where})"
            self.ending = Ending(Status.FAILED, f"The plant, step {self._step}: {problem}")

    def _start(self, now: float) -> None:
        data, space = self._scenario.data, self._scenario.game.space
        self._plant = self._settings.make({n: agent_info(data, space, n) for n in space.agents})
        self._last_plan_at = now
        self._ask(self._plant, now)

    def _go_on(self, plant: Plant, now: float) -> None:
        settings = self._settings
        self._waited += 1
        patience = self._scenario.algorithm.stall_after + settings.period + settings.wait
        if self._has_plan():
            self._last_plan_at = now
        elif now - self._last_plan_at > patience:
            self.ending = Ending(Status.STALLED, self._missing(now))
            return
        is_starting = self._step == 0 and not self._has_plan()  # it has nothing else to go by
        if is_planned := self.look(now):
            assert self._ready_at is not None
            self._delays.append(self._ready_at - self._asked_at)
        elif is_starting or (self._waited - 1) * settings.period < settings.wait:
            return
        own = {name: agent.own for name, agent in self._agents.items()}
        self._log(self._step, flatten(plant.act(own, is_planned)))
        self._step += 1
        if self._step < settings.steps:
            self._ask(plant, now)
        else:
            self.ending = Ending(Status.COMPLETED, f"{plant.summary()}\n{self._timeliness()}")

    def _ask(self, plant: Plant, now: float) -> None:
        self._asked_at, self._waited, self._ready_at = now, 0, None
        request = {**plant.request(), "step": self._step}
        self._send(json.dumps(request, default=lambda value: np.asarray(value).tolist()))

    def _has_plan(self) -> bool:
        return all(map(self._is_current, self._agents.values()))

    def _is_current(self, agent: AgentView) -> bool:
        return (plan := agent.plan) is not None and plan.step == self._step and not plan.late

    def _missing(self, now: float) -> str:
        lacking = listing(name for name, each in self._agents.items() if not self._is_current(each))
        return (
            f"The plant has had no plan in time for {now - self._last_plan_at:.0f} s. "
            f"That of step {self._step} has not come whole from {lacking}."
        )

    def _timeliness(self) -> str:
        period = self._settings.period
        text = f"{len(self._delays)} of {self._step} steps had their plan"
        if not (delays := self._delays):
            return f"{text}."
        prompt = sum(delay <= period for delay in delays)
        return (
            f"{text}, {prompt} within the period of {period:g} s. "
            f"Plans took {median(delays):.3f} s as a median, and {max(delays):.3f} s at most."
        )


def _has_caught_up(agent: AgentView) -> bool:
    plan, own = agent.plan, agent.own
    if plan is None or own is None or own.shape != plan.own.shape:
        return False
    return max_norm(own - plan.own) <= _CAUGHT_UP * max(1.0, max_norm(plan.own))

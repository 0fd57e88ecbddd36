"""The members that an embedded agent and a simulated one share."""

from __future__ import annotations

import os
from collections.abc import Mapping
from numbers import Integral
from typing import Any, Protocol

from numpy.typing import ArrayLike

from ..errors import ScenarioError
from ..game.limits import KEYS, SHARED
from ..game.space import Cluster, Space
from ..numerics.arrays import Array, as_lists
from ..protocol.asynchronous.live_limits import Message
from ..protocol.events import Command, DropShare, Replan, SetLimits, SetParams, Update
from ..protocol.open_game.public_part import update_of
from ..protocol.plans.plan import Plan
from ..protocol.plans.values import finite_numbers
from ..protocol.snapshot import Snapshot
from ..protocol.wording import explain
from ..scenario.limit_changes import read_changes
from ..scenario.load import load_scenario
from ..scenario.overrides import plain
from ..scenario.scenario import Scenario

_TO_FOLLOW_LIMITS = 0.05  # seconds: so that as a rule, a decision meets them when the call returns
_MOST_STEP = 2**53  # the whole numbers that a double holds


class Driver(Protocol):
    """Whatever runs an agent's core."""

    @property
    def snapshot(self) -> Snapshot: ...

    def submit(self, command: Command, patience: float | None) -> object:
        """Raises a refusal. If costs run in the background, only one that comes within `patience`
        seconds; None is no limit."""

    def close(self) -> None: ...


class LiveAgent:
    """Reading never waits for the cost."""

    def __init__(self, name: str, driver: Driver) -> None:
        self.name = name
        self._driver = driver

    @property
    def estimate(self) -> Array | None:
        """This agent's estimate of all of x. None while it has none that may be acted on."""
        handout = self._driver.snapshot.standing.handout
        return None if handout is None else handout.estimate.copy()

    @property
    def decision(self) -> Array | None:
        """The cluster's block of `estimate`."""
        handout = self._driver.snapshot.standing.handout
        return None if handout is None else handout.estimate[handout.block].copy()

    @property
    def own(self) -> Array | None:
        """What to act on: its share of `decision`, or in a sum its u, as far as the others have
        made room for that. None when `decision` is."""
        handout = self._driver.snapshot.standing.handout
        return None if handout is None else handout.own.copy()

    @property
    def settled(self) -> bool:
        """Whether every agent that is still in the game has nothing left to change."""
        return self._driver.snapshot.is_settled

    @property
    def trouble(self) -> str:
        """Why `decision` is None; empty while it is not."""
        return explain(self._driver.snapshot.standing.reason)

    @property
    def shortfall(self) -> dict[str, float]:
        """By how much each limit cannot be met, under its place in the scenario; else empty."""
        return {each.name: each.amount for each in self._driver.snapshot.standing.shortfall}

    @property
    def overruled(self) -> str:
        """Which limit or update of this agent's has lost to one that crossed it; else empty."""
        return explain(self._driver.snapshot.standing.overruled)

    @property
    def params(self) -> dict[str, Any]:
        """The cost's parameters."""
        snapshot = self._driver.snapshot
        cost, params = snapshot.cost, {**snapshot.cost.agent.params, **snapshot.cost.given}
        for changes in snapshot.changes:
            params |= changes
        params = plain(params, ("params",))
        return params if cost.game_type.read_params is None else as_lists(params)

    def set_params(self, changes: Mapping[str, Any]) -> None:
        """Change some of the cost's parameters. Raises ScenarioError, and changes none, if bad.

        In the `background`, only their names and shapes are checked at once. Values with which
        the cost fails are refused later, in the node's log.
        """
        self._set_params(changes, patience=0)

    @property
    def limits(self) -> dict[str, Array]:
        """The cluster's `lower`, `upper`, `b_ub` and `b_eq`, as this agent knows them."""
        limits = self._cluster_in(self._driver.snapshot.standing.setup.space).limits
        return {key: getattr(limits, key).copy() for key in KEYS}

    def set_limits(self, changes: Mapping[str, Any]) -> None:
        """Change some of those, for the whole game. Raises ScenarioError, and changes none, if
        that is bad or infeasible."""
        self._set_limits(changes, is_shared=False)

    def set_shared_limits(self, changes: Mapping[str, Any]) -> None:
        """The same for the `b_ub`, `b_eq` and `total` of the shared constraints."""
        self._set_limits(changes, is_shared=True)

    @property
    def plan(self) -> Plan | None:
        """The newest that is finished."""
        record = self._driver.snapshot.standing.plan
        return None if record is None else record.plan

    def replan(
        self,
        step: int,
        params: Mapping[str, Any] | None = None,
        *,
        public: Mapping[str, Any] | None = None,
        shared: Mapping[str, Any] | None = None,
        start: ArrayLike | None = None,
    ) -> None:
        """Ask for plan number `step`, and return. Values last until they are replaced.

        `params` are the agent's own. `public` are the game's, and `shared` are new shared rows or
        ends; those may come from any one agent. `start` is a guess of `own`. Raises ScenarioError,
        and asks for nothing, if they are bad or infeasible; in the `background`, as `set_params`.
        """
        self._driver.submit(replan_command(step, params, public, shared, start), patience=0)

    def drop(self, name: str) -> None:
        """Say goodbye for an absent agent or cluster whose devices are known to have stopped.

        Raises ScenarioError if it is not absent. Of one that had joined, only its cluster knows.
        """
        self._driver.submit(DropShare(name), patience=None)

    def update(self, scenario: Scenario | str | os.PathLike[str]) -> None:
        """Give the running open game this scenario's public part. Those who joined stay.

        Raises ScenarioError, and changes nothing, if it is bad, infeasible or of another game.
        """
        if not self._driver.snapshot.standing.setup.algorithm.open:
            raise ScenarioError("only a game with open: true can be updated")
        given = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
        self._driver.submit(Update(update_of(given)), patience=None)

    def close(self) -> None:
        """Say goodbye to the other agents, and stop."""
        self._driver.close()

    def _set_params(self, changes: Mapping[str, Any], patience: float | None) -> None:
        values, current = plain(changes, ("params",)), self.params
        if as_lists(values).items() <= as_lists(current).items():
            return
        if isinstance(current.get("constraints"), dict) and "constraints" in values:
            raise ScenarioError("constraints are no parameter of the cost; use set_limits")
        self._driver.submit(SetParams(values), patience)

    def _set_limits(
        self, changes: Mapping[str, Any], is_shared: bool, message: Message | None = None
    ) -> None:
        def read(space: Space) -> Mapping[int, float]:
            return read_changes(
                changes, space, SHARED if is_shared else self._cluster_in(space).name
            )

        self._driver.submit(SetLimits(read, message), _TO_FOLLOW_LIMITS)

    def _cluster_in(self, space: Space) -> Cluster:
        wanted = self._driver.snapshot.cost.agent.cluster
        if cluster := next((each for each in space.clusters if each.name == wanted), None):
            return cluster
        raise ScenarioError(f"agent {self.name} has not been admitted to the game yet")


def replan_command(step: Any, params: Any, public: Any, shared: Any, start: Any) -> Replan:
    """Raises ScenarioError."""
    if not isinstance(step, Integral) or isinstance(step, bool) or not 0 <= int(step) < _MOST_STEP:
        raise ScenarioError(f"step: expected a whole number from 0 to 2^53; got {step!r:.60}")
    given = {"params": params, "public": public, "shared": shared}
    for name, values in given.items():
        if not (values is None or isinstance(values, Mapping)):
            raise ScenarioError(f"{name}: expected a mapping; got {values!r:.60}")
    own, common, rows = (plain(each or {}, ("params",)) for each in given.values())
    guess = None if start is None else finite_numbers("start", start).ravel()
    return Replan(int(step), own, common, rows, guess)

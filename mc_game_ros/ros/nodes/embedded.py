"""An agent inside a node that the user owns."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from typing import Any
from weakref import WeakKeyDictionary, WeakValueDictionary

from rclpy.node import Node

from ...errors import CostError, ScenarioError, listing
from ...game_model.cost import Cost
from ...game_model.game_type import CostFunction, GameType
from ...game_model.limits import KEYS
from ...numerics.arrays import Array, as_lists
from ...scenario.build_game import build_game
from ...scenario.limit_changes import read_changes
from ...scenario.load import load_scenario
from ...scenario.overrides import plain
from ...scenario.scenario import Scenario
from ...tuning.tune import tune
from ..transport import topics
from ..transport.conflicts import REMEDY
from ..transport.driver import Driver

# Each node's agents, so that a second one of the same name and game can be refused.
_DRIVERS: WeakKeyDictionary[Node, WeakValueDictionary[object, Driver]] = WeakKeyDictionary()


class EmbeddedAgent:
    """Adds one agent's topics and timers to `node`. The caller initialises rclpy and spins.

    `cost` and `gradient` replace the functions that the scenario names. `on_decision` is called
    from the executor with the cluster's block of x, whenever that, `own` or `settled` has changed.
    Every method may be called from any thread, and from that callback.
    """

    _has_navigator = False

    def __init__(
        self,
        node: Node,
        scenario: Scenario | str | os.PathLike[str],
        name: str | None = None,
        *,
        cost: CostFunction | None = None,
        gradient: CostFunction | None = None,
        on_decision: Callable[[Array], None] | None = None,
        run_id: int = 0,
        fast: bool = True,
    ) -> None:
        if not isinstance(scenario, Scenario):
            scenario = load_scenario(scenario)
        self.name: str = _only_agent(scenario) if name is None else name
        scenario.require_agent(self.name)
        own = _own_cost(scenario, self.name, cost, gradient)
        tuned = tune(scenario)
        for text in tuned.warnings:
            node.get_logger().warning(text)
        self._space = scenario.game.space
        self._block = own.agent.block
        self._on_decision = on_decision
        self._notified: tuple[bytes, bool] | None = None
        private = cost is not None or not scenario.game.is_complete
        setup = tuned.scenario.setup(run_id)
        key = node.resolve_topic_name(topics.agent(self.name, "health")), setup.digest, run_id
        others = _DRIVERS.setdefault(node, WeakValueDictionary())
        if key in others and not others[key].closed:
            raise ScenarioError(
                f"this node already has a live agent {self.name} in a game with the same public "
                f"part, and their frames would mix. {REMEDY}; or close() the first"
            )
        self._driver = others[key] = Driver(
            node, setup, own, self._notify, private=private, fast=fast
        )
        self._lock = self._driver.lock
        self._runner = self._driver.runner
        self._driver.connect(scenario.public_parts)
        if scenario.network.range is not None and not self._has_navigator:
            self._driver.follow_odometry()

    @property
    def estimate(self) -> Array | None:
        """This agent's estimate of all of x. None while it lacks recent news of its cluster."""
        return self._driver.estimate

    @property
    def decision(self) -> Array | None:
        """The cluster's block of `estimate`."""
        estimate = self.estimate
        return None if estimate is None else estimate[self._block]

    @property
    def own(self) -> Array | None:
        """This agent's share of `decision`, or in a sum its u. None when `decision` is."""
        with self._lock:
            decision, agent = self.decision, self._runner.agent
            if decision is None or agent is None:
                return None
            if (contribution := agent.method.contribution()) is not None:
                return contribution.decision.copy()
        return decision[self._space.cluster_of[self.name].shares().get(self.name, slice(None))]

    @property
    def settled(self) -> bool:
        """Whether every agent that is still in the game has nothing left to change."""
        agent = self._runner.agent
        return not self._driver.closed and agent is not None and agent.settled

    @property
    def trouble(self) -> str:
        """Why `decision` is None; empty while it is not."""
        return self._driver.trouble

    @property
    def params(self) -> dict[str, Any]:
        cost = self._runner.cost
        params = dict(plain({**cost.agent.params, **cost.given}, ("params",)))
        return params if cost.game_type.read_params is None else as_lists(params)

    def set_params(self, changes: Mapping[str, Any]) -> None:
        """Change some of the cost's parameters. Raises ScenarioError, and changes none, if bad."""
        changes = plain(changes, ("params",))
        with self._lock:
            current = self.params
            agent = self._runner.agent
            if as_lists(changes).items() <= as_lists(current).items():
                return
            if isinstance(current.get("constraints"), dict) and "constraints" in changes:
                raise ScenarioError("constraints are no parameter of the cost; use set_limits")
            cost = self._runner.cost.with_params(changes)
            if agent is not None:
                _try_out(agent.method.cost, cost.within(agent.setup.space.local), agent.method.x)
            self._runner.set_cost(cost)
            if not self._driver.closed:
                self._driver.follow_period()

    @property
    def limits(self) -> dict[str, Array]:
        """The cluster's `lower`, `upper`, `b_ub` and `b_eq`, as this agent knows them."""
        agent = self._runner.agent
        space = self._space if agent is None else agent.setup.space
        return {key: getattr(space.cluster_of[self.name].limits, key).copy() for key in KEYS}

    def set_limits(self, changes: Mapping[str, Any]) -> None:
        """Change some of those, for the whole game. Raises ScenarioError, and changes none, if
        that is bad or infeasible."""
        values = read_changes(changes, self._space, self._space.cluster_of[self.name])
        with self._lock:
            try:
                self._runner.set_limits(values)
            except CostError as error:
                raise ScenarioError(f"with these limits, {error}") from error
            self._driver.follow_period()

    def close(self) -> None:
        """Say goodbye to the other agents, and take this one's topics and timers off the node."""
        self._driver.close()

    def _notify(self) -> None:
        if self._on_decision is None:
            return
        with self._lock:
            decision, own = self.decision, self.own
        state = None
        if decision is not None and own is not None:
            state = decision.tobytes() + own.tobytes(), self.settled
        changed = state != self._notified
        self._notified = state
        if changed and decision is not None:
            self._on_decision(decision)


def _only_agent(scenario: Scenario) -> str:
    if len(scenario.own_agents) != 1:
        choices = listing(scenario.own_agents or scenario.agents)
        raise ScenarioError(f"give the agent's name; scenario '{scenario.name}' has {choices}")
    return scenario.own_agents[0]


def _try_out(old: Cost, new: Cost, x: Array) -> None:
    try:
        new.gradient(x)
        # A user's cost may be slow to probe, and change with every reading of a sensor.
        turned = new.game_type.affine and ((new.curvature(x) < 0) & (old.curvature(x) >= 0)).any()
    except CostError as error:
        raise ScenarioError(f"the cost fails with these values: {error.problem}") from error
    if turned:
        raise ScenarioError("these values would make the cost concave, and the game could diverge")


def _own_cost(
    scenario: Scenario, name: str, cost: CostFunction | None, gradient: CostFunction | None
) -> Cost:
    space = scenario.game.space
    if cost is not None:
        known = scenario.code.game_type
        functions = {**(known.functions if known else {}), "cost": cost, "gradient": gradient}
        words = known.cluster_words if known else frozenset()
        kind = GameType.of(functions, is_private=True, cluster_words=words)
        return build_game(scenario.data, space, kind, [name]).costs[name]
    if gradient is not None:
        raise ScenarioError("a gradient needs its cost beside it")
    return scenario.own_cost(name)

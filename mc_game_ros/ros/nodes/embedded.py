"""An agent inside a node that the user owns."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary, WeakValueDictionary

from rclpy.node import Node

from ...errors import CostError, ScenarioError, listing
from ...game_model.game_type import CostFunction
from ...game_model.limits import KEYS
from ...game_model.space import Cluster, Space
from ...numerics.arrays import Array
from ...open_game.public_part import game_id, is_private_cost, update_of
from ...protocol.asynchronous.live_limits import Message
from ...scenario.limit_changes import read_changes
from ...scenario.load import load_scenario
from ...scenario.scenario import Scenario
from ...whole_game.prepare import prepare
from ..transport import topics
from ..transport.conflicts import REMEDY
from ..transport.driver import Driver, Handout
from ..transport.endpoints import qos
from ..transport.worker import Worker
from .own_params import OwnParams
from .runners import make_runner

# Each node's agents, so that a second one of the same name and game can be refused.
_DRIVERS: WeakKeyDictionary[Node, WeakValueDictionary[object, Driver]] = WeakKeyDictionary()


class EmbeddedAgent:
    """Adds one agent's topics and timers to `node`. The caller initialises rclpy and spins.

    `cost` and `gradient` replace the functions that the scenario names. `on_decision` is called
    from the executor with the cluster's block of x, whenever that, `own` or `settled` has changed.
    `on_trouble` is called likewise with `trouble`, and so tells when to stop acting on a decision.
    In an open game, an agent that the scenario lacks can `join` a cluster, with its own `params`.
    Every method may be called from any thread, and from those callbacks. Reading never waits for
    the cost. With `background`, that runs on a thread of its own, and the executor is free of it.
    """

    _has_navigator = False
    _shared_worker: Worker | None = None

    def __init__(
        self,
        node: Node,
        scenario: Scenario | str | os.PathLike[str],
        name: str | None = None,
        *,
        cost: CostFunction | None = None,
        gradient: CostFunction | None = None,
        on_decision: Callable[[Array], None] | None = None,
        on_trouble: Callable[[str], None] | None = None,
        background: bool = False,
        join: str | None = None,
        params: Mapping[str, Any] | None = None,
        run_id: int = 0,
        fast: bool = True,
    ) -> None:
        _require_executor_node(node)
        if not isinstance(scenario, Scenario):
            scenario = load_scenario(scenario)
        self.name: str = _only_agent(scenario) if name is None else name
        prepared = prepare(scenario)
        runner = make_runner(prepared.scenario, self.name, cost, gradient, join, params, run_id)
        self._on_decision = on_decision
        self._on_trouble = on_trouble
        self._trouble = ""  # as last told
        self._notified: tuple[bytes, bool] | None = None
        private = is_private_cost(runner.cost, scenario)
        setup = runner.setup
        game = game_id(scenario, run_id) if scenario.algorithm.open else (setup.digest, run_id)
        key = node.resolve_topic_name(topics.agent(self.name, "health")), game
        others = _DRIVERS.setdefault(node, WeakValueDictionary())
        if key in others and not others[key].closed:
            raise ScenarioError(
                f"this node already has a live agent {self.name} in a game with the same public "
                f"part, and their frames would mix. {REMEDY}; or close() the first"
            )
        self._driver = others[key] = Driver(node, runner, self._notify, private=private, fast=fast)
        for text in prepared.warnings:
            self._driver.cost_log.warning(text)
        self._own_worker = Worker() if background else None
        self._driver.worker = self._own_worker or self._shared_worker
        self._params = OwnParams(self._driver, self._driver.cost_log.warning)
        self._runner = self._driver.runner
        self._driver.connect(scenario.public_parts)
        if scenario.network.range is not None and not self._has_navigator:
            self._follow_odometry(setup.topology.union.targets.get(self.name, ()))

    @property
    def estimate(self) -> Array | None:
        """This agent's estimate of all of x. None while it lacks recent news of its cluster."""
        return self._driver.estimate

    @property
    def decision(self) -> Array | None:
        """The cluster's block of `estimate`."""
        return None if (handout := self._driver.handout) is None else self._decision_in(handout)

    @property
    def own(self) -> Array | None:
        """This agent's share of `decision`, or in a sum its u. None when `decision` is."""
        return None if (handout := self._driver.handout) is None else self._own_in(handout)

    @property
    def settled(self) -> bool:
        """Whether every agent that is still in the game has nothing left to change."""
        return self._driver.settled

    @property
    def trouble(self) -> str:
        """Why `decision` is None; empty while it is not."""
        return self._driver.trouble

    @property
    def params(self) -> dict[str, Any]:
        return self._params.values

    def set_params(self, changes: Mapping[str, Any]) -> None:
        """Change some of the cost's parameters. Raises ScenarioError, and changes none, if bad.

        In the `background`, only their names and shapes are checked at once. Values with which
        the cost fails are refused later, in the node's log.
        """
        self._params.change(changes, patience=0)

    @property
    def limits(self) -> dict[str, Array]:
        """The cluster's `lower`, `upper`, `b_ub` and `b_eq`, as this agent knows them."""
        agent = self._runner.agent
        space = self._runner.setup.space if agent is None else agent.setup.space
        return {key: getattr(self._cluster_in(space).limits, key).copy() for key in KEYS}

    def set_limits(self, changes: Mapping[str, Any]) -> None:
        """Change some of those, for the whole game. Raises ScenarioError, and changes none, if
        that is bad or infeasible."""
        self._set_limits(changes, None)

    def _set_limits(self, changes: Mapping[str, Any], message: Message | None) -> None:
        def read(space: Space) -> Mapping[int, float]:
            return read_changes(changes, space, self._cluster_in(space))

        try:
            self._driver.set_limits(read, message)
        except CostError as error:
            raise ScenarioError(f"with these limits, {error}") from error

    def update(self, scenario: Scenario | str | os.PathLike[str]) -> None:
        """Give the running open game this scenario's public part. Those who joined stay.

        Raises ScenarioError, and changes nothing, if it is bad, infeasible or of another game.
        """
        if not self._runner.setup.algorithm.open:
            raise ScenarioError("only a game with open: true can be updated")
        given = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
        self._driver.update(update_of(given))

    def close(self) -> None:
        """Say goodbye to the other agents, and take this one's topics and timers off the node."""
        self._driver.close()
        if self._own_worker is not None:
            self._own_worker.close()
        self._tell_trouble()

    def _cluster_in(self, space: Space) -> Cluster:
        wanted = self._runner.cost.agent.cluster
        if cluster := next((each for each in space.clusters if each.name == wanted), None):
            return cluster
        raise ScenarioError(f"agent {self.name} has not been admitted to the game yet")

    def _decision_in(self, handout: Handout) -> Array:
        return handout.estimate[handout.basis.space.cluster_of[self.name].block].copy()

    def _own_in(self, handout: Handout) -> Array:
        if handout.contribution is not None:
            return handout.contribution.decision.copy()
        shares = handout.basis.space.cluster_of[self.name].shares()
        return self._decision_in(handout)[shares.get(self.name, slice(None))]

    def _follow_odometry(self, neighbours: Collection[str]) -> None:
        """For `network.range`, where no navigator knows the robots' positions."""
        from nav_msgs.msg import Odometry  # slow to import

        positions: dict[str, tuple[float, float]] = {}
        self._runner.positions = positions

        def note(robot: str, message: Odometry) -> None:
            positions[robot] = message.pose.pose.position.x, message.pose.pose.position.y

        for robot in {self.name, *neighbours}:
            topic = topics.robot(robot, "odom")
            self._driver.endpoints.subscribe(Odometry, topic, partial(note, robot), qos(1, False))

    def _tell_trouble(self) -> None:
        if self._on_trouble is not None and (trouble := self.trouble) != self._trouble:
            self._trouble = trouble
            self._on_trouble(trouble)

    def _notify(self) -> None:
        self._tell_trouble()
        if self._on_decision is None:
            return
        if (handout := self._driver.handout) is None:
            self._notified = None
            return
        decision = self._decision_in(handout)
        state = decision.tobytes() + self._own_in(handout).tobytes(), handout.agent.settled
        if state != self._notified:
            self._notified = state
            self._on_decision(decision)


def _require_executor_node(node: Node) -> None:
    try:
        inspect.signature(node.create_timer).bind_partial(callback_group=None)
    except (AttributeError, TypeError):
        raise ScenarioError(
            f"EmbeddedAgent needs an rclpy Node, which has callback groups; {type(node).__name__} "
            "has none. Beside an AsyncNode, give the agent a Node that spins on another thread"
        ) from None


def _only_agent(scenario: Scenario) -> str:
    if len(scenario.own_agents) != 1:
        choices = listing(scenario.own_agents or scenario.agents)
        raise ScenarioError(f"give the agent's name; scenario '{scenario.name}' has {choices}")
    return scenario.own_agents[0]

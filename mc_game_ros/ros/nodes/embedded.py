"""An agent inside a node that the user owns."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary, WeakValueDictionary

from rclpy.node import Node

from ...errors import CostError, ScenarioError, listing
from ...game_model.cost import Cost
from ...game_model.game_type import CostFunction, GameType
from ...game_model.limits import KEYS
from ...numerics.arrays import Array
from ...protocol.asynchronous.live_limits import Message
from ...scenario.build_game import build_game
from ...scenario.limit_changes import read_changes
from ...scenario.load import load_scenario
from ...scenario.scenario import Scenario
from ...tuning.tune import tune
from ..transport import topics
from ..transport.conflicts import REMEDY
from ..transport.driver import Driver, Handout
from ..transport.endpoints import qos
from ..transport.worker import Worker
from .own_params import OwnParams

# Each node's agents, so that a second one of the same name and game can be refused.
_DRIVERS: WeakKeyDictionary[Node, WeakValueDictionary[object, Driver]] = WeakKeyDictionary()


class EmbeddedAgent:
    """Adds one agent's topics and timers to `node`. The caller initialises rclpy and spins.

    `cost` and `gradient` replace the functions that the scenario names. `on_decision` is called
    from the executor with the cluster's block of x, whenever that, `own` or `settled` has changed.
    `on_trouble` is called likewise with `trouble`, and so tells when to stop acting on a decision.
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
        self._share = self._space.cluster_of[self.name].shares().get(self.name, slice(None))
        self._on_decision = on_decision
        self._on_trouble = on_trouble
        self._trouble = ""  # as last told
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
        self._own_worker = Worker() if background else None
        self._driver.worker = self._own_worker or self._shared_worker
        self._params = OwnParams(self._driver, node.get_logger().warning)
        self._runner = self._driver.runner
        self._driver.connect(scenario.public_parts)
        if scenario.network.range is not None and not self._has_navigator:
            self._follow_odometry(setup.topology.union.targets[self.name])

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
        space = self._space if agent is None else agent.setup.space
        return {key: getattr(space.cluster_of[self.name].limits, key).copy() for key in KEYS}

    def set_limits(self, changes: Mapping[str, Any]) -> None:
        """Change some of those, for the whole game. Raises ScenarioError, and changes none, if
        that is bad or infeasible."""
        self._set_limits(changes, None)

    def _set_limits(self, changes: Mapping[str, Any], message: Message | None) -> None:
        values = read_changes(changes, self._space, self._space.cluster_of[self.name])
        try:
            self._driver.set_limits(values, message)
        except CostError as error:
            raise ScenarioError(f"with these limits, {error}") from error

    def close(self) -> None:
        """Say goodbye to the other agents, and take this one's topics and timers off the node."""
        self._driver.close()
        if self._own_worker is not None:
            self._own_worker.close()
        self._tell_trouble()

    def _own_in(self, handout: Handout) -> Array:
        if handout.contribution is not None:
            return handout.contribution.decision.copy()
        return handout.estimate[self._block][self._share].copy()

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
        decision = handout.estimate[self._block]
        state = decision.tobytes() + self._own_in(handout).tobytes(), self.settled
        if state != self._notified:
            self._notified = state
            self._on_decision(decision.copy())


def _only_agent(scenario: Scenario) -> str:
    if len(scenario.own_agents) != 1:
        choices = listing(scenario.own_agents or scenario.agents)
        raise ScenarioError(f"give the agent's name; scenario '{scenario.name}' has {choices}")
    return scenario.own_agents[0]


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

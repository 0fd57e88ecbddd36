"""An agent inside a node that the user owns."""

from __future__ import annotations

import inspect
import os
import random
import time
from collections.abc import Callable, Collection, Mapping
from functools import partial
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary, WeakValueDictionary

from rclpy.node import Node

from ...errors import CostError, ScenarioError, listing
from ...game.game_type import CostFunction, GameType
from ...live.agent import LiveAgent
from ...live.cores import CoreMaker, newcomers_params, own_game_type
from ...live.state_file import AFRESH, Default, StateFile, default_folder, state_path, taken_up
from ...numerics.arrays import Array
from ...protocol.core import Core
from ...protocol.memory import Memory
from ...protocol.open_game.public_part import game_id, is_private_cost
from ...protocol.plans.plan import Plan
from ...protocol.wording import NAMESAKE_REMEDY
from ...scenario.load import load_scenario
from ...scenario.scenario import Scenario
from ...verify.prepare import prepare
from ..transport import topics
from ..transport.driver import Driver
from ..transport.endpoints import qos
from ..transport.worker import Worker

# Each node's agents, so that a second one of the same name and game can be refused.
_DRIVERS: WeakKeyDictionary[Node, WeakValueDictionary[object, Driver]] = WeakKeyDictionary()
_new_incarnation = partial(random.SystemRandom().getrandbits, 48)  # fits a double


class EmbeddedAgent(LiveAgent):
    """Adds one agent's topics and timers to `node`. The caller initialises rclpy and spins.

    `cost` and `gradient` replace the functions that the scenario names. `on_decision` is called
    from the executor with the cluster's block of x, whenever that, `own` or `settled` has changed.
    `on_trouble` is called likewise with `trouble`, and so tells when to stop acting on a decision.
    `on_plan` is called likewise with each finished plan.
    In an open game, an agent that the scenario lacks can `join` a cluster, with its own `params`.
    `state` is the folder in which an agent of a live game saves what a restart must not lose, or
    None. By default that is under $ROS_HOME, and outlasts a crash but not `close` or a normal exit.
    Every method may be called from any thread, and from those callbacks. Reading never waits for
    the cost. With `background`, that runs on a thread of its own, and the executor is free of it.
    """

    _driver: Driver
    _has_navigator = _is_fresh = False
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
        on_plan: Callable[[Plan], None] | None = None,
        background: bool = False,
        join: str | None = None,
        params: Mapping[str, Any] | None = None,
        run_id: int = 0,
        fast: bool = True,
        state: str | os.PathLike[str] | Default | None = Default.STATE,
    ) -> None:
        _require_executor_node(node)
        if not isinstance(scenario, Scenario):
            scenario = load_scenario(scenario)
        name = _only_agent(scenario) if name is None else name
        prepared = prepare(scenario)
        kind = own_game_type(scenario, cost, gradient)
        game = game_id(scenario, run_id) if scenario.algorithm.open else (scenario.digest, run_id)
        key = node.resolve_topic_name(topics.agent(name, "health")), game
        others = _DRIVERS.setdefault(node, WeakValueDictionary())
        if key in others and not others[key].closed:
            raise ScenarioError(
                f"this node already has a live agent {name} in a game with the same public part, "
                f"and their frames would mix. {NAMESAKE_REMEDY}; or close() the first"
            )
        disk = self._state_file(node, scenario, name, run_id, state)
        try:
            core = _make_core(prepared.scenario, name, kind, join, params, run_id, disk)
        except (ScenarioError, CostError) as error:
            if disk is None or not disk.has_resumed:
                raise
            raise ScenarioError(f"with the saved state {disk.path}: {error}. {AFRESH}") from error
        setup = core.snapshot.standing.setup
        self._own_worker = Worker() if background else None
        private = is_private_cost(core.snapshot.cost, scenario)
        worker = self._own_worker or self._shared_worker
        driver = others[key] = Driver(node, core, worker, disk, private=private, fast=fast)
        super().__init__(name, driver)
        for text in prepared.warnings:
            driver.cost_log.warning(text)
        if disk is not None:
            disk.open()
            if disk.has_resumed:
                driver.cost_log.info(f"{name} {taken_up(disk, scenario, core.runner.edited)}")
        self._on_decision = on_decision
        self._on_trouble = on_trouble
        self._on_plan = on_plan
        self._trouble = ""  # as last told
        self._notified: tuple[bytes, bool] | None = None
        driver.connect(scenario.public_parts, self._notify)
        if scenario.network.range is not None and not self._has_navigator:
            self._follow_odometry(setup.topology.union.targets.get(name, ()))

    def close(self) -> None:
        """Say goodbye to the other agents, and take this one's topics and timers off the node."""
        super().close()
        if self._own_worker is not None:
            self._own_worker.close()
        self._tell_trouble()

    def _state_file(
        self,
        node: Node,
        scenario: Scenario,
        name: str,
        run: int,
        state: str | os.PathLike[str] | Default | None,
    ) -> StateFile | None:
        if state is None or not scenario.algorithm.continuous:
            return None
        if not isinstance(state, (str, os.PathLike, Default)) or state == "":
            raise ScenarioError(f"state must be a folder or None, got {state!r}")
        folder = default_folder() if state is Default.STATE else Path(state)
        path = state_path(folder, scenario, node.get_namespace(), run, name)
        if state is Default.STATE:  # a script must neither take up nor delete a stock node's
            path = path.with_stem(f"{path.stem}-embedded")
        return StateFile(path, node.get_logger().warning, self._is_fresh, state is Default.STATE)

    def _follow_odometry(self, neighbours: Collection[str]) -> None:
        """For `network.range`, where no navigator knows the robots' positions."""
        from nav_msgs.msg import Odometry  # slow to import

        positions: dict[str, tuple[float, float]] = {}
        self._driver.links.positions = positions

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
        while self._on_plan is not None and self._driver.new_plans:
            self._on_plan(self._driver.new_plans.popleft())
        if self._on_decision is None:
            return
        snapshot = self._driver.snapshot
        if (handout := snapshot.standing.handout) is None:
            self._notified = None
            return
        decision = handout.estimate[handout.block].copy()
        state = decision.tobytes() + handout.own.tobytes(), snapshot.is_settled
        if state != self._notified:
            self._notified = state
            self._on_decision(decision)


def _make_core(
    file: Scenario,
    name: str,
    kind: GameType | None,
    join: str | None,
    params: Mapping[str, Any] | None,
    run: int,
    disk: StateFile | None,
) -> Core:
    file.require_no_changes()
    memory = Memory() if disk is None else disk.memory
    maker, now = CoreMaker(_new_incarnation, run, memory=lambda _: memory), time.monotonic()
    if join is not None:
        return maker.joining(
            file, name, join, newcomers_params(file, name, join, params), now, kind
        )
    if params is not None:
        raise ScenarioError("params go with join; the scenario has those of its own agents")
    return maker.listed(file, name, now, kind)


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

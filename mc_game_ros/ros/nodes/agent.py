"""The stock node: one agent, its decision, its parameters and its diagnostics."""

from __future__ import annotations

import contextlib
import math
import time
from functools import partial
from typing import TYPE_CHECKING

from rcl_interfaces.msg import SetParametersResult
from rclpy.parameter import Parameter
from rclpy.parameter_service import ParameterService
from std_msgs.msg import String

from ...errors import ScenarioError, listing
from ...game.builtin import BUILT_IN
from ...protocol.codec.reports import unpack_json
from ...protocol.plans.plan import Plan
from ...protocol.reports import Health
from ...protocol.snapshot import State
from ...protocol.wording import explain
from ...scenario.names import token
from ..transport import topics
from ..transport.endpoints import qos
from .agent_log import AgentLog
from .cost_params import CostParams
from .decision_topics import DecisionTopics
from .diagnostics import Diagnostics
from .limit_topics import LimitTopics
from .plan_topics import PlanTopic
from .plot_topics import PlotTopics
from .settings import find_agent
from .stock import StockNode
from .stock_agent import StockAgent
from .threads import Threads

if TYPE_CHECKING:
    from ...robots.ros.robot import Robot

_LARGE_GAME = 24  # in a larger lockstep game, parameter services would swamp discovery


class AgentNode(StockNode):
    def __init__(self, wanted: str, threads: Threads) -> None:
        super().__init__(token(wanted))
        settings = self.settings
        scenario = self.settings.scenario
        name = wanted if settings.join else find_agent(wanted, scenario)
        if name not in settings.agents:
            raise ScenarioError(
                f"node {self.get_name()} runs agent {name}, but its own parameters name "
                f"{listing(settings.agents)}; set 'agent' once, for the whole process"
            )
        mode = scenario.algorithm.mode
        is_live = mode.follows_changes
        if is_live:
            ParameterService(self)
        # A lockstep run may be over before anyone could call them.
        self._seconds_to_services = 3 if not is_live and len(scenario.agents) <= _LARGE_GAME else -1
        self._setup = scenario.setup(settings.run_id)
        is_polled = settings.fast and mode.waits_for_edges and scenario.network.is_perfect
        # The poller is a thread already, and a built-in cost is quick.
        has_worker = not (is_polled or scenario.data["game"]["type"] in BUILT_IN)
        self._agent = agent = StockAgent(
            threads.worker if has_worker else None, settings.fresh, self, scenario, name,
            on_decision=self._hand_out, on_trouble=self._hand_out if is_live else None,
            join=settings.join, params=settings.params, run_id=settings.run_id, fast=settings.fast,
            state=settings.state, on_plan=self._publish_plan,
        )  # fmt: skip
        self._driver = agent.driver
        endpoints = agent.driver.endpoints
        self._ended_at = math.inf
        self._result = ""
        self._log = AgentLog(self, agent, scenario)
        self._has_monitor = bool(settings.exits_file)  # from its own launcher, to speak for it
        if not self._has_monitor:
            self._log.start(scenario.name)
        cluster = self._driver.snapshot.cost.agent.cluster
        self._topics = DecisionTopics(self, agent, endpoints, is_live)
        agent.after_tick.append(PlotTopics(self, self._driver).look)
        self._diagnostics = Diagnostics(self, endpoints)
        self._params = CostParams(self, agent)
        commands = {
            topic: partial(self._params.take_message, topic)
            for topic in (topics.agent(name, "set_params"), topics.cluster(cluster, "set_params"))
        }
        if is_live:
            limits = LimitTopics(self, agent)
            agent.after_tick.append(limits.pass_on)
            for topic in (topics.cluster(cluster, "set_limits"), topics.SHARED_LIMITS):
                commands[topic] = partial(limits.take, topic)
        for topic, call in commands.items():
            threads.commands.subscribe(self, endpoints, topic, call, mode.survives_absence)
        if scenario.algorithm.may_plan:
            self._plan_topic = PlanTopic(name, endpoints)
        if scenario.algorithm.continuous:
            threads.replans.add(self, agent)  # under another method, it says why it has no plans
            # Never latched: an old order must not drop a later member of that name.
            endpoints.subscribe(String, topics.DROP, self._on_drop, qos(10))
        if not scenario.algorithm.continuous:
            endpoints.subscribe(String, topics.RESULT, self._on_result, qos(4, latched=True))
        endpoints.timer(1.0, self._publish_status)
        if is_polled:
            threads.poller.adopt(self, self._driver)
        self._robot: Robot | None = None
        if scenario.robots is not None:
            from ...robots.ros import robot  # its message types are slow to import

            self._robot = robot.Robot(self, self._driver, scenario, threads.commands)

    def set_parameters_atomically(self, parameter_list: list[Parameter]) -> SetParametersResult:
        """All that the parameter services set comes this way."""
        if self._params.are_hidden(parameter_list):
            return self._params.set_hidden(parameter_list)
        return super().set_parameters_atomically(parameter_list)

    def exit_code(self) -> int | None:
        """None while there is work, and while others may still need this agent's last frames."""
        if self._result:
            return int(self._result != "converged")
        standing = self._driver.snapshot.standing
        if self.settings.join and standing.state is State.TURNED_AWAY:
            self._driver.cost_log.error(explain(standing.reason))
            return 2
        if standing.state not in (State.FINISHED, State.FAILED, State.DIVERGED):
            return None
        self._ended_at = min(self._ended_at, time.monotonic())
        if time.monotonic() - self._ended_at < self._setup.algorithm.stall_after / 2:
            return None
        self._log.decision(f"{standing.state.value} after {standing.round} rounds")
        return int(standing.state is not State.FINISHED)

    def heir_heard_at(self) -> float:
        return self._driver.heir_heard_at(self.settings.agents)

    def leave(self, is_silent: bool) -> bool:
        if self._robot is not None:
            self._robot.stop()
        has_sent = self._driver.leave(self.settings.agents, is_silent) or is_silent
        if has_sent:
            self._topics.publish()
        return has_sent or self._robot is not None

    def lingers(self) -> bool:
        return self._robot is not None and self._robot.repeat_stop()

    def close(self) -> None:
        self._agent.close()

    def _on_drop(self, message: String) -> None:
        with contextlib.suppress(ScenarioError):  # all nodes hear it, and the first tell the rest
            self._agent.drop(message.data)
            self.get_logger().info(f"dropped {message.data}")

    def _on_result(self, message: String) -> None:
        if (content := unpack_json(message.data, self._setup)) is not None:
            self._result = str(content.get("status"))
            if not self._has_monitor:
                self._log.decision(f"the monitor reports {self._result:.20}")

    def _hand_out(self, _: object) -> None:
        if not self._driver.closed:
            self._topics.publish()

    def _publish_plan(self, plan: Plan) -> None:
        if not self._driver.closed:
            self._plan_topic.publish(plan)
        if not self._has_monitor:
            self._log.plans.note(plan)

    def _publish_status(self) -> None:
        self._seconds_to_services -= 1
        if self._seconds_to_services == 0:
            ParameterService(self)
        self._topics.repeat()
        self._params.review()
        if not self._has_monitor:
            self._log.review()
        if self._diagnostics.is_read:
            health = self._driver.health()
            health = health and self._driver.statements.for_others(health)
            if health is None and self._setup.algorithm.open:
                health = Health(self._agent.name, 0, 0, State.OUTSIDE.value, self._agent.trouble)
            if health is not None:
                self._diagnostics.publish(health, self._agent.settled)

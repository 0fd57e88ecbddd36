"""Turns launch arguments into a plan, and the plan into launch_ros actions."""

from __future__ import annotations

import atexit
import contextlib
import os
import posixpath
import shutil
import signal
import sys
import tempfile
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from launch import Action, Event, LaunchContext
from launch.actions import EmitEvent, OpaqueFunction, TimerAction
from launch.event_handlers import OnShutdown
from launch.events import matches_action
from launch.events.process import ProcessExited, ShutdownProcess
from launch.logging import get_logger
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from ...errors import CostError, ScenarioError, suggestion
from ...scenario.load import load_scenario
from ...scenario.overrides import parse_value
from ...scenario.scenario import Scenario
from ...verify.prepare import prepare
from ..nodes.parameters import overrides_from, truth, whole_number
from .parts import Part, disagreeing, explain
from .plan import GRACE, Plan, Process, check_namespace, make_plan, new_run_id

_LOGGER = "mc_game_ros"
_INCLUDES = "mc_game_ros_includes"  # among the globals of a launch


def actions(
    part: str,
    source: str,
    base: Mapping[str, Any],
    given: Mapping[str, str],
    context: LaunchContext,
) -> list[Action]:
    """Bad input fails this game, and leaves the rest of the launch running."""
    shutdown = _Shutdown()
    # Last of all handlers, since one that raises keeps the event from those after it.
    context.register_event_handler(OnShutdown(on_shutdown=shutdown.on_shutdown), append=True)
    try:
        scenario = _scenario(source, base, given)
        plan = _plan(part, scenario, given)
        check_namespace(given["namespace"])
    except (ScenarioError, CostError) as error:
        shutdown.fail(f"It could not start: {error}")
        return []
    pushed = context.launch_configurations.get("ros_namespace")
    namespace = _namespace(given["namespace"], pushed)
    whole_namespace = posixpath.join("/", pushed or "", namespace or "").rstrip("/")
    agents = [name for process in plan.processes for name in process.agents]
    has_monitor = any(process.role == "monitor" for process in plan.processes)
    nodes = shutdown.nodes(plan, namespace)
    if given.get("join"):  # a newcomer that finds no game is no reason to end one
        return nodes
    started = Part(scenario, whole_namespace, plan.run_id, agents, has_monitor)
    return [*nodes, *shutdown.compare(started, context)]


def _includes(context: LaunchContext) -> dict[Part, _Shutdown]:
    if _INCLUDES not in context.get_locals_as_dict():
        context.extend_globals({_INCLUDES: {}})
    return context.get_locals_as_dict()[_INCLUDES]


def _scenario(source: str, base: Mapping[str, Any], given: Mapping[str, str]) -> Scenario:
    for name in ("scenario", "cluster"):
        if given.get(name) == "":
            raise ScenarioError(f"the launch argument '{name}' is needed; add {name}:=...")
    changes = {**base, **overrides_from(given)}
    if "simulate" in given:
        changes["robots.simulate"] = parse_value("simulate", given["simulate"])
    prepared = prepare(load_scenario(source, changes))
    for text in prepared.warnings:
        get_logger(_LOGGER).warning(text)
    return prepared.scenario


def _namespace(given: str, pushed: str | None) -> str | None:
    """A parent that pushes its own `namespace` argument has applied it already."""
    return None if not given or f"/{given}/" in f"{pushed}/" else given


def _agents(part: str, scenario: Scenario, given: Mapping[str, str]) -> tuple[str, ...]:
    if part == "cluster":
        clusters = {cluster.name: cluster.agents for cluster in scenario.game.space.clusters}
        if given["cluster"] not in clusters:
            hint = suggestion(given["cluster"], clusters)
            raise ScenarioError(f"'{scenario.name}' has no cluster '{given['cluster']}'; {hint}")
        return clusters[given["cluster"]]
    if part == "agent":
        if given["params"] and not given["join"]:
            raise ScenarioError("the launch argument 'params' goes with 'join'")
        if not (given["agent"] or (scenario.own_agents and not given["join"])):
            raise ScenarioError("the launch argument 'agent' is needed; add agent:=...")
        return (given["agent"],) if given["agent"] else scenario.own_agents
    return scenario.agents if part == "game" else ()


def _plan(part: str, scenario: Scenario, given: Mapping[str, str]) -> Plan:
    scratch = Path(tempfile.mkdtemp(prefix="mc_game_"))
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    monitor = part == "monitor" or (part == "game" and truth("monitor", given["monitor"] or "true"))
    run_id = new_run_id(scenario) if part == "game" and monitor else 0
    processes = given.get("processes")
    return make_plan(
        scenario,
        scratch,
        _agents(part, scenario, given),
        monitor=monitor,
        run_id=whole_number("run_id", given["run_id"]) if given["run_id"] else run_id,
        processes=whole_number("processes", processes) if processes else None,
        out=given.get("out", ""),
        fast=truth("fast", given["fast"] or "true"),
        state=given.get("state", ""),
        fresh=truth("fresh", given.get("fresh") or "false"),
        newcomer={key: given[key] for key in ("join", "params")} if given.get("join") else None,
    )


class _Shutdown:
    """Stops one plan's processes when its run is over, and those of includes that disagree on it.

    Launch exits 0 whatever becomes of its processes, unless a handler raises, and that shuts the
    whole launch down. So a failure is logged at once, and raised when the launch ends anyway.
    """

    def __init__(self) -> None:
        self._running: dict[Node, Process] = {}
        self._part: Part | None = None
        self._over = False
        self._failure = ""
        self._exits: list[str] = []
        self._escalation: TimerAction | None = None

    def nodes(self, plan: Plan, namespace: str | None) -> list[Node]:
        for process in plan.processes:
            node = Node(
                executable=sys.executable,
                arguments=["-m", "mc_game_ros.ros.executables", process.role],
                exec_name=process.label,
                namespace=namespace,
                parameters=[
                    {k: ParameterValue(v, value_type=str) for k, v in process.parameters.items()}
                ],
                output="screen",
                on_exit=partial(self._on_exit, plan),
            )
            self._running[node] = process
        return list(self._running)

    def compare(self, part: Part, context: LaunchContext) -> list[Action]:
        """With the other includes. Those still to come may show that there are two games."""
        self._part = part
        _includes(context)[part] = self
        if not disagreeing(part, list(_includes(context)), across_runs=False):
            return []
        return [TimerAction(period=GRACE, actions=[OpaqueFunction(function=self._review)])]

    def _review(self, context: LaunchContext) -> list[Action]:
        """A monitor that is to give a result is left to do so."""
        parts = self._disagreeing(context, across_runs=False)
        return [] if any(part.gives_result for part in parts) else self._end_all(parts, context)

    def _disagreeing(self, context: LaunchContext, across_runs: bool) -> list[Part]:
        if self._part is None:
            return []
        return disagreeing(self._part, list(_includes(context)), across_runs)

    def _end_all(self, parts: list[Part], context: LaunchContext) -> list[Action]:
        includes = [_includes(context)[part] for part in parts]
        playing = [each for each in includes if each._running and not each._over]
        if playing:
            self.fail(explain(parts))
        return [action for each in playing for action in each._stop()]

    def fail(self, reason: str) -> None:
        self._failure = f"The game did not end well. {reason}"
        get_logger(_LOGGER).error(self._failure)

    def on_shutdown(self, event: Event, context: LaunchContext) -> None:
        if failure := self._failure:
            self._failure = ""
            raise RuntimeError(failure)

    def _on_exit(self, plan: Plan, event: ProcessExited, context: LaunchContext) -> list[Action]:
        process = self._running.pop(event.action)
        code = event.returncode
        if not self._running and self._escalation is not None:
            self._escalation.cancel()
        if context.is_shutdown:
            return []
        if not self._over:
            process_exit = str(plan.note_end(process, code))
            if (process.role, code) == ("monitor", 1):
                self._exits.append("The monitor's result is above.")
            elif code:
                self._exits.append(process_exit)
            if code < 0:
                get_logger(_LOGGER).error(process_exit)
        if not self._running and self._exits:
            self.fail(" ".join(self._exits))
        roles = {other.role for other in self._running.values()}
        # A monitor is left to name a dead agent, and in async mode the others play on.
        is_fatal = code == 2 or (code and plan.lockstep and "monitor" not in roles)
        is_deserted = roles in ({"simulator"}, {"plant"})
        if self._over or not (process.role == "monitor" or is_fatal or is_deserted):
            return []
        stopping = self._stop()
        if process.role == "monitor":  # if it has failed, a run id may be what is wrong
            stopping += self._end_all(self._disagreeing(context, across_runs=code != 0), context)
        return stopping

    def _stop(self) -> list[Action]:
        """Launch's own signal reaps a process that is just exiting, and then reports code 255."""
        self._over = True
        if not self._running:
            return []
        for node in self._running:
            if pid := (node.process_details or {}).get("pid"):
                with contextlib.suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGINT)
        events = [ShutdownProcess(process_matcher=matches_action(node)) for node in self._running]
        self._escalation = TimerAction(period=GRACE, actions=[EmitEvent(event=e) for e in events])
        return [self._escalation]

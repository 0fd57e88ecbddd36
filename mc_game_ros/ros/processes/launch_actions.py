"""Turns launch arguments into a plan, and the plan into launch_ros actions."""

from __future__ import annotations

import atexit
import shutil
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from launch.actions import EmitEvent, LogInfo
from launch.events import matches_action
from launch.events.process import ShutdownProcess
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from ...errors import ScenarioError, listing, suggestion
from ...scenario.load import load_scenario
from ...scenario.overrides import parse_value
from ...scenario.scenario import Scenario
from ...tuning.tune import tune
from ..nodes.parameters import overrides_from, truth, whole_number
from . import plan as plans


def actions(part: str, source: str, base: Mapping[str, Any], given: Mapping[str, str]) -> list[Any]:
    changes = {**base, **overrides_from(given)}
    if "simulate" in given:
        changes["robots.simulate"] = parse_value("simulate", given["simulate"])
    tuned = tune(load_scenario(source, changes))
    notes = [LogInfo(msg=f"warning: {text}") for text in tuned.warnings]
    return [*notes, *_nodes(part, tuned.scenario, given)]


def _agents(part: str, scenario: Scenario, given: Mapping[str, str]) -> tuple[str, ...]:
    if part == "cluster":
        clusters = {cluster.name: cluster.agents for cluster in scenario.game.space.clusters}
        if given["cluster"] not in clusters:
            hint = suggestion(given["cluster"], clusters)
            raise ScenarioError(f"'{scenario.name}' has no cluster '{given['cluster']}'; {hint}")
        return clusters[given["cluster"]]
    if part == "agent":
        return (given["agent"] or scenario.data.get("only", ""),)
    return scenario.agents if part == "game" else ()


def _nodes(part: str, scenario: Scenario, given: Mapping[str, str]) -> list[Node]:
    plans.check_namespace(given["namespace"])
    scratch = Path(tempfile.mkdtemp(prefix="mc_game_"))
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    monitor = part == "monitor" or (part == "game" and truth("monitor", given["monitor"] or "true"))
    run_id = plans.new_run_id() if part == "game" and monitor else 0
    processes = given.get("processes")
    plan = plans.make_plan(
        scenario,
        scratch,
        _agents(part, scenario, given),
        monitor=monitor,
        run_id=whole_number("run_id", given["run_id"]) if given["run_id"] else run_id,
        processes=whole_number("processes", processes) if processes else None,
        out=given.get("out", ""),
        fast=truth("fast", given["fast"] or "true"),
    )
    ending = _Ending(lockstep=scenario.algorithm.mode == "lockstep")
    for process in plan:
        node = Node(
            executable=sys.executable,
            arguments=["-m", "mc_game_ros.ros.executables", process.role],
            exec_name=process.label,
            namespace=given["namespace"] or None,
            parameters=[
                {k: ParameterValue(v, value_type=str) for k, v in process.parameters.items()}
            ],
            output="screen",
            on_exit=ending.on_exit,
        )
        ending.running[node] = process
    return list(ending.running)


class _Ending:
    """Stops this plan's processes, and no others, when its run is over.

    Launch exits 0 whatever becomes of its processes, unless a handler raises. So this one does.
    """

    def __init__(self, lockstep: bool) -> None:
        self.running: dict[Node, plans.Process] = {}
        self._lockstep, self._over = lockstep, False
        self._failures: list[str] = []

    def on_exit(self, event: Any, context: Any) -> list[Any]:
        process = self.running.pop(event.action)
        if context.is_shutdown:
            return []
        if event.returncode and not self._over:
            self._failures.append(f"{process.label} (exit code {event.returncode})")
        roles = {other.role for other in self.running.values()}
        # A monitor is left to name a dead agent, and in async mode the others play on.
        doomed = event.returncode == 2 or (
            event.returncode and self._lockstep and "monitor" not in roles
        )
        if not self.running and self._failures:
            raise RuntimeError(f"the game did not end well: {listing(self._failures)}")
        if not self._over and (process.role == "monitor" or doomed or roles == {"simulator"}):
            self._over = True
            return [
                EmitEvent(event=ShutdownProcess(process_matcher=matches_action(node)))
                for node in self.running
            ]
        return []

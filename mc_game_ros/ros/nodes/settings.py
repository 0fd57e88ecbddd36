"""The ROS parameters that say which game a node plays."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor

from ...errors import ScenarioError
from ...scenario.load import load_scenario
from ...scenario.scenario import Scenario
from ...tuning.tune import tune
from .parameters import SHORTHANDS, overrides_from, truth, whole_number

_DESCRIPTIONS = {
    "scenario": "a scenario file, or the name of a bundled one",
    "agent": "the agent to run, or several apart by commas",
    "set": "changes to the scenario, as KEY=VALUE KEY=VALUE",
    **{name: f"overrides algorithm.{name}" for name in SHORTHANDS},
    "run_id": "messages with another run id are dropped",
    "fast": "serialized messages and the EventsExecutor, where rclpy has it",
    "out": "the monitor's run folder",
    "parent_pid": "exit when this process has gone",
}


@dataclass(frozen=True)
class Settings:
    scenario: Scenario  # tuned
    agent: str
    run_id: int
    fast: bool
    out: str
    parent_pid: int


def declare(node: Any) -> dict[str, str]:
    """The parameters as text. Any type is taken, since ROS reads `2` and `1e-3` its own way."""
    values = {}
    for name, description in _DESCRIPTIONS.items():
        descriptor = ParameterDescriptor(
            description=description, dynamic_typing=True, read_only=True
        )
        values[name] = str(node.declare_parameter(name, "", descriptor).value)
    return values


def read(node: Any) -> Settings:
    given = declare(node)
    if not given["scenario"]:
        raise ScenarioError("the parameter 'scenario' is not set; add -p scenario:=FILE")
    tuned = tune(load_scenario(given["scenario"], overrides_from(given)))
    for text in tuned.warnings:
        node.get_logger().warning(text)
    return Settings(
        tuned.scenario,
        given["agent"],
        whole_number("run_id", given["run_id"] or "0"),
        truth("fast", given["fast"] or "true"),
        given["out"],
        whole_number("parent_pid", given["parent_pid"] or "0"),
    )

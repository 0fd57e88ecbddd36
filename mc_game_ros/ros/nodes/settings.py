"""Reads a node's own parameters, and the scenario that they name."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from rclpy.parameter import Parameter

from ...errors import ScenarioError
from ...live.state_file import default_folder
from ...protocol.open_game.public_part import is_private_file
from ...scenario.load import load_scenario
from ...scenario.names import token
from ...scenario.overrides import apply, parse_assignments, split_assignments
from ...scenario.scenario import Scenario
from ...verify.prepare import prepare
from ..transport.privacy import cost_logger
from .parameters import SHORTHANDS, overrides_from, truth, whole_number

_DESCRIPTIONS = {
    "scenario": "a scenario file, a package:// path, or the name of a bundled one",
    "agent": "the agent to run, or several apart by commas",
    "join": "the cluster of an open game that the agent joins, if the scenario lacks it",
    "params": "the parameters of an agent that joins, as KEY=VALUE KEY=VALUE",
    "set": "changes to the scenario, as KEY=VALUE KEY=VALUE",
    **{name: f"algorithm.{name}, which it overrides" for name in SHORTHANDS},
    "run_id": "messages with another run id are dropped",
    "fast": "serialized messages and the EventsExecutor, where rclpy has it",
    "state": "the folder for the saved state of a live game, or none",
    "fresh": "delete the saved state, and start from the file",
    "out": "the monitor's run folder",
    "parent_pid": "exit when this process has gone",
    "exits_file": "internal: where the launcher tells the monitor of processes that end",
}
_GAME = ("scenario", "set", "parent_pid", *SHORTHANDS)  # the parameters that loading depends on
_PRIVATE = ("params", "set")  # those that can hold a cost's parameters
COST_PREFIX = "params."


@dataclass(frozen=True)
class Settings:
    scenario: Scenario  # prepared
    agents: list[str]
    join: str | None
    params: dict[str, Any] | None
    run_id: int
    fast: bool
    state: Path | None
    fresh: bool
    out: str
    parent_pid: int
    exits_file: str  # set only by a launcher that starts a whole game and its monitor
    is_private: bool  # its file is an owner's own, or its agent a newcomer


def read(node: Node) -> Settings:
    given = _texts(node)
    if not given["scenario"]:
        raise ScenarioError("the parameter 'scenario' is not set; add -p scenario:=FILE")
    scenario, pending_warnings = _prepared(_load(*(given[name] for name in _GAME)))
    is_private = bool(given["join"] or given["params"]) or is_private_file(scenario)
    in_force = _in_force(scenario)
    for name, description in _DESCRIPTIONS.items():
        if not (is_private and name in _PRIVATE):  # any node can read a declared one
            descriptor = ParameterDescriptor(
                description=description, dynamic_typing=True, read_only=True
            )
            node.declare_parameter(name, in_force.get(name, ""), descriptor, name in in_force)
    while pending_warnings:  # once, however many nodes share the scenario
        cost_logger(node, is_private).warning(pending_warnings.pop(0))
    return Settings(
        scenario,
        _names(given["agent"]) if given["join"] else _agents(given["agent"], scenario),
        given["join"] or None,
        _params(node, given["params"]) if given["join"] or given["params"] else None,
        whole_number("run_id", given["run_id"] or "0"),
        truth("fast", given["fast"] or "true"),
        None if given["state"].lower() == "none" else Path(given["state"] or default_folder()),
        truth("fresh", given["fresh"] or "false"),
        given["out"],
        whole_number("parent_pid", given["parent_pid"] or "0"),
        given["exits_file"],
        is_private,
    )


def _in_force(scenario: Scenario) -> dict[str, Any]:
    """The values of the shorthands, wherever they came from."""
    algorithm = scenario.algorithm
    step = scenario.require_tuning().step_size if algorithm.method == "paper" else None
    return {
        **{name: getattr(algorithm, name) for name in SHORTHANDS},
        "mode": algorithm.mode.name,
        "tolerance": float(algorithm.tolerance),
        "max_rounds": min(algorithm.max_rounds, 2**63 - 1),  # the most that a parameter holds
        "step_size": float(step) if step else algorithm.step_size or "auto",
    }


def given_at_start(node: Node) -> dict[str, Parameter]:
    """rclpy's public way to read these is to declare them, which also publishes them."""
    return dict(node._parameter_overrides)


def hosted_agents(node: Node) -> list[str]:
    """The agents that a process is to run, from the parameters that apply to any of its nodes."""
    given = _texts(node)
    if given["agent"] and (given["join"] or not ("," in given["agent"] and given["scenario"])):
        return _names(given["agent"])
    if not given["scenario"]:
        raise ScenarioError(
            "the parameters 'scenario' and 'agent' are not set; add -p scenario:=FILE "
            "-p agent:=NAME. Parameters under a node's name apply once `agent` has named the node"
        )
    if not given["join"] and (
        names := _agents(given["agent"], _load(*(given[name] for name in _GAME)))
    ):
        return names
    raise ScenarioError("the parameter 'agent' is not set; add -p agent:=NAME")


def find_agent(word: str, scenario: Scenario) -> str:
    """The agent with this name, or with this name in topics."""
    if word not in scenario.agents:
        word = next((name for name in scenario.agents if token(name) == word), word)
    scenario.require_agent(word)
    return word


def _names(text: str) -> list[str]:
    return [word.strip() for word in text.split(",")]


def _params(node: Node, text: str) -> dict[str, Any]:
    """From that, and from any `params.NAME`."""
    found: dict[str, Any] = {}
    for key, value in parse_assignments(split_assignments(text)).items():
        apply(found, key, value)
    for name, parameter in given_at_start(node).items():
        if (key := name.removeprefix(COST_PREFIX)) != name:
            is_list = hasattr(parameter.value, "tolist")
            found[key] = parameter.value.tolist() if is_list else parameter.value
    return found


def _agents(text: str, scenario: Scenario) -> list[str]:
    if not text:
        return list(scenario.own_agents)
    if text in scenario.agents:  # a name may hold a comma
        return [text]
    return [find_agent(word.strip(), scenario) for word in text.split(",") if word]


def _texts(node: Node) -> dict[str, str]:
    """The parameters as text. Any type is taken, since ROS reads `2` and `1e-3` its own way."""
    values, given = {}, given_at_start(node)
    for name in _DESCRIPTIONS:
        value = given[name].value if name in given else ""
        between = "," if name == "agent" else " "
        values[name] = between.join(map(str, value)) if isinstance(value, list) else str(value)
    return values


@lru_cache(maxsize=1)  # the nodes of a process nearly always share their scenario
def _load(*texts: str) -> Scenario:
    given = dict(zip(_GAME, texts, strict=True))
    with warnings.catch_warnings():
        if given["parent_pid"]:  # the launcher has read the scenario, and given its warnings
            warnings.simplefilter("ignore")
        return load_scenario(given["scenario"], overrides_from(given))


@lru_cache(maxsize=1)
def _prepared(scenario: Scenario) -> tuple[Scenario, list[str]]:
    prepared = prepare(scenario)
    return prepared.scenario, list(prepared.warnings)

"""The arguments of the launch files."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    OpaqueFunction,
    PopLaunchConfigurations,
    PushLaunchConfigurations,
)

from .nodes.parameters import SHORTHANDS
from .processes.environment import one_blas_thread

_TOPOLOGIES = ["leaderless", "leader"]
_HELP = {
    "scenario": "Required: a scenario file, a package:// path, or the name of a bundled one.",
    "topology": "How the companies are linked.",
    "cluster": "Required: the cluster whose agents to start.",
    "agent": "The agent to start. A private file, with `only`, names its own.",
    "join": "The cluster of an open game that the agent joins, if the scenario lacks it.",
    "params": "The parameters of an agent that joins, as 'KEY=VALUE KEY=VALUE'.",
    "simulate": "Start the kinematic simulator; false for real robots.",
    **{name: f"Overrides algorithm.{name}." for name in SHORTHANDS},
    "set": "Changes to the scenario, as 'KEY=VALUE KEY=VALUE'.",
    "namespace": "The namespace of the game's nodes and topics.",
    "processes": "How many processes hold the agents. Default: one each, within limits.",
    "monitor": "Start the monitor.",
    "out": "The monitor's run folder. Default: a new one under ~/.ros/mc_game_runs.",
    "run_id": "All parts of one run must share it. Default: 0, or random for a closed game.",
    "fast": "Serialized messages and the EventsExecutor, where rclpy has it.",
    "state": "The folder for a live game's saved state, or none. Default: under ~/.ros.",
    "fresh": "Delete the saved state, and start from the file.",
}
_COMMON = (*SHORTHANDS, "set", "namespace", "run_id", "fast")
_BY_PART = {
    "game": ("processes", "monitor", "out", "state", "fresh"),
    "cluster": ("processes", "state", "fresh"),
    "agent": ("join", "params", "state", "fresh"),
    "monitor": ("out",),
}


def launch_description(
    part: str, bundled: str = "", base: Mapping[str, Any] | None = None, **arguments: str
) -> LaunchDescription:
    """`arguments` are the file's own, with their defaults. `base` changes the scenario."""
    defaults = {**arguments, **{n: "" for n in (*_COMMON, *_BY_PART[part]) if n not in arguments}}
    declared = [
        DeclareLaunchArgument(
            name,
            default_value=default,
            description=_HELP[name],
            choices=_TOPOLOGIES if name == "topology" else None,
        )
        for name, default in defaults.items()
    ]

    def start(context: LaunchContext) -> list[Action]:
        given = {name: context.launch_configurations[name] for name in defaults}
        source = given.get("scenario", bundled)
        changes = dict(base or {})
        if given.get("topology") == "leader":
            changes |= {"name": f"{source}_leader", "links": "leader"}
        # Imported here, so that tuning gets one BLAS thread and the user's other nodes do not.
        with one_blas_thread():
            from .processes.launch_actions import actions

            return actions(part, source, changes, given, context)

    # In a scope of their own, so that the defaults reach neither the parent nor its next include.
    scoped = [*declared, OpaqueFunction(function=start)]
    return LaunchDescription([PushLaunchConfigurations(), *scoped, PopLaunchConfigurations()])

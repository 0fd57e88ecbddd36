"""Which processes make up a run, as plain data. `mc-game run` and the launch files both use it."""

from __future__ import annotations

import json
import os
import random
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

from ...errors import ScenarioError
from ...live.state_file import RANDOM_RUNS
from ...protocol.runner import make_agent
from ...scenario.names import token
from ...scenario.scenario import Scenario
from ...scenario.writing import to_yaml
from ..nodes import exits
from .middleware import has_few_ports

# Discovery on localhost finds about 32 participants, and the monitor and tools need some too.
MOST_PROCESSES = 24
# For a whole game, of the nine ports that Cyclone on Humble gives to tools. That leaves four: for
# the `ros2` daemon, two commands, and RViz or a node of the user's.
_MOST_WITH_FEW_PORTS = 5
_PACKED = 4  # processes for a large game: discovery grows with the square of their number
GRACE = 5.0  # seconds for a process to end by itself, once it has been asked to
_FEW = 3  # processes that even one core starts without much of a wait
_CROWD = 2  # processes for each core, beyond which most that wake must wait for one anyway


@dataclass(frozen=True)
class Process:
    role: str  # agent, monitor, simulator or plant
    label: str
    parameters: dict[str, str]
    agents: Sequence[str] = ()


@dataclass(frozen=True)
class Plan:
    processes: list[Process]
    lockstep: bool
    exits_file: str
    run_id: int

    @property
    def is_batch(self) -> bool:
        """Whether a process that a frame wakes should let the sender finish its round first.

        In a crowd, that saves a fifth of a lockstep run. Async agents must answer promptly.
        """
        return self.lockstep and len(self.processes) > _CROWD * (os.cpu_count() or 1)

    def note_end(self, process: Process, code: int) -> exits.ProcessExit:
        """Tell the monitor that a process has ended."""
        process_exit = exits.ProcessExit(process.agents or [process.label], code)
        exits.record(self.exits_file, process_exit)
        return process_exit


def new_run_id(scenario: Scenario) -> int:
    """For a whole game with its monitor. An open one must be easy to join."""
    ids = RANDOM_RUNS if scenario.algorithm.continuous else range(1, 2**31)
    return 0 if scenario.algorithm.open else random.SystemRandom().choice(ids)


def make_plan(
    scenario: Scenario,
    scratch: Path,
    agents: Sequence[str],
    *,
    monitor: bool,
    run_id: int,
    processes: int | None = None,
    out: str = "",
    fast: bool = True,
    state: str = "",
    fresh: bool = False,
    forked: bool = False,
    newcomer: Mapping[str, str] | None = None,
) -> Plan:
    """Processes for `agents` of a prepared scenario, which is written to `scratch` for them.

    The robots' simulator or the plant comes with the whole game. `forked` processes share their
    imports, and so start quickly. A `newcomer` has the parameters `join` and `params`.
    """
    scenario.require_no_changes()
    for name in agents:
        (scenario.require_newcomer if newcomer else scenario.own_cost)(name)
        if scenario.algorithm.own is not None:  # so that one which cannot start says so here
            make_agent(scenario.setup(), scenario.own_cost(name), 0, 0.0)
    lockstep = scenario.algorithm.mode.waits_for_edges
    whole = len(agents) == len(scenario.agents) and not newcomer
    simulator = bool(scenario.robots and scenario.robots.simulate and whole)
    plant = scenario.plant is not None and whole
    if processes is None:
        processes = _default_count(len(agents), lockstep, forked)
        if has_few_ports():  # the launches of the other agents and the monitor need theirs too
            room = _MOST_WITH_FEW_PORTS - 1 - simulator - plant
            processes = min(processes, max(1, room * len(agents) // len(scenario.agents)))
    elif processes < 1:
        raise ScenarioError(f"processes must be at least 1, got {processes}")
    file = scratch / "scenario.yaml"
    exits_file = str(scratch / "exits")
    try:
        file.write_text(to_yaml(scenario.as_data()), encoding="utf-8")
    except OSError as error:
        raise ScenarioError(f"cannot write {file}: {error.strerror}; set TMPDIR") from error
    common = {
        "scenario": str(file),
        "run_id": str(run_id),
        "fast": str(fast).lower(),
        "parent_pid": str(os.getpid()),
    }
    if scenario.algorithm.continuous:
        common |= {"fresh": str(fresh).lower(), **({"state": state} if state else {})}
    own = {key: value for key, value in scenario.overrides.items() if key.startswith("robots.")}
    if own and scenario.algorithm.open:  # again, so that they outlast an update
        common["set"] = " ".join(f"{key}={json.dumps(value)}" for key, value in own.items())
    if whole and monitor:
        common["exits_file"] = exits_file
    if newcomer:
        given = {**common, **newcomer, "agent": agents[0]}
        process = Process("agent", token(agents[0]), given, agents)
        return Plan([process], lockstep, exits_file, run_id)
    planned = [Process("monitor", "monitor", {**common, "out": out})] if monitor else []
    for share in _shares(scenario, agents, min(processes, len(agents), MOST_PROCESSES)):
        tokens = [token(name) for name in share]
        label = tokens[0] if len(share) == 1 else f"{tokens[0]}_to_{tokens[-1]}"
        planned.append(Process("agent", label, {**common, "agent": ",".join(tokens)}, share))
    if simulator:
        planned.append(Process("simulator", "robot_simulator", common))
    if plant:
        planned.append(Process("plant", "plant", common))
    return Plan(planned, lockstep, exits_file, run_id)


def _default_count(agents: int, lockstep: bool, forked: bool) -> int:
    """One process for each agent, unless there is no room for so many, or no use.

    A lockstep run ends when any process does, so beyond one for each core they only add start-up.
    """
    cores = os.cpu_count() or 1
    count = agents
    if agents > MOST_PROCESSES:
        # Lockstep keeps every process busy, and an edge inside one costs less than one between two.
        count = min(_PACKED, cores) if lockstep else _PACKED
    if lockstep and not forked:
        count = min(count, max(_FEW, cores))
    return count


def _shares(scenario: Scenario, agents: Sequence[str], count: int) -> list[Sequence[str]]:
    """Even shares of the agents. Rival clusters share a process only if there are too few."""
    cluster_of = scenario.game.space.cluster_of
    groups = [tuple(members) for _, members in groupby(agents, cluster_of.get)]
    parts = dict.fromkeys(groups if count >= len(groups) else [tuple(agents)], 1)
    for _ in range(count - len(parts)):
        parts[max(parts, key=lambda group: len(group) / parts[group])] += 1
    return [
        group[place * len(group) // number : (place + 1) * len(group) // number]
        for group, number in parts.items()
        for place in range(number)
    ]


def check_namespace(namespace: str) -> None:
    word = "[A-Za-z_][A-Za-z0-9_]*"
    if not re.fullmatch(f"/?({word}(/{word})*)?", namespace):
        fixed = "/".join(token(part) for part in namespace.split("/") if part)
        raise ScenarioError(f"'{namespace}' is no valid ROS namespace; try '{fixed}'")

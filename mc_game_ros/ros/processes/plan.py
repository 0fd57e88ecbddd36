"""Which processes make up a run, as plain data. `mc-game run` and the launch files both use it."""

from __future__ import annotations

import os
import random
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ...errors import ScenarioError
from ...scenario.document import to_yaml
from ...scenario.names import token
from ...scenario.scenario import Scenario

# Discovery on localhost finds about 32 participants, and the monitor and tools need some too.
MOST_PROCESSES = 24
_PACKED = 4


@dataclass(frozen=True)
class Process:
    role: str  # agent, monitor or simulator
    label: str
    parameters: dict[str, str]


def new_run_id() -> int:
    return random.SystemRandom().randrange(1, 2**31)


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
) -> list[Process]:
    """Processes for `agents` of a tuned scenario, which is written to `scratch` for them to read.

    The robots' simulator comes with a plan for the whole game.
    """
    for name in agents:
        scenario.own_cost(name)
    if processes is None:
        processes = len(agents) if len(agents) <= MOST_PROCESSES else _PACKED
    elif processes < 1:
        raise ScenarioError(f"processes must be at least 1, got {processes}")
    file = scratch / "scenario.yaml"
    file.write_text(to_yaml(scenario.as_data()), encoding="utf-8")
    common = {
        "scenario": str(file),
        "run_id": str(run_id),
        "fast": str(fast).lower(),
        "parent_pid": str(os.getpid()),
    }
    plan = [Process("monitor", "monitor", {**common, "out": out})] if monitor else []
    count, tokens = min(processes, len(agents), MOST_PROCESSES), [token(name) for name in agents]
    for place in range(count):
        share = tokens[place * len(tokens) // count : (place + 1) * len(tokens) // count]
        label = share[0] if len(share) == 1 else f"{share[0]}_to_{share[-1]}"
        plan.append(Process("agent", label, {**common, "agent": ",".join(share)}))
    if scenario.robots and scenario.robots.simulate and len(agents) == len(scenario.agents):
        plan.append(Process("simulator", "robot_simulator", common))
    return plan


def check_namespace(namespace: str) -> None:
    word = "[A-Za-z_][A-Za-z0-9_]*"
    if not re.fullmatch(f"/?({word}(/{word})*)?", namespace):
        fixed = "/".join(token(part) for part in namespace.split("/") if part)
        raise ScenarioError(f"'{namespace}' is no valid ROS namespace; try '{fixed}'")

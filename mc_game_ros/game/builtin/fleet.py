"""Teams of planar robots hold formation round their targets, and compete for position.

Each robot has two entries: where it should stand. It wants to be at its `offset` from the
`target`, to keep that offset from its team's centre, and to be near the centre of the rival teams
(`rivalry` above 0) or far from it (below 0).
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...errors import ScenarioError
from ...numerics.arrays import Array
from ..game_type import AgentInfo
from . import params

_SPEC: params.Spec = {
    "target": ((2,), None),
    "offset": ((2,), 0),
    "formation": ((), 1),
    "rivalry": ((), 0),
}


def read_params(agent: AgentInfo) -> dict[str, Any]:
    read = params.read(agent, _SPEC)
    if read["formation"] < 0:
        raise ScenarioError("the formation weight cannot be negative", ("formation",))
    if not read["rivalry"] > -1:
        raise ScenarioError("a rivalry of -1 or less drives the robot away for ever", ("rivalry",))
    return read


def _errors(x: Array, agent: AgentInfo) -> tuple[Array, Array, Array]:
    """How far the robot's place in the formation is from the target, its team and the rivals."""
    team = x[agent.block].reshape(-1, 2)
    place = team[agent.index] - agent.params["offset"]
    rivals = np.delete(x, agent.block).reshape(-1, 2)
    from_rivals = place - rivals.mean(axis=0) if len(rivals) else np.zeros(2)
    return place - agent.params["target"], place - team.mean(axis=0), from_rivals


def cost(x: Array, agent: AgentInfo) -> float:
    target, team, rivals = _errors(x, agent)
    p = agent.params
    return float(target @ target + p["formation"] * team @ team + p["rivalry"] * rivals @ rivals)


def gradient(x: Array, agent: AgentInfo) -> Array:
    target, team, rivals = _errors(x, agent)
    p = agent.params
    robots = len(x[agent.block]) // 2
    slope = np.tile(-2 * p["formation"] * team / robots, (robots, 1))
    slope[agent.index] += 2 * (target + p["formation"] * team + p["rivalry"] * rivals)
    return slope.ravel()

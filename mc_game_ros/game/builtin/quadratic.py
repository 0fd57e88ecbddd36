"""f = x' Q x / 2 + r' x, with each agent's own Q and r over all of x."""

from __future__ import annotations

from typing import Any

from ...numerics.arrays import Array
from ..game_type import AgentInfo
from . import params


def read_params(agent: AgentInfo) -> dict[str, Any]:
    size = max(block.stop for block in agent.blocks.values())
    read = params.read(agent, {"Q": ((size, size), None), "r": ((size,), 0)})
    read["Q"] = (read["Q"] + read["Q"].T) / 2  # the cost sees only the symmetric part
    return read


def cost(x: Array, agent: AgentInfo) -> float:
    return float(x @ agent.params["Q"] @ x / 2 + agent.params["r"] @ x)


def gradient(x: Array, agent: AgentInfo) -> Array:
    return agent.params["Q"][agent.block] @ x + agent.params["r"][agent.block]

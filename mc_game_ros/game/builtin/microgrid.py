"""Microgrids plan a day, and compete through the price of power from the main grid.

Each agent is a device with one entry for each hour: the power that it supplies. The first agent
of a microgrid is its grid connection, and pays the price that all imports together set. Load
balance and battery limits are the scenario's constraints.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...numerics.arrays import Array
from ..game_type import AgentInfo
from . import params

HOURS = 24
_SPEC: params.Spec = {
    "a": ((), 0),
    "b": ((), 0),
    "tariff": ((HOURS,), None),
    "price_slope": ((), None),
}


def read_params(agent: AgentInfo) -> dict[str, Any]:
    return params.read(agent, _SPEC)


def _price(x: Array, agent: AgentInfo) -> Array:
    imports = sum(x[block][:HOURS] for block in agent.blocks.values())
    return agent.params["tariff"] + agent.params["price_slope"] * imports


def cost(x: Array, agent: AgentInfo) -> float:
    power = x[agent.block].reshape(-1, HOURS)[agent.index]
    running = agent.params["a"] * power @ power + agent.params["b"] * power.sum()
    return float(running + (power @ _price(x, agent) if agent.index == 0 else 0))


def gradient(x: Array, agent: AgentInfo) -> Array:
    devices = x[agent.block].reshape(-1, HOURS)
    slope = np.zeros_like(devices)
    slope[agent.index] = 2 * agent.params["a"] * devices[agent.index] + agent.params["b"]
    if agent.index == 0:
        slope[0] += _price(x, agent) + agent.params["price_slope"] * devices[0]
    return slope.ravel()

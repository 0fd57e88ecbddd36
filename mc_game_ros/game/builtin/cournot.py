"""Factories in companies sell one product, at a price that falls with the total output."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...numerics.arrays import Array
from ..game_type import AgentInfo
from . import params

_SPEC: params.Spec = {
    "a": ((), None),
    "b": ((), None),
    "c": ((), 0),
    "price_intercept": ((), None),
    "price_slope": ((), 1),
}


def read_params(agent: AgentInfo) -> dict[str, Any]:
    return params.read(agent, _SPEC)


def cost(x: Array, agent: AgentInfo) -> float:
    p = agent.params
    output = x[agent.block.start + agent.index]
    price = p["price_intercept"] - p["price_slope"] * x.sum()
    return float(p["a"] * output**2 + p["b"] * output + p["c"] - output * price)


def gradient(x: Array, agent: AgentInfo) -> Array:
    # Plain floats: on a few entries, each NumPy call costs more than all of this.
    p = agent.params
    outputs = x.tolist()
    output = outputs[agent.block.start + agent.index]
    price = p["price_intercept"] - p["price_slope"] * sum(outputs)
    slope = [p["price_slope"] * output] * (agent.block.stop - agent.block.start)
    slope[agent.index] += 2 * p["a"] * output + p["b"] - price
    return np.array(slope)


class Stacked:
    """`gradient` for all agents at once, which is what lets `sim` run a thousand of them."""

    def __init__(self, agents: list[AgentInfo]) -> None:
        self._a, self._b, self._intercept, self._slope = (
            np.array([agent.params[key] for agent in agents])
            for key in ("a", "b", "price_intercept", "price_slope")
        )
        self._first = np.array([agent.block.start for agent in agents])
        self._sizes = np.array([agent.block.stop for agent in agents]) - self._first
        places = np.array([agent.index for agent in agents])
        self._entry = self._first + places
        self._own = np.cumsum(self._sizes) - self._sizes + places
        self._starts, places = np.unique(self._first, return_index=True)
        self._block_sizes = self._sizes[places]

    def _margin(self, output: Array, total: Array) -> Array:
        return 2 * self._a * output + self._b - (self._intercept - self._slope * total)

    def gradients(self, estimates: Array) -> Array:
        output = estimates[np.arange(len(estimates)), self._entry]
        flat = np.repeat(self._slope * output, self._sizes)
        flat[self._own] += self._margin(output, estimates.sum(axis=1))
        return flat

    def mapping(self, x: Array) -> Array:
        output = x[self._entry]
        by_cluster = np.bincount(self._first, self._slope * output)[self._starts]
        value = np.repeat(by_cluster, self._block_sizes)
        value[self._entry] += self._margin(output, x.sum())
        return value

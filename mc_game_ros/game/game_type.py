"""The functions that make up a game, and what they are told when they are called."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..errors import ScenarioError
from ..numerics.arrays import Array
from .space import Space

SIGNATURES = {
    "cost": "(x, agent)",
    "gradient": "(x, agent)",
    "own_problem": "(agent)",
    "own_cost": "(u, agent)",
    "own_gradient": "(u, agent)",
    "cluster_cost": "(x, cluster)",
    "cluster_gradient": "(x, cluster)",
}


@dataclass(frozen=True)
class AgentInfo:
    """What `cost(x, agent)` and the other functions of an agent are told about it."""

    name: str
    cluster: str
    index: int
    block: slice
    blocks: Mapping[str, slice]
    params: Mapping[str, Any]
    kind: ClassVar[str] = "agent"

    @classmethod
    def of(cls, name: str, space: Space, params: Mapping[str, Any]) -> AgentInfo:
        cluster = space.cluster_of[name]
        index = space.places[name] - space.places[cluster.agents[0]]
        return cls(name, cluster.name, index, cluster.block, space.blocks, params)


class ClusterInfo(AgentInfo):
    """What `cluster_cost(x, cluster)` is told. Its `name` and `params` are the cluster's."""

    kind = "cluster"


CostFunction = Callable[[Array, AgentInfo], Any]


def no_cost(x: Array, agent: AgentInfo) -> float:
    """Of an agent in a game that states only own problems and the clusters' costs."""
    return 0.0


def _no_gradient(x: Array, agent: AgentInfo) -> Array:
    return np.zeros(agent.block.stop - agent.block.start)


def _takes_two(function: Callable[..., Any]) -> bool:
    try:
        inspect.signature(function).bind(None, None)
    except TypeError:
        return False
    except ValueError:  # compiled code may have no signature
        pass
    return True


@dataclass(frozen=True)
class GameType:
    """Only built-in games have `read_params` and the three settings after it."""

    cost: CostFunction
    gradient: CostFunction | None = None
    read_params: Callable[[AgentInfo], dict[str, Any]] | None = None
    affine: bool = False  # the gradient is known to be affine in x
    width: int | None = None  # entries of x for each agent, where the game fixes that
    stacked: Callable[[list[AgentInfo]], Any] | None = None  # every agent's gradient at once
    is_private: bool = False  # given to one agent in Python, in place of the scenario's
    own_problem: Callable[[AgentInfo], Any] | None = None
    own_cost: CostFunction | None = None
    own_gradient: CostFunction | None = None
    cluster_cost: CostFunction | None = None
    cluster_gradient: CostFunction | None = None

    @classmethod
    def of(cls, functions: Mapping[str, Any], **settings: Any) -> GameType:
        """From a user's functions, by the names in `SIGNATURES`. None counts as not given."""
        given = {name: each for name, each in functions.items() if each is not None}
        for name, each in given.items():
            if not callable(each):
                raise ScenarioError(
                    f"{name} must be a function {name}{SIGNATURES[name]}, but it is not callable: "
                    f"{each!r:.40} is of type {type(each).__name__}"
                )
            if name == "cluster_cost" and not _takes_two(each):
                raise ScenarioError(
                    "cluster_cost is added to each cluster's cost, and must take (x, cluster). "
                    "If it is only a helper, rename it"
                )
            if (cost := name.replace("gradient", "cost")) not in given:
                raise ScenarioError(
                    f"{'a gradient' if cost == 'cost' else name} needs its {cost} beside it"
                )
        if "cost" not in given:
            given |= {"cost": no_cost, "gradient": _no_gradient, "affine": True}
        return cls(**given, **settings)

    @property
    def functions(self) -> dict[str, Any]:
        """Those that a user gave."""
        given = {name: getattr(self, name) for name in SIGNATURES}
        return {n: f for n, f in given.items() if f not in (None, no_cost, _no_gradient)}

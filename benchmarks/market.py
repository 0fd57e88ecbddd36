"""A drawn game as plain arrays, and the arguments that state it to `make_scenario`.

The arrays are exact and in plain units, for the judge. Odd units and coarse arithmetic are added
only in what the package is given.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

Array = np.ndarray
Function = Callable[[Array], Any]


class Row(NamedTuple):
    """normal . x <= end, or = end. With a `cluster`, the normal covers only that block."""

    normal: Array
    end: float
    cluster: int | None = None
    is_equality: bool = False


class Balls(NamedTuple):
    """|matrices[k] @ v + offsets[k]| <= radius for each k, where v is an agent's share, a
    cluster's block or all of x. The package gets a function: the squared length, or the length."""

    matrices: Array
    offsets: Array
    radius: float
    cluster: int | None = None
    member: int | None = None
    is_squared: bool = True


class Term(NamedTuple):
    """A part of an agent's cost that is not quadratic, and its gradient in the cluster's block."""

    value: Function
    gradient: Function


class Agent(NamedTuple):
    cluster: int
    slope: Array  # its gradient is slope @ x + offset, and that of its term
    offset: Array
    term: Term | None


@dataclass
class Market:
    """The game mapping is slope @ x + offset, plus the gradients of the `terms`."""

    dims: Sequence[int]
    members: Sequence[int]
    slope: Array
    offset: Array
    lower: Array
    upper: Array
    rows: list[Row] = field(default_factory=list)
    balls: list[Balls] = field(default_factory=list)
    terms: dict[tuple[int, int], Term] = field(default_factory=dict)  # by cluster and member
    abs_weight: Array | float = 0.0
    abs_centre: Array | float = 0.0
    owns_entries: bool = False  # a member pays for its own entries, and not a share of all
    has_gradient: bool = True
    units: Array | float = 1.0  # the package sees x times these
    cost_units: Array | float = 1.0  # and each cluster's cost times these
    coarsen: Callable[[Function, Array], Any] | None = None  # calls a function, and loses digits
    shifts: dict[str, Array] = field(default_factory=dict)  # added to these agents' gradients

    def __post_init__(self) -> None:
        self.size = sum(self.dims)
        ends = accumulate(self.dims)
        self.blocks = [slice(end - dim, end) for dim, end in zip(self.dims, ends, strict=True)]
        for name in ("offset", "lower", "upper", "abs_weight", "abs_centre", "units"):
            setattr(self, name, np.ones(self.size) * getattr(self, name))
        self.cost_units = np.ones(len(self.dims)) * self.cost_units

    @cached_property
    def agents(self) -> dict[str, Agent]:
        found = {}
        for cluster, (block, count) in enumerate(zip(self.blocks, self.members, strict=True)):
            dim = self.dims[cluster]
            for member in range(count):
                share = np.full(dim, 2 * (member + 1) / (count * (count + 1)))
                if self.owns_entries:
                    share = 1.0 * (np.arange(dim) * count // dim == member)
                slope = share[:, None] * self.slope[block]
                slope[:, block] = (slope[:, block] + slope[:, block].T) / 2
                term = self.terms.get((cluster, member))
                found[f"a{cluster}_{member}"] = Agent(
                    cluster, slope, share * self.offset[block], term
                )
        return found

    def part(self, cluster: int | None, member: int | None = None) -> slice:
        """The entries of a member, of a cluster, or of all."""
        if cluster is None:
            return slice(0, self.size)
        if member is None:
            return self.blocks[cluster]
        width = self.dims[cluster] // self.members[cluster]
        start = self.blocks[cluster].start + member * width
        return slice(start, start + width)

    def mapping(self, x: Array, absent: Collection[str | None] = ()) -> Array:
        value = np.zeros(self.size)
        for name, agent in self.agents.items():
            if name not in absent:
                value[self.blocks[agent.cluster]] += _gradient(agent, x) + self.shifts.get(name, 0)
        return value

    def slope_without(self, absent: Collection[str | None]) -> Array:
        slope = np.zeros_like(self.slope)
        for name, agent in self.agents.items():
            if name not in absent:
                slope[self.blocks[agent.cluster]] += agent.slope
        return slope

    def arguments(self) -> dict[str, Any]:
        """For `make_scenario`. An agent's parameter `r` is a further linear cost, at first 0."""
        clusters = {f"c{k}": self._cluster(k) for k in range(len(self.dims))}
        stated = {"clusters": clusters, "cost": self._stated_cost}
        if self.has_gradient:
            stated["gradient"] = self._stated_gradient
        if shared := self._constraints(None):
            stated["shared_constraints"] = shared
        return stated

    def _cluster(self, cluster: int) -> dict[str, Any]:
        block, agents = self.blocks[cluster], {}
        units = self.units[block]
        for member in range(self.members[cluster]):
            own = agents[f"a{cluster}_{member}"] = {"r": [0.0] * self.dims[cluster]}
            if functions := self._functions(cluster, member):
                own["constraints"] = {"function": functions}
        constraints = self._constraints(cluster)
        for key, bounds in (("lower", self.lower[block]), ("upper", self.upper[block])):
            if np.isfinite(bounds).any():
                constraints[key] = [
                    b if np.isfinite(b) else None for b in (bounds * units).tolist()
                ]
        spec = {"agents": agents, "dim": self.dims[cluster], "constraints": constraints}
        if self.abs_weight[block].any():
            weight = self.abs_weight[block] * self.cost_units[cluster] / units
            spec["abs_cost"] = {"weight": weight, "centre": self.abs_centre[block] * units}
        return spec

    def _constraints(self, cluster: int | None) -> dict[str, Any]:
        spec: dict[str, Any] = {}
        for row in (row for row in self.rows if row.cluster == cluster):
            kind = "eq" if row.is_equality else "ub"
            normal = row.normal / self.units[self.part(cluster)]
            spec.setdefault(f"A_{kind}", []).append(normal.tolist())
            spec.setdefault(f"b_{kind}", []).append(float(row.end))
        if functions := self._functions(cluster, None):
            spec["function"] = functions
        return spec

    def _functions(self, cluster: int | None, member: int | None) -> list[Any]:
        units = self.units[self.part(cluster, member)]
        return [
            _stated_function(balls, units, f"balls{number}")
            for number, balls in enumerate(self.balls)
            if (balls.cluster, balls.member) == (cluster, member)
        ]

    def _stated_cost(self, x: Array, info: Any) -> float:
        agent, block = self.agents[info.name], info.block

        def cost(plain: Array) -> float:
            own = plain[block]
            value = own @ (agent.slope @ plain - agent.slope[:, block] @ own / 2 + agent.offset)
            return value + own @ info.params["r"] + (agent.term.value(plain) if agent.term else 0)

        return float(self._call(cost, x)) * self.cost_units[agent.cluster]

    def _stated_gradient(self, x: Array, info: Any) -> Array:
        agent = self.agents[info.name]
        gradient = self._call(lambda plain: _gradient(agent, plain) + info.params["r"], x)
        return gradient * (self.cost_units[agent.cluster] / self.units[info.block])

    def _call(self, function: Function, x: Array) -> Any:
        plain = x / self.units
        return function(plain) if self.coarsen is None else self.coarsen(function, plain)


def _gradient(agent: Agent, x: Array) -> Array:
    return agent.slope @ x + agent.offset + (agent.term.gradient(x) if agent.term else 0)


def _stated_function(balls: Balls, units: Array, name: str) -> Callable[[Array, Any], Array]:
    def function(values: Array, params: Any) -> Array:
        squares = ((balls.matrices @ (values / units) + balls.offsets) ** 2).sum(axis=1)
        return squares - balls.radius**2 if balls.is_squared else np.sqrt(squares) - balls.radius

    function.__name__ = function.__qualname__ = name
    return function

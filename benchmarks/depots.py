"""Games with `block: sum`, and drawn ones of vans, batteries and generators.

Every cluster pays tariff + slope * (the sum of all blocks) for its block. Such a game has a
potential, and its variational equilibrium is where that is least.
"""

from __future__ import annotations

import re
import shutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml
from numpy.random import RandomState
from whole_qp import Array, WholeQP

from mc_game_ros import Result, Scenario, make_scenario
from mc_game_ros.scenario.load import BUNDLED

Problem = dict[str, Any]  # as own_problem returns it


class Phasors(NamedTuple):
    """Each (real @ x) + i (imaginary @ x) has at most its limit as its length."""

    real: Array
    imaginary: Array
    limits: Array

    def excess(self, x: Array, _: Any) -> Array:
        return (self.real @ x) ** 2 + (self.imaginary @ x) ** 2 - self.limits**2

    def slopes(self, x: Array, _: Any) -> Array:
        return 2 * sum((part @ x)[:, None] * part for part in (self.real, self.imaginary))


@dataclass
class Depots:
    """All is in plain units, such as kW. The package is given it in the `units`."""

    tariff: Array
    slope: float
    members: dict[str, dict[str, Problem]]  # by cluster and name
    limits: dict[str, Problem] = field(default_factory=dict)  # each cluster's constraints
    feeder: Array | None = None  # the most that all blocks together may take
    shared: Problem = field(default_factory=dict)  # in place of that: A_ub, b_ub, an upper total
    phasors: Phasors | None = None
    # Of a member or a cluster: 1e3 is W. A cluster with one cannot be in a `total` or a phasor.
    units: dict[str, float] = field(default_factory=dict)

    @property
    def problems(self) -> dict[str, Problem]:
        return {name: each for some in self.members.values() for name, each in some.items()}

    @property
    def x_units(self) -> Array:
        return np.repeat([self.unit(name) for name in self.members], len(self.tariff))

    def unit(self, name: str) -> float:
        return self.units.get(name, 1.0)

    def shared_rows(self) -> Problem:
        if self.feeder is None:
            return self.shared
        return {"A_ub": np.tile(np.eye(len(self.tariff)), len(self.members)), "b_ub": self.feeder}

    def with_problem(self, member: str, problem: Problem) -> Depots:
        members = {
            name: {**some, member: problem} if member in some else some
            for name, some in self.members.items()
        }
        return replace(self, members=members)

    def scenario(
        self, when_absent: str | float = "hold", now: Sequence[int] = (), **sections: Any
    ) -> Scenario:
        """A member's parameter `extra` is added to its r, and is at first 0."""
        hours, units = len(self.tariff), self.x_units
        clusters = {
            name: {
                "block": "sum",
                "dim": hours,
                "when_absent": when_absent,
                **({"now": list(now)} if now else {}),
                "agents": {member: self._params(member) for member in some},
                "constraints": _in_unit(self.limits.get(name, {}), self.unit(name)),
            }
            for name, some in self.members.items()
        }
        shared = dict(self.shared_rows())
        if "A_ub" in shared:
            shared["A_ub"] = shared["A_ub"] / units
        if self.phasors:
            shared["function"] = {"name": self.phasors.excess, "jacobian": self.phasors.slopes}
        if shared:
            sections["shared_constraints"] = shared

        def price(x: Array) -> Array:
            return self.tariff + self.slope * (x / units).reshape(-1, hours).sum(axis=0)

        def cost(x: Array, cluster: Any) -> float:
            return x[cluster.block] @ price(x) / self.unit(cluster.name)

        def gradient(x: Array, cluster: Any) -> Array:
            unit = self.unit(cluster.name)
            return (price(x) + self.slope * x[cluster.block] / unit) / unit

        if self.slope or self.tariff.any():
            sections |= {"cluster_cost": cost, "cluster_gradient": gradient}
        return make_scenario(clusters, own_problem=self._own_problem, **sections)

    def decisions(self, result: Result) -> dict[str, Array]:
        return {name: u for some in result.by_agent.values() for name, u in some.items()}

    def _params(self, member: str) -> dict[str, Any]:
        return {"extra": 0.0}

    def _own_problem(self, agent: Any) -> Problem:
        problem = self.members[agent.cluster][agent.name]
        problem = {**problem, "r": problem.get("r", 0) + agent.params["extra"]}
        if self.units:
            own, block = self.unit(agent.name), self.unit(agent.cluster)
            matrix = problem.get("matrix", 1.0) * block / own
            offset = problem.get("offset", 0.0) * block
            problem = _in_unit(problem, own) | {"matrix": matrix, "offset": offset}
        return problem


def _in_unit(problem: Problem, unit: float) -> Problem:
    """The same costs and constraints, for variables that are `unit` times as large."""
    if unit == 1:
        return problem
    powers = {"Q": -2, "r": -1, "weight": -1, "centre": 1}
    powers |= {"lower": 1, "upper": 1, "b_ub": 1, "b_eq": 1}
    return {
        key: _in_unit(value, unit) if key == "abs_cost" else value * unit ** powers.get(key, 0)
        for key, value in problem.items()
    }


def van(draw: RandomState, hours: int) -> Problem:
    """It is plugged in for part of the day, and needs up to 80% of what it could take."""
    stay = draw.randint(hours // 3, hours * 2 // 3 + 1)
    plugged = np.roll(np.arange(hours) < stay, draw.randint(hours * 2 // 3, hours))
    power = draw.choice([7.0, 11.0])
    need = draw.uniform(0.2, 0.8) * power * stay
    limits = {"lower": 0, "upper": power * plugged, "A_eq": np.ones((1, hours)), "b_eq": need}
    return {"Q": draw.uniform(0.005, 0.02), **limits}


def linear_van(draw: RandomState, hours: int) -> Problem:
    """With no wear. Half of them would rather be done early."""
    haste = draw.choice([0, draw.uniform(0, 0.002)]) * np.arange(hours)
    return {**van(draw, hours), "Q": 0, "r": haste}


def battery(draw: RandomState, hours: int) -> Problem:
    """It starts and ends half full."""
    charge, half = np.tril(np.ones((hours, hours)))[:-1], draw.uniform(5, 15)
    stored = {"A_ub": np.vstack([charge, -charge]), "b_ub": np.full(2 * hours - 2, half)}
    day = {"A_eq": np.ones((1, hours)), "b_eq": 0}
    return {"Q": draw.uniform(0.005, 0.02), "lower": -5, "upper": 5, **stored, **day}


def generator(draw: RandomState, hours: int) -> Problem:
    """Its output ramps slowly, and counts against the block."""
    ramps = np.diff(np.eye(hours), axis=0)
    limits = {"A_ub": np.vstack([ramps, -ramps]), "b_ub": np.full(2 * hours - 2, 1.5)}
    costs = {"Q": draw.uniform(0.01, 0.04), "r": draw.uniform(0.2, 0.4)}
    return {**costs, "lower": 0, "upper": 8, **limits, "matrix": -np.eye(hours)}


def odd(draw: RandomState, hours: int) -> Problem:
    """Any size and matrix, a dense Q of any rank, and absolute values. Its u = 0 is feasible."""
    size = draw.randint(1, 2 * hours)
    factor = draw.normal(size=(draw.randint(0, size + 1), size)) * 10 ** draw.uniform(-2, -0.5)
    rows = draw.normal(size=(draw.randint(0, 4), size))
    problem = {
        "Q": factor.T @ factor,
        "r": draw.normal(size=size) / 3,
        "lower": -draw.uniform(0, 5, size),
        "upper": draw.uniform(0, 5, size),
        "A_ub": rows,
        "b_ub": draw.uniform(0, 2, len(rows)),
        "matrix": draw.normal(size=(hours, size)) * (draw.uniform(size=(hours, size)) < 0.5),
        "offset": draw.uniform(0, 5, hours),
    }
    if draw.uniform() < 0.3:
        problem["abs_cost"] = {"weight": draw.uniform(0, 0.3, size), "centre": draw.normal()}
    return problem


def linear_battery(draw: RandomState, hours: int) -> Problem:
    """Its only cost is wear, by the energy that passes through."""
    return {**battery(draw, hours), "Q": 0, "abs_cost": {"weight": draw.uniform(0.005, 0.03)}}


def linear_generator(draw: RandomState, hours: int) -> Problem:
    return {**generator(draw, hours), "Q": 0}


Device = Callable[[RandomState, int], Problem]
KINDS: dict[str, tuple[Device, ...]] = {
    "vans": (van,),
    "mix": (van, van, battery, generator),
    "linear_vans": (linear_van,),
    "linear_mix": (linear_van, van, linear_battery, linear_generator),
    "odd": (odd,),
}


def depots(kind: str, count: int, seed: int = 0, hours: int = 24, clusters: int = 3) -> Depots:
    """`count` members in all, on a feeder that binds in the cheap hours."""
    draw, devices = RandomState(seed), KINDS[kind]
    members: dict[str, dict[str, Problem]] = {f"depot{k}": {} for k in range(clusters)}
    for place in range(count):
        device = devices[place // clusters % len(devices)]
        members[f"depot{place % clusters}"][f"{device.__name__}{place}"] = device(draw, hours)
    tariff = 0.25 - 0.1 * np.cos(2 * np.pi * (np.arange(hours) / hours - 0.12))
    each = 4.2 * sum(device in (van, linear_van, odd) for device in devices) / len(devices)
    return Depots(tariff, 0.02 / count, members, feeder=np.full(hours, each * count))


def varied(seed: int) -> Depots:
    """A small game of any kind, with or without each sort of limit. It may be infeasible."""
    draw = RandomState([seed, 1])
    clusters, hours = draw.randint(1, 4), int(draw.choice([3, 6, 12]))
    count = clusters * int(draw.choice([1, 2, 5, 12]))
    game = depots(list(KINDS)[seed % len(KINDS)], count, seed, hours, clusters)
    game.slope *= draw.choice([0, 0.01, 1, 1, 30])
    game.tariff = game.tariff * draw.choice([0, 1, 1, 1])
    game.feeder = None
    free = WholeQP(game).solve()
    assert free is not None
    blocks = free[0].reshape(clusters, hours)
    for name, block in zip(game.members, blocks, strict=True):
        cap = block.max() - draw.uniform(0, 0.3) * np.ptp(block)
        rows = {"A_eq": [np.eye(hours)[0] - np.eye(hours)[1]], "b_eq": [0]}
        game.limits[name] = [{}, {}, {"upper": cap}, {"upper": cap}, rows][draw.randint(5)]
    if draw.uniform() < 0.6:
        total = blocks.sum(axis=0)
        game.feeder = np.full(hours, total.max() - draw.uniform(0, 0.3) * np.ptp(total))
    return game


def write_charging(folder: Path, count: int, seed: int = 0) -> tuple[Path, Depots]:
    """The bundled `charging` with `count` vans, as files; and the same game, for `WholeQP`."""
    draw, hours = RandomState(seed), np.arange(24)
    shutil.copy(BUNDLED / "charging.py", folder)
    tariff = np.loadtxt(BUNDLED / "charging_tariff.csv", delimiter=",", skiprows=1)[:, 1]
    game = Depots(
        tariff, 0.6 / count, {}, {"north": {"upper": 1.8 * count}}, np.full(24, 5 * count)
    )
    clusters = {}
    for place, (depot, fee) in enumerate({"north": 2, "east": 3, "south": 1}.items()):
        rows, game.members[depot] = ["name,arrive,leave,power,need"], {}
        for name in (f"van{number}" for number in range(place, count, 3)):
            arrive, leave, need = draw.randint(16, 22), draw.randint(5, 9), draw.randint(25, 56)
            rows.append(f"{name},{arrive},{leave},11,{need}")
            upper = 11 * ((hours >= arrive) | (hours < leave))
            limits = {"lower": 0, "upper": upper, "A_eq": np.ones(24), "b_eq": need}
            game.members[depot][name] = {"Q": 0.3, "r": fee, **limits}
        (folder / f"{depot}.csv").write_text("\n".join(rows), "utf-8")
        clusters[depot] = {"block": "sum", "dim": 24, "params": {"fee": fee}, "agents": f"@{depot}"}
        clusters[depot]["constraints"] = game.limits.get(depot, {})
    params = {"tariff": tariff.tolist(), "price_slope": game.slope, "wear": 0.3}
    sections = {"version": 1, "game": {"type": "charging.py", "params": params}}
    sections |= {"clusters": clusters, "shared_constraints": {"total": {"upper": 5 * count}}}
    text = re.sub(r"'@(\w+)'", r"!file \1.csv", yaml.safe_dump(sections, sort_keys=False))
    (folder / "depots.yaml").write_text(text, "utf-8")
    return folder / "depots.yaml", game

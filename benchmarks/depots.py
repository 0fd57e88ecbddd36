"""Drawn games with `block: sum`, and their equilibria from Clarabel, on one QP over all members.

Every cluster pays tariff + slope * (the sum of all blocks) for its block. Such a game has a
potential, and its variational equilibrium is where that is least.
"""

from __future__ import annotations

import re
import shutil
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from numpy.random import RandomState
from scipy import sparse

from mc_game_ros import Scenario, make_scenario
from mc_game_ros.scenario.load import BUNDLED

Array = np.ndarray
Problem = dict[str, Any]  # as own_problem returns it


@dataclass
class Depots:
    tariff: Array
    slope: float
    members: dict[str, dict[str, Problem]]  # by cluster and name
    limits: dict[str, Problem] = field(default_factory=dict)  # each cluster's constraints
    feeder: Array | None = None  # the most that all blocks together may take

    @property
    def problems(self) -> dict[str, Problem]:
        return {name: each for some in self.members.values() for name, each in some.items()}

    def with_problem(self, member: str, problem: Problem) -> Depots:
        members = {
            name: {**some, member: problem} if member in some else some
            for name, some in self.members.items()
        }
        return replace(self, members=members)

    def scenario(self, **sections: Any) -> Scenario:
        """A member's parameter `extra` is added to its r, and is at first 0."""
        problems, hours = self.problems, len(self.tariff)

        def own_problem(agent: Any) -> Problem:
            problem = problems[agent.name]
            return {**problem, "r": problem.get("r", 0) + agent.params["extra"]}

        def price(x: Array) -> Array:
            return self.tariff + self.slope * x.reshape(-1, hours).sum(axis=0)

        clusters = {
            name: {
                "block": "sum",
                "dim": hours,
                "agents": {member: {"extra": 0.0} for member in some},
                "constraints": self.limits.get(name, {}),
            }
            for name, some in self.members.items()
        }
        if self.feeder is not None:
            rows = np.tile(np.eye(hours), len(clusters))
            sections["shared_constraints"] = {"A_ub": rows, "b_ub": self.feeder}
        return make_scenario(
            clusters,
            own_problem=own_problem,
            cluster_cost=lambda x, cluster: x[cluster.block] @ price(x),
            cluster_gradient=lambda x, cluster: price(x) + self.slope * x[cluster.block],
            **sections,
        )


class WholeQP:
    """Its variables are x, and then each member's u and absolute values."""

    def __init__(self, game: Depots, absent: Collection[str] = ()) -> None:
        hours, count = len(game.tariff), len(game.members)
        self._size = size = hours * count
        both = np.kron(np.ones((count, count)) + np.eye(count), np.eye(hours))
        parts = [_Part({"Q": game.slope * both, "r": np.tile(game.tariff, count)}, size)]
        own = [_Part(game.limits.get(name, {}), hours) for name in game.members]
        parts[0].stack(own)
        if game.feeder is not None:
            parts[0].add_rows(np.tile(np.eye(hours), count), game.feeder)
        sums, offsets = [-sparse.eye(size)], np.zeros(size)
        self._places: dict[str, slice] = {}
        self._kinks: dict[str, Array | None] = {}
        start = size
        for place, some in enumerate(game.members.values()):
            for name in (name for name in some if name not in absent):
                matrix = np.atleast_2d(some[name].get("matrix", np.eye(hours)))
                parts.append(part := _Part(some[name], matrix.shape[1]))
                wide = np.zeros((size, len(part.r)))
                wide[place * hours : (place + 1) * hours, : matrix.shape[1]] = matrix
                sums.append(sparse.csc_matrix(wide))
                offsets[place * hours : (place + 1) * hours] += some[name].get("offset", 0)
                self._places[name] = slice(start, start + matrix.shape[1])
                self._kinks[name] = part.centre
                start += len(part.r)

        def joined(key: str) -> Any:
            return sparse.block_diag([sparse.coo_matrix(getattr(part, key)) for part in parts])

        self._q, self._r = joined("q").tocsc(), np.concatenate([part.r for part in parts])
        self._rows = sparse.vstack([sparse.hstack(sums), joined("a_eq"), joined("a_ub")]).tocsc()
        self._equalities = size + sum(len(part.b_eq) for part in parts)
        self._ends = np.concatenate([-offsets, *(p.b_eq for p in parts), *(p.b_ub for p in parts)])

    def solve(self, accuracy: float = 1e-8) -> tuple[Array, dict[str, Array]] | None:
        """x and each u; None if the game is infeasible. The default accuracy is Clarabel's."""
        import clarabel

        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = accuracy
        rest = len(self._ends) - self._equalities
        cones = [clarabel.ZeroConeT(self._equalities), clarabel.NonnegativeConeT(rest)]
        problem = sparse.triu(self._q).tocsc(), self._r, self._rows, self._ends, cones
        found = clarabel.DefaultSolver(*problem, settings).solve()
        if "Infeasible" in str(found.status):
            return None
        z = np.array(found.x)
        return z[: self._size], {name: z[place] for name, place in self._places.items()}

    def measure(self, x: Array, decisions: dict[str, Array]) -> tuple[float, float]:
        """By how much these break the constraints, and their potential."""
        z = np.zeros(len(self._r))
        z[: self._size] = x
        for name, place in self._places.items():
            z[place] = decisions[name]
            if (centre := self._kinks[name]) is not None:
                z[place.stop : 2 * place.stop - place.start] = np.abs(z[place] - centre)
        excess = self._rows @ z - self._ends
        violation = max(np.abs(excess[: self._equalities]).max(), excess.max())
        return float(violation), float(z @ (self._q @ z / 2 + self._r))


class _Part:
    """One party's cost and rows. A bound is a row, and an absolute value a further variable."""

    def __init__(self, given: Problem, size: int) -> None:
        eye, ones = np.eye(size), np.ones(size)
        q = np.asarray(given.get("Q", 0.0), dtype=float)
        self.q, self.r = q if q.ndim == 2 else np.diag(q * ones), given.get("r", 0) * ones
        lower, upper = given.get("lower", -np.inf) * ones, given.get("upper", np.inf) * ones
        fixed = lower == upper
        low, high = np.isfinite(lower) & ~fixed, np.isfinite(upper) & ~fixed
        self.a_eq = np.vstack([np.reshape(given.get("A_eq", []), (-1, size)), eye[fixed]])
        self.b_eq = np.concatenate([np.ravel(given.get("b_eq", [])), lower[fixed]])
        self.a_ub = np.vstack([np.reshape(given.get("A_ub", []), (-1, size)), -eye[low], eye[high]])
        self.b_ub = np.concatenate([np.ravel(given.get("b_ub", [])), -lower[low], upper[high]])
        self.centre = None
        if "abs_cost" in given:
            self.centre = centre = given["abs_cost"].get("centre", 0) * ones
            self.q = np.pad(self.q, (0, size))
            self.r = np.concatenate([self.r, given["abs_cost"]["weight"] * ones])
            self.a_eq, self.a_ub = (np.pad(a, ((0, 0), (0, size))) for a in (self.a_eq, self.a_ub))
            self.add_rows(np.block([[eye, -eye], [-eye, -eye]]), np.concatenate([centre, -centre]))

    def add_rows(self, rows: Array, ends: Array) -> None:
        self.a_ub, self.b_ub = np.vstack([self.a_ub, rows]), np.concatenate([self.b_ub, ends])

    def stack(self, blocks: list[_Part]) -> None:
        """Take the rows of parts whose variables, end to end, are this one's."""
        for a, b in (("a_ub", "b_ub"), ("a_eq", "b_eq")):
            setattr(self, a, sparse.block_diag([getattr(each, a) for each in blocks]).toarray())
            setattr(self, b, np.concatenate([getattr(each, b) for each in blocks]))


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

"""Seeded random monotone games, and an exact solver that shares no code with the package."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from itertools import chain, combinations
from typing import Any

import numpy as np

from mc_game_ros import Scenario, make_scenario


@dataclass
class RandomGame:
    sections: dict[str, Any]
    slopes: dict[str, np.ndarray]  # each agent's part of the game mapping's matrix
    offsets: dict[str, np.ndarray]
    inequalities: list[tuple[np.ndarray, float]]
    equalities: list[tuple[np.ndarray, float]]

    def scenario(self, **sections: Any) -> Scenario:
        return make_scenario(**self.sections, **sections)

    def slope(self, absent: Collection[str] = ()) -> np.ndarray:
        return sum(slope * (name not in absent) for name, slope in self.slopes.items())

    def equilibrium(
        self, absent: Collection[str] = (), near: np.ndarray | None = None, held: Any = False
    ) -> np.ndarray:
        """Tries sets of active constraints until one meets the KKT conditions.

        The first is that of `near`, which also holds the blocks of clusters that are wholly absent,
        and the entries that are marked as `held`.
        """
        slope = self.slope(absent)
        offset = sum(part for name, part in self.offsets.items() if name not in absent)
        size, gone = len(offset), ~slope.any(axis=1) | held
        equalities = [(r, e) for r, e in self.equalities if r[~gone].any()]
        inequalities = [(r, e) for r, e in self.inequalities if r[~gone].any()]
        guesses: list[Any] = [combinations(inequalities, count) for count in range(size + 1)]
        if near is not None:
            equalities += zip(np.eye(size)[gone], near[gone], strict=True)
            guesses.insert(0, [[(r, e) for r, e in inequalities if r @ near > e - 1e-4]])
        for active in chain(*guesses):
            pairs = [*active, *equalities]
            rows = np.array([row for row, _ in pairs]).reshape(-1, size)
            system = np.block([[slope, rows.T], [rows, np.zeros((len(rows), len(rows)))]])
            if len(rows) and np.linalg.matrix_rank(rows) < len(rows):
                continue
            answer = np.linalg.solve(system, [*-offset, *(end for _, end in pairs)])
            x, prices = answer[:size], answer[size : size + len(active)]
            if (prices > -1e-9).all() and all(r @ x < e + 1e-9 for r, e in inequalities):
                return x
        raise ValueError("no equilibrium")


def random_game(
    seed: int,
    constrained: bool = False,
    condition: float = 10.0,
    rescale: float = 1.0,
    members: tuple[int, int] = (1, 5),
) -> RandomGame:
    """`condition` sets the spread of the curvature, and `rescale` that of the entries' units."""
    draw = np.random.RandomState(seed)
    dims = draw.randint(1, 4, size=draw.randint(1, 5))
    ends, size = np.cumsum(dims), int(dims.sum())
    owner = np.repeat(np.arange(len(dims)), dims)
    rotation = np.linalg.qr(draw.normal(size=(size, size)))[0]
    twist = draw.normal(size=(size, size)) * (owner[:, None] != owner)
    whole = (rotation * np.geomspace(1, condition, size)) @ rotation.T + (twist - twist.T) / 2
    units = rescale ** draw.uniform(-0.5, 0.5, size)
    whole = whole * np.outer(units, units)
    inside, eye = draw.uniform(-1, 1, size) / units, np.eye(size)
    game = RandomGame({"game": {"type": "quadratic"}, "clusters": {}}, {}, {}, [], [])
    for number, (dim, end) in enumerate(zip(dims, ends, strict=True)):
        block, agents = slice(end - dim, end), {}
        shares = draw.dirichlet(np.full(draw.randint(*members), 6.0))
        noise = 0.15 * draw.normal(size=(len(shares), size, size)) * np.outer(units, units)
        for place, share in enumerate(shares):
            q = np.zeros((size, size))
            q[block], q[:, block] = whole[block], whole[block].T
            own = noise[place] - noise.mean(axis=0)
            q, r = share * q + (own + own.T) / 2, 5 * draw.normal(size=size) * units
            name = f"{'abcd'[number]}{place}"
            agents[name] = {"Q": q, "r": r}
            game.slopes[name], game.offsets[name] = (
                q * (owner == number)[:, None],
                r * (owner == number),
            )
        graph = {"type": "random", "seed": seed, "extra": draw.choice([0.0, 1.0, 3.0])}
        spec = game.sections["clusters"][f"team{number}"] = {
            "agents": agents,
            "dim": dim,
            "graph": graph,
        }
        if constrained:
            upper = inside[block] + draw.uniform(0.1, 1, dim) / units[block]
            spec["constraints"] = {"upper": upper}
            game.inequalities += zip(eye[block], upper, strict=True)
            if dim > 1:
                row, kind = np.zeros(size), draw.choice(["ub", "eq"])
                row[block] = draw.normal(size=dim) * units[block]
                spec["constraints"] |= {f"A_{kind}": [row[block]], f"b_{kind}": [row @ inside]}
                (game.inequalities if kind == "ub" else game.equalities).append((row, row @ inside))
    if constrained and size > 1 and draw.uniform() < 0.6:
        row, kind = draw.normal(size=size) * units, draw.choice(["ub", "ub", "eq"])
        game.sections["shared_constraints"] = {f"A_{kind}": [row], f"b_{kind}": [row @ inside]}
        (game.inequalities if kind == "ub" else game.equalities).append((row, row @ inside))
    if draw.uniform() < 0.5:
        game.sections["x_graph"] = {"type": "random", "seed": seed, "extra": 2}
    else:
        game.sections["links"] = str(draw.choice(["leaderless", "leader", "complete"]))
    return game


def cournot(clusters: int, members: int, seed: int = 0, graph: Any = "ring") -> dict[str, Any]:
    """The sections of a Cournot game with random costs."""
    draw = np.random.RandomState(seed)

    def company(number: int) -> dict[str, Any]:
        costs = ({"a": draw.uniform(1, 3), "b": draw.uniform(5, 15)} for _ in range(members))
        return {"agents": {f"f{number}_{i}": cost for i, cost in enumerate(costs)}, "graph": graph}

    return {
        "game": {"type": "cournot", "params": {"price_intercept": 250}},
        "clusters": {f"company{number}": company(number) for number in range(clusters)},
    }


def in_other_units(
    game: RandomGame, units: np.ndarray, weights: dict[str, float], gradient: bool
) -> dict[str, Any]:
    """For make_scenario: x is multiplied by `units`, and each cluster's cost by its weight."""
    sections, start = {**game.sections, "clusters": {}}, 0
    del sections["game"]

    def rescaled(spec: dict[str, Any], own: np.ndarray) -> dict[str, Any]:
        factors = {"upper": own, "A_ub": 1 / own, "A_eq": 1 / own}
        return {key: np.array(value) * factors.get(key, 1) for key, value in spec.items()}

    for name, spec in game.sections["clusters"].items():
        own, start = units[start : start + spec["dim"]], start + spec["dim"]
        sections["clusters"][name] = {
            **spec,
            "constraints": rescaled(spec.get("constraints", {}), own),
        }
    if "shared_constraints" in sections:
        sections["shared_constraints"] = rescaled(sections["shared_constraints"], units)

    matrices = {a: p["Q"] for c in sections["clusters"].values() for a, p in c["agents"].items()}

    def cost(x: np.ndarray, agent: Any) -> float:
        plain, q, r = x / units, matrices[agent.name], agent.params["r"]
        return weights[agent.cluster] * (plain @ q @ plain / 2 + plain @ r + 3)

    def slope(x: np.ndarray, agent: Any) -> np.ndarray:
        whole = (matrices[agent.name] @ (x / units) + agent.params["r"]) / units
        return weights[agent.cluster] * whole[agent.block]

    return {**sections, "cost": cost, "gradient": slope if gradient else None}


def random_units(game: RandomGame, seed: int) -> tuple[np.ndarray, dict[str, float]]:
    """From 1e-6 to 1e8 for entries, and from 1e-9 to 1e9 for costs."""
    draw, names = np.random.RandomState([seed, 5]), game.sections["clusters"]
    weights = 10 ** draw.uniform(-9, 9, len(names))
    if "shared_constraints" in game.sections:  # their prices are common, so the unit must be too
        weights[:] = weights[0]
    return 10 ** draw.uniform(-6, 8, len(game.slope())), dict(zip(names, weights, strict=True))

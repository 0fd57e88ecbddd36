"""Clarabel's plans for the bundled `crossing` and `site_day`. It uses nothing of the package.

In both games a cluster's cost depends only on its own block, so the variational equilibrium is the
least sum of all costs. Each is stated anew here, with the states as variables and no matrix of the
game's file. A `step` is a line of loop_recorder.py, or just the request in it.
"""

from __future__ import annotations

import csv
import json
from collections.abc import Iterable
from itertools import combinations
from pathlib import Path
from typing import Any

import clarabel
import numpy as np
import yaml
from scipy import sparse

BUNDLED = Path(__file__).parents[1] / "mc_game_ros" / "scenario" / "bundled"
RECORDER = Path(__file__).with_name("loop_recorder.py")

Terms = Iterable[tuple[int, float]]  # variables, each with its factor


def stated(name: str) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
    """The file's public parameters, and each agent's own with its `cluster`."""

    class Loader(yaml.SafeLoader):
        pass

    def column(loader: Loader, node: Any) -> np.ndarray:
        spec = loader.construct_mapping(node)
        rows = csv.DictReader((BUNDLED / spec["path"]).read_text().splitlines())
        return np.array([float(row[spec["column"]]) for row in rows])

    Loader.add_constructor("!file", column)
    data = yaml.load((BUNDLED / f"{name}.yaml").read_text(), Loader)
    clusters = data["clusters"].items()
    agents = {a: {**p, "cluster": c} for c, spec in clusters for a, p in spec["agents"].items()}
    return data["game"]["params"], agents


def read_record(path: Path) -> list[dict[str, Any]]:
    return [json.loads(line) for line in path.read_text().splitlines()]


class Program:
    """A quadratic program, which is built a term at a time."""

    def __init__(self) -> None:
        self.prices: list[float] = []
        self._rows: dict[str, list[tuple[list[tuple[int, float]], float]]] = {
            kind: [] for kind in ("square", "equal", "at most")
        }

    def variables(
        self, shape: Any, lower: Any = -np.inf, upper: Any = np.inf, price: Any = 0.0
    ) -> np.ndarray:
        places = len(self.prices) + np.arange(np.prod(shape), dtype=int).reshape(shape)
        for place, low, high, each in np.broadcast(places, lower, upper, price):
            self.prices.append(each)
            if low == high:
                self.add("equal", [(place, 1)], low)
            else:
                self.add("at most", [(place, -1)], -low)
                self.add("at most", [(place, 1)], high)
        return places

    def add(self, kind: str, terms: Terms, end: float, weight: float = 1.0) -> None:
        """A "square" adds weight * (terms - end)^2 to the cost."""
        if np.isfinite(end):
            root = np.sqrt(weight)
            self._rows[kind].append(([(k, root * f) for k, f in terms if f], root * end))

    def solve(self) -> np.ndarray:
        (squares, aims), (a_eq, b_eq), (a_ub, b_ub) = map(self._matrix, self._rows.values())
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
        answer = clarabel.DefaultSolver(
            sparse.triu(2 * squares.T @ squares, format="csc"),
            np.array(self.prices) - 2 * squares.T @ aims,
            sparse.vstack([a_eq, a_ub], format="csc"),
            np.r_[b_eq, b_ub],
            [clarabel.ZeroConeT(len(b_eq)), clarabel.NonnegativeConeT(len(b_ub))],
            settings,
        ).solve()
        assert "Solved" in str(answer.status), answer.status
        return np.array(answer.x)

    def _matrix(self, rows: list[Any]) -> tuple[Any, np.ndarray]:
        cells = [(row, k, f) for row, (terms, _) in enumerate(rows) for k, f in terms]
        places, columns, factors = zip(*cells, strict=True)
        matrix = sparse.csr_matrix((factors, (places, columns)), (len(rows), len(self.prices)))
        return matrix, np.array([end for _, end in rows])


def crossing_plan(step: dict[str, Any]) -> dict[str, np.ndarray]:
    """Each robot's accelerations, within the half-planes that were asked for."""
    (public, robots), program = stated("crossing"), Program()
    state, dt = np.array(step["public"]["state"]), public["period"]
    rows, ends = np.array(step["shared"]["A_ub"]), step["shared"]["b_ub"]
    count = rows.shape[1] // (2 * len(robots))
    a = program.variables((len(robots), count, 2), -2, 2)
    p, v = (program.variables((len(robots), count + 1, 2)) for _ in "pv")
    for r, own in enumerate(robots.values()):
        team = [k for k, other in enumerate(robots.values()) if other["cluster"] == own["cluster"]]
        aim, goal = state[r, :2], np.add(own["goal"], own["place"])
        for d in range(2):
            program.add("equal", [(p[r, 0, d], 1)], state[r, d])
            program.add("equal", [(v[r, 0, d], 1)], state[r, 2 + d])
            program.add("equal", [(v[r, -1, d], 1)], 0)
        for k in range(count):
            left, stride = np.linalg.norm(goal - aim), own["speed"] * dt
            aim = goal if left <= stride else aim + stride * (goal - aim) / left
            for d in range(2):
                push, place, speed = a[r, k, d], p[r, k + 1, d], v[r, k + 1, d]
                program.add("equal", [(speed, -1), (v[r, k, d], 1), (push, dt)], 0)
                mean_speed = [(v[r, k, d], dt / 2), (speed, dt / 2)]
                program.add("equal", [(place, -1), (p[r, k, d], 1), *mean_speed], 0)
                program.add("square", [(place, 1)], aim[d])
                program.add("square", [(push, 1)], 0, public["effort"])
                centre = [(p[mate, k + 1, d], -1 / len(team)) for mate in team]
                program.add("square", [(place, 1), *centre], own["place"][d], public["formation"])
    for row, end in zip(rows, ends, strict=True):
        program.add("at most", zip(a.ravel(), row, strict=True), end)
    return dict(zip(robots, program.solve()[a].reshape(len(robots), -1), strict=True))


def approaches(steps: list[dict[str, Any]]) -> dict[str, float]:
    """The least distances of robots that move by the plans which they were handed."""
    public, robots = stated("crossing")
    places, speeds = np.hsplit(np.array(steps[0]["public"]["state"]), 2)
    times, track, pushes = np.linspace(0, public["period"], 21)[1:, None, None], [], []
    for step in steps:
        assert abs(np.hstack([places, speeds]) - step["public"]["state"]).max() < 1e-9
        if step["is_planned"]:
            pushes = list(np.reshape([*step["own"].values()], (len(robots), -1, 2)).swapaxes(0, 1))
        push = pushes.pop(0) if pushes else 0 * places
        track.append(places + times * speeds + times**2 / 2 * push)
        places, speeds = track[-1][-1], speeds + times[-1] * push
    paths, teams = np.array(track), [own["cluster"] for own in robots.values()]
    apart: dict[bool, list[np.ndarray]] = {True: [], False: []}
    for i, j in combinations(range(len(robots)), 2):
        apart[teams[i] == teams[j]].append(np.linalg.norm(paths[:, :, i] - paths[:, :, j], axis=2))
    rivals = np.array(apart[False])
    return {
        "rivals at the steps": rivals[..., -1].min(),
        "rivals at any time": rivals.min(),
        "teammates at any time": np.min(apart[True]),
    }


def site_plan(step: dict[str, Any]) -> dict[str, np.ndarray]:
    """Each device's u, laid out as the game has it."""
    (public, devices), program = stated("site_day"), Program()
    price = np.array(step["public"]["tariff"])
    count, u, peaks = len(price), {}, {}
    draws: list[tuple[str, np.ndarray, int]] = []  # a firm, a power in each step, and its sign

    def power(firm: str, lower: Any, upper: Any, sign: int = 1, wear: float = 0.0) -> np.ndarray:
        draws.append((firm, places := program.variables(count, lower, upper, sign * price), sign))
        for place in places if wear else ():
            program.add("square", [(place, 1)], 0, wear / 2)
        return places

    for name, own in devices.items():
        p = {**public, **own, **step["agents"][name]["params"]}
        firm = p["cluster"]
        if p["kind"] == "van":
            plugged = [p["arrive"] <= k < p["leave"] for k in range(count)]
            charge = power(firm, 0, p["power"] * np.array(plugged), wear=p["wear"])
            (short,) = program.variables(1, 0, price=p["penalty"])
            program.add("equal", [*((k, 1) for k in charge), (short, 1)], p["need"])
            u[name] = np.r_[charge, short]
        elif p["kind"] == "battery":
            into, out = (power(firm, 0, p["power"], sign, p["wear"]) for sign in (1, -1))
            lower = [p["stored"], *[0] * (count - 1), p["capacity"] / 2]
            level = program.variables(count + 1, lower, [p["stored"], *[p["capacity"]] * count])
            for k in range(count):
                flows = [(into[k], p["efficiency"]), (out[k], -1 / p["efficiency"])]
                program.add("equal", [(level[k], 1), *flows, (level[k + 1], -1)], 0)
            u[name] = np.r_[into, out]
        elif p["kind"] == "meter":
            u[name] = peaks[firm] = program.variables(1, p["peak"], price=p["peak_charge"])
        elif p["kind"] == "pv":
            u[name] = power(firm, 0, p["forecast"], -1)
        else:
            u[name] = power(firm, p["forecast"], p["forecast"])
    for k in range(count):
        limit = step["shared"]["total"]["upper"][k]
        program.add("at most", [(places[k], sign) for _, places, sign in draws], limit)
        for firm, (peak,) in peaks.items():
            load = [(places[k], sign) for whose, places, sign in draws if whose == firm]
            program.add("at most", [*load, (peak, -1)], 0)
    x = program.solve()
    return {name: x[places] for name, places in u.items()}


def site_load(step: dict[str, Any]) -> float:
    """What the `own` values draw from the transformer in the present step."""
    total = 0.0
    for name, own in stated("site_day")[1].items():
        u, kind = step["own"][name], own["kind"]
        if u is not None and kind != "meter":
            total += -u[0] if kind == "pv" else u[0] - (u[len(u) // 2] if kind == "battery" else 0)
    return total


PLANNERS = {"crossing": crossing_plan, "site_day": site_plan}


def error(name: str, step: dict[str, Any]) -> float:
    """The largest difference of any entry that was handed out from Clarabel's."""
    plan = PLANNERS[name](step)
    return max(float(abs(plan[agent] - own).max()) for agent, own in step["own"].items())

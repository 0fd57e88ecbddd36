"""Closed forms and the paper's matrix equations, written apart from the package's own code."""

import csv
import json
from pathlib import Path

import numpy as np
import yaml

ROOT = Path(__file__).parents[2]
BUNDLED = ROOT / "mc_game_ros" / "scenario" / "bundled"
PROBLEMS = ROOT / "benchmarks" / "problems"
ANSWERS = json.loads((PROBLEMS / "answers.json").read_text())


class _Loader(yaml.SafeLoader):
    def column(self, node):
        if isinstance(node, yaml.ScalarNode):  # a file of agents
            table = csv.DictReader((BUNDLED / node.value).read_text().splitlines())
            return {row.pop("name"): {k: float(v) for k, v in row.items()} for row in table}
        spec = self.construct_mapping(node)
        lines = (BUNDLED / spec["path"]).read_text().splitlines()
        table = csv.DictReader(line for line in lines if not line.endswith(","))
        return [float(row[spec["column"]]) for row in table]


_Loader.add_constructor("!file", _Loader.column)


def bundled(name):
    return yaml.load((BUNDLED / f"{name}.yaml").read_text().replace("1e-4", "1.0e-4"), _Loader)


def factories(data):
    return [(c, n, p) for c, spec in data["clusters"].items() for n, p in spec["agents"].items()]


def cournot_system(data):
    """The first-order conditions of a Cournot game with price slope 1, as A x = b."""
    rows = factories(data)
    same = np.array([[one[0] == other[0] for other in rows] for one in rows])
    matrix = np.diag([2.0 * p["a"] for *_, p in rows]) + same + 1
    return matrix, np.array([data["game"]["params"]["price_intercept"] - p["b"] for *_, p in rows])


def cournot_equilibrium(data):
    return np.linalg.solve(*cournot_system(data))


COURNOT = cournot_equilibrium(bundled("cournot"))


def paper_iterates(data, step, rounds, trackers=False):
    """X, or Y, after `rounds` of the paper's equations from zero, for explicit edge lists."""
    rows = factories(data)
    place, n = {name: i for i, (_, name, _) in enumerate(rows)}, len(rows)
    own = np.array([[one[0] == other[0] for other in rows] for one in rows])
    a, b = (np.array([p[key] for *_, p in rows]) for key in "ab")

    def adjacency(links):
        matrix = np.eye(n)
        for source, target in links:
            matrix[place[target], place[source]] = 1
        return matrix

    def gradients(x):
        price = data["game"]["params"]["price_intercept"] - x.sum(axis=1)
        return own * np.diag(x)[:, None] + np.diag(2 * a * np.diag(x) + b - price)

    inner = [link for spec in data["clusters"].values() for link in spec["graph"]]
    r, c = adjacency(inner + data["links"]), adjacency(inner)
    r, c = r / r.sum(axis=1, keepdims=True), c / c.sum(axis=0)
    x = np.zeros((n, n))
    y = gradients(x)
    for _ in range(rounds):
        new = r @ (x - step * y)
        x, y = new, c @ y + gradients(new) - gradients(x)
    return y if trackers else x


def matrix_of(estimates):
    return np.array(list(estimates.values()))


def assert_near(got, wanted, tolerance):
    np.testing.assert_allclose(got, wanted, rtol=0, atol=tolerance)


def fleet_equilibrium(blue_target=(-2.5, -1), red_target=(2, 1)):
    """The offsets sum to zero, so each team is its centre plus them; inside the arena only."""
    centres = np.linalg.solve([[1.3, -0.3], [0.2, 0.8]], [blue_target, red_target])
    teams = zip(centres, bundled("fleet")["clusters"].values(), strict=True)
    return {n: centre + p["offset"] for centre, team in teams for n, p in team["agents"].items()}


def small_cournot(intercept, b=10, cap=None):
    """The outputs in `harness.SMALL`, with that `b` for n1, and the price of a `cap` that binds."""
    slopes = np.diag([4.0, 3, 2]) + 1 + np.array([[1, 1, 0], [1, 1, 0], [0, 0, 1]])
    margins = intercept - np.array([b, 12, 9])
    free, response = np.linalg.solve(slopes, margins), np.linalg.solve(slopes, np.ones(3))
    price = 0.0 if cap is None else (free.sum() - cap) / response.sum()
    return free - price * response, price

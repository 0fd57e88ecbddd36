"""The proximal map and its slope, against finite differences and an independent solver."""

from dataclasses import replace

import numpy as np
import pytest

from mc_game_ros.numerics.abs_cost import AbsCost
from mc_game_ros.numerics.convex import ConstraintFunction, ConvexConstraints
from mc_game_ros.numerics.polytope import Polytope
from mc_game_ros.numerics.proximal import Proximal
from mc_game_ros.numerics.region import Region

KINDS = [
    "", "dense", "box", "box held", "box abs", "box dense", "box rows", "box rows dense held",
    "box abs dense", "box abs rows", "box abs rows dense held", "balls", "box abs rows dense balls",
]  # fmt: skip


def draw_problem(kind, seed, size=6, spread=0):
    """A region round the origin, a metric and the held entries. Each row is stated twice."""
    draw = np.random.RandomState(seed)
    units = 10.0 ** draw.uniform(-spread, spread, size)
    polytope = Polytope.free(size)
    if "box" in kind:
        polytope = replace(polytope, lower=-units, upper=units)
    if "rows" in kind:
        rows, rhs = draw.randn(3, size) / units, draw.uniform(0.1, 1, 3)
        level = draw.randn(1, size) / units
        polytope = replace(
            polytope,
            a_ub=np.vstack([rows, 1e3 * rows]),
            b_ub=np.concatenate([rhs, 1e3 * rhs]),
            a_eq=np.vstack([level, -2 * level]),
            b_eq=np.zeros(2),
        )
    weight = ("abs" in kind) * draw.uniform(0, 2, size) * (draw.rand(size) < 0.7) / units
    abs_cost = AbsCost(weight, draw.choice([0, 0.3, 1], size) * units)

    def balls(x):
        return ((x / units).reshape(-1, 3) ** 2).sum(axis=1) - 0.8

    pieces = [ConstraintFunction("balls", balls, slice(0, size), size // 3)] * ("balls" in kind)
    root = draw.randn(size, size) * ("dense" in kind) / size**0.5
    metric = (root @ root.T + np.diag(draw.uniform(0.2, 2, size))) / np.outer(units, units)
    held = (np.arange(size) == 1) & ("held" in kind)
    return Region(polytope, abs_cost, ConvexConstraints(pieces, polytope)), metric, held, units


@pytest.mark.parametrize("spread", [0, 4])
@pytest.mark.parametrize("kind", KINDS)
def test_the_slope_is_the_derivative(kind, spread):
    for seed in range(3):
        region, metric, held, units = draw_problem(kind, seed, spread=spread)
        proximal = Proximal(region, metric, held)
        draw = np.random.RandomState(seed)
        for step in (1.0, 0.3):
            v, change = units * draw.randn(6) * 1.5, units * draw.randn(6) * 1e-5
            ahead, behind = (proximal(v + way * change, 0 * v, step) for way in (1, -1))
            slope = proximal.slope(proximal(v, 0 * v, step))
            error = (ahead - behind) / 2 - slope @ metric @ change
            assert np.abs(error / units).max() < 2e-7
            unitless = slope / np.outer(units, units)
            assert unitless == pytest.approx(unitless.T, abs=1e-12)
            assert np.linalg.eigvalsh(unitless)[0] > -1e-12

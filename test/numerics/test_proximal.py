"""The proximal map and its slope, against finite differences and an independent solver."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from mc_game_ros.numerics.abs_cost import AbsCost
from mc_game_ros.numerics.convex import ConstraintFunction, ConvexConstraints
from mc_game_ros.numerics.polytope import Polytope
from mc_game_ros.numerics.region import Region
from mc_game_ros.numerics.vi.proximal import Proximal

KINDS = [
    "", "dense", "box", "box held", "box abs", "box dense", "box rows", "box rows dense held",
    "box abs dense", "box abs rows", "box abs rows dense held", "balls", "box abs rows dense balls",
]  # fmt: skip


def plain_region(polytope):
    return Region(polytope, AbsCost.none(polytope.size), ConvexConstraints((), polytope))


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


def optimality_gap(region, metric, held, units, v, t, step):
    """What the best move of at most one unit gains on the linearised problem: 0 at the answer."""
    size, polytope, abs_cost = len(t), region.polytope.pinned(held, t), region.abs_cost
    a_ub, b_ub = polytope.a_ub, polytope.b_ub
    if region.convex:  # the tangents of the balls, in closed form
        rows = np.kron(np.eye(size // 3), np.ones(3)) * 2 * t / units**2
        a_ub, b_ub = np.vstack([a_ub, rows]), [*b_ub, *(rows @ t - region.convex.values(t))]
    eye, centre = np.eye(size), abs_cost.centre / units
    cost = np.concatenate([metric @ (t - v) * units, step * abs_cost.weight * units])
    lower, upper = polytope.lower / units, polytope.upper / units
    bounds = zip(np.maximum(lower, t / units - 1), np.minimum(upper, t / units + 1), strict=True)
    best = linprog(
        cost,
        np.block([[a_ub * units, 0 * a_ub], [eye, -eye], [-eye, -eye]]),
        np.concatenate([b_ub, centre, -centre]),
        np.hstack([polytope.a_eq * units, 0 * polytope.a_eq]),
        polytope.b_eq,
        bounds=[*bounds, *[(0, None)] * size],
        method="highs",
    )
    here = np.concatenate([t / units, np.abs(t / units - centre)])
    return (cost @ here - best.fun) / (1 + np.abs(cost).max())


@pytest.mark.parametrize(("size", "spread"), [(6, 0), (6, 4), (30, 2)])
@pytest.mark.parametrize("kind", KINDS[3:])
def test_each_answer_of_a_series_is_optimal(kind, size, spread):
    region, metric, held, units = draw_problem(kind, size, size, spread)
    proximal = Proximal(region, metric, held)
    draw = np.random.RandomState(1)
    for reach, step in [(2, 1.0), (2, 0.2), (0.01, 1.0), (1e4, 3.0), (1, 30.0)]:
        v = reach * units * draw.randn(size)
        t = proximal(v, 0 * v, step)
        assert region.polytope.holds(t, 1e-9, 1e-9 * units) and region.meets_functions(t, 1e-9)
        assert not t[held].any()
        assert abs(optimality_gap(region, metric, held, units, v, t, step)) < 1e-7


def test_an_entry_lands_exactly_on_its_centre():
    """With x0 + x1 = 1, the weight holds x0 at 0.3 against a pull of 0.4."""
    polytope = replace(Polytope.free(2), a_eq=np.ones((1, 2)), b_eq=np.ones(1))
    region = replace(plain_region(polytope), abs_cost=AbsCost(np.array([1.0, 0]), np.full(2, 0.3)))
    proximal = Proximal(region)
    t = proximal(np.zeros(2))
    assert t[0] == 0.3 and t[1] == pytest.approx(0.7)
    assert proximal.slope(t) == pytest.approx(np.zeros((2, 2)))
    assert proximal(np.zeros(2), step=0.1) == pytest.approx([0.45, 0.55])


def test_held_entries_need_no_reference_that_meets_the_equalities():
    polytope = replace(Polytope.free(3), a_eq=np.ones((1, 3)), b_eq=np.array([5.0]))
    proximal = Proximal(plain_region(polytope), held=np.array([True, False, False]))
    assert proximal(np.zeros(3), np.ones(3)) == pytest.approx([1, 2, 2])


def test_the_slope_on_a_ball_follows_the_multiplier():
    """The projection of r u on the unit ball has the derivative (I - u u') / r."""
    free = Polytope.free(3)
    ball = ConstraintFunction("ball", lambda x: np.array([x @ x - 1]), slice(0, 3), 1)
    proximal = Proximal(replace(plain_region(free), convex=ConvexConstraints([ball], free)))
    unit = np.array([2, -1, 2]) / 3
    for radius in (2, 1e4, 1.5):
        t = proximal(radius * unit)
        assert t == pytest.approx(unit, abs=1e-10)
        assert radius * proximal.slope(t) == pytest.approx(np.eye(3) - np.outer(unit, unit), 1e-3)
    assert proximal.slope(proximal(unit / 2)) == pytest.approx(np.eye(3))

"""Minima as flat as that of x^4: a result claims no more accuracy than it has."""

import re

import numpy as np
import pytest

from mc_game_ros import make_scenario, simulate, solve
from mc_game_ros.game.flatness import FlatSearch
from mc_game_ros.numerics.derivatives.scales import shares
from mc_game_ros.numerics.vi.sqp import SqpSolver

TOLERANCE = 1e-6
both_ways = pytest.mark.parametrize("way", [solve, simulate])


def alone(cost, gradient=None, **cluster):
    return make_scenario({"a": {"agents": {"a1": {}}, **cluster}}, lambda x, _: cost(x), gradient)


def valley_slope(x, _):
    return 2 * (x[0] - x[1] + 1) * np.array([1, -1]) + 6 * (x.sum() - 5) ** 5


def valley(x):
    return (x[0] - x[1] + 1) ** 2 + (x.sum() - 5) ** 6


ACROSS = shares(2, 2)[::-1] * [1, -1]


def crossed(x):
    return ((x - 2) @ shares(2, 2)) ** 2 + ((x - 2) @ ACROSS) ** 6


def crossed_slope(x, _):
    return 2 * ((x - 2) @ shares(2, 2)) * shares(2, 2) + 6 * ((x - 2) @ ACROSS) ** 5 * ACROSS


FLAT = {
    "a quartic": (lambda: alone(lambda x: (x[0] - 30) ** 4), [30]),
    "on a constant": (lambda: alone(lambda x: 1000 + (x[0] - 30) ** 6), [30]),
    "in small units": (lambda: alone(lambda x: 1 + (1e3 * x[0] - 1) ** 4), [1e-3]),
    "at a bound": (lambda: alone(lambda x: 1 + (x[0] - 2) ** 6, constraints={"upper": 2}), [2]),
    "beside a square": (lambda: alone(lambda x: (x[0] - 2) ** 2 + (x[1] - 3) ** 4, dim=2), [2, 3]),
    "a slanted valley": (lambda: alone(valley, dim=2), [2, 3]),
    "that with a gradient": (lambda: alone(valley, valley_slope, dim=2), [2, 3]),
    "a valley across the line that tells a quadratic": (
        lambda: alone(crossed, crossed_slope, dim=2),
        [2, 2],
    ),
    "along a row with a price": (
        lambda: alone(
            lambda x: (x[0] - x[1] + 1) ** 4 - x.sum(),
            dim=2,
            constraints={"A_ub": [[1, 1]], "b_ub": [5]},
        ),
        [2, 3],
    ),
    "rounded": (lambda: alone(lambda x: round((x[0] - 7) ** 4, 6)), [7]),
}


@both_ways
@pytest.mark.parametrize("name", FLAT)
def test_x_is_within_the_tolerance_or_the_stated_figure(name, way):
    scenario, answer = FLAT[name]
    result = way(scenario())
    stated = re.search(r"(\S+) of its size", result.message)
    assert result.converged or (result.status == "stalled" and stated)
    assert np.abs(result.x / answer - 1).max() <= (float(stated[1]) if stated else TOLERANCE)


def test_a_slope_that_has_the_wrong_sign_for_a_stretch_ends_no_bracket():
    def measure(x):
        return 6 * (x - 1) ** 5 - 5e-12 * np.sign(x - 1) * (np.abs(x - 1) < 3e-3), np.full(1, 3e-13)

    centre, free = np.array([1.003]), alone(np.sum).game.space.region
    solver = SqpSolver(centre, np.zeros(1), np.eye(1), free, [slice(0, 1)])
    search = FlatSearch(measure, False, free, solver, centre)
    assert search.bracket(np.full(1, TOLERANCE), np.zeros(1)).widths > 1e-3


def test_the_remedies_that_are_named_work():
    def cost(x):
        return 1 + (x[0] - 1) ** 4

    result = simulate(alone(cost))
    assert result.status == "stalled"
    assert "`gradient`" in result.message and "quadratic term" in result.message
    for scenario in (
        alone(cost, lambda x, _: 4 * (x - 1) ** 3),
        alone(lambda x: cost(x) + 1e-3 * (x[0] - 1) ** 2),
    ):
        result = simulate(scenario)
        assert result.converged and not result.message
        assert result.x == pytest.approx([1], rel=TOLERANCE)


@both_ways
@pytest.mark.parametrize(("band", "power"), [(0.01, 2), (2, 2), (2, 4), (15, 4)])
def test_a_dead_band_is_a_tie_and_no_flat_minimum(band, power, way):
    def cost(x):
        return (x[0] - 2) ** 2 + max(abs(x[1] - 20) - band, 0) ** power

    result = way(alone(cost, dim=2))
    assert result.converged and "curvature" not in result.message
    assert abs(result.x[1] - 20) <= band + 1e-3

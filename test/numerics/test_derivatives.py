"""Finite differences, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest

from mc_game_ros import CostError
from mc_game_ros.numerics.derivatives import noise
from mc_game_ros.numerics.derivatives.costs import Differences, sparse_jacobian
from mc_game_ros.numerics.polytope import Polytope

BOTH = range(2)


def box(lower, upper):
    lower, upper = np.array([lower, upper], dtype=float)
    return replace(Polytope.free(len(lower)), lower=lower, upper=upper)


def cost(x):
    with np.errstate(over="ignore"):
        if not np.isfinite(value := np.exp(x[0]) + x[0] * x[1] + x[1] ** 4):
            raise CostError("a", "overflow")
    return float(value)


def gradient(x):
    return np.array([np.exp(x[0]) + x[1], x[0] + 4 * x[1] ** 3])


@pytest.mark.parametrize("units", [(1, 1), (1e-6, 1e-6), (1e7, 1e7), (1e-5, 1e5), (1e5, 1e-5)])
@pytest.mark.parametrize("at", [(1.3, 0.7), (0, 0.7), (1e-9, 2), (3, 2)])
@pytest.mark.parametrize("is_bounded", [False, True])
def test_slopes_and_curvature_in_any_units_and_within_the_bounds(units, at, is_bounded):
    units, at = np.array([units, at], dtype=float)
    domain = box(0 * units, (3, 2) * units) if is_bounded else Polytope.free(2)

    def scaled(x):
        assert np.array_equal(domain.clip(x), x)
        return cost(x / units)

    differences = Differences(scaled, domain)
    slopes, _ = differences.gradient(at * units, BOTH)
    hessian = differences.hessian(at * units, BOTH).rows(BOTH)
    assert slopes * units == pytest.approx(gradient(at), abs=1e-8)
    expected = np.array([[np.exp(at[0]), 1], [1, 12 * at[1] ** 2]])
    assert hessian * np.outer(units, units) == pytest.approx(expected, rel=2e-2)


def test_a_gradient_takes_four_calls_for_each_entry_and_three_more():
    calls = []
    differences = Differences(lambda x: calls.append(1) or float(x @ x), Polytope.free(10))
    differences.gradient(np.linspace(1, 2, 10), range(10))
    assert len(calls) == 43


@pytest.mark.parametrize("curvature", [0, 1e-8, 1e-16])
def test_faint_curvature_is_told_from_none(curvature):
    differences = Differences(lambda x: float(curvature * x[0] ** 2 / 2 - x[0]), Polytope.free(1))
    (found,) = differences.hessian(np.ones(1), range(1)).diagonal
    assert found == pytest.approx(curvature, rel=1e-3, abs=0)


@pytest.mark.parametrize("power", [1.5, 2, 2.2, 3])
def test_the_error_of_a_coarse_slope_is_not_understated(power):
    def single(x):
        return float(np.float32(x[0] ** power / 36 ** (power - 2) - 70 * x[0]))

    domain = box([1], [150])
    for x in np.linspace(20, 60, 5)[:, None]:
        differences = Differences(single, domain, noise.measure(single, x, domain))
        (slope,), (error,) = differences.gradient(x, range(1))
        assert (
            abs(slope - (power * x[0] ** (power - 1) / 36 ** (power - 2) - 70)) < 2 * error < 0.02
        )


@pytest.mark.parametrize("width", [20, 17])
def test_a_sparse_jacobian_is_right_whatever_the_width(width):
    def function(x):
        return x**3 + np.roll(x, 20)

    x = np.linspace(1, 2, 400)
    found = sparse_jacobian(function, x, range(400), Polytope.free(400), width)
    expected = np.diag(3 * x**2) + np.roll(np.eye(400), 20, axis=0)
    assert np.abs(found - expected).max() < 1e-9


def test_a_dense_jacobian_is_left_to_forward_differences():
    x = np.ones(400)
    assert sparse_jacobian(lambda x: x + x.sum(), x, range(400), Polytope.free(400), 20) is None


@pytest.mark.parametrize("bend", [0, 1e-6, 1])
def test_an_affine_sparse_function_takes_one_call_a_group(bend):
    calls = []
    matrix = np.kron(np.ones((20, 20)) + np.eye(20), np.eye(20))

    def function(x):
        calls.append(1)
        return matrix @ x + bend * x**3

    x = np.linspace(1, 2, 400)
    found = sparse_jacobian(function, x, range(400), Polytope.free(400), 20)
    assert np.abs(found - matrix - np.diag(3 * bend * x**2)).max() < 1e-8
    assert (len(calls) < 40 + 20 + 10) == (bend == 0)  # the pattern, the groups and a line

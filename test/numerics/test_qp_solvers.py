"""Every solver gives the same `Solution` of one `Problem`."""

from dataclasses import replace

import numpy as np
import pytest

from mc_game_ros.numerics.polytope import Polytope
from mc_game_ros.numerics.qp.daqp_solver import DaqpSolver
from mc_game_ros.numerics.qp.problem import Problem
from mc_game_ros.numerics.qp.smooth_solver import SmoothSolver
from mc_game_ros.numerics.qp.solver import ActiveSetSolver, QpSolver


def budget(total):
    """u >= 0 and u0 + u1 <= total."""
    row = {"a_ub": np.ones((1, 2)), "b_ub": np.array([total])}
    return replace(Polytope.free(2), lower=np.zeros(2), **row)


@pytest.mark.parametrize("kind", [QpSolver, ActiveSetSolver, DaqpSolver])
@pytest.mark.parametrize("hessian", [np.full(2, 2.0), 2 * np.eye(2)])
def test_a_slack_a_tight_and_an_impossible_budget(kind, hessian):
    """Each wants u = (3, 2)."""
    if kind is DaqpSolver:
        pytest.importorskip("daqp")

    def solve(*totals):
        hessians, ones = np.array([hessian] * len(totals)), np.ones((len(totals), 2))
        return kind(Problem(hessians, list(map(budget, totals)), ones)).solve(ones * [-6, -4])

    found = solve(9.0, -1.0, 3.0)
    assert found.failures == [1]
    assert found.u[[0, 2]] == pytest.approx(np.array([[3, 2], [2, 1]]))
    along_the_budget = np.array([[1, -1], [-1, 1]]) / 4
    assert solve(9.0, 3.0).slope(None) == pytest.approx(np.eye(2) / 2 + along_the_budget)


def test_a_smooth_term():
    """u^2 / 2 - 2 u + u^4 / 4 is least at 1, where its curvature is 4."""

    class Quartic:
        def value(self, u):
            return u[0] ** 4 / 4

        def measure(self, u):
            return u**3, np.zeros(1)

        def jacobian(self, u, columns):
            return 3 * u[None] ** 2

    solver = SmoothSolver(Quartic(), np.array([0.5]))
    solver.set_problem(Problem(np.ones((1, 1)), [Polytope.free(1)], np.ones((1, 1))))
    found = solver.solve(np.array([[-2.0]]))
    assert found.u.item() == pytest.approx(1, abs=1e-10)
    assert found.slope(None).item() == pytest.approx(1 / 4, rel=0.2)  # its Hessian is kept a while

"""The projection on a polytope, against SciPy's SLSQP."""

import numpy as np
import pytest
from oracles import assert_near
from scipy.optimize import minimize

from mc_game_ros.numerics.polytope import Polytope
from mc_game_ros.numerics.qp.projection import Projector


@pytest.mark.parametrize("seed", range(10))
def test_projection_agrees_with_slsqp(seed):
    draw = np.random.RandomState(seed)
    a_ub, a_eq, root = draw.normal(size=(4, 5)), draw.normal(size=(1, 5)), draw.normal(size=(5, 5))
    a_ub[3] = a_ub[0]  # a repeated row
    metric = root @ root.T + np.eye(5) if seed % 2 else np.eye(5)
    project = Projector(
        Polytope(-np.ones(5), np.ones(5), a_ub, np.full(4, 0.3), a_eq, np.zeros(1)), metric
    )
    limits = [
        {"type": "ineq", "fun": lambda x: 0.3 - a_ub @ x},
        {"type": "eq", "fun": lambda x: a_eq @ x},
    ]
    for v in 2 * draw.normal(size=(4, 5)):
        best = minimize(
            lambda x, v=v: (x - v) @ metric @ (x - v), np.zeros(5), method="SLSQP",
            bounds=[(-1, 1)] * 5, constraints=limits, tol=1e-12,
        )  # fmt: skip
        assert_near(project(v), best.x, 1e-5)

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


def test_a_large_set_that_splits_has_the_closed_form_of_its_parts():
    """Entries k and k + 150 sum to at most 1, and the last ten are only bounded."""
    draw = np.random.RandomState(0)
    rows = np.hstack([np.eye(150), np.eye(150), np.zeros((150, 10))])
    bounds = np.repeat([9.0, 0.5], [300, 10])
    polytope = Polytope(-bounds, bounds, rows, np.ones(150), rows[:0], np.zeros(0))
    weights, v = draw.uniform(1, 2, 310), draw.uniform(-1, 2, 310)
    project = Projector(polytope, np.diag(weights))
    prices = np.maximum(rows @ v - 1, 0) / (rows @ (1 / weights))
    nearest = project(v)
    assert len(polytope.parts) == 151
    assert project.is_verified
    assert_near(nearest, polytope.clip(v - prices @ rows / weights), 1e-12)
    assert_near(project.multipliers, prices, 1e-12)
    change = 1e-6 * draw.normal(size=310)
    expected = nearest + project.slope(nearest) @ (weights * change)
    assert_near(project(v + change), expected, 1e-12)

"""The Nash gap and the residual, against closed forms."""

import numpy as np
import pytest

from mc_game_ros import make_scenario
from mc_game_ros.game.metrics import Metrics


def test_gap_and_residual_respect_bounds_and_shared_constraints():
    scenario = make_scenario(
        {"p": {"agents": {"a": {}}, "constraints": {"upper": 2}}, "q": {"agents": {"b": {}}}},
        lambda x, agent: (x[agent.block][0] - 5) ** 2,
        shared_constraints={"A_ub": [[1, 1]], "b_ub": [6]},
    )
    metrics = Metrics(scenario.game)
    # From (0, 3), p can reach 2 and saves 25 - 9; q can reach 5 and saves 4.
    assert metrics.nash_gap(np.array([0.0, 3.0])) == pytest.approx(20, abs=1e-5)
    assert metrics.residual(np.array([0.0, 3.0])) == pytest.approx(2, abs=1e-6)
    assert metrics.nash_gap(np.array([2.0, 4.0])) == pytest.approx(0, abs=1e-6)
    assert metrics.residual(np.array([2.0, 4.0])) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("upper", [100, 2])
def test_the_gap_of_a_quadratic_game_with_and_without_a_bound_in_the_way(upper):
    costs = {"Q": [[2, 1], [1, 2]], "r": [-12, -10]}
    clusters = {
        name: {"agents": {name * 2: costs}, "constraints": {"upper": upper}} for name in "pq"
    }
    metrics = Metrics(make_scenario(clusters, game={"type": "quadratic"}).game)
    # From (0, 2), p's cost is t^2 - 10 t, and q's is (t - 5)^2 - 25, which is -16 there.
    saving = {100: 25 + 9, 2: 16 + 0}[upper]
    assert metrics.nash_gap(np.array([0.0, 2.0])) == pytest.approx(saving, abs=1e-6)

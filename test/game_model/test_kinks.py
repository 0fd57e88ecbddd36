"""Kinks against rounding error, at points where a cost's value and slope both vanish."""

import numpy as np
import pytest

from mc_game_ros import make_scenario
from mc_game_ros.game_model.kinks import explain_kink, suspected_kink

# The same payoff, rounded in three ways.
PAYOFFS = [
    lambda p, table, q: p @ table @ q,
    lambda p, table, q: p @ (table @ q),
    lambda p, table, q: (np.outer(p, q) * table).sum(),
]


def rock_paper_scissors(moves, payoff, weight=0.0):
    """Each move beats the next, so all are equally likely. `weight` puts a kink right there."""
    table = np.roll(np.eye(moves), 1, axis=1) - np.roll(np.eye(moves), -1, axis=1)

    def cost(x, agent):
        value = payoff(x[:moves], table, x[moves:])
        return -value if agent.cluster == "p" else value + weight * abs(x[-1] - 1 / moves)

    simplex = {"lower": 0, "A_eq": [[1] * moves], "b_eq": [1]}
    clusters = {c: {"agents": {f"{c}1": {}}, "dim": moves, "constraints": simplex} for c in "pq"}
    return make_scenario(clusters, cost).game


def near_the_equilibrium(moves, count):
    draw = np.random.default_rng(0)
    return 1 / moves + draw.normal(size=(count, 2 * moves)) * np.logspace(-14, -7, count)[:, None]


@pytest.mark.parametrize("payoff", PAYOFFS)
@pytest.mark.parametrize("moves", [3, 5])
def test_a_bilinear_cost_has_no_kink(moves, payoff):
    game = rock_paper_scissors(moves, payoff)
    for x in near_the_equilibrium(moves, 20):
        assert suspected_kink(game, x, only_joint=False) == ""
        assert explain_kink(game, x) == ""


@pytest.mark.parametrize("weight", [1e-9, 1.0])
def test_a_kink_amid_that_rounding_error_is_found_in_its_own_entry(weight):
    game = rock_paper_scissors(3, PAYOFFS[0], weight)
    for x in near_the_equilibrium(3, 10):
        assert "cluster q has a kink in entry 2" in suspected_kink(game, x, only_joint=False)
        assert "cluster q has a kink in entry 2" in explain_kink(game, x)

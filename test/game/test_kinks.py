"""Kinks, cusps and jumps are found, and rounding error is not taken for one."""

import numpy as np
import pytest

from mc_game_ros import make_scenario
from mc_game_ros.game.kinks import explain_kink, suspected_kink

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


def duopoly(extra, lower):
    def cost(x, agent):
        if agent.cluster == "a":
            return (x[0] - 3) ** 2 + 0.3 * x[0] * x[1] + extra(x[0])
        return (x[1] - 1) ** 2 - 0.3 * x[0] * x[1]

    clusters = {
        "a": {"agents": {"a1": {}}, "constraints": {"lower": lower}},
        "b": {"agents": {"b1": {}}},
    }
    return make_scenario(clusters, cost).game


# Each holds cluster a at 2, where its slope changes sign.
CORNERS = {
    "kink": lambda u: 10 * abs(u - 2),
    "fee and surcharge": lambda u: (0.01 + 10 * (u - 2)) * (u > 2),
    "dearer band for the whole amount": lambda u: u * (4 if u > 2 else 0.5),
}


@pytest.mark.parametrize("name", CORNERS)
@pytest.mark.parametrize("lower", [0, 2 - 1e-4, 2 - 1e-7])
def test_a_kink_or_a_jump_is_named_even_beside_a_bound(name, lower):
    game = duopoly(CORNERS[name], lower)
    for offset in np.linspace(0, 0.02, 7):
        found = explain_kink(game, np.array([2 + offset, 1.3]))
        assert "cluster a has a kink in entry 0 of its block (x[0]), at 2," in found


def test_a_cusp_is_named():
    game = duopoly(lambda u: 10 * abs(u - 2) ** 0.5, lower=0)
    assert "(x[0]), at 2," in explain_kink(game, np.array([2.00001, 1.3]))

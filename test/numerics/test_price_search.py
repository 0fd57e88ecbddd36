"""The price search alone, on parties with closed-form answers, against SciPy."""

import numpy as np
import pytest
from oracles import assert_near
from scipy.optimize import linprog, minimize

from mc_game_ros.numerics.price_search import PriceSearch, Sweep, newton_step, unmet


class Parties:
    """Each entry is a party with the cost w t^2 / 2 + g t on [0, 1]."""

    def __init__(self, weights, gradient, rows, ends, equalities=0):
        self.weights, self.gradient = np.array(weights, float), np.array(gradient, float)
        self.rows, self.ends = np.array(rows, float), np.array(ends, float)
        self.floor = np.where(np.arange(len(ends)) < equalities, -np.inf, 0.0)

    def answers(self, price):
        return np.clip(-(self.gradient + price @ self.rows) / self.weights, 0, 1)

    def sweep(self, price):
        t = self.answers(price)
        excess = self.rows @ t - self.ends
        slope = self.rows * ((t > 0) & (t < 1)) / self.weights @ self.rows.T
        value = self.weights @ t**2 / 2 + self.gradient @ t + price @ excess
        return Sweep(price, excess, slope, self.rows**2 @ (1 / self.weights), value)

    def search(self, most, search=None, price=None):
        """The prices, and the sweeps that they took."""
        search = search or PriceSearch(self.floor)
        price = np.zeros(len(self.ends)) if price is None else price
        for count in range(1, most + 1):
            sweep = self.sweep(price)
            left = unmet(price, sweep.excess, sweep.reach, self.floor)
            if (np.abs(left) <= 1e-9 * np.abs(self.rows).sum(axis=1)).all():
                return price, count
            price = search.next_price(sweep)
            assert (price >= self.floor).all()
        raise AssertionError("the search did not end")


def drawn(seed, weight=1.0):
    draw = np.random.RandomState(seed)
    rows, inside = draw.normal(size=(6, 12)), draw.uniform(0.2, 0.8, 12)
    ends = rows @ inside + draw.uniform(0, 1, 6) * (np.arange(6) >= 2)
    return Parties(weight * draw.uniform(0.3, 3, 12), draw.normal(size=12), rows, ends, 2)


def test_two_plants_share_a_load_at_equal_marginal_cost():
    parties = Parties([2, 6], [1, 1], [[1, 1]], [0.8], equalities=1)
    price, _ = parties.search(20)
    assert_near([*parties.answers(price), *price], [0.6, 0.2, -2.2], 1e-8)


@pytest.mark.parametrize("seed", range(10))
def test_the_answers_are_those_of_the_whole_problem(seed):
    parties = drawn(seed)
    rows, ends = parties.rows, parties.ends
    best = minimize(
        lambda t: parties.weights @ t**2 / 2 + parties.gradient @ t, np.full(12, 0.5),
        method="SLSQP", bounds=[(0, 1)] * 12, tol=1e-13,
        constraints=[
            {"type": "eq", "fun": lambda t: ends[:2] - rows[:2] @ t},
            {"type": "ineq", "fun": lambda t: ends[2:] - rows[2:] @ t},
        ],
    )  # fmt: skip
    assert_near(parties.answers(parties.search(25)[0]), best.x, 1e-5)


@pytest.mark.parametrize("seed", range(10))
def test_nearly_linear_costs_give_the_prices_of_the_linear_program(seed):
    parties = drawn(seed, weight=1e-3)
    rows, ends = parties.rows, parties.ends
    best = linprog(parties.gradient, rows[2:], ends[2:], rows[:2], ends[:2], (0, 1), "highs")
    price, _ = parties.search(100)
    assert parties.gradient @ parties.answers(price) == pytest.approx(best.fun, abs=1e-3)
    assert_near(price, -np.concatenate([best.eqlin.marginals, best.ineqlin.marginals]), 0.02)


def test_rows_that_repeat_share_one_price():
    parties = Parties([1, 1], [-1, -1], [[1, 1], [1, 1], [2, 2], [1, 0]], [1, 1, 2, 9])
    price, _ = parties.search(25)
    assert_near([*parties.answers(price), price @ [1, 1, 2, 0], price[3]], [0.5, 0.5, 0.5, 0], 1e-8)


def test_a_price_far_across_a_flat_stretch_takes_few_sweeps():
    price, _ = Parties([1], [-1e6], [[1]], [0.5]).search(30)
    assert_near(price, [1e6 - 0.5], 1e-6)


def test_the_units_of_rows_and_costs_change_no_step():
    plain, units = drawn(3), 2.0 ** np.array([-20, 30, 0, 10, -10, 5])
    other = Parties(
        2.0**40 * plain.weights, 2.0**40 * plain.gradient, plain.rows * units[:, None],
        plain.ends * units, 2,
    )  # fmt: skip
    (price, count), (rescaled, again) = plain.search(25), other.search(25)
    assert count == again
    assert_near(rescaled * units / 2.0**40, price, 1e-9)


def test_after_a_small_change_the_search_takes_one_step():
    parties = drawn(0)
    search = PriceSearch(parties.floor)
    price, _ = parties.search(25, search)
    parties.gradient += 1e-5
    search.restart()
    assert parties.search(25, search, price)[1] == 2


def test_a_row_that_cannot_be_met_leaves_the_price_finite():
    parties, price = Parties([1], [0], [[-1]], [-2]), np.zeros(1)
    search = PriceSearch(parties.floor)
    for _ in range(1000):
        price = search.next_price(parties.sweep(price))
    assert 1e6 < price[0] < 1e15


def test_a_newton_step_drops_the_price_of_a_row_with_room():
    sweep = Sweep(np.array([1.0, 3.0]), np.array([1.0, -20.0]), np.diag([2.0, 4]), np.ones(2), 0.0)
    assert_near(newton_step(sweep, np.zeros(2)), [0.5, -3], 1e-9)

"""The campaign's judge, against closed forms and published answers."""

from dataclasses import replace

import numpy as np
import pytest
from judge import equilibrium_near
from market import Balls, Market, Row
from market_kinds import KINDS, draw_market

from mc_game_ros import make_scenario

REACH, OFF = 1e-4, 1e-3
FLAT = np.zeros((2, 2))
TIE = Market([1, 1], [1, 2], FLAT, -1, 0, 1, [Row(np.ones(2), 1), Row(np.ones(2), 1)])
DISC = Balls(np.eye(2)[None], np.zeros((1, 2)), 1)
UNIQUE = {
    "a near tie": (replace(TIE, offset=np.array([-1, -1 - 1e-6])), [0, 1]),
    "a saddle": (Market([1, 1], [1, 1], np.array([[0.0, 1], [-1, 0]]), [-2, 1], -5, 5), [1, 2]),
    "a lasso": (Market([2], [2], np.eye(2), [-3, 0.5], -np.inf, np.inf, abs_weight=1), [2, 0]),
    "a disc": (Market([1, 1], [1, 1], FLAT, [-3, -4], -9, 9, balls=[DISC]), [0.6, 0.8]),
    "a bound with no price": (Market([2], [1], np.eye(2), [-1, -0.99995], 0, 1), [1, 0.99995]),
}


@pytest.mark.parametrize("name", UNIQUE)
def test_the_judge_accepts_only_what_is_near_the_answer(name):
    market, answer = UNIQUE[name]
    for move in ([1, 0], [0, 1], [1, 1], [1, -1], [-1, 1], [-1, -1], [-0.6, 0.8], [0.8, -0.6]):
        near = equilibrium_near(market, answer + REACH / 2 * np.array(move), REACH)
        assert near == pytest.approx(answer, abs=1e-7)
        assert equilibrium_near(market, answer + OFF * np.array(move), REACH) is None


def test_the_judge_accepts_any_of_many_equilibria():
    for share in (0, 0.3, 1):
        assert equilibrium_near(TIE, np.array([share, 1 - share]), REACH) is not None
        assert equilibrium_near(TIE, np.array([share, 1 - share - OFF]), REACH) is None


def test_the_judge_holds_the_block_of_a_cluster_that_has_left():
    market, _ = UNIQUE["a near tie"]
    assert equilibrium_near(market, np.array([0.3, 0.7]), REACH, ["a0_0"]) is not None
    assert equilibrium_near(market, np.array([0.3, 0.6]), REACH, ["a0_0"]) is None


@pytest.mark.parametrize("kind", [name for name, kind in KINDS.items() if kind.share > 2])
def test_the_stated_costs_have_the_mapping_that_is_judged(kind):
    market = replace(draw_market(kind, 0), coarsen=None, has_gradient=False)
    assert np.linalg.eigvalsh(market.slope + market.slope.T)[0] > -1e-9
    x = np.clip(np.random.RandomState(0).uniform(0, 2, market.size), market.lower, market.upper)
    stated = make_scenario(**market.arguments()).game.mapping(x * market.units) * market.units
    wanted = market.mapping(x) * np.repeat(market.cost_units, market.dims)
    assert stated == pytest.approx(wanted, rel=1e-5, abs=1e-7 * abs(wanted).max())

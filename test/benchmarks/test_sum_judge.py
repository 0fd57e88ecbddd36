"""The judge of sums takes every right answer and no wrong one, by closed forms and by HiGHS."""

from dataclasses import replace

import numpy as np
import pytest
from depots import Depots
from scipy.optimize import linprog
from site_kinds import SITE_KINDS, draw_site, line_currents
from sites import GAMES, penalty, shedding
from sum_judge import Judge
from sum_trials import judged
from whole_qp import WholeQP

from mc_game_ros import Result, simulate

pytest.importorskip("clarabel")

FEASIBLE = [kind for kind in SITE_KINDS if kind != "site_infeasible"]


def twins(curvature=0.0, **more):
    """Each needs 10 in three steps, of which the first two are equally cheap."""
    van = {"Q": curvature, "lower": 0, "upper": 8, "A_eq": np.ones((1, 3)), "b_eq": 10}
    return Depots(np.array([0.1, 0.1, 0.3]), 0.0, {"depot": {"a": van, "b": van}}, **more)


def fault(game, a, b):
    return Judge(game).fault(np.add(a, b), {"a": np.array(a), "b": np.array(b)})


@pytest.mark.parametrize("curvature", [0, 1e-12])
def test_every_tie_is_right_and_nothing_else(curvature):
    game = twins(curvature)
    assert not fault(game, [8, 2, 0], [8, 2, 0])
    assert not fault(game, [2, 8, 0], [5, 5, 0])
    assert "slack" in fault(game, [7.999, 2, 0.001], [5, 5, 0])
    assert "broken" in fault(game, [8.001, 1.999, 0], [5, 5, 0])
    assert fault(game, [np.nan, 5, 0], [5, 5, 0])


def test_a_little_curvature_leaves_one_answer():
    assert not fault(twins(1e-3), [5, 5, 0], [5, 5, 0])
    assert "curved" in fault(twins(1e-3), [5.01, 4.99, 0], [4.99, 5.01, 0])


@pytest.mark.parametrize("price", [1e3, 1e6, 1e9])
def test_a_penalty_hides_no_error(price):
    assert np.allclose(Judge(penalty(price)).answer()[0], Judge(penalty(50)).answer()[0], atol=1e-6)
    game = shedding(price)
    load = left = game.limits["bus"]["lower"]
    merit_order = {}
    for name, plant in game.problems.items():
        merit_order[name] = np.minimum(left, plant.get("upper", np.inf))
        left = left - merit_order[name]
    assert merit_order["shed"].any()
    assert not Judge(game).fault(load, merit_order)
    merit_order["coal"][0] -= 0.1
    merit_order["gas"][0] += 0.1
    assert Judge(game).fault(load, merit_order)


def test_a_phasor_must_have_the_right_angle():
    """Equal loads p on three pairs of phases draw a current of p times the root of 3."""
    members = {name: {f"on_{name}": {"r": -1.0, "lower": 0}} for name in ("ab", "bc", "ca")}
    judge = Judge(Depots(np.zeros(1), 0.0, members, phasors=line_currents(1, 10 * 3**0.5)))
    for x, is_right in (([10, 10, 10], True), ([10.01, 9.99, 9.99], False)):
        given = dict(zip(judge.game.problems, np.reshape(x, (3, 1)), strict=True))
        assert (not judge.fault(np.array(x), given)) == is_right


@pytest.mark.parametrize("kind", FEASIBLE)
def test_drawn_sites_reject_the_answer_to_other_costs(kind):
    for seed in range(3):
        game = draw_site(kind, seed)
        judge = Judge(game)
        assert not judge.fault(*judge.answer())
        tilted = replace(game, tariff=np.linspace(5, -5, len(game.tariff)) - 20 * game.tariff)
        if kind == "site_shedding":  # its load is fixed
            name, first = next(iter(game.problems.items()))
            tilted = game.with_problem(name, {**first, "upper": first["upper"] / 100})
        assert judge.fault(*Judge(tilted).answer())


def test_a_vertex_that_highs_finds_is_right():
    game = GAMES["no_tie_breaker"]()
    qp = WholeQP(game)
    rows = [(qp.rows[part], qp.ends[part]) for part in np.s_[qp.equalities :, : qp.equalities]]
    x, decisions = qp.split(linprog(qp.r, *rows[0], *rows[1], (None, None), method="highs").x)
    assert np.abs(x - Judge(game).answer()[0]).max() > 1
    assert not Judge(game).fault(x, decisions)


def test_units_reach_the_package_and_come_back():
    game = twins(0.01, feeder=np.full(3, 9.0), units={"a": 1e3, "b": 1e-3, "depot": 1e-3})
    result = simulate(game.scenario())
    assert np.allclose(result.x, [9e-3, 9e-3, 2e-3], rtol=1e-4)
    assert np.allclose(result.by_agent["depot"]["a"], [4500, 4500, 1000], rtol=1e-4)
    assert judged(Judge(game), result).outcome == "right"


def test_an_infeasible_game_must_be_called_so_with_its_least_excess():
    judge = Judge(twins(feeder=np.full(3, 6.0)))
    assert np.allclose(judge.least_excess, [2, 2 / 3])

    def outcome(judge, message):
        return judged(judge, Result("stalled", message)).outcome

    assert outcome(judge, "The limits cannot be met, by 2 in all.") == "rightly infeasible"
    assert outcome(judge, "The limits cannot be met, by 3 in all.") == "no least excess"
    assert outcome(Judge(twins()), "The limits cannot be met, by 2 in all.") == "WRONG"
    assert not any(Judge(draw_site("site_infeasible", seed)).is_feasible for seed in range(5))


def test_a_battery_without_states_is_judged_as_one_with_them():
    game = GAMES["site"]()
    assert judged(Judge(game), simulate(game.scenario())).outcome == "right"

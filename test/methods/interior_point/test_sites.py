"""What energy sites bring, judged by Clarabel: penalties, ties, storage, peaks and phases."""

import numpy as np
import pytest
from oracles import assert_near

pytest.importorskip("clarabel")

import sites
import sum_trials
from site_kinds import SITE_KINDS, draw_site
from sum_judge import Judge
from verdicts import GOOD

from mc_game_ros import simulate


def assert_right(game, **algorithm):
    result = simulate(game.scenario(algorithm={"max_rounds": 1000, **algorithm}))
    assert sum_trials.judged(Judge(game), result).outcome == "right", result.message
    return result


@pytest.mark.parametrize(
    "name", ["site_peak", "site_states", "shedding", "phasor_limits", "tie_breaker"]
)
def test_each_takes_under_a_thousand_rounds(name):
    assert_right(sites.GAMES[name]())


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6])
def test_a_penalty_that_is_never_paid_changes_no_answer(tolerance):
    answer = Judge(sites.penalty(1e3)).answer()[0]
    for penalty in 1e3, 1e6, 1e9:
        result = simulate(sites.penalty(penalty).scenario(algorithm={"tolerance": tolerance}))
        assert result.converged
        assert_near(result.x, answer, 20 * tolerance)


@pytest.mark.parametrize(
    ("kind", "seed"),
    [("site_penalties", s) for s in (4, 30, 39)] + [("site_shedding", s) for s in (8, 24, 214)],
)
def test_nor_does_one_that_must_be_paid_hide_the_wear(kind, seed):
    assert_right(draw_site(kind, seed))


@pytest.mark.parametrize("kind", SITE_KINDS)
def test_drawn_sites(kind):
    for seed in 0, 212:
        assert sum_trials.play(seed, "lockstep", kind, max_rounds=1000).outcome in GOOD


def test_an_infeasible_site_ends_in_about_the_rounds_of_a_feasible_one():
    game = sites.GAMES["vans_15"]()
    feasible = assert_right(game)
    game.feeder = np.minimum(game.feeder, 1.0)
    result = simulate(game.scenario())
    assert sum_trials.judged(Judge(game), result).outcome == "rightly infeasible"
    assert result.rounds <= 2 * feasible.rounds

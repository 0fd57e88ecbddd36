"""A condensed MPC has rows of zeros, whose right side is what rounding leaves of a slack."""

import pytest
from live_game import LIVE, Live
from oracles import assert_near

from mc_game_ros import ScenarioError, make_scenario, simulate, solve

ROUNDING = 0.3 - 0.1 - 0.2


def game(kind, end, where, **algorithm):
    rows = {f"A_{kind}": [[0, 0], [1, 1]], f"b_{kind}": [end, 1]}
    cluster, sections = {"agents": {"a": {}}, "dim": 2}, {"algorithm": algorithm}
    if where == "member":
        sections["own_problem"] = lambda _: rows
        cluster["block"] = "sum"
    elif where == "shared":
        sections["shared_constraints"] = rows
    else:
        cluster["constraints"] = rows
    return make_scenario({"c": cluster}, lambda x, _: ((x - [1, 2]) ** 2).sum(), **sections)


@pytest.mark.parametrize("run", [simulate, solve])
@pytest.mark.parametrize("where", ["cluster", "shared", "member"])
@pytest.mark.parametrize("kind", ["ub", "eq"])
def test_one_that_only_rounding_breaks_holds(kind, where, run):
    result = run(game(kind, ROUNDING, where, max_rounds=300))
    assert result.converged
    assert_near(result.x, [0, 1], 1e-5)


@pytest.mark.parametrize("where", ["cluster", "shared"])
@pytest.mark.parametrize("kind", ["ub", "eq"])
def test_one_that_is_broken_by_more_is_refused(kind, where):
    with pytest.raises(ScenarioError, match="feasible set is empty"):
        game(kind, -1e-9, where)


def test_as_a_live_limit():
    live = Live(game("ub", 1, "cluster", **LIVE))
    live.agents["a"].set_limits({"b_ub": [ROUNDING, 2]})
    live.settles_at([0.5, 1.5])

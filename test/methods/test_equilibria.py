import numpy as np
import pytest
from oracles import assert_near, bundled
from published import CASES, players
from random_games import random_game
from scipy.optimize import linprog

from mc_game_ros import load_scenario, make_scenario, simulate, solve

SETTINGS = {
    "defaults": {},
    "another start": {"algorithm": {"seed": 5}},
    "paper": {"algorithm": {"method": "paper"}},
    "async with loss": {"algorithm": {"mode": "async"}, "network": {"loss": 0.3, "delay": 0.02}},
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("how", [*SETTINGS, "solve"])
def test_published_problems(case, how):
    scenario, answer, multipliers = case(**SETTINGS.get(how, {}))
    result = solve(scenario) if how == "solve" else simulate(scenario)
    assert result.converged
    assert_near(result.x, answer, 1e-4)
    assert_near(result.multipliers, multipliers, 1e-4)
    assert result.nash_gap < 1e-3


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    "kind",
    [{}, {"constrained": True}, {"condition": 1000}, {"constrained": True, "rescale": 100}],
    ids=["free", "constrained", "ill-conditioned", "badly scaled"],
)
def test_random_monotone_games(kind, seed):
    game = random_game(100 + seed, **kind)
    answer, result = game.equilibrium(), simulate(game.scenario())
    assert_near(solve(game.scenario()).x, answer, 1e-5)
    assert result.converged
    assert_near(result.x, answer, 1e-4)


@pytest.mark.parametrize("seed", range(30))
def test_small_games_on_polytopes(seed):
    """Rounded numbers make degenerate corners, on which NNLS solvers stumble."""
    draw = np.random.RandomState(seed)
    root, rows = draw.normal(size=(6, 6)), draw.normal(size=(2, 4, 3)).round(1)
    slope, pull = root @ root.T + np.eye(6), (50 * draw.normal(size=6)).round()
    limits = [{"lower": -1, "upper": 1, "A_ub": a, "b_ub": [0.7] * 4} for a in rows]
    clusters = {
        f"t{n}": {"agents": {f"a{n}": {"Q": slope, "r": pull}}, "dim": 3, "constraints": own}
        for n, own in enumerate(limits)
    }
    result = simulate(make_scenario(clusters, game={"type": "quadratic"}))
    assert result.converged
    for x, gradient, a in zip(
        *np.reshape([result.x, slope @ result.x + pull], (2, 2, 3)), rows, strict=True
    ):
        assert (a @ x <= 0.7 + 1e-7).all()
        assert gradient @ x - linprog(gradient, a, [0.7] * 4, bounds=(-1, 1)).fun < 1e-4


def test_users_sharing_a_switch():
    """Ten users with cost -x (1 - total) / total: each sends (n - 1) / n^2."""
    scenario = make_scenario(
        players([{}] * 10, constraints={"lower": 0.01}),
        lambda x, agent: -x[agent.block][0] * (1 - x.sum()) / x.sum(),
        shared_constraints={"A_ub": [[1] * 10], "b_ub": [1]},
    )
    assert_near(solve(scenario).x, 0.09, 1e-5)
    assert_near(simulate(scenario).x, 0.09, 1e-5)


def test_a_game_that_is_nearly_all_rotation():
    slope, answer = np.array([[0.01, 1], [-1, 0.01]]), np.array([2.0, -1.0])
    r = -slope @ answer
    clusters = {
        "p": {"agents": {"a": {"Q": [[0.01, 1], [1, 0]], "r": r}}},
        "q": {"agents": {"b": {"Q": [[0, -1], [-1, 0.01]], "r": r}}},
    }
    result = simulate(make_scenario(clusters, game={"type": "quadratic"}))
    assert result.converged
    assert_near(result.x, answer, 1e-5)


def test_no_microgrid_has_a_cheaper_feasible_plan():
    """A convex cost is least where no feasible plan is better to first order: a linear program."""
    data, result = bundled("microgrid"), simulate(load_scenario("microgrid"))
    assert result.converged
    tariff, slope = (np.array(data["game"]["params"][key]) for key in ("tariff", "price_slope"))
    imports = sum(block[:24] for block in result.decisions.values())
    for name, spec in data["clusters"].items():
        block, limits = result.decisions[name], spec["constraints"]
        a, b = (np.repeat([p.get(key, 0) for p in spec["agents"].values()], 24) for key in "ab")
        gradient = 2 * a * block + b
        gradient[:24] += tariff + slope * (imports + block[:24])
        assert_near(np.array(limits["A_eq"]) @ block, limits["b_eq"], 1e-6)
        assert (np.array(limits["A_ub"]) @ block <= np.array(limits["b_ub"]) + 1e-6).all()

        rows = {key: limits[key] for key in ("A_ub", "b_ub", "A_eq", "b_eq")}
        best = linprog(
            gradient, **rows, bounds=list(zip(limits["lower"], limits["upper"], strict=True))
        )
        assert gradient @ block - best.fun < 1e-3

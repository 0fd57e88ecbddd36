import numpy as np
import pytest
from oracles import assert_near, bundled
from published import CASES, players
from random_games import random_game
from scipy.optimize import linprog, minimize

from mc_game_ros import load_scenario, make_scenario, simulate, solve
from mc_game_ros.game_model.metrics import Metrics
from mc_game_ros.numerics.polytope import Polytope
from mc_game_ros.numerics.projection import Projector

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

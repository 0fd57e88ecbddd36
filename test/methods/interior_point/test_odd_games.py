"""Games that suit an interior-point method badly, with closed forms, and large sparse members."""

import numpy as np
import pytest
from oracles import assert_near
from scipy import sparse
from scipy.optimize import linprog, minimize

from mc_game_ros import ScenarioError, make_scenario, simulate
from mc_game_ros.game.own_problem import MAX_SIZE
from mc_game_ros.methods.interior_point.members import Members
from mc_game_ros.methods.interior_point.messages import Move, Start, Survey
from mc_game_ros.methods.interior_point.progress import Course, Progress
from mc_game_ros.numerics.interior.figures import Figures, Price, Tactics

AGENTS = {"network": {"delay": 0.001}}  # which makes `sim` run each agent's own code


def one_sum(*problems, dim=1, limits=None, beside=None, **sections):
    members = {f"m{k}": {} for k in range(len(problems))}
    spec = {"block": "sum", "dim": dim, "agents": members, "constraints": limits or {}}
    return make_scenario(
        {"c": spec, **(beside or {})},
        own_problem=lambda member: problems[member.index],
        **sections,
    )


def box(r, lower=0, upper=None, **more):
    return {"r": r, "lower": lower, "upper": upper, **more}


GAMES = {
    "an exponential that overflows in the middle of its range": (
        lambda: one_sum(box(-5, 0, 1e3), box(-3, 0, 1e3), cluster_cost=lambda x, _: np.exp(x[0])),
        [np.log(5)],
    ),
    "the same as an own cost": (
        lambda: one_sum(box(-5, 0, 2e3), own_cost=lambda u, _: np.exp(u[0])),
        [np.log(5)],
    ),
    "a logarithm with no bound above": (
        lambda: one_sum(box(2e-6), box(3e-6), cluster_cost=lambda x, _: -np.log(x[0])),
        [5e5],
    ),
    "a cost that is flat where it starts": (
        lambda: one_sum({"r": 0.5}, cluster_cost=lambda x, _: np.hypot(1, x[0] - 30)),
        [30 - 3**-0.5],
    ),
    "bounds that stand for none": (
        lambda: one_sum(
            box(-3, -1e30, 1e30, Q=1), box(-1, 0, 1e9), cluster_cost=lambda x, _: x[0] ** 2 / 20
        ),
        [10],
    ),
    "no room inside the constraints": (
        lambda: one_sum(
            box(0, 0, 5, Q=1, A_eq=[1, 1], b_eq=10), box(-1, 0, 1), dim=2, limits={"upper": 5}
        ),
        [5, 5],
    ),
    "rows that repeat each other": (
        lambda: one_sum(
            {"Q": 1, "A_eq": [[1, 1], [2, 2]], "b_eq": [2, 4]},
            {"Q": 1},
            dim=2,
            limits={"A_eq": [[1, 0], [3, 0]], "b_eq": [3, 9]},
        ),
        [3, 1 / 3],
    ),
    "vast units": (lambda: one_sum(box(2e-9), box(1e-9, 0, 3e11), limits={"lower": 5e11}), [5e11]),
    "tiny units": (lambda: one_sum(box(2e9), box(1e9, 0, 3e-9), limits={"lower": 5e-9}), [5e-9]),
    "a function that is far from quadratic": (
        lambda: one_sum({"r": -1}, dim=2, limits={"function": lambda x, _: np.exp(x).sum() - 6}),
        [np.log(3)] * 2,
    ),
    "a zero-sum pair beside the sum, and so no potential": (
        lambda: one_sum(
            {"Q": 1, "r": -1},
            beside={"p": {"agents": {"p1": {}}}, "q": {"agents": {"q1": {}}}},
            cost=lambda x, a: {"c": 0, "p": 1, "q": -1}[a.cluster] * (x[1] - x[0]) * (x[2] - 2),
        ),
        [1, 1, 2],
    ),
}


@pytest.mark.parametrize("name", GAMES)
def test_odd_games(name):
    make, answer = GAMES[name]
    result = simulate(make())
    assert result.converged, result.message
    assert result.rounds <= 1000
    assert_near(result.x / answer, np.ones(len(answer)), 1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_a_lasso_beside_the_sum_though_its_cost_is_flat_far_out_and_has_no_bounds(seed):
    size, draw = 12, np.random.RandomState(seed)
    data = 3 * draw.normal(size=(size, size)) + draw.normal(size=(size, 1))

    def loss(w):
        return np.logaddexp(0, -data @ w).sum(), (np.tanh(data @ w / 2) - 1) @ data / 2

    def split(parts):  # into those above and below zero
        value, slope = loss(parts[:size] - parts[size:])
        return value + 2 * parts.sum(), np.r_[slope, -slope] + 2

    exact = {"bounds": [(0, None)] * 2 * size, "options": {"ftol": 0, "gtol": 1e-12}}
    parts = minimize(split, np.zeros(2 * size), jac=True, **exact).x
    fit = {"agents": {"silo": {}}, "dim": size, "abs_cost": {"weight": 2}}
    scenario = one_sum(
        {"Q": 1, "r": -1},
        beside={"fit": fit},
        cost=lambda x, agent: loss(x[1:])[0] * (agent.cluster == "fit"),
        gradient=lambda x, agent: loss(x[1:])[1] if agent.cluster == "fit" else [0.0],
    )
    result = simulate(scenario)
    assert result.converged, result.message
    assert result.rounds <= 300
    assert_near(result.x, np.r_[1, parts[:size] - parts[size:]], 1e-5)


def test_an_attempt_whose_gap_alone_falls_is_given_up_before_that_underflows():
    progress, gap = Progress(1e-6, may_be_infeasible=False), 1.0
    while (course := progress.review(Figures(gap, 1, error=0.01), 0.995)) is Course.ON:
        gap *= 0.005
    assert course is Course.LOST
    assert gap**2 > 0


def test_a_cost_with_no_floor_has_no_answer():
    result = simulate(one_sum(box(-1)))
    assert result.status in ("stalled", "diverged")
    assert "unbounded below" in result.message


@pytest.mark.parametrize(
    ("limits", "words"),
    [
        ({"upper": [9, 3.5]}, "clusters.c.constraints.upper[1] by 0.5"),
        ({"lower": 10, "upper": 10}, "2 in all, where they miss clusters.c.constraints.lower[0]"),
        ({"A_eq": [[1, 1]], "b_eq": [3]}, "clusters.c.constraints.b_eq[0] by 5"),
        ({"function": lambda x, _: x @ x - 25}, "clusters.c.constraints.function[0] by 7"),
    ],
)
@pytest.mark.parametrize("way", [{}, AGENTS], ids=["sim", "agents"])
def test_a_limit_that_cannot_be_met_is_named_with_its_least_excess(limits, words, way):
    result = simulate(one_sum(box(1, 4, 9), dim=2, limits=limits, **way))
    assert result.status == "stalled"
    assert words in result.message


def test_a_member_that_only_its_rows_together_make_infeasible_is_left_out():
    rows = {"A_ub": [[1, 1], [-1, 0], [0, -1]], "Q": 1}
    with pytest.warns(UserWarning, match="Infeasible: m0"):
        scenario = one_sum(rows | {"b_ub": [1.999, -1, -1]}, rows | {"b_ub": [2, -1, -1]}, dim=2)
    assert_near(simulate(scenario).x, [1, 1], 1e-6)


def test_a_battery_with_states_over_two_days_of_five_minute_steps():
    steps = 576
    eye, price = sparse.eye(steps), np.sin(np.arange(steps) / 40)
    stored = sparse.hstack([-0.95 / 12 * eye, eye / 0.95 / 12, eye - sparse.eye(steps, k=-1)])
    cost, upper = np.r_[price + 0.01, 0.01 - price, 0 * price], np.repeat([40, 40, 100], steps)
    rows = {"A_eq": stored, "b_eq": 50 * np.eye(steps)[0]}
    battery = box(cost, 0, upper, matrix=sparse.hstack([eye, -eye, 0 * eye]), **rows)
    result = simulate(one_sum(battery, dim=steps))
    assert result.converged
    best = linprog(cost, **rows, bounds=np.column_stack([0 * upper, upper]), method="highs")
    assert result.by_agent["c"]["m0"] @ cost == pytest.approx(best.fun, rel=1e-7)


def test_a_sparse_q_is_the_same_as_a_dense_one():
    ramps = sparse.diags([1.0, -1.0], [0, 1], shape=(99, 100))
    q, r = ramps.T @ ramps + sparse.eye(100) / 10, np.sin(np.arange(100) / 9)
    result = simulate(one_sum({"Q": q, "r": r}, dim=100))
    assert_near(result.x, np.linalg.solve(q.toarray(), -r), 1e-6)


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        ({"matrix": sparse.csr_matrix((1, MAX_SIZE + 1))}, "may have 1 to 10,000"),
        ({"A_ub": sparse.eye(200), "b_ub": 1}, "A_ub: expected rows of 1"),
        ({"A_ub": sparse.csr_matrix([[np.nan]]), "b_ub": 1}, "A_ub: expected finite numbers"),
    ],
)
def test_a_sparse_matrix_that_does_not_fit_is_refused(problem, words):
    with pytest.raises(ScenarioError, match=words):
        one_sum(problem)


def test_a_van_s_slope_is_as_long_as_its_steps_and_not_their_square():
    steps = 672
    scenario = one_sum(box(1, 0, 11, A_eq=np.ones(steps), b_eq=40), dim=steps)
    zeros = np.zeros(steps)
    members = Members(list(scenario.game.costs.values()), [], zeros, 1e-6)
    members.answer(Survey(False, 0.5))
    members.answer(Start(zeros, None, zeros, Tactics()))
    slope = members.answer(Move(0, zeros, Price(1, 1, zeros, zeros, zeros, zeros), 1)).model.slope
    assert slope.triangle.length + len(slope.factors) == 3 * steps
    assert_near(slope.matrix(steps).sum(axis=1), zeros, 1e-9)  # no price moves its total

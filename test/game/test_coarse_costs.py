"""Costs and gradients with more noise than a double's: float32, rounding and inner solvers."""

import re

import numpy as np
import pytest
from oracles import assert_near

from mc_game_ros import Simulation, make_scenario, simulate, solve
from mc_game_ros.numerics.derivatives import noise
from mc_game_ros.numerics.polytope import Polytope
from mc_game_ros.runs.monitor import Monitor
from mc_game_ros.sim.network import VirtualNetwork
from mc_game_ros.verify.prepare import prepare

# Three firms with costs q^2 + c q sell at a price of 100 less their total output.
PRICES = np.array([10.3, 7.1, 4.9])
ANSWER = np.linalg.solve(3 * np.eye(3) + 1, 100 - PRICES)
CAPPED = ANSWER - (ANSWER.sum() - 40) / 3  # under a shared cap of 40
ONE = {"p": {"agents": {"a": {}}}}


def firm(x, i, price=lambda total: 100 - total):
    own = x[[i]]  # NumPy 1 computes with a float32 scalar as with a double
    return (own**2 + x.dtype.type(PRICES[i]) * own - own * price(x.sum()))[0]


def slope(x, i):
    return np.array([3 * x[i] + x.dtype.type(PRICES[i] - 100) + x.sum()])


def single(x):
    return x.astype(np.float32)


def by_bisection(total):
    low, high = -400.0, 400.0
    while high - low > 1e-3:
        middle = (low + high) / 2
        low, high = (middle, high) if middle < 100 - total else (low, middle)
    return low


# A cost, its gradient, and the accuracy that must be had.
USABLE = {
    "float32": (lambda x, i: firm(single(x), i), None, 1e-3),
    "float32 inputs": (lambda x, i: firm(single(x).astype(float), i), None, 1e-3),
    "one agent": (lambda x, i: firm(single(x) if i == 1 else x, i), None, 1e-3),
    "cents": (lambda x, i: round(firm(x, i), 2), None, 2e-2),
    "grid": (lambda x, i: firm(x.round(2), i), None, 0.2),
    "inner solver": (lambda x, i: firm(x, i, by_bisection), None, 2e-2),
    "float32 gradient": (firm, lambda x, i: slope(single(x), i), 1e-4),
    "rounded gradient": (firm, lambda x, i: slope(x, i).round(2), 4e-2),
}
HOPELESS = {
    "hundreds": (lambda x, i: round(firm(x, i), -2), None),
    "wide grid": (lambda x, i: firm(20 * (x / 20).round(), i), None),
    "whole price": (lambda x, i: firm(x, i, lambda total: 5 * round(20 - total / 5)), None),
    "gradient in tens": (firm, lambda x, i: slope(x, i).round(-1)),
}


def market(cost, gradient=None, unit=1.0, is_capped=False, **algorithm):
    limits = {"lower": 0, "upper": 100 * unit}
    cap = {"shared_constraints": {"A_ub": [[1, 1, 1]], "b_ub": [40 * unit]}} if is_capped else {}
    return make_scenario(
        {f"f{i}": {"agents": {f"a{i}": {}}, "constraints": limits} for i in range(3)},
        lambda x, agent: cost(x / unit, agent.block.start),
        gradient=gradient and (lambda x, agent: gradient(x / unit, agent.block.start) / unit),
        algorithm={"initial": 10 * unit, "max_rounds": 2000, **algorithm},
        **cap,
    )


def assert_is_honest(result, answer, accuracy):
    assert result.converged, result.message
    stated = re.search(r"right to within (\S+),", result.message)
    figure = float(stated[1]) if stated else 2e-6 * np.abs(answer).max()
    assert_near(result.x, answer, figure)
    assert figure <= accuracy


@pytest.mark.parametrize("how", [simulate, solve])
@pytest.mark.parametrize("kind", USABLE)
def test_a_coarse_game_is_solved_to_the_accuracy_that_is_stated(kind, how):
    cost, gradient, accuracy = USABLE[kind]
    assert_is_honest(how(market(cost, gradient)), ANSWER, accuracy)


@pytest.mark.parametrize(
    ("start", "unit", "mode"), [(0, 1e-6, "lockstep"), (100, 1e6, "lockstep"), (16, 1, "async")]
)
def test_float32_under_a_shared_cap_from_any_start_in_any_unit(start, unit, mode):
    scenario = market(USABLE["float32"][0], None, unit, True, initial=start * unit, mode=mode)
    for result in (simulate(scenario), solve(scenario)):
        assert_is_honest(result, CAPPED * unit, 1e-2 * unit)


def test_the_message_names_the_coarse_agent_and_the_remedy():
    message = solve(market(USABLE["one agent"][0])).message
    assert "cost of a1," in message
    assert "jax_enable_x64" in message


@pytest.mark.parametrize("how", [simulate, pytest.param(solve, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", HOPELESS)
def test_noise_that_hides_the_answer_is_given_as_the_reason(kind, how):
    result = how(market(*HOPELESS[kind]))
    assert result.status == "stalled"
    assert "There is noise" in result.message


@pytest.mark.parametrize(
    "cost",
    [
        lambda x: (10 * np.round(x / 10) - 33) ** 2,
        lambda x: np.float32((x / 1e9 - 1) ** 2),
        lambda x: np.exp(single(x * 1e7)) - 9 * single(x * 1e7),
        lambda x: 1e20 + (x - 3e3) ** 2,
    ],
    ids=["wide stair", "large unit", "overflow nearby", "large constant"],
)
@pytest.mark.parametrize("how", [simulate, solve])
def test_a_slope_that_reads_as_zero_does_not_make_the_start_an_answer(cost, how):
    result = how(make_scenario(ONE, lambda x, _: cost(x[0]), algorithm={"initial": 0}))
    assert not (result.converged and result.x[0] == 0)


def test_a_single_stair_down_shows_that_the_start_is_no_answer():
    clusters = {"p": {"agents": {"a": {}}, "constraints": {"lower": 0, "upper": 1}}}
    scenario = make_scenario(
        clusters, lambda x, _: round(0.03 * (x[0] - 0.7) ** 2, 2), algorithm={"initial": 0.1}
    )
    assert simulate(scenario).status == "stalled"


@pytest.mark.parametrize("how", [simulate, solve])
def test_an_entry_that_costs_nothing_has_no_noise(how):
    clusters = {
        "p": {"agents": {"a": {}}, "dim": 2, "constraints": {"A_eq": [[1, -1]], "b_eq": [1]}}
    }
    scenario = make_scenario(clusters, lambda x, _: (single(x)[0] - 3) ** 2 + np.float32(7))
    assert_is_honest(how(scenario), np.array([3, 2]), 1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_a_kink_in_float32_is_told_from_the_noise(seed):
    scenario = make_scenario(
        ONE, lambda x, _: 3 * abs(single(x) - 2) + (single(x) - 3) ** 2, algorithm={"seed": seed}
    )
    assert "has a kink in entry 0" in simulate(scenario).message


def test_a_cost_that_is_truly_flat_is_not_noisy():
    scenario = make_scenario(ONE, lambda x, _: max(x[0] - 5, 0) ** 2, algorithm={"initial": 1})
    result = simulate(scenario)
    assert (result.status, result.message, result.x[0]) == ("converged", "", 1)


def test_the_gradient_of_a_tiered_tariff_is_not_noisy():
    tiers = np.arange(8.5, 20)
    scenario = make_scenario(
        ONE,
        lambda x, _: np.maximum(x[0] - tiers, 0).sum() + x[0] ** 2 - 28 * x[0],
        gradient=lambda x, _: (x[0] > tiers).sum() + 2 * x - 28,
    )
    result = solve(scenario)
    assert (result.status, result.message) == ("converged", "")
    assert_near(result.x, [12], 1e-6)


def settled_points(scenario, seconds):
    world = Simulation(scenario)
    for time in np.arange(0, seconds, 0.1):
        world.advance(time - world.time)
        agents = world.agents.values()
        yield from (agent.estimate for agent in agents if agent.settled)
        if all(agent.settled for agent in agents):
            return


LIVE = {"mode": "async", "continuous": True}
PAPER = {"method": "paper", "step_size": 0.1}


@pytest.mark.parametrize("method", [{}, PAPER], ids=["auto", "paper"])
@pytest.mark.parametrize("kind", ["float32", "float32 gradient"])
def test_agents_settle_in_float32_and_only_at_the_answer(kind, method):
    points = list(settled_points(market(*USABLE[kind][:2], **LIVE, **method), 10))
    assert len(points) >= 3
    assert_near(np.array(points) - ANSWER, 0, 1e-2)


@pytest.mark.parametrize("kind", ["hundreds", "gradient in tens"])
def test_the_papers_method_stalls_where_noise_hides_the_answer(kind):
    assert not list(settled_points(market(*HOPELESS[kind], **LIVE, **PAPER), 1.5))
    assert simulate(market(*HOPELESS[kind], **PAPER)).status == "stalled"


def test_the_papers_method_converges_in_float32():
    assert_is_honest(simulate(market(USABLE["float32"][0], **PAPER)), ANSWER, 1e-2)


def curved(x):
    return np.exp(x[0] / 9) + x[0] * np.sqrt(x.sum())


@pytest.mark.parametrize(
    ("function", "error"),
    [
        (lambda x: round(curved(x), 2), 0.005),
        (lambda x: round(x.sum(), 1), 0.05),
        (lambda x: 3 * x[1].round(1) + x[0], 0.15),
        (lambda x: float(np.float32(1e3 + x[0] / 20)), 2.0**-15),
    ],
)
def test_noise_is_measured_to_within_a_small_factor(function, error):
    for x in np.random.RandomState(0).uniform(15, 25, (3, 2)):
        assert 0.8 * error < noise.measure(function, x, Polytope.free(2)) < 3 * error


@pytest.mark.parametrize(
    "function",
    [
        curved,
        lambda x: 1e9 + curved(x),
        lambda x: np.cos(100 * x[0]),
        lambda x: np.abs(x - 20).sum() + x.max() + np.abs(x[0] - np.arange(40)).sum(),
        lambda x: np.sign(x - 20),
    ],
)
def test_curvature_kinks_and_a_single_jump_are_not_noise(function):
    assert not np.any(noise.measure(function, np.full(2, 20.0), Polytope.free(2)))


@pytest.mark.parametrize("kind", HOPELESS)
def test_agents_do_not_settle_where_noise_hides_the_answer(kind):
    assert not list(settled_points(market(*HOPELESS[kind], **LIVE), 1.5))


def without_costs(scenario):
    """The agents have their costs, and the monitor has none."""
    monitor = Monitor(prepare(scenario).scenario)
    world = VirtualNetwork(monitor.scenario, monitor)
    world._sampler._revisions.clear()
    world.run()
    assert monitor.result.residual_is_estimate
    return monitor.result


@pytest.mark.parametrize("method", [{}, PAPER], ids=["auto", "paper"])
def test_a_monitor_without_the_costs_gives_the_agents_figure(method):
    assert_is_honest(without_costs(market(*USABLE["cents"][:2], **method)), ANSWER, 0.1)
    for kind in ("hundreds", "gradient in tens"):
        assert without_costs(market(*HOPELESS[kind], **method)).status == "stalled"

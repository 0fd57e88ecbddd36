"""Flat minima where no one has all the costs, and in sums: no answer is farther off than stated."""

import re
from dataclasses import replace

import numpy as np
import pytest
from invariants import Inspected

from mc_game_ros import make_scenario, simulate, solve
from mc_game_ros.numerics.derivatives.scales import shares
from mc_game_ros.protocol.health import health_of
from mc_game_ros.runs.monitor import Monitor
from mc_game_ros.sim.network import VirtualNetwork
from mc_game_ros.verify.prepare import prepare

TOLERANCE, WORST = 1e-6, 1e-4
LIVE = {"mode": "async", "continuous": True}
WAY = shares(2, 1)
TEAM = {"a1": {"tilt": 1.0}, "a2": {"tilt": -1.0}, "a3": {"tilt": 0.0}}


def team(cost, gradient=None, dim=1, constraints=None, **sections):
    """The members pull apart, so none has its own minimum at the cluster's."""
    return make_scenario(
        {"a": {"agents": TEAM, "dim": dim, "constraints": constraints or {}}},
        lambda x, agent: cost(x, agent) + agent.params["tilt"] * x[0],
        gradient and (lambda x, agent: gradient(x) + agent.params["tilt"] * np.eye(dim)[0]),
        **sections,
    )


def pair(cost, **sections):
    clusters = {"a": {"agents": {"a1": {}}}, "b": {"agents": {"b1": {}}}}
    return make_scenario(clusters, lambda x, agent: cost(x, agent.block.start), **sections)


def site(centres=(1.0, 3.0), own=None, **sections):
    members = {f"m{place}": {"centre": each} for place, each in enumerate(centres)}
    problem = own or (lambda _: {"lower": 0, "upper": 5})
    return make_scenario(
        {"s": {"block": "sum", "agents": members}}, own_problem=problem, **sections
    )


def own_power(power, constant, has_gradient=False):
    given = {"own_cost": lambda u, agent: constant + (u[0] - agent.params["centre"]) ** power}
    if has_gradient:
        given["own_gradient"] = lambda u, agent: power * (u - agent.params["centre"]) ** (power - 1)
    return given


def figure(message):
    return float(re.search(r"(\S+) of its size", message)[1])


def diagnoses(sim):
    return [health_of(agent, None, sim.time).withheld for agent in sim.insides.values()]


def played(scenario, plans=False):
    """Its agents, once all have settled or one has found a flat minimum."""
    sim = Inspected(scenario)
    agents = list(sim.agents.values())
    for agent in agents if plans else ():
        agent.replan(0)

    def has_ended():
        is_settled = all(agent.settled and (agent.plan or not plans) for agent in agents)
        return is_settled or any("curvature" in each for each in diagnoses(sim))

    assert sim.advance(30, until=has_ended)
    return sim, agents


def sextic(x, _):
    return 1 + (x[0] - 2) ** 6


HIDDEN = {
    "on a constant": lambda **k: team(sextic, **k),
    "on another's constant": lambda **k: team(
        lambda x, agent: (x[0] - 2) ** 4 if agent.name == "a2" else 1e4, **k
    ),
    "where squares cancel": lambda **k: team(
        lambda x, agent: sextic(x, agent) + agent.params["tilt"] * x[0] ** 2, **k
    ),
    "at a bound": lambda **k: team(sextic, constraints={"upper": 2}, **k),
    "a slanted valley": lambda **k: team(
        lambda x, _: (x[0] - 2 * x[1] + 4) ** 2 + (2 * x[0] + x[1] - 7) ** 6, dim=2, **k
    ),
    "one across the way to a far point": lambda **k: team(
        lambda x, _: ((x - 2) @ WAY) ** 2 + ((x - 2) @ [WAY[1], -WAY[0]]) ** 6, dim=2, **k
    ),
    "one entry of many": lambda **k: make_scenario(
        {"a": {"agents": {"a1": {}}, "dim": 30}},
        lambda x, _: sextic(x, _) + (x[1:] - 1) @ (x[1:] - 1),
        **k,
    ),
    "along a shared row": lambda **k: pair(
        lambda x, own: (x[own] - 2 - own) ** 6 - x[own],
        shared_constraints={"A_ub": [[1, 1]], "b_ub": [5]},
        **k,
    ),
    "an own_cost": lambda **k: site(**own_power(6, 1), **k),
    "a cluster_cost": lambda **k: site(cluster_cost=sextic, **k),
}


@pytest.mark.parametrize("plans", [False, True])
@pytest.mark.parametrize("name", HIDDEN)
def test_no_one_settles_where_rounding_hides_the_minimum(name, plans):
    sim, agents = played(HIDDEN[name](algorithm=LIVE), plans)
    assert not sim.advance(0.5, until=lambda: any(agent.settled for agent in agents))
    assert all(agent.own is not None for agent in agents)
    trouble = max(diagnoses(sim))
    assert figure(trouble) > WORST
    assert "quadratic term" in trouble and "`gradient`" in trouble


def test_all_members_learn_why_under_loss_and_settle_once_there_is_curvature():
    def cost(x, agent):
        return sextic(x, agent) + agent.params["square"] * (x[0] - 2) ** 2

    sections = {"game": {"params": {"square": 0.0}}, "network": {"loss": 0.2}}
    sim, agents = played(team(cost, algorithm=LIVE, **sections))
    assert sim.advance(5, until=lambda: all("cluster a" in each for each in diagnoses(sim)))
    agents[1].set_params({"square": 0.01})
    assert sim.advance(10, until=lambda: all(agent.settled for agent in agents))
    assert agents[0].decision == pytest.approx([2], rel=TOLERANCE)


def band(x, power):
    return (np.maximum(np.abs(x - 20) - 15, 0) ** power).sum()


SOUND = {
    "a gradient": (
        lambda **k: team(lambda x, _: 1 + (x[0] - 2) ** 4, lambda x: 4 * (x - 2) ** 3, **k),
        pytest.approx([2], rel=1e-5),
    ),
    "another's square": (
        lambda **k: team(lambda x, a: 1 + (x[0] - 2) ** (2 if a.name == "a3" else 6), **k),
        pytest.approx([2], rel=TOLERANCE),
    ),
    "pressed on a bound": (
        lambda **k: team(lambda x, a: sextic(x, a) - x[0], constraints={"upper": 2}, **k),
        pytest.approx([2], rel=TOLERANCE),
    ),
    "fixed by the other's slope": (
        lambda **k: pair(
            lambda x, own: 99 + (x[own] - 2) ** 4 + (1 - 2 * own) * x[own] * (x[1 - own] - 2), **k
        ),
        pytest.approx([2, 2], rel=TOLERANCE),
    ),
    "fixed by its members' squares": (
        lambda **k: site(own=lambda _: {"Q": 1, "r": -1}, cluster_cost=sextic, **k),
        pytest.approx([2], rel=TOLERANCE),
    ),
    "fixed by their bounds": (
        lambda **k: site(own=lambda _: {"r": -1, "upper": 1}, cluster_cost=sextic, **k),
        pytest.approx([2], rel=TOLERANCE),
    ),
    "dead bands": (
        lambda **k: team(lambda x, _: band(x, 2), dim=3, **k),
        pytest.approx([20] * 3, abs=15.001),
    ),
    "those of a member": (
        lambda **k: site([1.0], lambda _: {}, own_cost=lambda u, _: band(u, 4), **k),
        pytest.approx([20], abs=15.001),
    ),
    "a linear tie beside a quartic": (
        lambda **k: team(
            lambda x, _: (x[0] + x[1] - 3) ** 4 - 4 * (x[0] + x[1]),
            dim=2,
            constraints={"lower": 0, "upper": 4},
            **k,
        ),
        pytest.approx([2, 2], abs=2),
    ),
}


@pytest.mark.parametrize("plans", [False, True])
@pytest.mark.parametrize("name", SOUND)
def test_ties_and_minima_that_can_be_found_settle(name, plans):
    scenario, answer = SOUND[name]
    for agent in played(scenario(algorithm=LIVE), plans)[1]:
        assert agent.settled
        assert agent.estimate == answer


def test_a_plan_goes_on_while_its_curvature_fades():
    def cost(x, _):
        return (x[0] - 2) ** 2 + (x[1] - 3) ** 4

    def gradient(x, _):
        return [2 * (x[0] - 2), 4 * (x[1] - 3) ** 3]

    scenario = make_scenario(
        {"a": {"agents": {"a1": {}}, "dim": 2}}, cost, gradient, algorithm=LIVE
    )
    (agent,) = played(scenario, plans=True)[1]
    assert agent.plan.decision == pytest.approx([2, 3], rel=2 * TOLERANCE)


@pytest.mark.parametrize("mode", ["lockstep", "async"])
@pytest.mark.parametrize(("power", "status"), [(4, "converged"), (6, "stalled")])
def test_a_monitor_with_no_costs_states_the_agents_figure(power, status, mode):
    given = pair(lambda x, own: (power - 4) + (x[own] - 30) ** power, algorithm={"mode": mode})
    scenario = prepare(given).scenario
    blind = Monitor(replace(scenario, game=scenario.game.without(scenario.agents)))
    VirtualNetwork(scenario, blind).run()
    result = blind.result
    assert result.status == status and "curvature" in result.message
    assert np.abs(result.x / 30 - 1).max() <= figure(result.message) < 1e-3


def priced(has_gradient):
    """At a price of 1, forces are negligible beside it long before the members are near."""
    limit = {"total": {"upper": 4}}
    return site(own=lambda _: {"r": -1}, shared_constraints=limit, **own_power(4, 0, has_gradient))


SUMS = {
    "a quartic": (lambda: site(**own_power(4, 0)), True),
    "on a constant": (lambda: site(**own_power(4, 1000)), False),
    "that with a gradient": (lambda: site(**own_power(4, 1000, True)), True),
    "a sextic": (lambda: site(**own_power(6, 1)), False),
    "this with a gradient": (lambda: site(**own_power(6, 1, True)), True),
    "at a price": (lambda: priced(False), True),
    "at a price, with a gradient": (lambda: priced(True), True),
}


@pytest.mark.parametrize("way", [solve, simulate])
@pytest.mark.parametrize("name", SUMS)
def test_members_are_within_the_tolerance_or_the_stated_figure(name, way):
    scenario, is_found = SUMS[name]
    result = way(scenario())
    assert result.status == ("converged" if is_found else "stalled")
    error = np.abs(np.concatenate([*result.by_agent["s"].values()]) / [1, 3] - 1).max()
    assert error <= (figure(result.message) if result.message else TOLERANCE)
    assert error <= WORST or not is_found


def test_a_flat_cluster_cost_stalls_and_its_gradient_mends_that():
    def cost(x, _):
        return 1000 + (x[0] - 2) ** 4

    result = simulate(site(cluster_cost=cost))
    assert result.status == "stalled" and abs(result.x[0] / 2 - 1) <= figure(result.message)
    result = simulate(site(cluster_cost=cost, cluster_gradient=lambda x, _: 4 * (x - 2) ** 3))
    assert result.converged and result.x == pytest.approx([2], rel=TOLERANCE)

"""`block: sum` against closed forms, the paper's market, and Clarabel on the whole QP."""

import re
from dataclasses import replace

import numpy as np
import pytest
from depots import KINDS, WholeQP, depots, varied
from oracles import COURNOT, assert_near, bundled, factories
from scipy.optimize import brentq
from verdicts import GOOD

from mc_game_ros import CostError, load_scenario, make_scenario, simulate, solve
from mc_game_ros.runs.monitor import Monitor
from mc_game_ros.sim.perfect import run_perfect
from mc_game_ros.verify.evidence import Stage
from mc_game_ros.verify.prepare import prepare
from mc_game_ros.verify.sum_verifier import SumVerifier
from mc_game_ros.verify.verdict import Status

AGENTS = {"network": {"delay": 0.001}}  # which makes `sim` run each agent's own code
ASYNC = {"algorithm": {"mode": "async"}, "network": {"loss": 0.3}}


def whole_qp(game):
    pytest.importorskip("clarabel")
    return WholeQP(game).solve(1e-11)


def decisions(result):
    return {name: u for members in result.by_agent.values() for name, u in members.items()}


def papers_market(joint=(), **sections):
    """The companies that are not `joint` are sums. Their factories decide the same."""
    clusters = {
        name: {"agents": spec["agents"], "block": "joint" if name in joint else "sum"}
        for name, spec in bundled("cournot")["clusters"].items()
    }

    def cost(x, agent):
        mine = x[agent.block][agent.index] if agent.cluster in joint else 0.0
        return mine * (agent.params["a"] * mine + agent.params["b"])

    return make_scenario(
        clusters,
        cost if joint else None,
        own_problem=lambda agent: {"Q": 2 * agent.params["a"], "r": agent.params["b"]},
        cluster_cost=lambda x, company: -x[company.block].sum() * (250 - x.sum()),
        **sections,
    )


@pytest.mark.parametrize("joint", [(), ("company_b",)], ids=["sums", "beside a joint cluster"])
@pytest.mark.parametrize("way", [solve, {}, AGENTS, ASYNC], ids=["solve", "sim", "agents", "async"])
def test_the_papers_market_as_sums(joint, way):
    result = solve(papers_market(joint)) if way is solve else simulate(papers_market(joint, **way))
    assert result.converged, result.message
    found = decisions(result)
    assert_near([found[name][0] for _, name, _ in factories(bundled("cournot"))], COURNOT, 1e-4)
    assert_near(result.decisions["company_a"], [sum(COURNOT[:4])], 1e-4)
    assert_near(result.prices["company_a"], [sum(COURNOT) + sum(COURNOT[:4]) - 250], 1e-4)
    assert result.nash_gap < 1e-4


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_member_on_a_feeder(kind):
    game = depots(kind, 12, seed=1, hours=8)
    game.feeder = 1.1 * game.feeder
    x, each = whole_qp(game)
    result = simulate(game.scenario())
    assert result.converged, result.message
    assert_near(result.x, x, 1e-4)
    for name, u in decisions(result).items() if kind in ("vans", "mix") else ():
        assert_near(u, each[name], 1e-4)


@pytest.mark.parametrize("seed", [1, 4, 7, 13, 26, 42, 91, 358])
def test_drawn_games(seed):
    import sum_trials

    pytest.importorskip("clarabel")
    assert sum_trials.play(seed, "lockstep").outcome in GOOD


def test_the_quick_simulation_is_that_of_the_agents():
    game = depots("mix", 36, hours=6)
    quick, true = simulate(game.scenario()), simulate(game.scenario(**AGENTS))
    assert quick.rounds == true.rounds
    assert_near(quick.x, true.x, 1e-9)
    assert quick.bytes == pytest.approx(true.bytes, rel=0.03)


def one_sum(members, constraints=None, dim=1, **sections):
    spec = {"block": "sum", "dim": dim, "agents": members, "constraints": constraints or {}}
    return make_scenario({"plant": spec}, **sections)


def test_linear_units_run_in_their_order_of_merit():
    units = {f"g{k}": {"price": 10 + k + (k == 3) * -0.999} for k in range(6)}
    scenario = one_sum(
        units,
        {"A_eq": [[1]], "b_eq": [25]},
        own_problem=lambda unit: {"r": unit.params["price"], "lower": 0, "upper": 10},
    )
    result = simulate(scenario)
    assert result.converged
    assert_near(np.ravel(list(decisions(result).values())), [10, 10, 5, 0, 0, 0], 1e-5)
    assert_near(result.prices["plant"], [-12], 1e-5)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize("money", [1e-5, 1e5])
def test_any_units(unit, money):
    def own_problem(agent):
        r = money * agent.params["r"] / unit
        return {"Q": agent.params["Q"] * money / unit**2, "r": r, "lower": 0, "upper": 4 * unit}

    members = {"a": {"Q": 0, "r": -9}, "b": {"Q": 1, "r": -8}, "c": {"Q": 0, "r": -2}}
    scenario = one_sum(
        members, own_problem=own_problem, cluster_cost=lambda x, _: money * (x[0] / unit) ** 2 / 2
    )
    result = simulate(scenario)
    assert result.converged, result.message
    assert_near(np.ravel(list(decisions(result).values())) / unit, [4, 2, 0], 1e-5)


@pytest.mark.parametrize("has_gradient", [False, True])
def test_an_own_cost_that_is_undefined_on_its_bound(has_gradient):
    weights = {"a": 1.0, "b": 2.0, "c": 5.0}
    scenario = one_sum(
        {name: {"w": w} for name, w in weights.items()},
        dim=2,
        own_problem=lambda _: {"lower": 0, "upper": [9, 1]},
        own_cost=lambda u, agent: -agent.params["w"] * np.log(u).sum(),
        own_gradient=(lambda u, agent: -agent.params["w"] / u) if has_gradient else None,
        cluster_cost=lambda x, _: x @ x / 2,
    )
    result = simulate(scenario)
    assert result.converged, result.message
    w = np.array(list(weights.values()))
    price = brentq(lambda p: np.minimum(w / p, 1).sum() - p, 0.1, 9)
    answer = np.column_stack([w / w.sum() ** 0.5, np.minimum(w / price, 1)])
    assert_near(np.array(list(decisions(result).values())), answer, 1e-5)


@pytest.mark.parametrize(
    ("own_cost", "words"),
    [(lambda u, _: 2 * u.max(), "must be smooth"), (lambda u, _: -2 * u @ u, "not convex")],
)
def test_an_own_cost_that_could_deceive_is_refused(own_cost, words):
    limits = {"Q": 1, "r": -3, "lower": -9, "upper": 9}
    result = simulate(one_sum({"a": {}}, dim=3, own_problem=lambda _: limits, own_cost=own_cost))
    assert result.status == "failed"
    assert words in result.message


def test_a_sum_with_no_feasible_member_is_zero():
    with pytest.warns(UserWarning, match="Infeasible"):
        scenario = one_sum({"a": {}}, own_problem=lambda _: {"lower": 1, "upper": 0})
    result = simulate(scenario)
    assert result.converged
    assert_near(result.x, [0], 1e-8)


def test_buyers_and_sellers_with_linear_values_clear_a_market():
    def own_problem(trader):
        return {"r": trader.params["r"], "lower": 0, "upper": 1}

    def side(name, slopes):
        return {"block": "sum", "agents": {f"{name}{k}": {"r": r} for k, r in enumerate(slopes)}}

    clusters = {"sellers": side("s", range(100)), "buyers": side("b", np.arange(100) - 80.5)}
    balance = {"A_eq": [[1, -1]], "b_eq": [0]}
    result = simulate(make_scenario(clusters, own_problem=own_problem, shared_constraints=balance))
    assert result.converged
    assert_near(result.x, [41, 41], 1e-5)


def test_a_function_and_an_absolute_value_on_the_sum():
    def disc(total, _):
        return total @ total - 25

    spec = {"block": "sum", "dim": 2, "agents": {"a": {}, "b": {}}}
    spec |= {"constraints": {"function": disc}, "abs_cost": {"weight": [2, 0]}}
    result = simulate(make_scenario({"c": spec}, own_problem=lambda _: {"Q": 1, "r": [-8, -8]}))
    assert result.converged
    assert_near(result.x, [3, 4], 1e-5)  # free, it would be (12, 16)
    assert_near(result.cluster_multipliers["c"], [0.75], 1e-4)


def test_a_cluster_cost_in_float32_gets_the_accuracy_that_it_allows():
    scenario = one_sum(
        {"a": {}, "b": {}},
        own_problem=lambda _: {"Q": 2, "r": -10},
        cluster_cost=lambda x, _: (x.astype(np.float32) ** 2 / 2 + 7)[0],
        algorithm={"tolerance": 1e-9},
    )
    result = simulate(scenario)
    assert result.converged, result.message
    assert "right to within" in result.message
    assert_near(result.x, [5], 1e-2)


@pytest.mark.parametrize("way", [{}, AGENTS, ASYNC], ids=["sim", "agents", "async"])
def test_an_infeasible_member_is_named_and_adds_nothing(way):
    needs = {"root": 99, "b": 3, "c": 4, "d": -1}
    with pytest.warns(UserWarning, match="Infeasible: root, d"):
        scenario = one_sum(
            {name: {"need": need} for name, need in needs.items()},
            dim=2,
            own_problem=lambda van: {
                "Q": 1,
                "lower": 0,
                "upper": 5,
                "A_eq": [1, 1],
                "b_eq": van.params["need"],
            },
            **way,
        )
    result = simulate(scenario)
    assert result.converged
    assert result.infeasible == ("root", "d")
    assert "Infeasible: root, d" in result.message
    assert list(decisions(result)) == ["b", "c"]
    assert_near(result.x, [3.5, 3.5], 1e-6)


@pytest.mark.parametrize("way", [{}, AGENTS], ids=["sim", "agents"])
def test_members_that_need_more_than_their_cluster_may_take_end_the_run(way):
    scenario = one_sum(
        {"a": {}, "b": {}}, {"upper": 5}, own_problem=lambda _: {"Q": 1, "lower": 4}, **way
    )
    result = simulate(scenario)
    assert result.status == "stalled"
    assert "is 3 in all, where they miss clusters.plant.constraints.upper[0] by 3" in result.message


def test_a_feeder_that_is_too_small_ends_the_run():
    result = solve(load_scenario("charging", {"shared_constraints.total.upper": 40}))
    assert result.status == "stalled"
    assert "miss shared_constraints.total.upper[" in result.message


def test_a_cluster_cost_that_fails_is_named():
    scenario = one_sum({"a": {}}, own_problem=lambda _: {}, cluster_cost=lambda x, c: c.params["k"])
    assert re.match(r"cluster plant, round \d+: KeyError", simulate(scenario).message)
    with pytest.raises(CostError, match="cluster plant"):
        solve(scenario)


@pytest.mark.parametrize("kind", ["vans", "linear_vans"])
def test_the_monitor_does_not_take_the_members_at_their_word(kind):
    """Two vans trade a little power between two hours. Every sum and constraint still holds."""
    game = depots(kind, 12, hours=8)
    scenario = game.scenario()
    result = simulate(scenario)
    monitor = Monitor(prepare(scenario).scenario)
    run_perfect(monitor)
    honest = monitor._last.members

    def status(members):
        sample = replace(monitor._last, members=members)
        verifier = SumVerifier(scenario.game, scenario.algorithm)
        return verifier.verdict(sample, verifier.errors(sample), Stage.STAGNANT).status

    assert status(honest) is Status.CONVERGED
    room = {n: game.problems[n]["upper"] - each.decision for n, each in honest.items()}
    trades = [
        (a, b, np.eye(8)[i] - np.eye(8)[j])
        for a in result.by_agent["depot0"]
        for b in result.by_agent["depot0"]
        for i in range(8)
        for j in range(8)
        if a != b
        and i != j
        and min(room[a][i], honest[a].decision[j], room[b][j], honest[b].decision[i]) > 0.01
        and (kind == "vans" or np.any(game.problems[a]["r"] != game.problems[b]["r"]))
    ]
    a, b, trade = trades[0]
    cheated = dict(honest)
    for name, change in ((a, trade / 100), (b, -trade / 100)):
        u = honest[name].decision + change
        cheated[name] = honest[name]._replace(decision=u, part=u)
    assert status(cheated) is None


def test_a_frame_in_lockstep_does_not_grow_with_the_members():
    def frame(count):
        game = depots("vans", count, hours=6)
        game.feeder = None
        result = simulate(game.scenario())
        return result.bytes / result.messages

    assert frame(300) <= frame(30)


def test_infeasible_drawn_games_are_never_converged():
    assert whole_qp(game := varied(40)) is None
    assert simulate(game.scenario()).status == "stalled"

"""When a plan begins, which values it has, and what is handed out."""

import numpy as np
import pytest
from oracles import assert_near
from planning import NAMES, Loop, answer, cost, depot, gradient, teams

from mc_game_ros import ScenarioError, Simulation, make_scenario
from mc_game_ros.game.cost import Cost
from mc_game_ros.methods.newton.method import NewtonMethod

SLOW = {"delay": 0.02}


@pytest.mark.parametrize("functions", [(cost, gradient), (cost,)], ids=["gradient", "values"])
def test_each_plan_answers_its_own_values(functions):
    loop = Loop(teams(functions=functions))
    assert loop.agents["a"].plan is None
    for step, wants in enumerate(np.random.default_rng(0).normal(size=(4, 4))):
        loop.ask(step, wants, public={"shift": step})
        assert_near(loop.planned(step), x := answer(wants, step), 1e-7)
        assert_near(loop.owns(), x, 1e-7)
    plan = loop.agents["d"].plan
    assert_near(plan.decision, x[2:], 1e-7)
    assert (plan.late, plan.multipliers.size, plan.price.tolist()) == ((), 0, [0, 0])
    with pytest.raises(ValueError, match="read-only"):
        plan.own[0] = 0
    assert loop.agents["a"].params["shift"] == 3
    assert loop.settles()


def test_a_game_that_is_not_affine():
    loop = Loop(teams(cubic=1.0))
    for step in range(5):
        wants = np.array([3.0, -1, 2, step])
        loop.ask(step, wants)
        x = answer(wants, cubic=1)
        assert_near(loop.planned(step), x, 1e-5)
    assert loop.settles()


def test_the_curvature_is_kept_while_a_gradient_confirms_it():
    calls = []
    loop = Loop(teams(functions=(cost, lambda *given: calls.append(1) or gradient(*given))))

    def calls_for(step, weight):
        calls.clear()
        loop.ask(step, [step, 1, 2, 3], public={"weight": weight})
        assert_near(loop.planned(step), answer([step, 1, 2, 3], weight=weight), 1e-7)
        return len(calls) / len(NAMES)

    calls_for(0, 1.0)
    assert calls_for(1, 1.0) == 4  # at two points, and a probe beside each
    assert calls_for(2, 0.01) > 8
    assert calls_for(3, 0.01) == 4


def test_a_private_costs_gradient_stays_in_its_cluster_and_its_curvature_is_kept_too(monkeypatch):
    measured, measure = [], Cost.hessian_rows
    monkeypatch.setattr(Cost, "hessian_rows", lambda *a: measured.append(1) or measure(*a))
    monkeypatch.delattr(NewtonMethod, "__init__")
    loop = Loop(teams(only=list(NAMES)))
    for step, (weight, count) in enumerate([(1, 4), (1, 0), (3, 4), (3, 0)]):
        measured.clear()
        loop.ask(step, [step, 1, 2, 3], public={"weight": weight})
        assert_near(loop.planned(step), answer([step, 1, 2, 3], weight=weight), 1e-5)
        assert len(measured) == count


def test_a_right_start_saves_a_point():
    points = set()
    loop = Loop(teams(functions=(cost, lambda x, a: points.add(x.tobytes()) or gradient(x, a))))
    loop.ask(0, [0, 0, 0, 0])
    loop.plans(0)
    points.clear()
    for agent, want, guess in zip(loop.agents.values(), range(4), answer(range(4)), strict=True):
        agent.replan(1, {"want": want}, start=[guess])
    assert_near(loop.planned(1), answer(range(4)), 1e-7)
    assert len(points) == 2


def test_a_worst_point_is_found_out_and_never_settled():
    scenario = make_scenario(
        {"one": {"agents": {"a": {"want": 0.0}}, "constraints": {"lower": -1, "upper": 2}}},
        lambda x, agent: -((x[0] - agent.params["want"]) ** 2),
        algorithm={"mode": "async", "continuous": True},
    )
    loop = Loop(scenario)
    loop.agents["a"].replan(0, {"want": 0.2}, start=[0.3])
    assert not loop.settles()
    assert loop.agents["a"].own is None
    assert "no equilibrium" in loop.agents["a"].trouble


def test_it_waits_for_all_and_then_names_the_late():
    loop = Loop(teams(algorithm={"plan_wait": 2}))
    loop.ask(0, [1, 2, 3, 4])
    loop.plans(0)
    loop.ask(1, [5, 6, 7], "bcd")
    assert not loop.advance(1.9, lambda: loop.agents["b"].plan.step == 1)
    assert_near(loop.planned(1), answer([1, 5, 6, 7]), 1e-7)
    assert {plan.late for plan in loop.plans(1)} == {("a",)}
    loop.ask(1, [9], "a", public={"shift": 1})  # too late, so its values are for the next
    assert not loop.advance(3, lambda: loop.agents["a"].params["want"] == 9)
    for agent in loop.agents.values():
        agent.replan(2)
    assert_near(loop.planned(2), answer([9, 5, 6, 7], 1), 1e-7)


def test_a_plan_under_way_is_finished_and_the_newest_comes_next():
    loop, seen = Loop(teams(network=SLOW)), {}
    loop.ask(0, [0] * 4)
    loop.plans(0)
    loop.ask(1, [1] * 4)
    loop.advance(0.15)
    for step in range(2, 40):
        loop.ask(step, [step] * 4, public={"shift": 5} if step == 3 else None)
    loop.ask(40, [40], "c")
    loop.agents["b"].set_params({"weight": 1.0})

    def note():
        plan = loop.agents["c"].plan
        seen[plan.step] = plan.own
        return plan.step == 39

    assert loop.advance(5, note)
    assert list(seen) == [0, 1, 39]
    assert_near([seen[1][0], seen[39][0]], [answer([1] * 4)[2], answer([39] * 4, 5)[2]], 1e-7)


def test_own_follows_plans_alone():
    changes = []
    loop = Loop(teams(network=SLOW), on_change=lambda name: changes.append(loop.owns()[0]))
    assert loop.settles()
    changes.clear()
    loop.ask(0, [1, 2, 3, 4])
    loop.plans(0)
    loop.agents["a"].set_params({"want": 8})
    assert not loop.settles()
    for agent in loop.agents.values():
        agent.replan(1)
    loop.plans(1)
    firsts = [0, answer([1, 2, 3, 4])[0], answer([8, 2, 3, 4])[0]]
    assert all(np.isclose(each, firsts, atol=1e-5).any() for each in changes)
    assert_near(changes[-1], firsts[-1], 1e-7)


def test_the_count_may_begin_anew():
    loop = Loop(teams())
    loop.ask(2**40, [1] * 4, public={"shift": 1})
    loop.plans(2**40)
    loop.ask(0, [2] * 4, public={"shift": 2})
    assert_near(loop.planned(0), answer([2] * 4, 2), 1e-7)


@pytest.mark.parametrize("cubic", [0.0, 0.1])
@pytest.mark.parametrize("stated", [{}, {"A_ub": [[1, 1, 1, 1]], "b_ub": [90]}])
def test_rows_move_and_no_decision_is_withdrawn(cubic, stated):
    def note(name):
        assert loop.agents[name].own is not None

    loop = Loop(teams(cubic, shared_constraints=stated, network=SLOW), on_change=note)
    assert loop.settles()
    wants = np.array([4.0, 3, 2, 1])
    for step, rows in enumerate([[[1, 0, 1, 0]], [[0, 1, 0, 2], [0, 0, 0, 0]], [[1, 1, 0, 0]]]):
        row, ends = np.array(rows[0]), np.ones(len(rows))
        loop.ask(step, wants, shared={"A_ub": rows, "b_ub": ends})
        *x, multiplier = answer(wants, cubic=cubic, row=row)
        assert_near(loop.planned(step), x, 1e-5)
        assert_near(loop.owns(), x, 1e-5)
        plan = loop.agents["c"].plan
        assert_near(plan.multipliers, [multiplier, 0][: len(rows)], 1e-4)
        assert_near(plan.price, multiplier * row[2:], 1e-4)
    loop.ask(3, wants, shared={"A_ub": [], "b_ub": []})
    assert loop.plans(3)[0].multipliers.size == 0


def test_public_values_reach_constraint_functions():
    def circle(x, params):
        return (x[0] - params["centre"]) ** 2 + x[1] ** 2 - 1

    scenario = make_scenario(
        {"one": {"agents": {"a": {"want": 0.0}}, "dim": 2, "constraints": {"function": circle}}},
        lambda x, agent: (x[0] - agent.params["want"]) ** 2 + x[1] ** 2,
        game={"params": {"centre": 0.0}},
        algorithm={"mode": "async", "continuous": True},
    )
    loop = Loop(scenario)
    for step in range(3):
        loop.ask(step, [20], public={"centre": 5 * step})
        assert_near(loop.planned(step), [5 * step + 1, 0], 1e-5)
        assert_near(loop.agents["a"].own, [5 * step + 1, 0], 1e-5)


def test_a_sum_with_a_public_tariff_and_a_limit_that_moves():
    totals = []
    loop = Loop(depot(network=SLOW), on_change=lambda _: totals.append(np.nansum(loop.owns())))
    loop.ask(0, [3, 4, 5], public={"tariff": 1})
    assert_near(loop.planned(0), [2, 3, 4], 1e-5)
    assert_near(loop.agents["a"].plan.price, [1], 1e-5)
    loop.hands_out([2, 3, 4])
    loop.ask(1, [9, 4, 3])
    assert_near(loop.planned(1), [7, 2, 1], 1e-5)
    plan = loop.agents["b"].plan
    assert_near([*plan.price, *plan.multipliers, *plan.decision], [2, 1, 10], 1e-5)
    loop.hands_out([7, 2, 1])
    assert max(totals) <= 10 * 1.001
    loop.ask(2, [9, 4, 3], shared={"total": {"upper": 5}})
    loop.hands_out([5, 0, 0])
    assert loop.settles()


def test_ordinary_clusters_trade_a_limit_from_plan_to_plan_and_never_pass_it():
    def note(name):
        assert loop.agents[name].own is not None or step == 0
        assert np.nansum(loop.owns()) <= max(ends[max(step - 1, 0) : step + 1]) + 0.01

    ends, shared = [1, 1, 2, 1], {"A_ub": [[1, 1, 1, 1]], "b_ub": [1]}
    scenario = teams(shared_constraints=shared, network=SLOW | {"loss": 0.2})
    loop = Loop(scenario, on_change=note)
    for step, end in enumerate(ends):
        wants = np.roll([9, 2, 2, 2], step)
        loop.ask(step, wants, shared={"b_ub": [end]})
        loop.hands_out(answer(wants, row=np.ones(4) / end)[:4])


def test_a_limit_that_is_set_between_plans_is_met_at_once_and_the_later_change_holds():
    loop = Loop(depot())
    loop.ask(0, [6, 6, 6], shared={"total": {"upper": 15}})
    loop.hands_out([5, 5, 5])
    loop.agents["b"].set_shared_limits({"total": {"upper": 6}})
    assert loop.advance(0.2, lambda: sum(loop.owns()) < 6.01)
    assert not loop.advance(2, lambda: loop.agents["b"].settled)
    assert_near(loop.planned(0), [5, 5, 5], 1e-5)
    loop.ask(1, [6, 6, 6])
    assert_near(loop.planned(1), [2, 2, 2], 1e-5)
    loop.ask(2, [6, 6, 6], shared={"total": {"upper": 9}})
    loop.hands_out([3, 3, 3])


def test_a_stray_request_for_a_past_step_does_not_undo_a_later_limit():
    loop = Loop(depot())
    loop.ask(4, [6, 6, 6], shared={"total": {"upper": 6}})
    loop.planned(4)
    loop.agents["b"].replan(3, shared={"total": {"upper": 15}})
    loop.ask(5, [6, 6, 6])
    assert_near(loop.planned(5), [2, 2, 2], 1e-5)
    loop.ask(0, [6, 6, 6], shared={"total": {"upper": 9}})  # all count from the start again
    assert_near(loop.planned(0), [3, 3, 3], 1e-5)


def test_a_shortage_gives_the_plan_of_least_excess():
    loop = Loop(depot())
    for agent in loop.agents.values():
        agent.replan(0, {"least": 4})
    assert_near(loop.planned(0), [4, 4, 4], 1e-4)
    assert loop.advance(5, lambda: np.isnan(loop.owns()).sum() == 1)
    assert loop.agents["a"].shortfall
    for agent in loop.agents.values():
        agent.replan(1, {"least": 1})
    assert_near(loop.planned(1, "ab"), [1, 1], 1e-4)
    for agent in loop.agents.values():
        agent.replan(2)
    loop.hands_out([1, 1, 1])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"step": -1}, "whole number"),
        ({"step": 1.5}, "whole number"),
        ({"step": True}, "whole number"),
        ({"params": [1]}, "params: expected a mapping"),
        ({"params": {"wnat": 1}}, "want"),
        ({"params": {"want": [1, 2]}}, "expected a number"),
        ({"public": {"want": 1}}, "not in game.params"),
        ({"public": {"shift": np.nan}}, "expected a number"),
        ({"public": {"shift": 1e200}}, "cost fails"),
        ({"shared": {"a_ub": [[1]]}}, "A_ub"),
        ({"shared": {"A_ub": [[1, 0, 0, 0]]}}, "needs b_ub"),
        ({"shared": {"A_ub": [[1, 0]], "b_ub": [1]}}, "rows of 4 numbers"),
        ({"shared": {"A_ub": [[1, 0, 0, 0], [1]], "b_ub": [1, 1]}}, "A_ub"),
        ({"shared": {"A_ub": [[1, 0, 0, np.inf]], "b_ub": [1]}}, "finite"),
        ({"shared": {"A_ub": [[1, 0, 0, 0]], "b_ub": [1, 2]}}, "1 rows"),
        ({"shared": {"A_ub": [[1, 0, 0, 0]], "b_ub": ["x"]}}, "finite"),
        ({"shared": {"A_ub": [[1, 0, 0, 0], [-1, 0, 0, 0]], "b_ub": [0, -1]}}, "infeasible"),
        ({"shared": {"b_ub": [1]}}, "no shared b_ub"),
        ({"shared": {"total": 3}}, "mapping"),
        ({"start": [1, 2]}, "expected 1 numbers"),
        ({"start": "far"}, "finite"),
    ],
)
def test_bad_input_is_refused_and_asks_for_nothing(arguments, words):
    loop = Loop(teams())
    with pytest.raises(ScenarioError, match=words):
        loop.agents["b"].replan(**{"step": 0, **arguments})
    loop.agents["b"].set_params({"want": 1})
    loop.hands_out(answer([0, 1, 0, 0]))


def test_only_a_live_game_has_plans():
    simulation = Simulation(teams(algorithm={"continuous": False}))
    with pytest.raises(ScenarioError, match="continuous: true"):
        simulation.agents["a"].replan(0)


def test_a_plan_settles_with_rows_that_the_scenario_lacks():
    loop = Loop(teams())
    loop.ask(0, [1, 2, 3, 4], shared={"A_ub": [[1, 1, 1, 1]], "b_ub": [2]})
    assert loop.planned(0).sum() == pytest.approx(2)
    assert loop.settles()

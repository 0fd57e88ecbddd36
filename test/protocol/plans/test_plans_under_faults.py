"""Plans under loss, crashes, dead edges and failing costs, and in open games."""

import numpy as np
import pytest
from oracles import assert_near
from planning import COUPLING, NAMES, Loop, answer, cost, depot, gradient, teams

from mc_game_ros import make_scenario

QUICK = {"leave_after": 1.0, "plan_wait": 0.3}


@pytest.mark.parametrize("seed", range(8))
def test_every_plan_that_appears_is_right_for_its_values(seed):
    """Agents ask at their own times. A plan must answer each one's values for it, or its last."""
    draw = np.random.default_rng(seed)
    network = {"loss": draw.choice([0, 0.1, 0.3]), "delay": draw.choice([0.001, 0.02])}
    links = str(draw.choice(["leader_ring", "complete"]))
    cubic = seed % 2 * 0.1
    loop = Loop(teams(cubic, algorithm={"seed": seed}, network=network, links=links))
    wants, seen = draw.normal(size=(12, 4)), {}

    def note():
        for name, agent in loop.agents.items():
            if agent.plan is not None:
                seen[name, agent.plan.step] = agent.plan

    for step in range(len(wants)):
        for place in draw.permutation(4):
            loop.ask(step, [wants[step, place]], NAMES[place])
            loop.advance(draw.exponential(0.1), note)
    assert loop.advance(60, lambda: note() or all((name, 11) in seen for name in NAMES))
    for (name, step), plan in seen.items():
        assert {seen[other, step].late for other in NAMES} == {plan.late}
        if not plan.late:
            assert_near(plan.own, [answer(wants[step], cubic=cubic)[NAMES.index(name)]], 1e-5)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("after", [0.0, 0.05, 0.12, 0.2])
def test_a_restart_in_the_middle_of_a_plan(name, after):
    loop = Loop(teams(network={"delay": 0.01}, algorithm=QUICK))
    loop.ask(0, [1, 2, 3, 4], public={"shift": 1})
    loop.plans(0)
    loop.advance(1.5)
    loop.ask(1, [1, 2, 3, 4])
    loop.advance(after)
    loop.restart(name)
    assert (loop.agents[name].plan, loop.agents[name].own) == (None, None)
    others = [each for each in NAMES if each != name]
    x = answer([1, 2, 3, 4], 1)
    assert_near(loop.planned(1, others), np.delete(x, NAMES.index(name)), 1e-7)
    loop.ask(2, [4, 3, 2, 1])
    assert_near(loop.planned(2), answer([4, 3, 2, 1], 1), 1e-7)
    assert loop.plans(2)[0].late == ()


@pytest.mark.parametrize("name", ["a", "d"])
def test_the_rest_plan_on_without_one_that_has_crashed_and_it_falls_in_again(name):
    loop = Loop(teams(algorithm=QUICK, links="complete"))
    loop.ask(0, [1, 2, 3, 4])
    held, place = loop.planned(0), NAMES.index(name)
    loop.crash(name)
    others = [each for each in NAMES if each != name]
    loop.ask(1, [5, 5, 5], others)
    x = np.insert(loop.planned(1, others), place, held[place])
    assert_near(np.delete(x - 5 + COUPLING @ x, place), [0] * 3, 1e-5)
    loop.restart(name)
    loop.advance(2)
    assert loop.agents[name].own is None
    assert "waits for the next" in loop.agents[name].trouble
    loop.ask(2, [1, 2, 3, 4])
    assert_near(loop.planned(2), held, 1e-6)


def test_a_silent_members_share_stays_taken_in_a_plan():
    loop = Loop(depot(algorithm=QUICK, cluster={"graph": "complete"}))
    loop.ask(0, [4, 1, 1])
    loop.hands_out([4, 1, 1])
    loop.crash("a")
    loop.ask(1, [9, 9], "bc")
    assert_near(loop.planned(1, "bc"), [3, 3], 1e-4)


def test_a_power_cut_loses_no_value_and_hands_out_no_old_decision():
    loop = Loop(teams(algorithm=QUICK))
    rows = {"A_eq": [[1, 0, 0, 0]], "b_eq": [7]}
    loop.ask(5, [1, 2, 3, 4], public={"shift": 1}, shared=rows)
    before = loop.planned(5)
    loop.advance(1.5)
    for name in NAMES:
        loop.crash(name)
    for name in NAMES:
        loop.restart(name)
    assert not loop.advance(3, lambda: not np.isnan(loop.owns()).all())
    for agent in loop.agents.values():
        agent.replan(0)
    assert_near(loop.planned(0), before, 1e-7)
    assert_near(before[:1], [7], 1e-7)


def test_a_minority_makes_no_plan():
    loop = Loop(teams(algorithm=QUICK, links="complete"))
    loop.ask(0, [1] * 4)
    loop.plans(0)
    loop.partition(["a"])
    loop.ask(1, [2] * 4)
    loop.plans(1, "bcd")
    assert (loop.agents["a"].plan.step, loop.agents["a"].own) == (0, None)
    loop.heal()
    loop.advance(1)
    loop.ask(2, [3] * 4)
    assert_near(loop.planned(2), answer([3] * 4), 1e-6)


@pytest.mark.parametrize("edge", [("a", "c"), ("c", "a"), ("b", "a"), ("a", "b")])
@pytest.mark.parametrize("has_sum", [False, True])
def test_a_dead_edge_is_routed_around(edge, has_sum):
    dead = {"edges": [{"from": edge[0], "to": edge[1], "loss": 1}]}
    if has_sum:
        loop, x = Loop(depot(network=dead, cluster={"graph": "complete"})), [1, 2, 3]
    else:
        dead["edges"][0]["kind"] = "x"
        loop, x = Loop(teams(network=dead, links="complete")), answer([1, 2, 3, 4])
    for step in range(2):
        loop.ask(step, range(1, len(x) + 1))
        assert_near(loop.planned(step), x, 1e-5)


@pytest.mark.parametrize("name", ["a", "d"])
def test_a_cost_that_fails_ends_that_plan_alone(name):
    def fragile(x, agent):
        if agent.name == name and agent.params["shift"] == 1:
            raise RuntimeError("a bad reading")
        return gradient(x, agent)

    loop = Loop(teams(functions=(cost, fragile), algorithm=QUICK, links="complete"))
    loop.ask(0, [1] * 4)
    loop.plans(0)
    loop.agents["b"].replan(1, public={"shift": 1})
    loop.ask(1, [2] * 3, "acd")
    assert loop.advance(1, lambda: "no plan 1" in loop.agents["b"].trouble)
    assert f"the cost of {name} failed" in loop.agents["b"].trouble
    assert (loop.agents["b"].plan.step, loop.agents["b"].own) == (0, None)
    assert "a bad reading" in loop.agents[name].trouble
    loop.ask(2, [3] * 4, public={"shift": 0})
    assert_near(loop.planned(2), answer([3] * 4), 1e-7)
    loop.hands_out(answer([3] * 4))


def test_a_plan_with_no_equilibrium_fails_and_the_next_is_made(monkeypatch):
    def tilted(x, agent):
        return cost(x, agent) + x[0] * (agent.name == "a" and not agent.params["weight"])

    monkeypatch.setattr("mc_game_ros.protocol.plans.solve._MOST_POSTS", 300)
    loop = Loop(teams(functions=(tilted,)))
    loop.ask(0, [1] * 4)
    loop.plans(0)
    loop.ask(1, [1] * 4, public={"weight": 0})
    assert loop.advance(30, lambda: all("no plan 1" in a.trouble for a in loop.agents.values()))
    loop.ask(2, [1] * 4, public={"weight": 1})
    assert_near(loop.planned(2), answer([1] * 4), 1e-6)


def test_a_wrong_gradient_gives_no_plan():
    def wrong_later(x, agent):
        return gradient(x, agent) + agent.params["shift"]

    loop = Loop(teams(functions=(cost, wrong_later)))
    loop.ask(0, [1] * 4, public={"shift": 1})
    assert loop.advance(5, lambda: "does not match" in loop.agents["a"].trouble)
    assert all(agent.plan is None for agent in loop.agents.values())


def test_a_newcomer_to_a_sum_falls_in_and_the_others_keep_their_plans():
    def note(name):
        assert name == "d" or not has_begun or loop.agents[name].own is not None

    has_begun = False
    loop = Loop(depot(12, algorithm={"open": True}), on_change=note)
    loop.ask(0, [6, 6, 6], public={"tariff": 1})
    loop.hands_out([4, 4, 4])
    has_begun = True
    newcomer = loop.join("d", "depot", {"want": 0.0, "least": 0.0})
    newcomer.replan(1, {"want": 6})
    assert loop.advance(10, lambda: newcomer.plan is not None)
    assert newcomer.plan.late == ("a", "b", "c")
    loop.hands_out([3, 3, 3, 3])
    has_begun = False
    loop.agents["a"].close()
    loop.ask(2, [3, 3, 3], "bcd")
    assert_near(loop.planned(2, "bcd"), [2, 2, 2], 1e-4)


def test_a_newcomer_to_an_ordinary_cluster_drops_rows_that_no_longer_fit():
    scenario = make_scenario(
        {"team": {"agents": {"a": {"want": 0.0}, "b": {"want": 0.0}}}},
        lambda x, agent: (x[agent.index] - agent.params["want"]) ** 2,
        algorithm={"mode": "async", "continuous": True, "open": True},
    )
    loop = Loop(scenario)
    loop.ask(0, [2, 2], shared={"A_ub": [[1, 1]], "b_ub": [2]})
    loop.hands_out([1, 1])
    newcomer = loop.join("c", "team", {"want": 0.0})
    assert loop.advance(10, lambda: "waits for the next" in newcomer.trouble)
    assert_near(loop.owns()[:2], [1, 1], 1e-6)
    loop.ask(1, [2, 2, 2], shared={"A_ub": [[1, 1, 1]], "b_ub": [3]})
    loop.hands_out([1, 1, 1])


@pytest.mark.parametrize("seed", range(4))
def test_plans_pass_no_limit_under_random_faults_and_go_on_afterwards(seed):
    def check(_):
        for name, agent in loop.agents.items():
            if name not in crashed:  # whose device draws on
                drawn[name] = 0 if agent.own is None else agent.own.item()
        assert sum(drawn.values()) <= 10 * 1.001

    draw, drawn, crashed = np.random.default_rng(seed), {}, set()
    network = {"loss": draw.choice([0, 0.2]), "delay": draw.choice([0.001, 0.02])}
    algorithm = QUICK | {"seed": seed, "rate": 50, "open": bool(seed % 2), "leave_after": 2.0}
    loop = Loop(depot(10, algorithm, {"graph": "complete"}, network=network), on_change=check)
    for step in range(12):
        for name in sorted(loop.agents.keys() - crashed):
            if draw.random() < 0.9:
                loop.ask(step, [draw.uniform(0, 9)], name)
        loop.advance(draw.exponential(0.4))
        name, event = str(draw.choice(NAMES[:3])), draw.integers(8)
        if event == 0:
            crashed.add(name)
            loop.crash(name)
        elif event < 3:
            crashed.discard(name)
            loop.restart(name)
        elif event < 5:
            loop.partition([name]) if event == 3 else loop.heal()
    loop.heal()
    while crashed:
        loop.restart(crashed.pop())
    loop.advance(6)
    loop.ask(12, [9, 4, 3])
    assert_near(loop.planned(12), [7, 2, 1], 1e-4)
    loop.hands_out([7, 2, 1])

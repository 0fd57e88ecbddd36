"""One set of tests for an agent's members: in a `Simulation`, and embedded in a node on DDS."""

import numpy as np
import pytest
from live_game import LIVE, plant
from open_world import market, outputs
from oracles import assert_near

import mc_game_ros
from mc_game_ros import ScenarioError, Simulation, load_scenario, make_scenario, solve


class Simulated:
    def __init__(self, scenario):
        self._simulation = Simulation(scenario)
        self.agents, self.join = self._simulation.agents, self._simulation.join

    def wait(self, condition):
        assert self._simulation.advance(60, until=condition)


class Embedded:
    def __init__(self, scenario, probe):
        self._scenario, self._node, self.wait = scenario, probe.node, probe.wait_for
        self.agents = {
            n: mc_game_ros.EmbeddedAgent(probe.node, scenario, n) for n in scenario.agents
        }

    def join(self, name, cluster, params):
        agent = mc_game_ros.EmbeddedAgent(
            self._node, self._scenario, name, join=cluster, params=params
        )
        return self.agents.setdefault(name, agent)


@pytest.fixture(params=["simulated", "embedded"])
def play(request):
    if request.param == "simulated":
        return Simulated
    probe = request.getfixturevalue("probe")
    return lambda scenario: Embedded(scenario, probe)


def settles_at(game, name, x):
    agent = game.agents[name]
    game.wait(lambda: agent.settled and np.shape(x) == agent.estimate.shape and near(agent, x))


def near(agent, x):
    return np.allclose(agent.estimate, x, atol=1e-4)


def wanting(**algorithm):
    return make_scenario(
        {"team": {"agents": {"p": {"want": 1}, "q": {"want": 5}}, "graph": "complete"}},
        lambda x, agent: (x[agent.index] - agent.params["want"]) ** 2 / agent.params["slack"],
        game={"params": {"slack": 1}},
        algorithm=LIVE | algorithm,
    )


def test_it_has_a_decision_or_says_why_not(play):
    game = play(plant())
    agent = game.agents["g2"]
    assert (agent.name, agent.estimate, agent.decision, agent.own) == ("g2", None, None, None)
    assert not agent.settled
    assert agent.trouble.startswith("Waiting for")
    settles_at(game, "g2", [3, 1, 3])
    assert_near([*agent.decision, *agent.own], [3, 1, 1], 1e-4)
    assert agent.trouble == ""
    agent.own[0] = agent.decision[0] = agent.estimate[2] = agent.limits["upper"][0] = 99
    assert near(agent, [3, 1, 3])
    assert agent.limits["upper"].tolist() == [10, 10]


def test_plans_come_with_their_numbers(play):
    game = play(wanting())
    p, q = game.agents.values()
    for step in range(3):
        p.replan(step, {"want": step}, shared={"A_ub": [[1, 1]], "b_ub": [3]})
        q.replan(step, public={"slack": 2})
        game.wait(lambda k=step: p.plan and q.plan and p.plan.step == q.plan.step == k)
        excess = (step + 5 - 3) / 2
        assert_near([*p.own, *q.plan.own], [step - excess, 5 - excess], 1e-6)
        assert_near(q.plan.multipliers, [excess], 1e-6)


def test_new_parameters_are_followed(play):
    game = play(wanting())
    settles_at(game, "p", [1, 5])
    agent = game.agents["q"]
    game.wait(lambda: agent.settled)
    agent.set_params({"want": 5})
    assert agent.settled
    agent.set_params({"want": np.float64(7)})
    assert (agent.params, agent.settled) == ({"want": 7, "slack": 1}, False)
    settles_at(game, "p", [1, 7])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"want": 2, "wnat": 2}, "did you mean 'want'"),
        ({"want": [1, 2]}, "expected a number"),
        ({"want": 2, "slack": 0}, "the cost fails with these values"),
    ],
)
def test_bad_parameters_change_nothing(play, changes, words):
    game = play(wanting())
    settles_at(game, "p", [1, 5])
    agent = game.agents["p"]
    with np.errstate(all="ignore"), pytest.raises(ScenarioError, match=words):
        agent.set_params(changes)
    assert (agent.params, agent.settled) == ({"want": 1, "slack": 1}, True)


def test_new_limits_hold_at_once_and_reach_the_others(play):
    game = play(plant())
    settles_at(game, "g1", [3, 1, 3])
    agent = game.agents["g1"]
    with pytest.raises(ScenarioError, match="infeasible"):
        agent.set_limits({"b_eq": 21})
    agent.set_limits({"upper": {0: 2}})
    assert agent.own[0] <= 2
    settles_at(game, "r", [2, 2, 2])
    assert game.agents["g2"].limits["upper"].tolist() == [2, 10]


def test_only_a_live_game_takes_limits_and_only_an_open_one_an_update(play):
    game = play(wanting(continuous=False, mode="lockstep"))
    with pytest.raises(ScenarioError, match="continuous: true"):
        game.agents["p"].set_limits({"upper": 1})
    with pytest.raises(ScenarioError, match="open: true"):
        game.agents["p"].update("cournot")
    settles_at(game, "p", [1, 5])


def test_after_a_goodbye_the_others_go_on_with_no_wait(play):
    game = play(wanting(leave_after=1000))
    settles_at(game, "q", [1, 5])
    leaver = game.agents["p"]
    leaver.close()
    leaver.close()
    assert (leaver.own, leaver.settled, leaver.trouble) == (
        None,
        False,
        "The agent is not running.",
    )
    game.agents["q"].set_params({"want": 6})
    settles_at(game, "q", [1, 6])


def test_members_of_a_sum_follow_their_own_problems(play, cli):
    cli("new", "yard", "--kind", "sum")
    game = play(load_scenario("yard.yaml", {"algorithm": LIVE | {"rate": 40}}))
    van, other = game.agents["s1"], game.agents["s2"]
    assert van.own is None
    van.set_params({"first_hour": 3})
    game.wait(lambda: all(agent.settled for agent in game.agents.values()))
    answer = solve(load_scenario("yard.yaml", {"clusters.south.agents.s1.first_hour": 3}))
    assert_near(van.own, answer.by_agent["south"]["s1"], 1e-4)
    assert_near(van.own + other.own, van.decision, 1e-4)
    with pytest.raises(ScenarioError, match="not convex"):
        van.set_params({"wear": -1.0})
    van.set_params({"first_hour": 5})
    assert van.own is van.decision is None
    assert van.trouble.startswith("Infeasible: s1.")
    game.wait(lambda: other.settled and abs(other.decision.sum() - 10) < 1e-4)
    assert_near(other.own, other.decision, 1e-4)


def test_a_newcomer_joins_and_updates_the_game(play):
    game = play(market((1, 1)))
    newcomer = game.join("x", "south", {"a": 2, "b": 5})
    assert newcomer.own is None
    factories = {"n0": ("n", 1, 10), "s0": ("s", 1, 10), "x": ("s", 2, 5)}
    settles_at(game, "x", list(outputs(factories).values()))
    with pytest.raises(ScenarioError, match="lacks the cluster south"):
        newcomer.update(market((1,)))
    newcomer.update(market((1, 1), price=300))
    settles_at(game, "n0", list(outputs(factories, 300).values()))
    assert game.agents["n0"].params["price_intercept"] == 300

"""A value that would have no effect is refused, however the functions read their parameters."""

import json
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from live_game import Live
from oracles import assert_near

from mc_game_ros import CostError, ScenarioError, load_scenario, make_scenario, simulate, solve
from mc_game_ros.scenario.build_game import build_game

LIVE = {"mode": "async", "continuous": True}


def by_keywords(key, params):
    if key == "upper":
        return (lambda upper=5, **_: upper)(**params)
    return (lambda radius=5, **_: radius)(**params)


@dataclass
class Lookup:
    default: float

    def __call__(self, key, params):
        return params.get(key, self.default)


WAYS = {
    "get": lambda key, params: params.get(key, 5),
    "in": lambda key, params: params[key] if key in params else 5,  # noqa: SIM401
    "keywords": by_keywords,
    "items": lambda key, params: {k.lower(): v for k, v in params.items()}.get(key, 5),
    "dict": lambda key, params: dict(params).get(key, 5),
    "copy": lambda key, params: params.copy().get(key, 5),
    "json": lambda key, params: json.loads(json.dumps(params)).get(key, 5),
    "object": Lookup(5),
}
EACH_WAY = pytest.mark.parametrize("read", WAYS.values(), ids=WAYS)


def pull(x, agent):
    return (x[0] - 8) ** 2


def one(own, cost=pull, public=None, **more):
    return make_scenario({"c": {"agents": {"a": own}}}, cost, game={"params": public or {}}, **more)


def limited(read, x, params):
    return x[0] - read("radius", params)


@EACH_WAY
def test_a_setting_among_the_parameters_is_refused_unless_it_is_read(read):
    def cost(key, x, agent):
        return (x[0] - read(key, agent.params)) ** 2

    assert_near(solve(one({"upper": 2}, partial(cost, "upper"))).x, [2], 1e-6)
    with pytest.raises(ScenarioError, match=r"agents\.a\.upper: .*belongs under .*`constraints`"):
        one({"upper": 2}, partial(cost, "radius"))
    with pytest.raises(ScenarioError, match=r"game\.params\.tolerance: .*under `algorithm`"):
        one({}, partial(cost, "radius"), {"tolerance": 0.1})


def test_a_cost_may_read_it_in_a_branch_or_only_once():
    def in_a_branch(x, agent):
        return pull(x, agent) + (0 * agent.params["upper"] if 6 < x[0] < 9 else 0)

    models = {}

    def once(x, agent):
        if agent.name not in models:
            models[agent.name] = dict(agent.params)
        return (x[0] - models[agent.name]["upper"]) ** 2

    assert_near(solve(one({"upper": 2}, in_a_branch)).x, [8], 1e-6)
    for _ in range(2):
        assert_near(solve(one({"upper": 2}, once)).x, [2], 1e-6)


def test_members_clusters_and_built_in_games():
    def depot(problem, **spec):
        cluster = {"block": "sum", "agents": {"van": {"upper": 2}}, **spec}
        return make_scenario({"c": cluster}, own_problem=problem, cluster_cost=lambda x, c: -x[0])

    def bounded(van):
        return {"upper": van.params["upper"]}

    assert_near(solve(depot(bounded)).x, [2], 1e-6)
    with pytest.raises(ScenarioError, match=r"van\.upper: .*no function reads it"):
        depot(lambda van: {"Q": 1})
    with pytest.raises(ScenarioError, match=r"c\.params\.lower: .*no function reads it"):
        depot(bounded, params={"lower": 1})
    with pytest.raises(ScenarioError, match=r"a1\.upper: .*belongs under"):
        load_scenario("cournot", {"clusters.company_a.agents.a1.upper": 2})


def test_a_private_file_answers_for_its_own_agent_alone(cli):
    Path("g.py").write_text(
        "def cost(x, a): return (x[a.block][0] - (a.params['upper'] if a.name == 'a' else 1)) ** 2"
    )
    Path("s.yaml").write_text(
        "version: 1\ngame: {type: g.py, params: {upper: 2}}\n"
        "clusters: {A: {agents: {a: {}}}, B: {agents: {b: {}}}}"
    )
    assert cli("split", "s.yaml", "--out", "parts")[0] == 0
    with pytest.warns(UserWarning, match="read by no function of this file's agents"):
        assert load_scenario("parts/b.yaml").own_agents == ("b",)
    with pytest.raises(ScenarioError, match=r"b\.lower: .*belongs under"):
        load_scenario("parts/b.yaml", {"clusters.B.agents.b.lower": 0})


def test_a_cost_that_comes_later_is_checked_then():
    external = make_scenario({"c": {"agents": {"a": {"upper": 2}}}}, game={"type": "external"})
    with pytest.raises(ScenarioError, match="belongs under"):
        build_game(external.data, external.game.space, one({}).code.game_type, ["a"])


def test_a_newcomer_is_checked_as_it_joins():
    event = {"at": 1, "join": {"agent": "n", "cluster": "c", "params": {"upper": 2}}}
    scenario = one({}, algorithm={**LIVE, "open": True}, network={"events": [event]})
    assert "n: Refused: `upper` stands among the parameters" in simulate(scenario).message


@EACH_WAY
@pytest.mark.parametrize("public", [{}, {"radius": 5}], ids=["default", "public"])
def test_a_value_that_the_agents_constraint_never_sees(read, public):
    constraints = {"function": partial(limited, read)}
    with pytest.raises(ScenarioError, match=r"a\.radius: .*function: .*params: {radius: 2}"):
        one({"radius": 2, "constraints": constraints}, public=public)
    scenario = one({"wear": 2, "constraints": constraints}, public={"wear": 1, **public})
    assert_near(solve(scenario).x, [5], 1e-6)
    assert scenario.game.costs["a"].with_params({"wear": 3}).given["wear"] == 3
    with pytest.raises(ScenarioError, match="radius"):
        scenario.game.costs["a"].with_params({"radius": 2})


def test_a_function_with_a_value_of_its_own_leaves_the_agents_to_its_cost():
    function = {"name": partial(limited, WAYS["get"]), "params": {"radius": 3}}
    own = {"radius": 2, "constraints": {"function": function}}
    scenario = one(own, lambda x, agent: (x[0] - agent.params["radius"]) ** 2)
    assert_near(solve(scenario).x, [2], 1e-6)
    assert scenario.game.costs["a"].with_params({"radius": 1}).value(np.ones(1)) == 0
    with pytest.raises(ScenarioError, match="reads that in its own params"):
        one(own)


def late(read, x, params):
    """No sample falls where this reads its parameter."""
    return x[0] - 20 + (1e-9 * read("radius", params) if abs(x[0] - 8) < 1e-3 else 0)


@pytest.mark.parametrize("way", ["get", "keywords"])
@pytest.mark.parametrize("algorithm", [{}, {"mode": "async"}], ids=["lockstep", "async"])
def test_a_value_that_is_read_only_near_the_answer_fails_the_run(way, algorithm):
    own = {"radius": 2, "constraints": {"function": partial(late, WAYS[way])}}
    result = simulate(one(own, public={"radius": 5}, algorithm=algorithm))
    assert result.status == "failed"
    assert "params: {radius: 2}" in result.message
    with pytest.raises(CostError, match="would be ignored"):
        solve(one(own, public={"radius": 5}))


@pytest.mark.parametrize("mode", ["lockstep", "async"])
def test_so_does_that_of_a_member_which_has_no_cost(mode):
    constraints = {"function": partial(late, WAYS["get"])}
    cluster = {"block": "sum", "constraints": constraints, "agents": {"van": {"radius": 2}}}
    scenario = make_scenario(
        {"c": cluster}, own_problem=lambda van: {"Q": 1, "r": -8}, algorithm={"mode": mode}
    )
    result = simulate(scenario)
    assert result.status == "failed"
    assert "would be ignored" in result.message


def test_a_change_that_is_read_only_near_the_answer_is_not_settled():
    own = {"constraints": {"function": partial(late, WAYS["get"])}}
    game = Live(one(own, public={"radius": 5}, algorithm=LIVE))
    game.agents["a"].set_params({"radius": 2})
    game.advance_to(5)
    assert not game.everyone[0].settled
    assert "would not see this change" in game.everyone[0].trouble


@EACH_WAY
def test_what_cluster_cost_reads_is_not_an_agents_to_set(read):
    def game(own):
        paid = {"cluster_cost": lambda x, cluster: read("radius", cluster.params) * x[0]}
        return one(own, public={"radius": 1, "wear": 1}, **paid)

    cost = game({}).game.costs["a"]
    with pytest.raises(ScenarioError, match=r"radius: cluster_cost reads it.*`update`"):
        cost.changed_params({"radius": 3})
    assert cost.with_params({"radius": 1, "wear": 2}).given == {"radius": 1, "wear": 2}
    with pytest.raises(ScenarioError, match="Give the value to the cluster"):
        game({"radius": 3})


def test_a_limit_that_is_set_as_a_parameter_is_sent_to_set_limits():
    def cost(x, agent):
        return x @ x + (agent.params["upper"] if agent.name == "a" else 0)

    scenario = make_scenario(
        {"c": {"agents": {"a": {}, "b": {}}}}, cost, game={"params": {"upper": 1}}
    )
    assert scenario.game.costs["a"].with_params({"upper": 2}).value(np.zeros(2)) == 2
    for key in ("upper", "lower"):
        with pytest.raises(ScenarioError, match="use set_limits"):
            scenario.game.costs["b"].with_params({key: 2})

import math
import re

import numpy as np
import pytest
from oracles import assert_near

from mc_game_ros import ScenarioError, make_scenario, simulate, solve

TWO = {"p": {"agents": {"a": {}}}, "q": {"agents": {"b": {}}}}
PAPER = ("--set", "algorithm.method=paper", "algorithm.step_size=0.01", "algorithm.initial=0")


def test_a_game_can_be_a_module_and_can_print(cli, tmp_path, monkeypatch):
    cli("new", "g")
    (tmp_path / "chatty.py").write_text(
        "def cost(x, agent):\n    print(x)\n    return (x - 1) @ (x - 1)\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert_near(cli("solve", "g.yaml", "--set", "game.type=chatty")[1]["x"], np.ones(5), 1e-6)


def test_the_agent_argument_follows_the_contract():
    seen = {}

    def cost(x, agent):
        seen[agent.name] = agent
        x -= 1  # the caller's x must survive this
        return x @ x

    clusters = {"p": {"agents": {"a": {}}, "dim": 2}, "q": {"agents": {"b": {}, "c": {"k": 2}}}}
    result = simulate(make_scenario(clusters, cost, game={"params": {"k": 1, "m": 3}}))
    c = seen["c"]
    assert (c.cluster, c.index, c.block, c.params) == ("q", 1, slice(2, 4), {"k": 2, "m": 3})
    assert c.blocks == {"p": slice(0, 2), "q": slice(2, 4)}
    assert_near(result.x, np.ones(4), 1e-5)


@pytest.mark.parametrize(("price", "answer"), [(1, 0), (-3, 4), (-0.15, 0.01)])
def test_numerical_gradient_at_and_near_a_bound(price, answer):
    scenario = make_scenario(
        {"p": {"agents": {"a": {}}, "constraints": {"lower": 0}}},
        lambda x, agent: math.sqrt(x[0]) ** 3 + price * x[0] + 1000,
    )
    result = simulate(scenario)
    assert result.converged
    assert_near(result.x, [answer], 1e-5)


def test_steep_costs_far_from_the_start():
    result = simulate(make_scenario(TWO, lambda x, a: np.exp(x[a.block][0]) - 3 * x[a.block][0]))
    assert result.converged
    assert_near(result.x, np.log([3, 3]), 1e-5)


@pytest.mark.parametrize("network", [(), ("network.delay=0.01",)], ids=["fast", "agents"])
@pytest.mark.parametrize(
    ("line", "words"),
    [("raise KeyError('oops')", "KeyError: 'oops'"), ("extra = np.sqrt(-x[0])", "returned NaN")],
)
def test_a_failing_cost_names_agent_round_and_line(cli, tmp_path, line, words, network):
    cli("new", "g")
    (tmp_path / "g.py").write_text(
        "import numpy as np\ndef cost(x, agent):\n    extra = 0\n"
        f"    if agent.name == 'n2' and x[0] > 2:\n        {line}\n"
        "    return (x - 5) @ (x - 5) + extra\n"
    )
    code, result, err = cli("sim", "g.yaml", *PAPER, *network)
    assert (code, result["status"]) == (1, "failed")
    assert re.search(r"agent n2, round [1-9]\d*: .*g\.py, line 5", err)
    assert words in err
    assert "Traceback" not in err


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("def cost(x, agent:\n", "SyntaxError"),
        ("\nimport no_such_module\n", "line 2"),
        ("def costs(x, agent): return 0\n", "no function cost"),
        ("def cost(x, agent): pass\n", "returned None"),
        ("def cost(x, agent): return x\n", "5 numbers, not one"),
        (
            "def cost(x, agent): return x @ x\ndef gradient(x, agent): return x\n",
            "5 numbers, not 3",
        ),
    ],
)
def test_broken_game_files_are_explained(cli, tmp_path, source, words):
    cli("new", "g")
    (tmp_path / "g.py").write_text(source)
    code, _, err = cli("sim", "g.yaml")
    assert code != 0
    assert words in err


@pytest.mark.parametrize(
    "sections",
    [
        {"clusters": {"p": {"agents": {"a": {}}, "constraints": {"lower": 2, "upper": 1}}}},
        {
            "clusters": {
                "p": {"agents": {"a": {}}, "constraints": {"upper": 1, "A_eq": [[1]], "b_eq": [2]}}
            }
        },
        {"clusters": TWO, "shared_constraints": {"A_ub": [[1, 1], [-1, -1]], "b_ub": [1, -2]}},
    ],
)
def test_an_empty_feasible_set_is_refused(sections):
    with pytest.raises(ScenarioError, match="feasible set is empty"):
        make_scenario(**sections, cost=lambda x, agent: x @ x)


def test_a_feasible_set_of_one_point():
    limits = {"lower": 0, "upper": 1, "A_eq": [[1, 1]], "b_eq": [2]}
    scenario = make_scenario(
        {"p": {"agents": {"a": {}, "b": {}}, "constraints": limits}}, lambda x, a: x @ x
    )
    assert_near(simulate(scenario).x, [1, 1], 1e-8)
    assert_near(solve(scenario).x, [1, 1], 1e-8)


def test_a_cost_that_is_not_callable(cli, tmp_path):
    with pytest.raises(ScenarioError, match="cost must be a function"):
        make_scenario({"A": {"agents": {"a": {}}}}, "cournot")
    (tmp_path / "g.py").write_text("cost = 3.5")
    (tmp_path / "s.yaml").write_text(
        "{version: 1, game: {type: g.py}, clusters: {A: {agents: {a: }}}}"
    )
    assert "not callable: 3.5" in cli("sim", "s.yaml")[2]

"""An agent's own constraints, and keys that stand in the wrong place."""

import pytest
import yaml
from oracles import ANSWERS, PROBLEMS, assert_near

from mc_game_ros import ScenarioError, load_scenario, make_scenario, simulate, solve


def towards_five(x, agent):
    return ((x[agent.block].reshape(2, -1)[agent.index] - 5) ** 2).sum()


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_an_agents_constraints_bind_its_own_entries(method):
    scenario = load_scenario(PROBLEMS / "agent_limit.yaml", {"algorithm.method": method})
    assert_near(simulate(scenario).x, ANSWERS["agent_limit"]["x"], 1e-5)


def test_they_add_to_the_clusters_and_reach_every_split_file(cli, tmp_path):
    own = {"A_ub": [[1, 1]], "b_ub": [2], "lower": [1.5, None]}
    team = {"agents": {"a": {}, "b": {"constraints": own}}, "dim": 4, "constraints": {"upper": 4}}
    assert_near(solve(make_scenario({"team": team}, towards_five)).x, [4, 4, 1.5, 0.5], 1e-6)
    cli(
        "split",
        "cournot",
        "--set",
        "clusters.company_a.agents.a1.constraints={upper: 2}",
        "--out=p",
    )
    rival = yaml.safe_load((tmp_path / "p" / "c1.yaml").read_text())
    assert rival["clusters"]["company_a"]["agents"]["a1"] == {"constraints": {"upper": 2}}
    assert load_scenario("p/c1.yaml").digest == load_scenario("p/a1.yaml").digest


@pytest.mark.parametrize(
    ("own", "more", "words"),
    [
        ({"upper": 2}, {"dim": 3}, "cannot be shared among 2 agents"),
        ({"uper": 2}, {}, "a.constraints.uper: unknown key 'uper'; did you mean 'upper'"),
        ({"upper": [1, 2]}, {}, "expected 1 number"),
        ({"upper": 2}, {"constraints": {"lower": 3}}, "empty"),
        ({}, {"upper": 2}, "belongs under a cluster's or an agent's `constraints`"),
    ],
)
def test_constraints_that_cannot_be_read_are_refused(own, more, words):
    with pytest.raises(ScenarioError, match=words):
        make_scenario(
            {"team": {"agents": {"a": {"constraints": own}, "b": {}}, **more}}, towards_five
        )

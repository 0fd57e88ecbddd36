"""Bounds and right-hand sides that change while a game runs, in virtual time."""

import pytest
from live_game import LIVE, Live, plant

from mc_game_ros import ScenarioError, load_scenario, make_scenario, solve


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_a_cluster_follows_its_load_and_its_bounds(method):
    game = Live(plant({"loss": 0.3}, method=method))
    game.settles_at([3, 1, 3])
    game.agents["g2"].set_limits({"b_eq": [16]})
    game.settles_at([10, 6, 10])
    game.agents["g1"].set_limits({"upper": [None, 10]})
    game.settles_at([12, 4, 12])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"b_eq": 21}, "infeasible"),
        ({"lower": 11}, "infeasible"),
        ({"b_eq": [1, 2]}, "expected 1 numbers"),
        ({"b_eq": float("nan")}, "finite"),
        ({"b_ub": 1}, "has no b_ub"),
        ({"upper": {2: 1}}, "no entry 2"),
        ({"A_eq": [[1, 2]]}, "cannot be changed"),
    ],
)
def test_a_bad_change_is_refused_and_changes_nothing(change, words):
    game = Live(plant())
    with pytest.raises(ScenarioError, match=words):
        game.agents["g1"].set_limits(change)
    game.settles_at([3, 1, 3])


def test_a_whole_cluster_that_restarts_learns_its_limits_and_can_change_them_at_once():
    game = Live(plant({"events": [{"at": 5, "restart": "grid"}]}))
    for load in (5, 6, 8):
        game.agents["g2"].set_limits({"b_eq": load})
    game.advance_to(6)
    game.settles_at([6, 2, 6])
    game.restart("g1")
    game.agents["g1"].set_limits({"b_eq": 12})
    game.settles_at([9, 3, 9])


def test_changes_made_at_once_both_hold_or_are_reported():
    game = Live(plant())
    game.settles_at([3, 1, 3])
    game.agents["g1"].set_limits({"upper": {0: 2}})
    game.agents["g2"].set_limits({"b_eq": 6})
    game.settles_at([2, 4, 2])
    game.agents["g1"].set_limits({"upper": {1: 5}})
    game.agents["g2"].set_limits({"b_eq": 9})
    game.run_until(lambda: all(agent.decision is None for agent in game.everyone))
    assert "no decision would meet" in game.agents["r"].trouble
    game.agents["g1"].set_limits({"b_eq": 7})
    game.settles_at([2, 5, 2])


def test_the_microgrid_follows_its_load():
    settings = {f"algorithm.{key}": value for key, value in LIVE.items()}
    game = Live(load_scenario("microgrid", settings))
    game.advance_to(0.5)
    loads = game.monitor.scenario.game.space.clusters[1].limits.b_eq * 1.2
    game.agents["village_battery"].set_limits({"b_eq": loads})
    changed = load_scenario("microgrid", {"clusters.village.constraints.b_eq": loads})
    game.settles_at(solve(changed).x)


def test_a_list_parameter_of_a_users_cost_may_change_its_length():
    def repelled(x, agent):
        return x[0] ** 2 + sum((x[0] - at) ** 2 for at, _ in agent.params["obstacles"])

    game = Live(
        make_scenario({"A": {"agents": {"a": {"obstacles": []}}}}, repelled, algorithm=LIVE)
    )
    for obstacles, answer in (([[3, 0], [6, 0]], 3), ([[1, 0]], 0.5), ([], 0)):
        game.agents["a"].set_params({"obstacles": obstacles})
        game.settles_at([answer])
    with pytest.raises(ScenarioError, match="expected a finite list"):
        game.agents["a"].set_params({"obstacles": 3})


@pytest.mark.parametrize("steps", range(4, 20, 3))
@pytest.mark.parametrize(
    ("before", "after", "answer"),
    [({}, {"upper": 2}, [2, 2, 2]), ({"upper": 9}, {"upper": None}, [3, 3, 3])],
    ids=["come", "go"],
)
def test_bounds_may_come_and_go_on_the_way(before, after, answer, steps):
    def rivalry(x, agent):
        own = x[agent.block][0]
        return own * (own + x.sum() - 18)  # the slope is 6 x - 18 where all are alike

    clusters = {name: {"agents": {name * 2: {}}, "constraints": before} for name in "pqr"}
    game = Live(make_scenario(clusters, rivalry, algorithm=LIVE | {"rate": 100}))
    game.advance_to(steps / 100)
    for name in clusters:
        game.agents[name * 2].set_limits(after)
    game.settles_at(answer)

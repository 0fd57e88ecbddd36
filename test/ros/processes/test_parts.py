"""Which includes of a launch were meant as one game."""

import pytest

from mc_game_ros import load_scenario
from mc_game_ros.ros.processes.parts import Part, disagreeing, explain

DEAR = {"game.params.price_intercept": 300}
OPEN = {"algorithm": {"mode": "async", "continuous": True, "open": True}}


def part(what, changes=None, namespace="", run_id=0, source="cournot"):
    """`what` has a letter for each cluster, by its place, and `m` for a monitor."""
    scenario = load_scenario(source, changes)
    clusters = zip("abc", scenario.game.space.clusters, strict=False)
    agents = [name for letter, cluster in clusters if letter in what for name in cluster.agents]
    return Part(scenario, namespace, run_id, agents, "m" in what)


@pytest.mark.parametrize(
    ("other", "place"),
    [
        ({"changes": DEAR}, "game.params.price_intercept"),
        ({"changes": {"algorithm.mode": "async"}}, "algorithm.mode"),
        ({"run_id": 7}, "run_id"),
    ],
)
def test_one_include_that_differs_takes_the_whole_game_with_it(other, place):
    game = [part("m"), part("ab"), part("c", **other)]
    found = disagreeing(game[0], [*game, part("ab", source="fleet")], across_runs=True)
    assert found == game
    assert f"disagree on {place}." in explain(found)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"what": "m"}, {"what": "abc"}),
        ({"what": "abm"}, {"what": "c", "changes": DEAR, "namespace": "/lab"}),
        ({"what": "abm"}, {"what": "cm", "changes": DEAR}),
        ({"what": "abcm"}, {"what": "abc", "run_id": 7}),
        ({"what": "m"}, {"what": "ab", "source": "fleet"}),
        ({"what": "ab", "changes": OPEN}, {"what": "c", "changes": OPEN | DEAR}),
    ],
)
def test_parts_that_agree_and_other_games_are_left_alone(first, second):
    parts = [part(**first), part(**second)]
    assert disagreeing(parts[0], parts, across_runs=True) == []


def test_parts_of_two_runs_may_have_their_other_parts_on_other_hosts():
    parts = [part("a"), part("b", run_id=7)]
    assert disagreeing(parts[0], parts, across_runs=False) == []

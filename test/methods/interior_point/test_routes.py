"""Posts and calls take one path each, and every path once that has failed."""

from collections import Counter

import numpy as np
import pytest
from live_game import LIVE, Live
from oracles import assert_near

from mc_game_ros import make_scenario
from mc_game_ros.methods.interior_point.post_log import PostLog
from mc_game_ros.methods.interior_point.routes import routes

YARDS = {yard: [f"{yard}{k}" for k in range(4)] for yard in "abc"}


def yards(cut=()):
    """Each member pays (u - 1)^2 / 2, and all together may have 3. So each has a quarter."""
    clusters = {
        yard: {"block": "sum", "agents": {name: {} for name in names}}
        for yard, names in YARDS.items()
    }
    return make_scenario(
        clusters,
        own_problem=lambda member: {"Q": 1, "r": -1, "lower": 0},
        shared_constraints={"total": {"upper": 3}},
        algorithm=LIVE,
        network={"events": [{"at": 0, "cut": [list(edge) for edge in cut]}] if cut else []},
    )


def seconds_to_the_answer(game):
    def outcomes():
        return [agent.outcome.contribution for agent in game.insides.values()]

    seconds = game.run_until(lambda: all(outcomes()))
    assert_near(np.array([each.decision[0] for each in outcomes()]), np.full(12, 0.25), 1e-6)
    return seconds


def test_the_routes_go_round_an_absent_root():
    topology = yards().topology  # in a ring of yards, each member is linked to its like
    whole = routes(topology, YARDS, frozenset())
    assert whole.of_posts == {0: {"a0", "b0"}, 1: {"b0", "c0"}, 2: {"c0", "a0"}}
    assert whole.of_calls == {"a0", "b0", "c0"}
    rest = routes(topology, YARDS, frozenset({"b0"}))
    assert rest.of_calls == {"a0", "b2", "c0"}  # which is between b1 and b3
    assert rest.of_posts[2] == {"c0", "a0", "a2"}
    cut_up = routes(topology, YARDS, frozenset({"b0", "b2"}))
    assert len(cut_up.readers) == 10


def test_on_a_sound_network_only_the_roots_get_posts(monkeypatch):
    heard, add = Counter(), PostLog.add
    monkeypatch.setattr(PostLog, "add", lambda log, post: (heard.update([log]), add(log, post)))
    seconds_to_the_answer(Live(yards()))
    assert len(heard) == len(YARDS)


@pytest.mark.parametrize("edge", [("a0", "b0"), ("b0", "b2")], ids=["of posts", "of calls"])
def test_a_dead_edge_on_a_route_costs_only_a_few_waits(edge):
    assert seconds_to_the_answer(Live(yards([edge]))) < 4 * seconds_to_the_answer(Live(yards()))

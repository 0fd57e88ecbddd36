"""The graphs and links that a scenario can ask for by name."""

import pytest

from mc_game_ros import load_scenario, make_scenario


@pytest.mark.parametrize(
    ("graph", "count"), [("ring", 5), ("bidirectional_ring", 10), ("star", 8), ("complete", 20)]
)
def test_named_graphs(graph, count):
    team = {"agents": {f"a{i}": {} for i in range(5)}, "graph": graph}
    assert len(make_scenario({"p": team}, lambda x, a: x @ x).topology.y["p"].links) == count


def test_random_graphs_follow_their_seed():
    def links(seed):
        team = {
            "agents": {f"a{i}": {} for i in range(9)},
            "graph": {"type": "random", "seed": seed},
        }
        return make_scenario({"p": team}, lambda x, a: x @ x).topology.x.links

    assert links(1) == links(1) != links(2)


@pytest.mark.parametrize(
    ("name", "links"), [("cournot", "leaderless"), ("cournot_leader", "leader")]
)
def test_named_links_are_those_of_the_bundled_files(name, links):
    assert (
        load_scenario(name, {"links": links}).topology.edges == load_scenario(name).topology.edges
    )

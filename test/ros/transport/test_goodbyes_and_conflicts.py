"""Goodbyes, twins and files that differ, on real topics."""

import signal

import pytest
from harness import SMALL

import mc_game_ros
from mc_game_ros import ScenarioError, load_scenario

# With this timeout, only a goodbye can make anyone count as having left.
LIVE = {
    "algorithm": {"mode": "async", "continuous": True, "leave_after": 1000},
    "links": "complete",
}
GAME = {"scenario": "small.yaml", "mode": "async", "continuous": True}
GAME["set"] = "algorithm.leave_after=1000 links=complete"


def embed(probe, names, changes=None, **options):
    scenario = load_scenario("small.yaml", {**LIVE, **(changes or {})})
    return [mc_game_ros.EmbeddedAgent(probe.node, scenario, name, **options) for name in names]


def absent(agent):
    return agent._driver.snapshot.standing.absent


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_stock_node_says_goodbye(start, probe, number):
    leaver, rest = start.node("agent", agent="n1", **GAME), embed(probe, ["n2", "s1"])
    probe.wait_for(lambda: all(agent.settled for agent in rest))
    leaver.send_signal(number)
    probe.wait_for(lambda: all(absent(a) == {"n1"} and a.decision is not None for a in rest))
    leaver.finish()


@pytest.mark.parametrize("where", ["same node", "other process"])
def test_close_says_goodbye(start, probe, where):
    other = start.node("agent", agent="s1", **GAME)
    leaver, mate = embed(probe, ["n1", "n2"])
    probe.wait_for(lambda: leaver.settled)
    leaver.close()
    probe.wait_for(lambda: absent(mate) if where == "same node" else "s1: n1 left" in other.log)
    assert leaver.trouble == "The agent is not running."


def test_two_games_cannot_mix_on_one_node(start, probe):
    first = embed(probe, ["n1", "n2", "s1"])
    with pytest.raises(ScenarioError, match="run_id or namespace"):
        embed(probe, ["n1"], {"clusters.north.agents.n1.b": 50})
    second = embed(probe, ["n1", "n2", "s1"], {"clusters.north.agents.n1.b": 50}, run_id=1)
    probe.wait_for(lambda: first[0].settled and second[0].settled)
    assert first[0].decision[0] > second[0].decision[0] + 1
    first[0].close()
    embed(probe, ["n1"])


def test_a_twin_in_another_process_is_noticed_by_both(start, probe):
    ours = embed(probe, ["n1", "n2", "s1"])
    twin = start.node("agent", agent="n1", **GAME)
    probe.wait_for(lambda: "Two live agents are called n1" in twin.log)
    probe.wait_for(lambda: "run_id or namespace" in ours[0].trouble)
    assert ours[0].decision is None
    twin.kill()
    probe.wait_for(lambda: ours[0].settled)


@pytest.mark.parametrize(
    ("changes", "options", "place"),
    [
        ({"game.params.price_intercept": 251}, {}, "game.params.price_intercept"),
        ({"clusters.south.constraints": {"upper": 9}}, {}, "clusters.south.constraints.upper"),
        ({"algorithm.method": "paper"}, {}, "algorithm.method"),
        ({}, {"run_id": 7}, "run_id"),
    ],
)
def test_a_file_that_differs_is_explained(start, probe, changes, options, place):
    fleet, odd = embed(probe, ["n2", "s1"]), embed(probe, ["n1"], changes, **options)[0]
    probe.wait_for(lambda: f"differs from that of n2, s1 in {place}." in odd.trouble)
    probe.wait_for(lambda: f"differs from that of n1 in {place}." in fleet[0].trouble)


def test_a_file_whose_topics_do_not_even_match_is_explained(start, probe, tmp_path):
    start.node("agent", agent="n2,s1", **GAME)
    (tmp_path / "other.yaml").write_text(SMALL.replace("n2", "n3").replace("s1", "s2"))
    odd = mc_game_ros.EmbeddedAgent(probe.node, load_scenario("other.yaml", LIVE), "n1")
    probe.wait_for(lambda: "clusters.north.agents" in odd.trouble)


def test_a_bad_reading_withholds_the_decision_until_it_passes(start, probe):
    reading = [3.0]

    def cost(x, agent):
        return (x[0] - reading[0]) ** 2 + x[1] ** 2

    agent, _ = embed(probe, ["n1"], cost=cost)[0], embed(probe, ["n2", "s1"])
    probe.wait_for(lambda: agent.settled)
    reading[0] = float("nan")
    probe.wait_for(lambda: "returned NaN" in agent.trouble)
    assert agent.decision is None
    reading[0] = 3.0
    probe.wait_for(lambda: agent.settled)


def test_a_radio_range_cuts_real_edges(start):
    settings = ("network.range=0.5", "algorithm.stall_after=1", "algorithm.leave_after=1")
    assert start.run("fleet", "--processes", 1, "--set", *settings).result(1)["status"] == "stalled"

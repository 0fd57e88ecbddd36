import struct
import tracemalloc

import numpy as np
import pytest
import schedules
from cores import cores_of, deliver, drops, tick
from oracles import COURNOT, assert_near, bundled, cournot_system, matrix_of
from random_games import random_game
from verdicts import GOOD

from mc_game_ros import load_scenario, make_scenario, simulate
from mc_game_ros.game.graphs.network import Channel, Faults, Network
from mc_game_ros.game.graphs.topology import Edge
from mc_game_ros.verify.prepare import prepare

ROUGH = {"loss": 0.3, "delay": 0.02, "jitter": 0.02, "duplicate": 0.1}
MESHED = {f"clusters.company_{c}.graph": "bidirectional_ring" for c in "abc"}


def run(network, changes=None, **algorithm):
    algorithm = {"mode": "async", "rate": 50, "leave_after": 2, "stall_after": 3, **algorithm}
    return simulate(
        load_scenario("cournot", {"algorithm": algorithm, "network": network, **(changes or {})})
    )


@pytest.mark.parametrize(
    "network",
    [
        {"loss": 0.7, "delay": 0.05},
        {"burst_loss": 0.3, "burst_length": 10},
        {"delay": 0.3, "jitter": 0.3, "duplicate": 0.5},
        {"rates": {"a1": 10, "b2": 200}},
        {"edges": [{"from": "a4", "to": "b1", "loss": 1}]},
        {**ROUGH, "events": [{"at": 1, "restart": "a1"}, {"at": 1.2, "restart": "a1"}]},
        {**ROUGH, "events": [{"at": 1, "restart": ["company_a", "b2"]}]},
        {"events": [{"at": 0.3, "partition": ["company_a"]}, {"at": 6, "heal": True}]},
        {"events": [{"at": 0.3, "stop": "b1"}, {"at": 9, "start": "b1"}]},
        {"events": [{"at": 4, "start": "c1"}]},
    ],
    ids=str,
)
def test_async_reaches_the_same_equilibrium(network):
    result = run(network)
    assert result.converged
    assert result.absent == ()
    assert_near(result.x, COURNOT, 1e-5)
    assert result.time >= max([event["at"] for event in network.get("events", [])], default=0)


def test_the_papers_method_survives_loss_and_restarts():
    result = run({**ROUGH, "events": [{"at": 1, "restart": ["a1", "a2"]}]}, method="paper")
    assert result.converged
    assert_near(result.x, COURNOT, 1e-5)


def test_the_papers_automatic_step_allows_for_delay():
    def step(delay):
        changes = {"algorithm": {"mode": "async", "method": "paper"}, "network.delay": delay}
        return prepare(load_scenario("cournot", changes)).scenario.tuning.step_size

    assert step(0.1) < step(0) / 1.5


@pytest.mark.parametrize("seed", range(10))
def test_random_digraphs_under_random_schedules(seed):
    assert schedules.run(schedules.curved_trial(2000 + seed)).outcome in GOOD


@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.parametrize("leaver", ["a1", "b2"])
def test_the_rest_solve_the_game_without_a_leaver(method, leaver):
    result = run({"loss": 0.1, "events": [{"at": 0.3, "stop": leaver}]}, MESHED, method=method)
    assert (result.status, result.absent) == ("converged", (leaver,))
    assert leaver in result.message
    # Its output is held, and its company no longer counts that output's revenue.
    (matrix, ends), place = cournot_system(bundled("cournot")), {"a1": 0, "b2": 5}[leaver]
    matrix[:, place] = 1
    assert_near(np.delete(matrix @ result.x - ends, place), 0, 1e-5)


def test_no_verdict_in_the_moment_after_a_scheduled_start():
    team = {"agents": {"a": {"want": 0}, "b": {"want": 4}}, "dim": 1}
    for back in (9.0, 9.05, 9.1, 9.15):
        scenario = make_scenario(
            {"p": team},
            lambda x, agent: (x[0] - agent.params["want"]) ** 2,
            algorithm={"mode": "async", "rate": 30, "leave_after": 2},
            network={"delay": 0.3, "events": [{"at": 1, "stop": "b"}, {"at": back, "start": "b"}]},
        )
        assert_near(simulate(scenario).x, [2], 1e-5)


def test_a_leaver_that_cuts_a_ring_is_reported():
    result = run({"events": [{"at": 0.2, "stop": "a2"}]})
    assert result.status == "stalled"
    assert "Silent agents: a2" in result.message
    assert "in cluster company_a, a1 cannot reach a3, a4" in result.message


def two_linear_units(events, **cluster):
    """Each entry costs its price to both members, so none is curved and both belong at 0."""
    agents = {"a": {}, "b": {}}
    return make_scenario(
        {"plant": {"agents": agents, "constraints": {"lower": 0, "upper": 9}, **cluster}},
        lambda x, agent: x @ [1, 2],
        algorithm={"mode": "async", "initial": 5},
        network={"events": events},
    )


def test_a_cluster_that_cannot_tell_an_absent_members_entries_withholds_its_decision():
    result = simulate(two_linear_units([{"at": 0, "stop": "b"}], dim=2))
    assert result.status == "stalled"
    assert "Cluster plant cannot tell which entries belong to b" in result.message


@pytest.mark.parametrize(("at", "cluster", "x"), [(0, {}, [0, 0]), (3, {"dim": 2}, [0, 0])])
def test_it_can_tell_from_stated_shares_or_from_having_been_whole(at, cluster, x):
    result = simulate(two_linear_units([{"at": at, "stop": "b"}], **cluster))
    assert result.converged
    assert_near(result.x, x, 1e-6)


def test_a_partition_that_never_heals_is_not_converged():
    result = run(
        {"events": [{"at": 0.2, "partition": [["company_a"], ["company_b", "company_c"]]}]}
    )
    assert result.status == "stalled"
    assert "Cut off" in result.message


def test_a_dead_y_edge_is_named():
    result = run({"edges": [{"from": "a3", "to": "a4", "kind": "y", "loss": 1}]})
    assert result.status == "stalled"
    assert "Edge a3 -> a4 (y)" in result.message
    assert "There is no way round. Mend a3 -> a4 (y)." in result.message


@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.parametrize(
    "network", [ROUGH, {"loss": 0.7}, {"events": [{"at": 3, "start": "b1"}]}], ids=str
)
def test_lockstep_gives_the_loss_free_iterates(method, network):
    settings = {"mode": "lockstep", "method": method, "step_size": 0.1, "max_rounds": 25}
    clean, rough = run({}, **settings), run(network, **settings)
    assert rough.rounds == clean.rounds == 25
    assert_near(matrix_of(rough.estimates), matrix_of(clean.estimates), 1e-11)


def test_lockstep_under_loss_on_a_long_ring():
    team = {"agents": {f"a{i}": {"k": i} for i in range(14)}, "dim": 1}
    scenario = make_scenario(
        {"p": team}, lambda x, a: (x[0] - a.params["k"]) ** 2, network={"loss": 0.4}
    )
    assert_near(simulate(scenario).x, [6.5], 1e-5)


@pytest.mark.parametrize(
    ("action", "words"), [("stop", "Silent agents: b2."), ("restart", "out of step: b2")]
)
def test_lockstep_stalls_and_names_a_dead_agent(action, words):
    result = run({"events": [{"at": 0.5, action: "b2"}]}, mode="lockstep")
    assert result.status == "stalled"
    assert words in result.message


def test_the_seed_decides_everything():
    first, again, other = (run(ROUGH, seed=seed).to_dict() for seed in (1, 1, 2))
    assert first == again
    assert first["x"] != other["x"]
    assert first["bytes"] > 8 * first["messages"] > 0


def test_a_channel_has_the_stated_statistics():
    def fates(**faults):
        channel = Channel(Network(Faults(**faults)), Edge("a", "b", "x"), seed=0)
        return [channel.delays() for _ in range(40_000)]

    plain = fates(loss=0.3, duplicate=0.1, delay=0.05, jitter=0.02)
    assert_near(np.bincount([len(fate) for fate in plain]) / 40_000, [0.3, 0.63, 0.07], 0.01)
    assert_near(np.percentile(np.concatenate(plain), [0, 50, 100]), [0.03, 0.05, 0.07], 1e-3)
    lost = np.array([not fate for fate in fates(burst_loss=0.2, burst_length=8)])
    assert lost.mean() == pytest.approx(0.2, abs=0.02)
    assert lost.sum() / (np.diff(lost.astype(int)) == 1).sum() == pytest.approx(8, rel=0.1)


def exchange(cores, steps):
    for step in steps:
        for core in cores.values():
            for edge, frame in tick(core, step / 100):
                deliver(cores, edge, frame, step / 100)


def test_running_sums_keep_their_precision_when_huge():
    """As after years under an active constraint: a ring's sums all hold the same vast amount."""
    game = random_game(29)
    for spec in game.sections["clusters"].values():
        spec["graph"] = "ring"
    agents = cores_of(game.scenario(algorithm={"mode": "async", "method": "paper"}))
    exchange(agents, range(50))
    for agent in agents.values():
        method = agent.runner.agent.computation.method
        method._sent = method._sent + np.array([[0], [2.0**45]])
        method._share()
    for agent in agents.values():
        known = agent.runner.agent.inbox.relay.messages
        known |= {s: agents[s].runner.agent.computation.outcome().y_message for s in known}
    exchange(agents, range(50, 1500))
    for agent in agents.values():
        assert_near(agent.snapshot.standing.handout.estimate, game.equilibrium(), 1e-9)


def test_a_ring_with_one_slow_agent_passes_5000_rounds_in_flat_memory():
    team = {"agents": {f"a{i}": {} for i in range(4)}, "dim": 1}
    algorithm = {"method": "paper", "step_size": 0.01}
    agents = cores_of(
        make_scenario({"p": team}, lambda x, a: x @ x, lambda x, a: 2 * x, algorithm=algorithm)
    )
    flying, sizes = [send for a in agents.values() for send in tick(a)], []
    for goal in (4000, 4100, 5000):
        while agents["a0"].snapshot.standing.round < goal:
            flying.sort(key=lambda send: send[0].target == "a0")  # a0 is served last
            edge, frame = flying.pop(0)
            flying += deliver(agents, edge, frame)
        sizes.append(tracemalloc.get_traced_memory()[0])
        tracemalloc.start()
    tracemalloc.stop()
    assert sizes[2] - sizes[1] < 20_000
    assert not any(edge.dropped for core in agents.values() for edge in core.health(0).edges)


@pytest.mark.parametrize("mode", ["lockstep", "async"])
def test_unsound_frames_are_dropped_and_counted(mode):
    agents = cores_of(load_scenario("cournot", {"algorithm.mode": mode}))
    edge, frame = tick(agents["a1"])[0]

    def changed(place, value):
        return frame[: 8 * place] + struct.pack("<d", value) + frame[8 * place + 8 :]

    bad = [b"", frame[:-8], frame + frame, changed(9, np.nan), changed(9, -np.inf), changed(3, -1)]
    for junk in [*bad, changed(0, 1), changed(1, 5), changed(2, 5)]:
        assert not deliver(agents, edge, junk)
    received, dropped = drops(agents[edge.target], edge)
    assert received == 0
    assert dropped == {
        "wrong size": 3, "not finite": 2, "out of step": 1,
        "another wire version": 1, "another scenario": 1, "another run": 1,
    }  # fmt: skip

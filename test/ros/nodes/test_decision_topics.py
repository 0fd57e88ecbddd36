"""Those who act on a decision are told when to stop, and a replayed message undoes nothing."""

import numpy as np
from oracles import assert_near

import mc_game_ros
from mc_game_ros import load_scenario, solve

GAME = {"scenario": "small.yaml", "mode": "async", "continuous": True}
GAME["set"] = "algorithm.leave_after=2"


def latched():
    from mc_game_ros.ros.transport.endpoints import qos

    return qos(1, latched=True)


def embed(probe, name, **options):
    settings = {"algorithm": {"mode": "async", "continuous": True, "leave_after": 2}}
    return mc_game_ros.EmbeddedAgent(
        probe.node, load_scenario("small.yaml", settings), name, **options
    )


def test_on_trouble_tells_when_the_decision_goes_and_comes_back(start, probe):
    told, decisions = [], []
    agent = embed(probe, "n1", on_trouble=told.append, on_decision=decisions.append)
    rest = start.node("agent", agent="n2,s1", **GAME)
    probe.wait_for(lambda: agent.settled)
    assert told[0].startswith("Waiting for")
    assert told[-1] == ""
    assert agent.own.tolist() == agent.decision[:1].tolist()
    del told[:]
    rest.kill()
    probe.wait_for(lambda: agent.decision is None and told and "n2, s1" in told[-1])
    assert agent.own is None
    assert len(told) < 8
    start.node("agent", agent="n2,s1", **GAME)
    probe.wait_for(lambda: agent.settled)
    assert told[-1] == ""
    agent.close()
    assert told[-1] == "The agent is not running."
    assert all(decision is not None for decision in decisions)


def test_a_withdrawn_decision_is_announced_and_no_longer_latched(start, probe):
    from sensor_msgs.msg import JointState
    from std_msgs.msg import Bool, Float64MultiArray

    start.node("agent", agent="n1", **GAME)
    rest = start.node("agent", agent="n2,s1", **GAME)
    own = probe.listen(JointState, "agents/n1/own")
    decisions = probe.listen(Float64MultiArray, "agents/n1/decision")
    settled = probe.listen(Bool, "agents/n1/settled")
    probe.wait_for(lambda: settled and settled[-1].data and own and own[-1].name and decisions)
    probe.wait_for(lambda: list(own[-1].position) == list(decisions[-1].data[:1]))
    assert own[-1].name == ["n1_0"]
    assert own[-1].header.stamp.sec > 0

    def writers():
        found = probe.node.get_publishers_info_by_topic("/agents/n1/decision")
        return {bytes(each.endpoint_gid) for each in found}

    first = probe.wait_for(writers)
    rest.kill()
    probe.wait_for(lambda: own[-1].header.frame_id.startswith("withdrawn: "))
    assert (own[-1].name, list(own[-1].position)) == ([], [])
    probe.wait_for(lambda: writers() and writers().isdisjoint(first))
    late, count = [], len(own)
    probe.node.create_subscription(Float64MultiArray, "agents/n1/decision", late.append, latched())
    probe.wait_for(lambda: len(own) > count + 2)
    assert late == []
    start.node("agent", agent="n2,s1", **GAME)
    probe.wait_for(lambda: late)


def test_a_reboot_does_not_bring_back_a_latched_limit_or_an_older_parameter(start, probe):
    from std_msgs.msg import Bool, String

    def latch(topic, text):
        publisher = probe.node.create_publisher(String, topic, latched())
        publisher.publish(String(data=text))

    def settles_at(upper):
        probe.wait_for(lambda: witness.settled and np.allclose(witness.estimate[:2], upper))

    witness = embed(probe, "s1")
    latch("clusters/north/set_limits", "{upper: 15}")
    latch("agents/n1/set_params", "{b: 1000}")
    latch("clusters/north/set_params", "{b: 10}")
    start.node("agent", agent="n2", **GAME)
    stock = start.node("agent", agent="n1", **GAME)
    settles_at(15)
    timer = probe.repeat("clusters/north/set_limits", String(data="{upper: 5}"))
    settles_at(5)
    timer.cancel()
    stock.kill()
    probe.wait_for(lambda: not witness.settled)
    settled = probe.listen(Bool, "agents/n1/settled")
    start.node("agent", agent="n1", **GAME)
    probe.wait_for(lambda: sum(message.data for message in settled) > 2)
    assert np.allclose(witness.estimate[:2], 5)


def test_a_reader_of_an_edge_gets_whole_frames_though_agents_send_pieces(start, probe):
    from std_msgs.msg import Bool, Float64MultiArray

    scenario = load_scenario("microgrid")
    agents = ",".join(scenario.agents)
    start.node("agent", scenario="microgrid", agent=agents, mode="async", continuous=True)
    edge = "edges/harbour_grid/harbour_diesel"
    packets = probe.listen(Float64MultiArray, f"{edge}/pieces")  # as a recorder of all topics does
    frames = probe.listen(Float64MultiArray, f"{edge}/x")
    settled = probe.listen(Bool, "agents/harbour_grid/settled")
    probe.wait_for(lambda: settled and settled[-1].data and packets)
    del frames[:]
    frame = probe.wait_for(lambda: frames)[-1]
    assert_near(frame.data[frame.layout.data_offset :], solve(scenario).x, 1e-3)
    assert max(len(packet.data) for packet in packets) <= 150

"""Long frames as packets, and what the simulated network makes of losing those."""

import random

import numpy as np
import pytest
from live_game import LIVE, Live
from oracles import assert_near

from mc_game_ros import load_scenario, simulate, solve
from mc_game_ros.game.graphs.network import Channel, Faults, Network
from mc_game_ros.game.graphs.topology import Edge
from mc_game_ros.protocol import ledger
from mc_game_ros.protocol.codec.pieces import PACKET, Cutter, Joiner


def noise(seed, length):
    return random.Random(seed).randbytes(length)


def test_pieces_of_different_ticks_add_up_and_only_whole_frames_come_out():
    cutter, joiner, draw = Cutter("x"), Joiner(), random.Random(0)
    parts, frames = [noise(1, 30_000), noise(2, 80)], []
    for tick in range(200):
        packets = cutter.cut(b"%08d" % tick, parts, 4, True)
        assert max(map(len, packets)) <= PACKET
        arrived = [packet for packet in packets if draw.random() < 0.4]
        frames += filter(None, map(joiner.take, draw.sample(arrived, len(arrived))))
    assert len(frames) > 50  # though hardly one in 1e10 would arrive whole
    assert {frame[8:] for frame in frames} == {b"".join(parts)}


def test_what_has_not_changed_is_sent_seldom_but_reaches_a_late_receiver():
    cutter, parts = Cutter("x"), [noise(1, 8000)]
    ticks = [cutter.cut(b"%08d" % tick, parts, 8) for tick in range(9)][1:]
    late = [packet for packets in ticks for packet in packets]
    assert sum(map(len, late)) < 9000
    assert [*filter(None, map(Joiner().take, late))][-1].endswith(parts[0])


def test_a_damaged_packet_never_makes_a_wrong_frame():
    draw, data = random.Random(0), noise(1, 2000)
    packets, joiner = Cutter("x").cut(b"head", [data]), Joiner()
    for _ in range(3000):
        packet = bytearray(draw.choice(packets))
        packet[draw.randrange(8, 40)] = draw.randrange(256)
        assert joiner.take(bytes(packet[: draw.choice([20, 9999])])) in (None, b"", b"head" + data)
    assert b"next" + data in map(joiner.take, Cutter("x").cut(b"next", [data]) * 4)


@pytest.mark.parametrize(("length", "packets"), [(PACKET, 1), (14_744, 11)])
def test_a_message_is_lost_with_any_of_its_packets(length, packets):
    channel = Channel(Network(Faults(packet_loss=0.1)), Edge("a", "b", "x"), 0)
    share = np.mean([channel.passes(bytes(length)) for _ in range(10_000)])
    assert share == pytest.approx(0.9**packets, abs=0.02)


@pytest.mark.parametrize("name", ["microgrid", pytest.param("charging", marks=pytest.mark.slow)])
def test_no_decision_is_withheld_when_a_fifth_of_packets_are_lost(name):
    settings = {"algorithm": LIVE | {"rate": 20}, "network.packet_loss": 0.2}
    game = Live(load_scenario(name, settings))

    def is_settled():
        assert all(agent.estimate is not None for agent in game.everyone)
        return all(agent.settled for agent in game.everyone)

    game.run_until(lambda: all(agent.estimate is not None for agent in game.everyone))
    game.run_until(is_settled)
    end = game.time + 10
    game.run_until(lambda: is_settled() and game.time > end)
    assert_near(game.everyone[0].estimate, solve(load_scenario(name)).x, 1e-3)


def test_the_microgrid_sends_less_than_a_quarter_of_its_frames_bytes(monkeypatch):
    scenario = load_scenario("microgrid", {"algorithm.mode": "async"})
    cut = simulate(scenario)
    monkeypatch.setattr(ledger, "CutFrame", None)  # so that frames count whole
    whole = simulate(scenario)
    assert cut.converged
    assert cut.bytes / cut.time < whole.bytes / whole.time / 4

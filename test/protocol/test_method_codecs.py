"""The methods' messages, as bodies and back."""

import ast

import numpy as np
import pytest
from oracles import ROOT

from mc_game_ros import load_scenario
from mc_game_ros.methods import make_method
from mc_game_ros.methods.auto.bid import Bid, SparsePrice
from mc_game_ros.methods.auto.proposal import Flag, Proposal
from mc_game_ros.protocol.codec.frames import Bodies
from mc_game_ros.protocol.codec.methods import codec_for
from mc_game_ros.protocol.codec.proposals import decode_proposal, encode_proposal
from mc_game_ros.protocol.messages import YMessage
from mc_game_ros.verify.prepare import prepare

GAMES = [("cournot", "paper"), ("cournot", "auto"), ("microgrid", "auto"), ("charging", "auto")]


def methods_of(name, method="auto", mode="lockstep"):
    settings = {"algorithm.method": method, "algorithm.mode": mode, "algorithm.step_size": 0.1}
    scenario = prepare(load_scenario(name, settings)).scenario
    setup = scenario.setup()
    return setup, {agent: make_method(setup, c, 1) for agent, c in scenario.game.costs.items()}


def exchange(setup, methods, sent):
    for name, method in methods.items():
        wanted = *method.y_sources, *method.y_informants
        xs = {source: sent[source][0] for source in setup.topology.x.sources[name]}
        method.step(xs, {source: sent[source][1] for source in wanted})


def messages(methods):
    return {name: (method.x_message, method.y_message) for name, method in methods.items()}


@pytest.mark.parametrize("mode", ["lockstep", "async"])
@pytest.mark.parametrize(("game", "method"), GAMES)
def test_methods_do_the_same_with_and_without_a_codec_between_them(game, method, mode):
    setup, direct = methods_of(game, method, mode)
    _, coded = methods_of(game, method, mode)
    codecs = {name: codec_for(setup, name) for name in coded}
    first = {name: each.x for name, each in direct.items()}
    for _ in range(25):
        exchange(setup, direct, messages(direct))
        sent = {}
        for name, (x, y) in messages(coded).items():
            codec = codecs[name]
            x_body, y_body = codec.encode_x(x).whole, codec.encode_y(y).whole
            sent[name] = codec.decode_x(x_body), codec.decode_y(y_body)
            assert codec.encode_x(sent[name][0]).parts == codec.encode_x(x).parts
            assert codec.encode_y(sent[name][1]).whole == y_body
        exchange(setup, coded, sent)
    for name, each in direct.items():
        assert each.x.tolist() == coded[name].x.tolist() != first[name].tolist()


@pytest.mark.parametrize("mode", ["lockstep", "async"])
@pytest.mark.parametrize(("game", "method"), GAMES)
def test_a_body_of_another_length_is_none(game, method, mode):
    setup, methods = methods_of(game, method, mode)
    name, (x, y) = messages(methods).popitem()
    codec = codec_for(setup, name)
    for decode, body in (codec.decode_x, codec.encode_x(x)), (codec.decode_y, codec.encode_y(y)):
        whole = body.whole
        assert decode(whole) is not None
        for junk in b"", whole[:-8], whole[:-1], whole + bytes(8):
            assert decode(junk) is None


def test_with_no_news_the_messages_and_their_bodies_stay_the_same_objects():
    setup, methods = methods_of("charging", mode="async")
    sent = messages(methods)
    exchange(setup, methods, sent)
    before = messages(methods)
    exchange(setup, methods, sent)
    for name, (x, y) in messages(methods).items():
        codec = Bodies(setup, name)
        assert codec.encode_x(before[name][0]) is codec.encode_x(x)
        assert codec.encode_y(YMessage(None, before[name][1])) is codec.encode_y(YMessage(None, y))


def test_a_proposal_has_its_stated_layout():
    bid = Bid(77.0, -0.5, SparsePrice.of(np.array([0, 0, 2.5, 0])), np.array([9.0]))
    vectors = np.array([[4096.0], [1], [2], [3]])
    proposal = Proposal(5.0, 123.0, Flag.NEW_METRIC | Flag.EXACT, 0.25, *vectors, bid)
    numbers = [5, 123, 18, 0.25, 4096, 1, 2, 3, 77, -0.5, 1, 2, 2.5, 9]
    assert np.frombuffer(encode_proposal(proposal)).tolist() == numbers


@pytest.mark.parametrize("numbers", [[], [0, 0, 5, 1, 1], [0, 0, 1, 4, 1], [0, 0, 1, -1, 1]])
def test_a_malformed_bid_is_none(numbers):
    data = encode_proposal(Proposal.blank(2, has_shift=False)) + np.array(numbers, float).tobytes()
    assert decode_proposal(data, size=2, has_shift=False, shared_count=4).bid is None


def test_no_method_handles_bytes():
    words = set()
    for file in (ROOT / "mc_game_ros" / "methods").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            words |= {getattr(node, "id", None), getattr(node, "attr", None)}
    assert "x_message" in words
    assert not words & {"bytes", "struct", "frombuffer", "tobytes"}

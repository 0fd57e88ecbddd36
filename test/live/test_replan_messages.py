"""The form of a message on a `replan` topic, its copies, and its replays."""

import re

import pytest

from mc_game_ros import ScenarioError
from mc_game_ros.live.replan_messages import Copies, History, Request, read_message

FRESH, REPLAY = False, True


def request(step, params=None, public=None, shared=None, start=None):
    return Request(step, params or {}, public or {}, shared or {}, start)


@pytest.mark.parametrize(
    "text",
    [
        "{step: 3, params: {a: 1, b: 2e0}, public: {c: [4]}, shared: null,"
        " agents: {1: {params: {a: 5}, start: [6]}, n2: }}",
        '{"step": 3, "params": {"a": 1, "b": 2e0}, "public": {"c": [4]}, "shared": null,'
        ' "agents": {"1": {"params": {"a": 5}, "start": [6]}, "n2": null}}',
    ],
)
def test_an_agents_own_values_lie_over_those_for_all(text):
    message = read_message(text, is_to_group=True)
    assert message.request("1") == request(3, {"a": 5, "b": 2}, {"c": [4]}, start=[6])
    for name in ("n2", "unnamed"):
        assert message.request(name) == request(3, {"a": 1, "b": 2}, {"c": [4]})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "expected a mapping"),
        ("7", "expected a mapping"),
        ("{step: 1", "not valid YAML"),
        ("{params: {a: 1}}", "'step' is missing"),
        ('{"step": 1, "step": 2}', "duplicate key 'step'"),
        ("{step: 1, parms: {}}", "did you mean 'params'?"),
        ("{step: 1, shared: [1]}", "shared: expected a mapping, got [1]"),
        ("{step: 1, agents: [n1]}", "agents: expected a mapping"),
        ("{step: 1, agents: {n1: 3}}", "agents.n1: expected a mapping"),
        ("{step: 1, agents: {n1: {params: 3}}}", "agents.n1.params: expected a mapping"),
        ("{step: 1, agents: {n1: {b: 3}}}", "agents.n1: unknown key 'b'"),
        ("{step: 1, params: {a: !file a.csv}}", "!file is not allowed"),
        pytest.param("[" * 100_000, "nest", id="deep"),
    ],
)
def test_a_message_of_the_wrong_form_is_refused(text, words):
    with pytest.raises(ScenarioError, match=re.escape(words)):
        read_message(text, is_to_group=True)


def test_a_message_to_one_agent_names_no_others():
    with pytest.raises(ScenarioError, match="a cluster or of the game"):
        read_message("{step: 1, agents: {}}", is_to_group=False)


@pytest.mark.parametrize(
    ("arrivals", "taken"),
    [
        ([FRESH, REPLAY, REPLAY], 1),
        ([REPLAY, FRESH, REPLAY], 1),
        ([FRESH, FRESH], 2),  # the same text twice, where the middleware gives no time
        ([REPLAY, FRESH, REPLAY, FRESH], 2),
    ],
)
def test_a_message_counts_once_whichever_copy_comes_first(arrivals, taken):
    copies = Copies()
    for may_be_replay in arrivals:
        if not copies.is_copy("mark", may_be_replay):
            copies.note("mark", may_be_replay)
            taken -= 1
    assert taken == 0


def test_an_older_replay_only_adds_what_newer_messages_have_not_given():
    history = History(before=10.0)
    assert not history.is_newest(request(1), "game", 10.0)
    assert history.remainder(request(1, {"a": 0}), 10.0) is None
    history.note(request(5, {"a": 1}, shared={"b_ub": [1]}), "game", 30.0, is_newest=True)
    old = request(4, {"a": 2, "b": 3}, {"a": 4}, {"A_ub": [[1]], "b_ub": [2]}, start=[0])
    assert [history.is_newest(old, "game", at) for at in (20.0, 31.0)] == [False, True]
    rest = history.remainder(old, 20.0)
    assert rest == request(5, {"b": 3}, {"a": 4})
    history.note(rest, "game", 20.0, is_newest=False)
    assert history.remainder(old, 20.0) is None


def test_a_clock_that_is_set_back_neither_loses_a_step_nor_lets_a_replay_undo_it():
    history = History(before=0.0)
    history.note(request(5, {"a": 1}), "game", 30.0, is_newest=True)
    later = request(6, {"b": 1})
    assert [history.is_newest(later, topic, 20.0) for topic in ("game", "own")] == [True, False]
    history.note(later, "game", 20.0, is_newest=True)
    assert history.remainder(request(4, {"b": 2, "c": 3}), 25.0) == request(6, {"c": 3})

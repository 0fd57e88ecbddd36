"""Goodbyes let fewer agents go on. Those who come back must not overlook what these have taken."""

import pytest
from feeders import Site, feeder, members, ordinary_feeder, two_sums
from shared_limits import KINDS, trial

from mc_game_ros import ScenarioError


def leave(site, names, pause=0.5):
    for name in names:
        site.agents[name].close()
        site.wait(seconds=pause)


def come_back(site, names):
    for name in names:
        site.restart(name)
        site.stuck.pop(name, None)


GAMES = {
    "a sum": lambda: feeder("abc"),
    "two sums": two_sums,
    "open": lambda: feeder("abc", open=True),
    "open, with two sums": lambda: two_sums(open=True),
    "leased": lambda: feeder("abc", cluster={"when_absent": 0}),
}


HARD = {
    550: "two agents recall one account differently",
    782: "the last voter leaves, and one with no vote stays",
    1023: "all come back, and most leave again before they have agreed",
    1845: "no one in its cluster has known the newcomer that has crashed",
    1929: "the only member leaves while all the others ask to be admitted",
}


@pytest.mark.parametrize("seed", [*range(len(KINDS)), *HARD], ids=[*KINDS, *HARD.values()])
def test_a_random_schedule(seed):
    assert trial(seed, "turnover").checks > 100


@pytest.mark.parametrize("how", ["crashes", "is cut off"])
@pytest.mark.parametrize("game", GAMES)
def test_a_majority_that_comes_back_waits_for_the_one_who_stayed(game, how):
    site = GAMES[game]()
    site.settle()
    leave(site, "ab")
    site.wait(lambda: site.has(c=22))
    site.crash("c") if how == "crashes" else site.partition(["c"])
    come_back(site, "ab")
    site.wait(seconds=8)
    assert site.has(a=None, b=None, c=22)
    assert "c may have played on" in site.agents["a"].trouble
    assert "c may have played on" in site._network.cores["b"].health(site.time).cut_off
    come_back(site, "c") if how == "crashes" else site.heal()
    site.settle()
    site.wait(lambda: site.has(a=10, b=10, c=10))
    assert site.peak <= 30.03


@pytest.mark.parametrize("game", GAMES)
def test_a_drop_ends_that_wait_for_good(game):
    site = GAMES[game]()
    site.settle()
    leave(site, "ab")
    site.crash("c")
    come_back(site, "ab")
    site.wait(seconds=6)
    site.stuck.clear()
    site.agents["b"].drop("c")
    site.wait(lambda: site.has(a=15, b=15))
    leave(site, "ab", pause=0)
    come_back(site, "ab")
    site.wait(lambda: site.has(a=15, b=15))


@pytest.mark.parametrize("loss", [0, 0.3])
@pytest.mark.parametrize("pause", [0, 0.5], ids=["at once", "in turn"])
@pytest.mark.parametrize("game", [feeder, two_sums], ids=["a sum", "two sums"])
def test_all_say_goodbye_and_all_come_back(game, pause, loss):
    site = game(*["abc"] * (game is feeder), network={"loss": loss, "delay": 0.02})
    for order in ("abc", "cba", "bca"):
        site.settle()
        assert site.has(a=10, b=10, c=10)
        leave(site, order, pause)
        come_back(site, order)


@pytest.mark.parametrize("missing", "abc")
def test_after_a_shutdown_in_turn_only_the_last_to_leave_is_needed(missing):
    site = feeder("abc")
    site.settle()
    leave(site, "abc")
    rest = [name for name in "abc" if name != missing]
    come_back(site, rest)
    site.wait(seconds=8)
    assert site.has(**dict.fromkeys(rest, None if missing == "c" else 15))


def test_one_that_is_left_alone_before_it_has_a_vote_does_not_go_on():
    site = feeder("abc")
    site.settle()
    leave(site, "ab")
    come_back(site, "a")
    site.wait(seconds=0.01)
    leave(site, "c")
    site.wait(seconds=6)
    assert site.has(a=None)
    come_back(site, "b")
    site.wait(lambda: site.has(a=15, b=15))


def test_one_that_comes_back_alone_can_drop_the_others_in_any_order():
    for order in ("bc", "cb"):
        site = feeder("abc")
        site.settle()
        leave(site, "abc")
        come_back(site, "a")
        for name in order:
            site.wait(seconds=3)
            assert site.has(a=None)
            site.agents["a"].drop(name)
        site.wait(lambda site=site: site.has(a=22))


def test_one_that_has_come_back_votes_again():
    site = feeder("abc")
    site.settle()
    leave(site, "ab")
    come_back(site, "ab")
    site.wait(lambda: site.has(a=10, b=10, c=10))
    site.crash("c")
    site.agents["a"].set_params({"want": 2})
    site.wait(lambda: site.has(a=0, b=20))


def test_ordinary_agents_wait_too():
    site = ordinary_feeder(lower=0)
    site.agents["a"].set_params({"want": 2})
    site.agents["b"].set_params({"want": 2})
    site.agents["c"].set_params({"want": 5})
    site.settle()
    leave(site, "ab")
    site.agents["c"].set_params({"want": 26})
    site.wait(lambda: site.has(c=26))
    site.crash("c")
    come_back(site, "ab")
    site.agents["a"].set_params({"want": 20})
    site.wait(seconds=8)
    assert site.has(a=None, b=None)


@pytest.mark.parametrize("end", ["heal", "drop"])
def test_a_listed_agent_waits_for_those_who_had_joined_and_stayed(end):
    site = feeder(["hub"], open=True)
    for name in ("v1", "v2"):
        site.settle()
        site.join(name, "site")
    site.wait(lambda: site.has(hub=10, v1=10, v2=10))
    leave(site, ["hub"])
    site.wait(lambda: site.has(v1=15, v2=15))
    site.partition(["hub"])
    come_back(site, ["hub"])
    site.wait(seconds=6)
    assert site.has(hub=None, v1=15, v2=15)
    if end == "heal":
        site.heal()
        site.wait(lambda: site.has(hub=10, v1=10, v2=10))
    else:
        leave(site, ["v1", "v2"])
        with pytest.raises(ScenarioError, match="only v1, v2 can be"):
            site.agents["hub"].drop("v3")
        for name in ("v1", "v2"):
            site.agents["hub"].drop(name)
        site.wait(lambda: site.has(hub=22))
    assert site.peak <= 30.03


@pytest.mark.parametrize(("when_absent", "share"), [(0, 22), ("hold", 15)])
def test_one_whose_goodbye_no_one_could_hear_keeps_its_vote(when_absent, share):
    site = feeder(["hub"], cluster={"when_absent": when_absent}, open=True)
    site.join("van", "site")
    site.wait(lambda: site.has(hub=15, van=15))
    site.partition(["van"])
    site.stuck["van"] = None if when_absent == 0 else site.own["van"]
    leave(site, ["hub"])
    come_back(site, ["hub"])
    site.wait(lambda: site.has(hub=share))
    assert site.agents["van"].own is None
    assert site.peak <= 30.03


def test_a_visitor_does_not_hold_up_a_game_that_has_begun_afresh():
    site = feeder(["hub"], open=True)
    vans = ["v1", "v2", "v3"]
    for name in vans:
        site.settle()
        site.join(name, "site")
        site.wait(lambda name=name: site.own[name] is not None)
    memory = site.insides["hub"].memory
    leave(site, [*vans, "hub"])
    memory.keep(sections={}, open_game=None)
    come_back(site, ["hub", "v1"])
    site.wait(lambda: site.has(hub=15, v1=15))


def test_a_visitor_that_is_back_makes_no_majority_with_one_that_missed_its_goodbye():
    site = feeder("ab", cluster={"when_absent": 0}, open=True)
    site.join("van", "site")
    site.wait(lambda: site.has(a=10, b=10, van=10))
    site.partition(["b"])
    leave(site, ["van"], pause=0.1)
    site.partition(["a"])
    come_back(site, ["van"])
    site.wait(seconds=12)
    assert site.has(a=22, b=None, van=None)
    assert site.peak <= 30.03


@pytest.mark.parametrize("heir", ["c", "new"], ids=["a listed agent", "a newcomer"])
@pytest.mark.parametrize("has_teammate", [False, True], ids=["alone", "with one that leaves"])
def test_a_share_is_kept_by_a_teammate_that_never_knew_its_owner(heir, has_teammate):
    site = two_sums(limit=36, open=True)
    site.settle()
    leave(site, "c")
    vans = ["van", "mate"][: 1 + has_teammate]
    for name in vans:
        site.join(name, "far")
    share = 36 / (2 + len(vans))
    site.wait(lambda: site.has(**dict.fromkeys(vans, share)))
    site.crash("van")
    site.wait(seconds=5)
    leave(site, vans[1:])
    come_back(site, "c") if heir == "c" else site.join(heir, "far")
    site.wait(lambda: site.has(**{heir: (36 - share) / 3}))
    assert "van" in site._network.cores[heir].health(site.time).holders
    assert site.peak <= 36.036
    site.stuck.clear()
    site.agents[heir].drop("van")
    site.wait(lambda: site.has(**{heir: 12}))


def test_a_newcomer_gives_up_a_charter_whose_members_have_all_gone():
    site = feeder("ab", open=True)
    site.settle()
    leave(site, "a")
    site.join("van", "site")
    lobby = site._network.cores["van"].runner._lobby
    site.wait(lambda: lobby.charter.epoch)
    leave(site, "b")
    assert list(lobby.charter.members) == ["b"]
    come_back(site, "ab")
    site.wait(lambda: site.has(a=10, b=10, van=10))


EDITS = {
    "one is removed": {"site": "ab", "far": "de"},
    "one is renamed": {"site": "abx", "far": "de"},
    "one is added": {"site": "abcx", "far": "de"},
    "one is moved": {"site": "ab", "far": "cde"},
    "a cluster is removed": {"site": "abc"},
    "most are removed": {"site": "a", "far": "d"},
}


@pytest.mark.parametrize("is_open", [False, True], ids=["closed", "open"])
@pytest.mark.parametrize("how", ["goodbye", "power cut"])
@pytest.mark.parametrize("edit", EDITS)
def test_the_roster_of_an_edited_file_wins(edit, how, is_open):
    def start(rosters):
        clusters = {cluster: members(names) for cluster, names in rosters.items()}
        return Site(clusters, shared={"total": {"upper": 30}}, open=is_open)

    old, new = start({"site": "abc", "far": "de"}), start(EDITS[edit])
    old.settle()
    memories = {name: agent.memory for name, agent in old.insides.items()}
    leave(old, memories if how == "goodbye" else (), pause=0)
    for name in memories.keys() & new.agents.keys():
        new.insides[name].memory.keep(**vars(memories[name].state))
        new.restart(name)
    new.settle()
    assert new.has(**dict.fromkeys(new.agents, 30 / len(new.agents)))

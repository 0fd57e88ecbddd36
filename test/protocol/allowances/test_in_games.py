"""What devices are handed in live games, added up after every event."""

import numpy as np
import pytest
from feeders import (
    QUICK,
    Site,
    feeder,
    members,
    ordinary_feeder,
    own_problem,
    shortage_cost,
    two_sums,
)
from live_game import LIVE
from oracles import assert_near
from shared_limits import KINDS, Freezing, trial

from mc_game_ros import ScenarioError, load_scenario, make_scenario, simulate

FEEDER = "clusters.site.constraints.upper[0]"
HARD = {
    533: "a power cut on the way",
    23: "a start while a crashed teammate is only suspected",
    343: "a root restarts in a solve that the others have gone on with",
    1241: "a restarted agent's game seems infeasible for a step",
    1425: "a restarted member has no answer for a long while",
    2021: "a majority is back from its goodbyes, and the one who stayed has crashed",
    1851: "a newcomer has the charter of a game whose members have all left",
}


@pytest.mark.parametrize("seed", [*range(len(KINDS)), *HARD], ids=[*KINDS, *HARD.values()])
def test_a_random_schedule(seed):
    assert trial(seed).checks > 100


@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.parametrize("overlap", [0, 1e-3])
def test_two_clusters_trade_places(method, overlap):
    box = {"lower": 0, "upper": 10}
    clusters = {
        n.upper(): {"agents": {n: {"want": w}}, "constraints": box}
        for n, w in (("a", 30), ("b", 5))
    }
    site = Site(
        clusters,
        shortage_cost,
        {"loss": 0.3, "delay": 0.02},
        {"total": {"upper": 10}},
        method=method,
        overlap=overlap,
    )
    site.settle()
    assert site.has(a=10, b=0)
    site.agents["b"].set_params({"want": 60})
    site.settle()
    assert site.has(a=0, b=10)
    assert site.peak <= 10 * (1 + overlap + 1e-7)


def swap(site, a, b):
    """The steps from the first move of `own` until it is what each now wants."""
    site.settle()
    before = site.own
    site.agents["a"].set_params({"want": a})
    site.agents["b"].set_params({"want": b})
    site.wait(lambda: not site.has(**before))
    began = site.time
    site.wait(lambda: site.has(a=a, b=b))
    return (site.time - began) * QUICK["rate"]


def test_day_plans_swap_hours_that_are_full_with_no_wait_for_acknowledgements():
    vans = {"a": {"want": [8, 0], "energy": 8}, "b": {"want": [0, 8], "energy": 8}}
    site = feeder(vans, 8, {"dim": 2}, overlap=0.01)
    assert swap(site, [0, 8], [8, 0]) < 2.5 / 0.01  # 0.9 overlaps in a round trip
    site.settle()
    assert (site.peak <= 8 * 1.01).all()


def test_they_swap_by_way_of_an_hour_that_has_room():
    vans = {"a": {"want": [8, 0, 0], "energy": 8}, "b": {"want": [0, 8, 0], "energy": 8}}
    site = feeder(vans, [8, 8, 2], {"dim": 3})
    assert swap(site, [0, 8, 0], [8, 0, 0]) < 100  # and not one or more for each of 1,000 overlaps
    site.settle()
    assert (site.peak <= np.array([8, 8, 2]) * 1.001).all()


def test_agents_that_keep_a_limit_only_together_start_together():
    rows = {"lower": 5, "upper": 10, "A_ub": [[1, -1], [-1, 1]], "b_ub": [1, 1]}
    site = Site(
        {"pair": {"agents": {"a": {"want": 9}, "b": {"want": 6}}, "constraints": rows}},
        shortage_cost,
    )
    site.settle()
    assert site.has(a=8, b=7)


def test_no_one_stops_helping_before_the_others_have_made_up_for_it():
    rows = {"A_ub": [[1, 1, 1], [-1, -1, -1]], "b_ub": [30, -29]}
    cluster = {"agents": {name: {"want": 9} for name in "abc"}, "constraints": rows}
    site, lowest = Site({"site": cluster}, shortage_cost), []
    site.settle()
    site.agents["a"].set_params({"want": 15})
    site.wait(lambda: lowest.append(site.total[0]) or site.has(a=14, b=8, c=8))
    assert min(lowest) >= 29 * 0.999
    assert site.peak <= 30.03


def test_under_a_ban_on_export_a_panel_gives_what_the_others_take():
    agents = {"panel": {"want": -10, "least": -10, "most": 0}, "heater": {"want": 4}}
    site, lowest = Site({"site": members(agents, constraints={"lower": 0})}), []
    site.wait(lambda: lowest.append(np.min(site.total)) or site.has(panel=-7, heater=7))
    site.settle()
    assert min(lowest) >= -0.007


def test_claims_for_all_that_is_wanted_give_way_where_they_only_block_each_other():
    draw = np.random.RandomState(1)
    flows, wants = draw.normal(size=(5, 4)), draw.normal(size=(3, 4)) * [[5], [8], [8]]
    clusters = {f"C{k}": {"agents": {f"a{k}": {"want": want}}} for k, want in enumerate(wants[0])}
    lines = {"A_ub": np.r_[flows, -flows], "b_ub": [2] * 10}
    site = Site(clusters, shortage_cost, {"loss": 0.2}, lines)

    def has_settled():
        if all(own is not None for own in site.own.values()):
            assert np.abs(flows @ np.concatenate(list(site.own.values()))).max() <= 2.002
        return all(agent.settled for agent in site.agents.values())

    for row in wants:
        for agent, want in zip(site.agents.values(), row, strict=True):
            agent.set_params({"want": want})
        site.wait(has_settled, seconds=20)


def test_agents_that_all_hand_out_the_whole_block_count_once():
    def cost(x, agent):
        return float(((x[agent.block] - agent.params["want"]) ** 2).sum())

    team = {"agents": {"a": {"want": 8}, "b": {"want": 8}}, "dim": 1}
    site = Site(
        {"team": team, "other": {"agents": {"c": {"want": 8}}}},
        cost,
        shared={"total": {"upper": 10}},
    )
    site.settle()
    assert site.has(a=6, b=6, c=4)


def test_a_game_with_no_limit_that_joins_agents_has_no_notice_in_its_frames():
    live = {f"algorithm.{key}": value for key, value in LIVE.items()}
    arena = {"shared_constraints": {"A_ub": [[1] + [0] * 10 + [1]], "b_ub": [5]}}
    for game in (load_scenario("cournot", live), load_scenario("fleet", live | arena)):
        sim = Freezing(game)
        sim.advance(0.3)
        assert not any(any(a.allowance.for_x + a.allowance.for_y) for a in sim.insides.values())


@pytest.mark.parametrize(("when_absent", "total"), [("hold", 66), (0, 44)])
def test_a_sum_with_no_limit_sends_parts_only_if_a_silent_members_is_held(when_absent, total):
    site = Site({"site": members("abc", when_absent=when_absent)})
    site.settle()
    notices = [n for a in site.insides.values() for n in (a.allowance.for_x, a.allowance.for_y)]
    assert not any(each.accounts for each in notices)
    assert sum(len(each.forecasts) for each in notices) == 3 * (when_absent == "hold")
    site.crash("c")
    site.wait(seconds=3)
    site.settle()
    assert_near(site.agents["a"].decision, [total], 1e-5)


def test_a_lowered_limit_is_met_long_before_the_new_plan_is_there():
    vans = {f"v{k}": {"want": 10 + k, "energy": 200} for k in range(6)}
    clusters = {"site": members(vans, dim=24, now=[0])}
    site = Site(clusters, network={"loss": 0.2}, shared={"total": {"upper": 70}})
    site.settle()
    assert site.total[0] == pytest.approx(50)
    site.agents["v3"].set_shared_limits({"total": {"upper": {0: 20}}})
    site.wait(lambda: site.total[0] <= 20.001 and not any(site.troubles), 15 / QUICK["rate"])
    assert all(own.sum() == pytest.approx(200) for own in site.own.values())
    site.peak = 0
    site.settle()
    assert site.peak[0] == pytest.approx(20, rel=1e-3)


@pytest.mark.parametrize("name", ["a", "c", "far"], ids=["the root", "a leaf", "a whole sum"])
def test_a_silent_members_share_stays_taken_until_it_is_dropped(name):
    clusters = {"site": members("abc"), "other": members(["far"])}
    site = Site(clusters, shared={"total": {"upper": 40}})
    site.settle()
    site.crash(name)
    site.agents["b"].set_params({"want": 100})
    site.wait(seconds=4)
    site.settle()
    assert site.has(b=22)
    assert_near(site.total, [40], 1e-5)
    assert site._network.cores["b"].health(site.time).holders == [
        "other" if name == "far" else name
    ]
    with pytest.raises(ScenarioError, match="cannot drop 'b': only"):
        site.agents["b"].drop("b")
    site.stuck.clear()
    site.agents["b"].drop(name)
    site.wait(lambda: site.has(b=22, **dict.fromkeys({"a", "c", "far"} - {name}, 9)))
    assert site.peak <= 40.04


def test_a_newcomers_share_outlasts_its_place_in_the_roster_and_a_power_cut():
    site = feeder("ab", open=True)
    site.join("van", "site")
    site.wait(lambda: site.has(a=10, b=10, van=10))
    site.crash("van")
    site.wait(lambda: "van" not in site.insides["a"].setup.space.agents)
    for name in "ab":
        site.restart(name)
    site.settle()
    assert site.has(a=10, b=10)
    assert site._network.cores["a"].health(site.time).holders == ["van"]
    site.stuck.clear()
    site.agents["b"].drop("van")
    site.wait(lambda: site.has(a=15, b=15))
    assert site.peak <= 30.03


def test_the_share_of_one_that_crashed_and_joined_another_cluster_can_be_dropped():
    site = two_sums(limit=40, open=True)
    site.join("van", "site")
    site.wait(lambda: site.has(a=10, van=10))
    site.crash("van")
    site.wait(lambda: "van" not in site.insides["a"].setup.space.agents)
    site.stuck.clear()
    site.join("van", "far")
    site.wait(lambda: site.has(a=7.5, van=7.5))
    assert site._network.cores["a"].health(site.time).holders == ["van"]
    site.agents["a"].drop("van")
    site.wait(lambda: site.has(a=10, van=10))


@pytest.mark.parametrize("failing", ["a", "bc"], ids=["a minority", "a majority"])
def test_a_share_rises_only_if_a_majority_can_save_it(failing):
    clusters = {
        "site": members({"a": {"want": 5}, "b": {"want": 5}}),
        "far": members({"c": {"want": 5}}),
    }
    site = Site(clusters, shared={"total": {"upper": 30}})
    site.settle()
    memories = [site._network.cores[name].runner.memory for name in failing]
    for memory in memories:
        memory._has_disk = memory.has_failed = True
    site.agents["a"].set_params({"want": 15})
    site.agents["b"].set_params({"want": 2})
    site.wait(lambda: site.has(b=2))
    site.wait(seconds=1)
    assert site.has(a=15 if failing == "a" else 5)
    for memory in memories:
        memory.written, memory._has_disk, memory.has_failed = memory.state, False, False
    site.settle()
    assert site.has(a=15, b=2, c=5)


def test_those_who_wait_for_a_majority_that_will_never_come_can_drop_it():
    site = feeder("abc")
    site.settle()
    site.crash("b")
    site.crash("c")
    site.wait(lambda: site.insides["a"].absent == {"b", "c"})
    site.stuck.clear()
    for name in "bc":
        site.agents["a"].drop(name)
    site.wait(lambda: site.has(a=22))


def test_an_agent_that_restarts_with_no_state_learns_from_others_what_is_held():
    clusters = {"site": members("ab"), "other": members("cde")}
    site = Site(clusters, shared={"total": {"upper": 50}})
    site.settle()
    site.crash("b")
    site._network.cores["a"].runner.memory.keep(sections={})
    site.restart("a")
    site.agents["c"].set_params({"want": 100})
    site.wait(lambda: site.has(c=22))
    site.wait(seconds=2)
    assert site.peak <= 50.05


@pytest.mark.parametrize("how", ["frozen", "cut off"])
def test_with_when_absent_0_a_member_withdraws_before_the_others_take_its_share(how):
    site = feeder("abc", cluster={"when_absent": 0})
    site.settle()
    site.freeze("c") if how == "frozen" else site.partition(["c"])
    site.wait(lambda: site.has(a=15, b=15, c=None))
    assert ("held up" if how == "frozen" else "Cut off") in site.agents["c"].trouble
    site.thaw("c") if how == "frozen" else site.heal()
    site.wait(lambda: site.has(a=10, b=10, c=10))
    assert site.peak <= 30.03


def test_it_withdraws_too_if_it_hears_the_others_and_they_do_not_hear_it():
    events = [{"at": 5, "cut": [["c", "a"], ["c", "b"]]}]
    site = feeder("abc", cluster={"when_absent": 0}, network={"events": events})
    site.wait(lambda: site.has(a=10, b=10, c=10))
    site.wait(lambda: site.has(a=15, b=15, c=None))
    assert site.peak <= 30.03


@pytest.mark.parametrize("alone", [False, True])
def test_a_goodbye_frees_what_was_decided_but_not_the_fixed_load(alone):
    house = {"house": {"base": 6, "most": 4}}
    clusters = {"site": members({"a": {}, "b": {}} | ({} if alone else house))}
    site = Site(
        clusters | ({"home": members(house)} if alone else {}), shared={"total": {"upper": 30}}
    )
    site.wait(lambda: site.has(a=10, b=10, house=4))
    site.agents["house"].close()
    site.settle()
    assert site.has(a=12, b=12)


def test_the_fixed_load_of_a_member_that_never_started_counts():
    agents = {"a": {}, "b": {}, "house": {"least": 8, "most": 8}}
    site = feeder(agents, network={"events": [{"at": 0, "stop": "house"}]})
    site.wait(lambda: site.has(a=11, b=11))
    assert site.peak <= 22.03


@pytest.mark.parametrize("mode", ["lockstep", "async"])
def test_the_fixed_load_of_an_infeasible_member_counts(mode):
    agents = {"van": {}, "house": {"base": 3, "energy": 50}}
    with pytest.warns(UserWarning, match="Infeasible: house"):
        game = make_scenario(
            {"site": members(agents, constraints={"upper": 12})},
            own_problem=own_problem,
            algorithm={"mode": mode},
        )
    result = simulate(game)
    assert result.converged
    assert_near(result.by_agent["site"]["van"], [9], 1e-6)


def test_a_battery_that_others_count_on_goes_on_while_it_is_cut_off():
    agents = {"van": {}, "house": {"least": 30, "most": 30}, "battery": {"want": 0, "least": -10}}
    site = feeder(agents, 25)
    site.settle()
    site.partition(["battery"])
    site.wait(seconds=4)
    assert site.has(battery=-10, van=5, house=30)
    assert site.peak <= 25.025


@pytest.mark.parametrize("loss", [0, 0.3])
@pytest.mark.parametrize(
    ("setter", "change", "wanted"),
    [
        ("a", {"upper": 30}, {"battery": -30, "a": 30, "b": 30}),
        ("lamp", {"lower": {1: 3}}, {"battery": -30, "lamp": 3, "a": 48.5}),
    ],
    ids=["a rival's bound", "a teammate's"],
)
def test_an_ordinary_battery_goes_on_through_a_change_of_limits(setter, change, wanted, loss):
    store = {"agents": {"battery": {"want": -30}, "lamp": {"want": 5}}}
    loads = {"agents": {"a": {"want": 60}, "b": {"want": 60}}}
    site = Site(
        {"store": store | {"constraints": {"lower": [-30, 0]}}, "loads": loads},
        shortage_cost,
        {"loss": loss, "delay": 0.01},
        {"A_ub": [[1, 1, 1, 1]], "b_ub": [70]},
    )
    site.settle()
    assert site.has(battery=-30, lamp=0, a=50, b=50)
    site.peak = -np.inf
    site.agents[setter].set_limits(change)
    site.wait(lambda: site.own["battery"] is None or site.has(**wanted))
    assert site.has(**wanted)
    assert site.peak <= 70.07


def test_an_ordinary_agent_that_crashes_on_its_way_is_held_where_it_got_to():
    site = ordinary_feeder(lower=0)
    site.settle()
    site.agents["c"].set_params({"want": 5})
    site.wait(lambda: site.own["c"] < 9)
    site.crash("c")
    site.wait(seconds=3)
    site.settle()
    assert site.peak <= 30.03


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_a_silent_agents_entry_is_held_even_if_the_others_costs_would_move_it(method):
    def cost(x, agent):
        return float(((x - agent.params["want"]) ** 2).sum())

    agents = {"a": {"want": 11}, "b": {"want": 11}, "c": {"want": [11, 11, 20]}}
    rows = {"lower": 0, "A_ub": [[1, 1, 1]], "b_ub": [30]}
    cluster = {"agents": agents, "constraints": rows, "graph": "complete"}
    site = Site({"site": cluster}, cost, method=method)
    site.settle()
    assert site.has(a=9, b=9, c=12)
    site.crash("c")
    site.wait(seconds=3)
    site.settle()
    assert_near(site.agents["a"].decision, [9, 9, 12], 1e-3)
    assert site.peak <= 30.03


def test_a_silent_agent_that_may_be_anywhere_on_its_way_shows_as_a_shortfall():
    """c has claimed more, and may still be at 2. a must keep within 1 of it, and wants more."""
    rows = {"lower": 0, "A_ub": [[1, 0, -1], [1, 1, 1]], "b_ub": [1, 50]}
    agents = {"a": {"want": 3}, "b": {"want": 0}, "c": {"want": 2}}
    site = Site(
        {"site": {"agents": agents, "constraints": rows, "graph": "complete"}}, shortage_cost
    )
    site.settle()
    book = site.insides["a"].allowance._book
    site.agents["c"].set_params({"want": 8})
    site.wait(lambda: book.members["c"].loads[2] > 2.5)
    site.crash("c")
    claimed = book.members["c"].loads[2]
    site.agents["a"].set_params({"want": 20})
    site.wait(lambda: site.agents["b"].shortfall)
    assert site.agents["b"].shortfall == {
        "clusters.site.constraints.b_ub[0]": pytest.approx(claimed - 2, abs=1e-2)
    }
    assert site.own["a"] <= 3.001
    assert not site.agents["a"].settled


@pytest.mark.parametrize("now", [{}, {"now": [0]}], ids=["all guarded", "now"])
def test_a_future_slot_that_is_too_tight_stops_no_one(now):
    agents = {"van": {}, "house": {"least": 30, "most": 30}, "battery": {"want": 0, "least": -10}}
    site = feeder(agents, 25, {"dim": 2, **now})
    site.settle()
    site.agents["van"].set_limits({"upper": [25, 19.5]})
    site.wait(
        lambda: site.has(van=[5, 0], battery=-10) and all(a.shortfall for a in site.agents.values())
    )
    site.wait(seconds=2)
    for agent in site.agents.values():
        assert agent.shortfall == {"clusters.site.constraints.upper[1]": pytest.approx(0.5)}
        assert not (agent.settled or agent.trouble)
    assert site.peak[0] <= 25.025
    site.agents["van"].set_limits({"upper": 25})
    site.settle()
    assert not site.agents["van"].shortfall


def test_the_present_comes_first_when_the_excess_could_be_anywhere():
    site = feeder({name: {"energy": 11} for name in "ab"}, 10, {"dim": 2, "now": [0]})
    site.wait(lambda: site.has(a=[5, 6], b=[5, 6]))
    assert site.agents["a"].shortfall == {
        "clusters.site.constraints.upper[1]": pytest.approx(2, 1e-5)
    }


@pytest.mark.parametrize("last", ["w0", "w3"])
def test_one_car_too_many_waits_until_another_has_gone(last):
    cars = {f"w{k}": {"least": 6, "most": 16} for k in range(4)}
    site = feeder(cars | {last: {"least": 0, "most": 0}}, 21)
    site.settle()
    site.agents[last].set_params({"least": 6, "most": 16})
    others = sorted(cars.keys() - {last})
    site.wait(seconds=8)
    assert site.has(**dict.fromkeys(others, 7), **{last: None})
    assert "There is no room for" in site.agents[last].trouble
    assert site.agents["w1"].shortfall == {FEEDER: pytest.approx(3)}
    assert not any(agent.settled for agent in site.agents.values())
    site.agents["w1"].set_params({"least": 0, "most": 0})
    site.settle()
    assert site.has(**{last: 7})
    assert site.peak <= 21.021


def test_a_lower_limit_stops_the_last_admitted_in_whichever_cluster_it_is():
    car = {"least": 6, "most": 16}
    clusters = {"site": members({"a": car, "lamp": {"most": 1}}), "other": members({"b": car})}
    site = Site(clusters, shared={"total": {"upper": 25}}, open=True)
    for name, cluster in (("early", "other"), ("late", "site")):
        site.settle()
        site.join(name, cluster, car)
        site.wait(lambda name=name: site.own[name] is not None)
    site.settle()
    site.agents["a"].set_shared_limits({"total": {"upper": 22}})
    site.wait(lambda: site.has(a=7, b=7, early=7, lamp=1, late=None))


def test_needs_that_fit_each_hour_but_not_the_day_stop_only_the_last():
    site = feeder({name: {"energy": 8} for name in "abc"}, 10, {"dim": 2})
    site.wait(lambda: site.has(a=4, b=4, c=None))
    site.wait(seconds=3)
    assert site.has(a=4, b=4, c=None)
    assert sum(site.agents["a"].shortfall.values()) == pytest.approx(4, 1e-4)
    assert (site.peak <= 10.01).all()


def test_a_fixed_load_over_the_limit_stops_no_one_whose_stopping_would_not_help():
    site = feeder({"van": {}, "house": {"least": 30, "most": 30}, "car": {"least": 6}}, 28)
    site.wait(lambda: site.has(van=0, house=30, car=None))
    site.wait(seconds=3)
    assert site.has(van=0, house=30, car=None)
    assert site.agents["van"].shortfall == {FEEDER: pytest.approx(8)}


def test_ordinary_agents_share_what_a_silent_one_leaves_of_a_lowered_limit():
    site = ordinary_feeder(lower=4)
    site.settle()
    site.crash("a")
    site.wait(seconds=3)
    site.agents["b"].set_limits({"b_ub": 16})
    site.wait(seconds=3)
    assert site.has(c=None)
    assert site.total == pytest.approx(16, 1e-3)
    assert site.agents["b"].shortfall == {
        "clusters.site.constraints.b_ub[0]": pytest.approx(2, 1e-2)
    }


@pytest.mark.parametrize(
    ("cluster", "algorithm", "message"),
    [
        ({"now": [2]}, {}, "now: the block's entries are 0 to 1; got 2"),
        ({"now": []}, {}, "now"),
        ({"when_absent": 3}, {}, "is held, or is 0"),
        ({}, {"overlap": -0.1}, "overlap"),
    ],
)
def test_bad_settings_are_refused(cluster, algorithm, message):
    with pytest.raises(ScenarioError, match=message):
        feeder("ab", cluster={"dim": 2, **cluster}, **algorithm)


def test_now_and_overlap_may_still_be_parameters():
    site = feeder({"a": {"now": 3}, "b": {"overlap": 1}})
    assert site.agents["a"].params["now"] == 3


@pytest.mark.parametrize("loss", [0, 0.3])
@pytest.mark.parametrize(("setter", "other"), ["ac", "ca", "bd"])
def test_roots_that_begin_a_solve_under_different_limits_agree_on_one(setter, other, loss):
    site = two_sums("cd", 40, network={"loss": loss, "delay": 0.02})
    site.settle()
    site.agents[setter].set_shared_limits({"total": {"upper": 32}})
    site.agents[other].set_params({"want": 26})
    site.wait(lambda: site.has(**dict.fromkeys("abcd", 7) | {other: 11}), seconds=10)


def test_sums_follow_a_shared_limit_that_rises_at_every_step():
    site = two_sums("cd", network={"delay": 0.02})
    site.settle()
    for limit in np.linspace(30, 40, 320):
        site.agents["d"].set_shared_limits({"total": {"upper": limit}})
        site.wait(seconds=0.025)
    assert 34 < site.total < 40

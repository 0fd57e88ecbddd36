"""What a live agent hands out: absent agents' entries, partitions, crossing limits, feasibility."""

import numpy as np
import pytest
from live_game import LIVE, Live, plant
from oracles import assert_near

from mc_game_ros import ScenarioError, Simulation, load_scenario, make_scenario

RUNNING = {"grid": 0.1, "diesel": 0.1, "solar": 0.2}  # each unit's cost is this times its square


def island(events, method="auto", lower=0, **cluster):
    """The units meet a load of 50 with 20, 20 and 10."""
    limits = {"lower": [0, lower, 0], "upper": [60, 40, 20], "A_eq": [[1, 1, 1]], "b_eq": [50]}
    agents = {name: {"a": a} for name, a in RUNNING.items()}
    return Live(
        make_scenario(
            {"isle": {"agents": agents, "graph": "complete", "constraints": limits, **cluster}},
            lambda x, unit: unit.params["a"] * x[unit.index] ** 2,
            algorithm=LIVE | {"method": method},
            network={"events": events},
        )
    )


def watch(game, seconds):
    """Every estimate that is handed out meanwhile."""
    handed = []
    for now in game.time + np.arange(1, 100 * seconds) / 100:
        game.advance_to(now)
        handed += [x for agent in game.everyone if (x := agent.estimate) is not None]
    return np.array(handed)


def settled_at(game, x):
    present = [game.agents[name] for name in game.insides]
    game.run_until(lambda: all(agent.settled for agent in present))
    for agent in present:
        assert_near(agent.estimate, x, 1e-4)
    game.run_until(lambda: game.monitor.error < 1e-4)


@pytest.mark.parametrize("how", ["leave", "stop"])
@pytest.mark.parametrize("method", ["auto", "paper"])
def test_a_leavers_entry_stays_when_the_load_rises(how, method):
    game = island([{"at": 5, how: "diesel"}], method)
    game.run_until(lambda: game.insides["grid"].absent)
    game.agents["grid"].set_limits({"b_eq": 80})
    assert np.abs(watch(game, 7)[:, 1] - 20).max() < 1e-4
    settled_at(game, [40, 20, 20])


@pytest.mark.parametrize("seed", range(1, 7))
def test_it_stays_though_its_teammates_give_it_up_at_different_times(seed, monkeypatch):
    monkeypatch.setitem(LIVE, "seed", seed)
    game = island([{"at": 2, "stop": "diesel"}], "paper")
    game.run_until(lambda: game.insides["grid"].absent and game.insides["solar"].absent)
    assert np.abs(watch(game, 1)[:, 1] - 20).max() < 1e-4


def test_it_stays_too_if_the_load_rises_before_a_crash_is_noticed():
    game = island([{"at": 5, "stop": "diesel"}])
    game.run_until(lambda: "diesel" not in game.insides)
    game.agents["grid"].set_limits({"b_eq": 80})
    game.run_until(lambda: all(agent.decision is None for agent in game.everyone))
    assert np.abs(watch(game, 7)[:, 1] - 20).max() < 1e-4
    settled_at(game, [40, 20, 20])


@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.parametrize(
    ("unit", "x"), [("grid", [0, 100 / 3, 50 / 3]), ("diesel", [100 / 3, 0, 50 / 3])]
)
def test_an_agent_that_never_started_supplies_nothing(unit, x, method):
    """The first would have been the root."""
    game = island([{"at": 0, "stop": unit}], method)
    handed = watch(game, 7)
    assert not handed[:, x.index(0)].any()
    settled_at(game, x)


def test_if_it_cannot_supply_nothing_the_decision_is_withheld():
    game = island([{"at": 0, "stop": "diesel"}], lower=5)
    assert not len(watch(game, 7))
    assert "Give it a `when_absent`" in game.everyone[0].trouble


@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.parametrize(("given", "diesel"), [(0, 0), ([0, 35, 0], 35)])
def test_when_absent_holds_even_outside_the_bounds_and_until_the_agent_is_back(
    method, given, diesel
):
    events = [{"at": 4, "leave": "diesel"}, {"at": 30, "start": "diesel"}]
    game = island(events, method, lower=5, when_absent=given)
    game.advance_to(4.1)
    assert (watch(game, 1)[:, 1] == diesel).all()
    settled_at(game, [(50 - diesel) * 2 / 3, diesel, (50 - diesel) / 3])
    game.advance_to(30.5)
    settled_at(game, [20, 20, 10])


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_a_load_that_the_rest_cannot_meet_withholds_the_decision(method):
    game = island([{"at": 4, "leave": "diesel"}], method, when_absent=0)
    game.advance_to(5)
    game.agents["grid"].set_limits({"b_eq": 90})
    game.advance_to(5.1)
    assert not len(watch(game, 1))
    reason = "Without diesel, no decision meets the constraints of cluster isle."
    assert game.everyone[0].trouble == reason
    game.agents["grid"].set_limits({"b_eq": 30})
    settled_at(game, [20, 0, 10])


@pytest.mark.parametrize(
    ("cluster", "words"),
    [({"when_absent": [1]}, "expected 3 numbers"), ({"when_absent": "zero"}, "a number or 'hold'")],
)
def test_a_bad_when_absent_is_refused(cluster, words):
    with pytest.raises(ScenarioError, match=words):
        island([], **cluster)


def feeder(events=(), names="abcd", **algorithm):
    """Each site wants 40 of a feeder of 60."""
    sites = {n: {"agents": {n * 2: {"want": 40.0}}, "constraints": {"lower": 0}} for n in names}
    return make_scenario(
        sites,
        lambda x, site: (x[site.block][0] - site.params["want"]) ** 2,
        links="complete",
        shared_constraints={"A_ub": [[1] * len(names)], "b_ub": [60]},
        algorithm=LIVE | algorithm,
        network={"events": list(events)},
    )


def test_held_entries_that_overload_a_feeder_stop_only_the_site_that_does_not_fit():
    game = Live(feeder([{"at": 3, "leave": ["a", "b"]}]))
    game.advance_to(4)
    game.agents["cc"].set_limits({"lower": 50})
    game.advance_to(5)
    assert "There is no room for cc" in game.agents["cc"].trouble
    assert_near(game.agents["dd"].own, [15], 1e-4)
    assert game.agents["dd"].shortfall == {"shared_constraints.b_ub[0]": pytest.approx(20, 1e-4)}
    assert not game.agents["dd"].settled


def test_a_site_that_never_started_takes_nothing_of_the_feeder():
    game = Live(feeder([{"at": 0, "stop": "a"}]))
    handed = watch(game, 7)
    assert not handed[:, 0].any()
    assert handed.sum(axis=1).max() <= 60.06
    settled_at(game, [0, 20, 20, 20])
    game.agents["bb"].set_limits({"lower": 50})
    assert watch(game, 1).sum(axis=1).max() <= 60.06
    settled_at(game, [0, 50, 5, 5])


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_only_one_half_goes_on(method):
    game = Live(feeder([{"at": 8, "partition": ["c", "d"]}], method=method))
    game.advance_to(8.1)
    for name in ("aa", "cc"):
        game.agents[name].set_params({"want": 50.0})
    game.advance_to(10)
    assert [agent.estimate for agent in game.everyone[2:]] == [None, None]
    game.run_until(lambda: game.everyone[0].settled and game.insides["aa"].absent)
    assert_near(game.everyone[0].estimate, [20, 10, 15, 15], 1e-3 if method == "auto" else 3)
    assert not any(agent.settled or agent.estimate is not None for agent in game.everyone[2:])
    assert "the half with aa is the one to go on" in game.everyone[2].trouble


def test_of_two_teams_of_robots_that_lose_each_other_only_one_has_goals():
    sim = Simulation(load_scenario("fleet", {"algorithm.continuous": True}))
    agents = list(sim.agents.values())
    assert sim.advance(20, lambda: all(agent.settled for agent in agents))
    sim.partition(["red"])
    sim.advance(3)
    assert not sim.advance(10, lambda: any(agent.own is not None for agent in agents[3:]))
    assert all(agent.own is not None for agent in agents[:3])
    sim.heal()
    assert sim.advance(20, lambda: all(agent.settled for agent in agents))


def test_every_estimate_meets_the_shared_constraints_on_the_way():
    game = Live(feeder(initial=30))
    handed = [watch(game, 1)]
    for name, want in (("aa", 90.0), ("bb", 0.0), ("aa", 5.0), ("cc", 400.0)):
        game.agents[name].set_params({"want": want})
        handed.append(watch(game, 0.2))
    game.agents["dd"].set_limits({"lower": 55})
    handed.append(watch(game, 1))
    assert min(map(len, handed)) > 50
    assert np.vstack(handed).sum(axis=1).max() <= 60.06
    assert np.vstack(handed).min() >= 0


@pytest.mark.parametrize("order", [("g1", "g2"), ("g2", "g1")])
@pytest.mark.parametrize("repeats", [1, 3])
def test_of_two_bounds_that_cross_the_tighter_holds_and_the_loser_is_told(order, repeats):
    game = Live(plant())
    game.settles_at([3, 1, 3])
    for looser in range(9, 9 - repeats, -1):
        game.agents[order[0]].set_limits({"upper": {0: looser}})
    game.agents[order[1]].set_limits({"upper": {0: 2}})
    game.settles_at([2, 2, 2])
    loser, winner = order
    assert "The tighter bound holds, which is 2" in game.health(loser).overruled
    assert game.health(winner).overruled == ""
    game.agents[order[0]].set_limits({"upper": {0: 10}})
    game.settles_at([3, 1, 3])
    assert game.health(loser).overruled == game.health(winner).overruled == ""


def test_of_two_equalities_that_cross_that_of_the_first_agent_holds():
    game = Live(plant())
    game.settles_at([3, 1, 3])
    game.agents["g2"].set_limits({"b_eq": 12})
    game.agents["g1"].set_limits({"b_eq": 8})
    game.settles_at([6, 2, 6])
    assert "b_eq[0] to 12" in game.health("g2").overruled

"""One order for calls, messages and updates, and what outlasts a restart, in virtual time."""

import random

import pytest
from live_game import LIVE, Live, plant
from oracles import assert_near

from mc_game_ros import ScenarioError, Simulation, make_scenario
from mc_game_ros.protocol.asynchronous.live_limits import Age, Author, LiveLimits, Message
from mc_game_ros.protocol.changes import Record
from mc_game_ros.protocol.memory import Memory, SavedState
from mc_game_ros.protocol.open_game.onlooker import Onlooker
from mc_game_ros.protocol.open_game.public_part import first_charter, game_id
from mc_game_ros.protocol.open_game.talk import Kind, Talk

UPPER = 2  # the place of g1's upper bound, which is 10
SPACE = plant().game.space
_WRITERS = iter(range(1, 10**6))


def member(*heard):
    """It starts with no saved state."""
    found = LiveLimits(SPACE, "g1")
    found.resume(Memory(), Author(next(_WRITERS)))
    return hear(found, *heard)


def hear(one, *others):
    for other in others:
        one.merge(Record.from_rows(other.record.as_rows()))
    one.review()
    return one


def upper(one):
    return one.space.clusters[0].limits.upper[0]


def publish(one, number, value, age=Age.FRESH):
    assert one.write({UPPER: value}, Message(number, 1, age)) == ""


@pytest.mark.parametrize("age", Age)
@pytest.mark.parametrize("later", [Message(7, 1, Age.FRESH), None], ids=["message", "call"])
@pytest.mark.parametrize("hears_first", [False, True])
@pytest.mark.parametrize(("old", "new"), [(9, 5), (5, 9)])
def test_a_message_that_is_played_again_is_the_same_change(age, later, hears_first, old, new):
    survivor = member()
    publish(survivor, 100, old)
    survivor.write({UPPER: new}, later)
    rebooted = member(*[survivor] * hears_first)
    publish(rebooted, 100, old, age)
    assert upper(hear(rebooted, survivor)) == upper(hear(survivor, rebooted)) == new


@pytest.mark.parametrize("age", [Age.FRESH, Age.LATCHED, Age.ONLY_HISTORY])
def test_a_new_message_is_obeyed_even_with_an_old_value(age):
    one = member()
    for number, value in ((3, 9), (2, 5), (1, 9)):
        publish(one, number, value, age)
    assert upper(one) == 9


@pytest.mark.parametrize("age", [Age.ONLY_HISTORY, Age.UNKNOWN])
def test_a_message_of_unknown_age_only_tightens_until_its_fresh_copy_comes(age):
    one = member()
    one.write({UPPER: 5})
    publish(one, 1, 9, age)
    assert (upper(one), one.overruled.facts) == (5, ("upper", 0, 9, 5))
    publish(one, 1, 9)
    assert (upper(one), one.overruled) == (9, None)


def test_a_history_with_a_gap_ends_on_its_last_message():
    first = member()
    publish(first, 2, 5)
    second = member(first)
    publish(second, 1, 9, Age.ONLY_HISTORY)
    publish(second, 2, 5, Age.ONLY_HISTORY)
    assert upper(second) == upper(hear(first, second)) == 5


def test_two_messages_taken_in_opposite_orders_leave_the_tighter():
    one, other = member(), member()
    for taker, numbers in ((one, (4, 7)), (other, (7, 4))):
        for number in numbers:
            publish(taker, number, number)
    assert upper(member(one, other)) == upper(member(other, one)) == 4


def test_the_record_stays_small_and_what_it_forgets_cannot_loosen():
    one = member()
    publish(one, 1, 9)
    sleeper, sizes = member(one), []
    for number in range(2, 202):
        one = member(one)
        publish(one, number, 5)
        sizes.append(sum(map(len, one.record.as_rows())))
    assert sizes[100] == sizes[-1] < 100
    publish(rebooted := member(one), 1, 9, Age.ONLY_HISTORY)
    assert upper(hear(one, sleeper, rebooted)) == 5


@pytest.mark.parametrize("seed", range(20))
def test_the_tightest_of_the_changes_that_no_other_saw_holds(seed):
    """The judge keeps each one's whole history."""
    draw, values, retired = random.Random(seed), {}, {}
    members = [(member(), set()) for _ in range(4)]

    def holding(known):
        left = known.difference(*(retired[each] for each in known))
        return min((values[each] for each in left), default=10)

    for number in range(1, 80):
        (one, known), (other, theirs) = draw.sample(members, 2)
        if (chance := draw.random()) < 0.3:
            values[number], retired[number] = draw.randint(1, 20), set(known)
            message = draw.choice([None, Message(number, 1, Age.FRESH)])
            one.write({UPPER: values[number]}, message)
            known.add(number)
        elif chance < 0.35:
            members[members.index((one, known))] = member(), set()
        else:
            hear(one, other)
            known |= theirs
        assert upper(one) == holding(known)


def depot(upper=30, is_open=True, power=22, events=()):
    agents = {name: {} for name in ("building", "van1", "van2")}
    return make_scenario(
        {"depot": {"block": "sum", "agents": agents, "constraints": {"upper": upper}}},
        own_problem=lambda agent: {"Q": 1, "r": -agent.params["power"], "lower": 0, "upper": 22},
        game={"params": {"power": power}},
        algorithm=LIVE | {"open": is_open, "rate": 20},
        network={"events": list(events)},
    )


def settles_on(sim, total):
    def is_there():
        playing = [a for a in sim.agents.values() if "not running" not in a.trouble]
        return all(a.settled for a in playing) and abs(sum(a.own[0] for a in playing) - total) < 0.1

    assert sim.advance(60, until=is_there)
    sim.advance(3)
    assert is_there()


@pytest.mark.parametrize("is_open", [False, True])
def test_a_limit_that_is_set_while_cut_off_holds_at_the_heal(is_open):
    sim = Simulation(depot(is_open=is_open))
    settles_on(sim, 30)
    sim.partition("building")
    sim.advance(0.5)
    sim.agents["building"].set_limits({"upper": 12})
    sim.advance(15)
    if is_open:
        sim.agents["van1"].update(depot(25))
    else:
        sim.agents["van1"].set_limits({"upper": 25})
    sim.advance(1)
    sim.heal()
    settles_on(sim, 12)
    assert "holds, which is 12" in sim.agents["van1"].overruled
    assert sim._network.cores["van1"].health(sim.time).overruled == sim.agents["van1"].overruled
    assert not sim.agents["building"].overruled
    sim.agents["van1"].set_limits({"upper": 25})
    settles_on(sim, 25)
    assert not sim.agents["van1"].overruled


@pytest.mark.parametrize("first", ["van1", "van2"])
def test_the_tighter_limit_of_two_updates_that_cross_holds(first):
    sim = Simulation(depot())
    settles_on(sim, 30)
    sim.agents[first].update(depot(12))
    sim.agents["building"].update(depot(40))
    sim.agents["building"].update(depot(40, power=20))
    settles_on(sim, 12)


def test_of_two_updates_that_cross_one_holds_and_the_others_sender_is_told():
    sim, powers = Simulation(depot()), {"van1": 5, "van2": 7}
    settles_on(sim, 30)
    for name, power in powers.items():
        sim.agents[name].update(depot(power=power))
    assert sim.advance(10, until=lambda: any(each.overruled for each in sim.agents.values()))
    (loser,) = [name for name in powers if "is void" in sim.agents[name].overruled]
    settles_on(sim, 3 * (sum(powers.values()) - powers[loser]))
    sim.agents[loser].update(depot(power=powers[loser]))
    settles_on(sim, 3 * powers[loser])
    assert not any(each.overruled for each in sim.agents.values())


def test_a_sleeper_with_more_updates_behind_it_loosens_no_limit_of_a_game_that_began_afresh():
    sim = Simulation(depot())
    for upper in (35, 40, 45):
        sim.advance(3)
        sim.agents["van1"].update(depot(upper))
    settles_on(sim, 45)
    for name in sim.agents:
        sim.crash(name)
    for name in ("building", "van1"):
        sim._network.cores[name].runner.memory.keep(**vars(SavedState()))
        sim.restart(name)
    sim.advance(15)
    sim.agents["van1"].update(depot(12))
    settles_on(sim, 12)
    sim.restart("van2")
    settles_on(sim, 12)


def test_an_update_that_names_a_limit_sets_it_though_it_is_as_stated():
    sim = Simulation(depot(events=[{"at": 15, "update": {"clusters.depot.constraints.upper": 30}}]))
    sim.advance(3)
    sim.agents["van1"].set_limits({"upper": 40})
    sim.agents["van1"].update(depot(power=21))
    settles_on(sim, 40)
    settles_on(sim, 30)


def test_a_power_cut_loses_no_limit_update_member_or_parameter():
    handed = []
    sim = Simulation(depot(), on_change=lambda name: handed.append(sim.agents[name].decision))
    sim.join("van3", "depot", {"power": 5})
    settles_on(sim, 30)
    sim.agents["van1"].update(depot(18, power=10))
    sim.advance(1)
    sim.agents["van2"].set_limits({"upper": 15})
    sim.agents["van3"].set_params({"power": 10})
    settles_on(sim, 15)
    for name in sim.agents:
        sim.crash(name)
    handed.clear()
    for name in ("building", "van1", "van2"):
        sim.restart(name)
    sim.join("van3", "depot", {"power": 5})
    settles_on(sim, 15)
    assert_near([agent.own[0] for agent in sim.agents.values()], [3.75] * 4, 0.02)
    assert max(each[0] for each in handed if each is not None) < 15.1


def test_after_a_goodbye_an_agent_keeps_the_update_and_waits_for_no_one_who_left_before():
    sim = Simulation(depot())
    for name in "abcd":
        sim.join(name, "depot")
    settles_on(sim, 30)
    sim.agents["a"].update(depot(18))
    settles_on(sim, 18)
    for name in "abcd":
        sim.agents[name].close()
    sim.advance(0.1)
    for name in ("building", "van1", "van2"):
        sim.agents[name].close()
    for name in ("building", "van1", "van2"):
        sim.restart(name)
    settles_on(sim, 18)


def test_an_onlooker_follows_a_game_whose_agents_have_all_started_afresh():
    sim = Simulation(file := depot())
    sim.advance(3)
    sim.agents["van1"].update(depot(18))
    sim.advance(1)
    onlooker, talk = Onlooker(file, 0), Talk(game_id(file, 0), "building")

    def play(charter, seconds):
        for now in seconds:
            packets = talk.packets(Kind.HELLO, cluster="depot", rank=charter.rank)
            if onlooker.speak(now):
                packets += talk.packets(Kind.CHARTER, charter=charter.as_data())
            for packet in packets:
                onlooker.hear(packet)
        return onlooker.charter.serial

    assert play(sim._network.charter, range(10)) == 1
    assert play(first_charter(file), range(10, 13)) == 1  # one member that is behind proves nothing
    assert play(sim._network.charter, range(13, 30)) == 1
    assert play(first_charter(file), range(30, 40)) == 0


def rivals(shared, is_sum=False, **algorithm):
    """Each wants 10."""
    clusters = {name: {"agents": {name * 2: {}}, "constraints": {"lower": 0}} for name in "ab"}
    sections = {"shared_constraints": shared, "algorithm": LIVE | algorithm}
    if is_sum:
        clusters = {name: {**spec, "block": "sum"} for name, spec in clusters.items()}
        return make_scenario(clusters, own_problem=lambda _: {"Q": 1, "r": -10}, **sections)
    return make_scenario(clusters, lambda x, agent: (x[agent.block][0] - 10) ** 2, **sections)


BOTH = {"A_ub": [[1, 0]], "b_ub": [9], "total": {"lower": 1, "upper": 16}}


@pytest.mark.parametrize("kind", [{}, {"is_sum": True}, {"method": "paper"}], ids=str)
def test_the_agents_and_the_monitor_follow_shared_limits(kind):
    game = Live(rivals(BOTH, **kind))
    game.settles_at([8, 8])
    for name, change, answer in (
        ("aa", {"total": {"upper": 10}}, [5, 5]),
        ("bb", {"b_ub": [2]}, [2, 8]),
        ("bb", {"total": {"lower": [24], "upper": {0: 30}}}, [2, 22]),
    ):
        game.agents[name].set_shared_limits(change)
        game.advance(0.5)
        game.settles_at(answer)
    for name in game.agents:
        game.restart(name)
    game.settles_at([2, 22])


def test_a_shared_equality_changes_and_of_two_floors_that_cross_the_higher_holds():
    game = Live(rivals({"A_eq": [[1, -1]], "b_eq": [0], "total": {"lower": 1}}))
    game.agents["aa"].set_shared_limits({"b_eq": 4, "total": {"lower": 24}})
    game.agents["bb"].set_shared_limits({"total": {"lower": 30}})
    game.settles_at([17, 13])
    assert "total.lower[0] to 24" in game.health("aa").overruled


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"total": {"upper": 0.5}}, "infeasible"),
        ({"total": 3}, "expected a mapping"),
        ({"total": {"uper": 3}}, "did you mean 'total.upper'"),
        ({"total": {"upper": None}}, "finite"),
        ({"total": {"upper": [1, 2]}}, "expected 1 numbers"),
        ({"b_ub": 5, "b_eq": 1}, "no shared b_eq"),
        ({"A_ub": [[1, 1]]}, "cannot be changed"),
    ],
)
def test_a_bad_shared_limit_is_refused_and_changes_nothing(change, words):
    game = Live(rivals(BOTH))
    with pytest.raises(ScenarioError, match=words):
        game.agents["aa"].set_shared_limits(change)
    game.settles_at([8, 8])

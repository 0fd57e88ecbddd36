"""Joining, leaving and updating a running game, in virtual time."""

import json
import random

import pytest
from cores import post, tick
from open_world import OPEN, World, market, outputs
from oracles import assert_near

from mc_game_ros import ScenarioError, make_scenario, simulate
from mc_game_ros.protocol.events import Frames
from mc_game_ros.protocol.open_game.public_part import game_id, public_part, update_of
from mc_game_ros.protocol.open_game.runner import LOBBY, UPDATES
from mc_game_ros.protocol.open_game.talk import Kind, Talk
from mc_game_ros.protocol.snapshot import State
from mc_game_ros.protocol.wording import explain

NEW = {"a": 2, "b": 5}


def settled(scenario):
    world = World(scenario)
    world.settle()
    return world


def then(world, price=250):
    """Returns the seconds to settle, and the longest for which an agent had no decision."""
    lacking = {name: 0.0 for name, agent in world.running.items() if name in world.insides}

    def is_settled():
        for name in lacking.keys() & world.running.keys():
            agent = world.agents[name]
            lacking[name] += 0.02 * (agent.estimate is None)
        return world.is_settled()

    seconds = world.wait(is_settled)
    world.check_market(price)
    return seconds, max(lacking.values())


@pytest.mark.parametrize("sizes", [(5, 5), pytest.param((10, 10, 10), marks=pytest.mark.slow)])
def test_the_others_go_on_through_a_join_a_goodbye_and_an_update(sizes):
    world = settled(market(sizes))
    changes = [
        (lambda: world.join("x", "south", NEW), 250),
        (lambda: world.leave("n2"), 250),
        (lambda: world.agents["x"].update(market(sizes, price=300)), 300),
        (lambda: world.leave("x"), 300),
    ]
    for change, price in changes:
        change()
        seconds, lacking = then(world, price)
        assert seconds < 3
        assert lacking <= 0.5


def test_decisions_are_matched_by_name_and_a_listed_leaver_is_held():
    world = settled(market())
    before = world.decisions("s0")
    world.join("x", "north", NEW)
    world.wait(lambda: "x" in world.runners["s0"].charter.members)
    assert_near([world.decisions("s0")[name] for name in before], list(before.values()), 1e-6)
    then(world)
    last = world.decisions("s0")["n0"]
    for leaver in ("n0", "x", "n1", "n2"):  # in the end, all of its cluster
        world.leave(leaver)
        then(world)
    world.join("y", "south", NEW)
    then(world)
    assert world.decisions("y")["n0"] == pytest.approx(last, abs=1e-6)
    assert "x" not in world.decisions("y")


@pytest.mark.parametrize("seed", range(3))
def test_several_join_at_once_under_loss(seed):
    world = World(market(network={"loss": 0.3, "delay": 0.02}, algorithm={"seed": seed}))
    for name in "wxyz":
        world.join(name, "north" if name < "y" else "south", NEW)
    then(world)
    assert len({runner.charter.rank for runner in world.runners.values()}) == 1


@pytest.mark.parametrize("victim", ["n0", "s1"])
def test_the_ring_closes_after_a_crash_and_takes_the_agent_back(victim):
    world = settled(market())
    world.crash(victim)
    assert then(world)[0] < 5 + 3
    world.restart(victim)
    then(world)


@pytest.mark.parametrize(
    ("graph", "most"),
    [
        ("ring", 12),
        pytest.param("tree_ring", 30, marks=pytest.mark.slow),
        pytest.param("random", 18, marks=pytest.mark.slow),
    ],
)
def test_a_change_moves_few_edges(graph, most):
    """Of 96 or more. A leave moves those of the leaver, and of the one that takes its place."""
    world = settled(market((24, 24), north={"graph": graph}, algorithm={"rate": 20}))
    for change in (lambda: world.leave("n12"), lambda: world.join("x", "north", NEW)):
        old, before = world._network.charter, set(world.runners["s0"].setup.topology.union.links)
        change()
        world.wait(lambda old=old: world.runners["s0"].charter.rank != old.rank)
        assert len(before ^ set(world.runners["s0"].setup.topology.union.links)) <= most


@pytest.mark.parametrize("unheard", [0, 150], ids=["at once", "after a slow discovery"])
def test_a_name_in_use_is_refused_and_a_reboot_is_not(unheard):
    world = settled(market())
    world.join("x", "north", NEW)
    then(world)
    network = world._network
    first = network.cores["x"]
    second = network._maker.joining(network.scenario, "x", "north", NEW, world.time)
    has_played, discovered, send = False, [network.cores["n1"]], network._send

    def overheard(core, sends):
        send(core, sends)
        for edge, packet in sends:
            if edge == LOBBY and core in discovered:
                post(second, Frames([(edge, packet)]), world.time)

    network._send = overheard
    for step in range(unheard + 100):
        discovered += [first] * (step == unheard)
        for edge, packet in tick(second, world.time):
            for core in discovered * (edge == LOBBY):
                network.post(core, Frames([(LOBBY, packet)]))
        world.advance(0.02)
        has_played |= second.snapshot.standing.state is State.RUNNING
    standing = second.snapshot.standing
    assert (has_played, standing.state) == (bool(unheard), State.TURNED_AWAY)
    assert explain(standing.reason) == "Refused: the name 'x' is in use."
    assert first.snapshot.standing.state is State.RUNNING
    world.crash("x")
    world.join("x", "north", {"a": 3, "b": 5})
    assert then(world)[0] < 3


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"north": {"constraints": {"upper": [30, 20, 30]}}}, "its list `upper` differs"),
        ({"north": {"constraints": {"A_ub": [[1, 1, 1]], "b_ub": [50]}}}, "a coefficient"),
        ({"shared_constraints": {"A_ub": [[1] * 6], "b_ub": [90]}}, "shared constraints"),
        ({"north": {"graph": [["n0", "n1"], ["n1", "n2"], ["n2", "n0"]]}}, "list of edges"),
    ],
)
def test_where_growth_is_ambiguous_a_newcomer_is_pointed_to_an_update(changes, words):
    result = simulate(
        market(
            events=[{"at": 1, "join": {"agent": "x", "cluster": "north", "params": NEW}}], **changes
        )
    )
    assert result.status == "failed"
    assert words in result.message
    assert "mc-game update" in result.message


def test_and_after_that_update_it_gets_in_with_its_old_file():
    def capped(count):
        return market((count, 3), north={"constraints": {"A_ub": [[1] * count], "b_ub": [30]}})

    world = settled(capped(3))
    world.join("n3", "north", NEW)
    world.wait(lambda: world.agents["n3"].trouble.startswith("Refused"))
    world.agents["s0"].update(capped(4))
    world.settle()
    assert world.agents["n3"].estimate[:4].sum() == pytest.approx(30, abs=1e-4)


@pytest.mark.parametrize(
    ("params", "words"), [({"w": 1}, "with that change, agent p"), ({}, "no parameter 'w'")]
)
def test_a_newcomer_with_which_a_cost_fails_is_not_let_in(params, words):
    def cost(x, agent):
        pull = x @ [1, 2] if agent.name == "p" else 0
        return (x[agent.index] - agent.params["w"]) ** 2 + 0.1 * pull

    world = settled(
        make_scenario({"a": {"agents": {"p": {"w": 1}, "q": {"w": 2}}}}, cost, algorithm=OPEN)
    )
    world.join("x", "a", params)
    world.wait(lambda: words in world.agents["x"].trouble)
    world.advance(12)
    assert world.agents["p"].settled
    assert not world.runners["p"].charter.epoch


def test_a_list_that_repeats_for_each_agent_grows():
    world = settled(market(north={"constraints": {"upper": [4, 4, 4]}}))
    world.join("x", "north", NEW)
    world.settle()
    assert world.decisions("s0")["x"] == pytest.approx(4)


def test_an_update_reaches_one_that_was_cut_off_and_one_that_reboots_with_its_old_file():
    events = [{"at": 3, "partition": ["s1"]}, {"at": 12, "heal": True}, {"at": 16, "restart": "n1"}]
    world = settled(market(events=events))
    world.advance_to(10)
    assert world.agents["s1"].estimate is None
    with pytest.raises(ScenarioError, match="not in touch"):
        world.agents["s1"].update(market(price=100))
    world.agents["n0"].update(market(price=300))
    for moment in (12.1, 16.1):
        world.advance_to(moment)
        then(world, 300)


@pytest.mark.parametrize("last_returns", [True, False])
def test_after_an_outage_of_all_the_first_to_meet_again_wait_for_the_rest(last_returns):
    names = ["n0", "n1", "n2", "s0", "s1", "s2"]
    events = [
        {"at": 3, "partition": [[name] for name in names]},
        {"at": 12, "heal": True},
        {"at": 12, "partition": ["s2"]},
        {"at": 15 if last_returns else 99, "heal": True},
    ]
    world = settled(market(events=events))
    world.advance_to(25)
    charter = world.runners["n0"].charter
    assert charter.epoch == (0 if last_returns else 1)
    assert list(charter.members) == names[: 6 if last_returns else 5]


def test_two_updates_that_cross_end_the_same_way_everywhere():
    world = settled(market(network={"delay": 0.05}))
    world.agents["n0"].update(market(price=300))
    world.agents["s2"].update(market(price=400))
    world.settle()
    (price,) = {agent.params["price_intercept"] for agent in world.agents.values()}
    assert price in (300, 400)
    world.check_market(price)


def test_an_update_can_add_a_cluster():
    world = settled(market())
    world.agents["n0"].update(market((3, 3, 2)))
    assert then(world)[1] <= 0.5
    world.join("e1", "east", NEW)
    then(world)
    assert world.decisions("e1")["e0"] == 0


def test_live_limits_and_params_outlast_changes_of_the_roster():
    world = settled(market())
    world.join("x", "north", NEW)
    then(world)
    world.agents["s0"].set_params({"b": 40})
    world.agents["x"].set_limits({"upper": {1: 2}})
    world.settle()
    for change in (lambda: world.leave("x"), lambda: world.agents["s1"].update(market(price=300))):
        change()
        world.settle()
        assert world.decisions("s2")["n1"] == pytest.approx(2)
    assert world.agents["s0"].params["b"] == 40
    world.agents["s1"].update(market(north={"constraints": {"upper": 5}}))
    world.settle()
    assert world.decisions("s2")["n1"] == pytest.approx(5)


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (lambda: market((3,)), "another game: it lacks the cluster south"),
        (lambda: market(algorithm={"open": False}), "not of an open game"),
        (
            lambda: market(
                shared_constraints={"A_ub": [[1] * 6], "b_ub": [3]},
                north={"constraints": {"lower": 0}},
            ),
            None,
        ),
        (
            lambda: make_scenario(
                {"north": {"agents": {"n0": {"target": [0, 0]}}}},
                game={"type": "fleet"},
                algorithm=OPEN,
            ),
            "its type is 'fleet'",
        ),
    ],
)
def test_a_bad_update_is_refused_and_changes_nothing(other, words):
    world = settled(market())
    world.agents["s0"].set_limits({"lower": 2})
    world.settle()
    with pytest.raises(ScenarioError, match=words or "infeasible with the limits"):
        world.agents["n0"].update(other())
    assert world.is_settled()
    assert not world.runners["n0"].charter.epoch


def test_nothing_private_and_no_code_travels():
    def disc(values, params):
        return values @ values - 100

    scenario = market(north={"constraints": {"function": disc}})
    assert public_part(scenario)["clusters"]["north"]["agents"] == {"n0": {}, "n1": {}, "n2": {}}
    world = settled(market())
    with pytest.raises(ScenarioError, match="no code travels"):
        world.agents["n0"].update(scenario)


def test_an_update_counts_only_on_its_own_topic_and_nonsense_does_no_harm():
    scenario = market()
    world, talk, draw = settled(scenario), Talk(game_id(scenario, 0), "stranger"), random.Random(0)
    update = {**update_of(market(price=300)), "id": 7, "serial": 0}

    def say(edge, kind, **content):
        for packet in talk.packets(Kind(kind), **content):
            for name in world.runners:
                world._network._deliver(edge._replace(target=name), packet)
        world.advance(0.05)

    say(LOBBY, "update", **update)
    for _ in range(200):
        keys = ["charter", "rank", "names", "name", "cluster", "id", "serial", "type", "public"]
        junk = {key: draw.choice([None, 0, "n0", [], [1, 2], {}, {"a": 1}]) for key in keys}
        kind = draw.choice(["hello", "charter", "roll_call", "update", "refusal"])
        say(UPDATES if kind == "update" else LOBBY, kind, **junk)
    then(world)
    say(UPDATES, "update", **update)
    then(world, 300)


def test_those_who_have_gone_are_forgotten():
    world = settled(market((2, 2), algorithm={"rate": 20}))

    def sizes():
        runner = world.runners["n0"]
        frames = sum(
            len(frame)
            for edge, frame in tick(world._network.cores["n0"], world.time)
            if edge is not LOBBY
        )
        charter = {**runner.charter.as_data(), "start": None, "epoch": 0}
        lobby = runner._lobby
        return frames, len(json.dumps(charter)), len(lobby.hellos), len(lobby.goodbyes)

    seen = []
    for number in range(60):
        world.join(name := f"x{number}", "north", NEW)
        world.wait(lambda name=name: world.runners[name].agent)
        world.leave(name)
        if number % 29 == 1:
            world.advance(5)
            then(world)
            seen.append(sizes())
    assert seen[0] == seen[-1]


def test_sim_follows_its_events_and_writes_them_down(tmp_path, cli):
    events = [
        {"at": 2, "join": {"agent": "x", "cluster": "north", "params": NEW}},
        {"at": 3, "join": {"agent": "y", "cluster": "south", "params": NEW}},
        {"at": 4, "update": {"game.params.price_intercept": 300}},
        {"at": 5, "leave": "x"},
    ]
    result = simulate(market((1, 1), events), out="run")
    answer = outputs({"n0": ("n", 1, 10), "s0": ("s", 1, 10), "y": ("s", 2, 5)}, 300)
    assert result.converged
    assert_near(result.x, list(answer.values()), 1e-5)
    assert list(result.by_agent["south"]) == ["s0", "y"]
    rows = [line.split(",")[1:3] for line in (tmp_path / "run/roster.csv").read_text().split()]
    assert rows[3:] == [["join", "x"], ["join", "y"], ["update", ""], ["leave", "x"]]
    cli("report", "run")
    assert "Course of the game" in (tmp_path / "run/report.html").read_text()


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"algorithm": {"continuous": False}}, "needs continuous"),
        ({"algorithm": {"method": "paper"}}, "cannot take open"),
        ({"algorithm": {"open": False}, "events": [{"at": 1, "update": {"a": 1}}]}, "open: true"),
        ({"events": [{"at": 1, "join": {"agent": "n0", "cluster": "north"}}]}, "use `start`"),
        ({"events": [{"at": 1, "update": {"links": "tangle"}}]}, "the update at 1 s"),
    ],
)
def test_bad_settings_are_named(sections, words):
    with pytest.raises(ScenarioError, match=words):
        simulate(market(**sections))

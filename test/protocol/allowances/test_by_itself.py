"""The allowances with no method, and no failure detector: wants and verdicts are drawn by lot."""

import itertools
import random
import struct

import numpy as np
import pytest
from live_game import LIVE

from mc_game_ros import make_scenario
from mc_game_ros.game.contribution import Contribution
from mc_game_ros.game.graphs.topology import Edge
from mc_game_ros.protocol.allowances.absence import Presence
from mc_game_ros.protocol.allowances.allowance import Allowance
from mc_game_ros.protocol.codec.allowances import NoticeCodec
from mc_game_ros.protocol.computation import Outcome
from mc_game_ros.protocol.memory import Memory
from mc_game_ros.protocol.snapshot import Handout, Standing, State
from mc_game_ros.verify.prepare import prepare

CLUSTERS = {"A": ["a0", "a1", "a2"], "B": ["b0"], "C": ["c0"]}
NAMES = list(itertools.chain(*CLUSTERS.values()))
SHARED, OF_A = 30, 20
NO_ONE = frozenset()


def site(dim, rows, overlap):
    clusters = {
        name: {"block": "sum", "dim": dim, "agents": {agent: {} for agent in agents}}
        for name, agents in CLUSTERS.items()
    }
    clusters["A"]["constraints"] = {"upper": OF_A}
    made = make_scenario(
        clusters,
        own_problem=lambda _: {"Q": 1, "lower": 0, "upper": 25, **rows},
        shared_constraints={"total": {"upper": SHARED}},
        algorithm=LIVE | {"overlap": overlap},
    )
    return prepare(made).scenario


@pytest.fixture(scope="module")
def scenario():
    return site(1, {}, 1e-3)


class World:
    """Each frame goes to anyone, at any later time, or to no one."""

    def __init__(self, scenario, seed, want=25):
        self.draw, self.costs, self.setup = (
            random.Random(seed),
            scenario.game.costs,
            scenario.setup(),
        )
        self.incarnations = itertools.count(1)
        self.memories = {name: Memory() for name in NAMES}
        self.agents, self.outcomes, self.codecs = {}, {}, {}
        self.drawn = dict.fromkeys(NAMES, 0.0)
        self.withheld = dict.fromkeys(NAMES, 0)  # steps
        self.absent = dict.fromkeys(NAMES, NO_ONE)
        self.flying, self.now = [], 0.0
        for name in NAMES:
            self.start(name)
            self.want(name, want)

    def start(self, name):
        self.agents[name] = Allowance(self.setup, name, next(self.incarnations))
        self.agents[name].resume(self.memories[name])
        self.codecs[name] = {kind: NoticeCodec() for kind in "xy"}

    def want(self, name, amount):
        u, x = np.array(amount, dtype=float, ndmin=1), np.zeros(self.setup.space.size)
        wanted = Contribution(u, u, 0 * u, u[:0])
        self.outcomes[name] = Outcome(
            self.costs[name], x, None, None, (), x, wanted, None, None, True, ()
        )

    def step(self, name):
        agent, outcome, absent = self.agents[name], self.outcomes[name], self.absent[name]
        presence = Presence(absent, NO_ONE, NO_ONE, 2 * len(absent) > len(NAMES))
        self.now += 0.005
        agent.review(presence, outcome, self.setup.space, self.now, is_step=True)
        handout = Handout(outcome.x, slice(0, 1), outcome.contribution.decision)
        standing = Standing(State.RUNNING, self.setup, handout, None)
        if handout := agent.applied(standing, outcome).handout:
            self.drawn[name], self.withheld[name] = handout.own, 0
        else:  # a device takes its time to stop
            self.withheld[name] += 1
            self.drawn[name] = self.drawn[name] * (self.withheld[name] < 15)
        most = 1 + self.setup.algorithm.overlap
        assert np.max(sum(self.drawn.values())) <= most * SHARED
        assert np.max(sum(self.drawn[each] for each in CLUSTERS["A"])) <= most * OF_A
        for kind, notice in (("x", agent.for_x), ("y", agent.for_y)):
            frame = b"".join([*self.codecs[name][kind].encode(notice), bytes(8)])
            targets = NAMES if kind == "x" else self.setup.space.cluster_of[name].agents
            self.flying += [(Edge(name, each, kind), frame) for each in targets if each != name]

    def run(self, steps, running, loss):
        for _ in range(steps):
            self.step(self.draw.choice(running))
            self.draw.shuffle(self.flying)
            due, self.flying = self.flying[20:], self.flying[:20]
            for edge, frame in due:
                is_cut = edge.source in self.absent[edge.target] or edge.target not in running
                if not is_cut and self.draw.random() > loss:
                    notice, _ = self.codecs[edge.target][edge.kind].decode(edge.source, frame, 0)
                    self.agents[edge.target].hear(edge, notice)

    def upset(self, wants):
        """Some are cut off or frozen, and the rest give them up at once, or one way only."""
        draw = self.draw
        side = frozenset(draw.sample(NAMES, draw.randint(0, 2)))
        rest = frozenset(NAMES) - side
        hears_rest, are_frozen = draw.random() < 0.3, draw.random() < 0.3
        self.absent = {n: side if n in rest else NO_ONE if hears_rest else rest for n in NAMES}
        for name, amount in wants.items():
            self.want(name, amount)
        for name in draw.sample(NAMES, draw.choice([0, 0, 1, 5])):
            self.start(name)
        self.run(draw.choice([5, 20, 60]), sorted(rest) if are_frozen else NAMES, draw.random() / 2)


@pytest.mark.parametrize("seed", range(6))
def test_whatever_is_wanted_the_limits_hold_and_in_the_end_what_fits_is_granted(scenario, seed):
    world = World(scenario, seed)
    world.run(60, NAMES, 0)
    for _ in range(20):
        world.upset({name: world.draw.choice([0, 3, 25]) for name in world.draw.sample(NAMES, 3)})
    world.absent = dict.fromkeys(NAMES, NO_ONE)
    wants = dict(zip(NAMES, [*world.draw.sample([10, 6, 4], 3), 3, 7], strict=True))
    for name, amount in wants.items():
        world.want(name, amount)
    world.run(500, NAMES, 0.1)
    assert world.drawn == wants


@pytest.mark.parametrize("seed", [23, 29])
def test_the_limits_hold_while_agents_swap_hours_that_are_all_full(seed):
    world = World(site(3, {"A_eq": [[1, 1, 1]], "b_eq": [18]}, 0.03), seed, want=[6, 6, 6])
    world.run(150, NAMES, 0)
    for _ in range(6):
        moves = np.array(world.draw.sample(list(itertools.permutations([5, 0, -5])), 2))
        pairs = world.draw.sample(CLUSTERS["A"], 2), ["b0", "c0"]
        wants = dict.fromkeys(NAMES, np.full(3, 6))
        for (one, other), move in zip(pairs, moves, strict=True):
            wants |= {one: 6 + move, other: 6 - move}
        world.absent = dict.fromkeys(NAMES, NO_ONE)
        for name, amount in wants.items():
            world.want(name, amount)
        world.run(150, NAMES, 0.1)
        world.upset({})
    world.absent = dict.fromkeys(NAMES, NO_ONE)
    for _ in range(50):
        if not all(np.allclose(world.drawn[name], wants[name]) for name in NAMES):
            world.run(100, NAMES, 0.1)
    assert np.allclose([world.drawn[name] for name in NAMES], [wants[name] for name in NAMES])


def test_a_notice_that_is_cut_short_or_garbled_is_refused(scenario):
    world = World(scenario, 0)
    world.run(30, NAMES, 0)
    data = b"".join(NoticeCodec().encode(world.agents["a0"].for_y))
    notice, end = NoticeCodec().decode("a0", data, 0)
    assert ([each.name for each in notice.accounts], end) == (CLUSTERS["A"], len(data))
    bad = [data[:length] for length in range(0, len(data), 8)]
    bad += [data[:at] + struct.pack("<d", 1e9) + data[at + 8 :] for at in (8, 16, 24)]
    for each in bad:
        with pytest.raises((ValueError, struct.error)):
            NoticeCodec().decode("a0", each, 0)

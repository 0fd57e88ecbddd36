"""Async runs under random fault schedules, each checked against its game's answer.

Half the schedules run until the monitor's verdict. The rest are live games, in which a cost
changes. In a market two agents also set one bound at once, and then one of them restarts. Every
estimate is held to invariants.py, and every agent is checked whenever it says that it has settled.
"""

from __future__ import annotations

import contextlib
import copy
import warnings
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from invariants import Cap, CheckedSimulation
from judge import decided_entries, equilibrium_near
from market import Market
from random_games import RandomGame, in_other_units, random_game, random_units
from scipy.sparse.csgraph import connected_components
from verdicts import COARSEST, Verdict, is_right

from mc_game_ros import Result, Scenario, ScenarioError, make_scenario, simulate
from mc_game_ros.protocol.allowances.rows import guarded_rows
from mc_game_ros.verify.prepare import prepare

RATE, LEAVE_AFTER = 20, 3.0
ACCURACY = 1e-4  # of each entry, in its own unit, or of the largest if that is more
UNKNOWN_OWNER = "cannot tell which entries belong"  # if a member leaves before its first rounds
Link = tuple[str, str]
Absent = Collection[str | None]


@dataclass
class CurvedAnswers:
    """What a schedule needs to know of a strongly monotone quadratic game."""

    game: RandomGame
    units: np.ndarray
    tolerance = 1e-5

    @property
    def agents(self) -> list[str]:
        return list(self.game.slopes)

    def can_spare(self, agent: str) -> bool:
        rest = self.game.slope([agent])
        return bool(np.linalg.eigvalsh(rest + rest.T)[0] > 0.5)

    def undecided(self, absent: Absent) -> np.ndarray:
        return ~self.game.slope(absent).any(axis=1)

    def changed(self, agent: str, draw: np.random.RandomState) -> tuple[CurvedAnswers, np.ndarray]:
        """The game after a change to the agent's parameter `r`, and that change."""
        game, shift = copy.deepcopy(self.game), draw.normal(size=len(self.units))
        game.offsets[agent] = game.offsets[agent] + game.slopes[agent].any(axis=1) * shift
        return replace(self, game=game), shift

    def may_settle_at(self, x: np.ndarray, absent: Absent, held: Any = False) -> bool:
        answer = self.game.equilibrium(absent, x / self.units, held)
        return bool(np.abs(x / self.units - answer).max() <= ACCURACY * max(1, *np.abs(answer)))

    def may_end_with(self, result: Result, absent: Absent) -> bool:
        return self.may_settle_at(result.x, absent)


@dataclass
class MarketAnswers:
    """The same for a drawn market."""

    market: Market
    tolerance = 1e-6

    @property
    def agents(self) -> list[str]:
        return list(self.market.agents)

    def can_spare(self, agent: str) -> bool:
        """The rest must be monotone. Entries that no one decides could make it infeasible."""
        market = self.market
        rest = market.slope_without([agent])
        has_fellows = market.members[market.agents[agent].cluster] > 1
        is_monotone = np.linalg.eigvalsh(rest + rest.T)[0] > -1e-12
        return bool(has_fellows and is_monotone and not (market.terms or market.owns_entries))

    @property
    def units(self) -> np.ndarray:
        return self.market.units

    def undecided(self, absent: Absent) -> np.ndarray:
        return ~decided_entries(self.market, absent)

    def changed(self, agent: str, draw: np.random.RandomState) -> tuple[MarketAnswers, np.ndarray]:
        # Below the weight of a lasso, which has no bounds and would otherwise have no answer.
        shift = draw.uniform(-1, 1, len(self.market.agents[agent].offset))
        return MarketAnswers(replace(self.market, shifts={agent: shift})), shift

    def capped(self, agent: str, x: np.ndarray, draw: np.random.RandomState) -> tuple[Any, Any]:
        """The game with an entry of the agent's block held below x, and that change of limits."""
        market = self.market
        block = market.blocks[market.agents[agent].cluster]
        entry, upper = draw.randint(block.start, block.stop), market.upper.copy()
        upper[entry] = max(x[entry] / market.units[entry] - draw.uniform(), market.lower[entry])
        limits = {"upper": {entry - block.start: upper[entry] * market.units[entry]}}
        return MarketAnswers(replace(market, upper=upper)), limits

    def may_settle_at(self, x: np.ndarray, absent: Absent, held: Any = False) -> bool:
        plain = x / self.market.units
        reach = (COARSEST if self.market.coarsen else ACCURACY) * max(1, *np.abs(plain))
        return equilibrium_near(self.market, plain, reach, absent, held) is not None

    def may_end_with(self, result: Result, absent: Absent) -> bool:
        return is_right(self.market, result, absent)


@dataclass
class Trial:
    seed: int
    method: str
    answers: CurvedAnswers | MarketAnswers
    arguments: dict[str, Any]  # for make_scenario, but for the algorithm and the network
    network: dict[str, Any]
    leaver: str | None = None
    dead: frozenset[Link] = frozenset()  # at the end
    settled_at: float = 0.0  # from when no agent stops or is partitioned off

    def scenario(self, **algorithm: Any) -> Scenario:
        algorithm |= {"mode": "async", "method": self.method, "rate": RATE, "seed": self.seed}
        algorithm |= {"stall_after": 5, "tolerance": self.answers.tolerance}
        algorithm.setdefault("leave_after", LEAVE_AFTER)
        return make_scenario(**self.arguments, algorithm=algorithm, network=self.network)


def is_connected(scenario: Scenario, leaver: str | None, dead: Any) -> bool:
    for graph in (scenario.topology.x, *scenario.topology.y.values()):
        nodes, alive = (
            [node for node in graph.nodes if node != leaver],
            set(graph.links) - set(dead),
        )
        links = np.array([[(a, b) in alive for b in nodes] for a in nodes], dtype=float)
        if nodes and connected_components(links, connection="strong")[0] > 1:
            return False
    return True


def is_outvoted(trial: Trial) -> bool:
    """Of two agents, the second cannot tell a crash of the first from a partition."""
    agents = trial.answers.agents
    return len(agents) == 2 and trial.leaver == agents[0]


def curved_trial(seed: int) -> Trial:
    draw = np.random.RandomState([seed, 1])
    large = draw.uniform() < 0.04
    game = random_game(seed, seed % 3 == 0, condition=5, members=(4, 6) if large else (1, 5))
    # The paper's method is slow under these faults, so it gets fewer games, and small ones.
    method = "paper" if len(game.slopes) <= 5 and draw.uniform() < 0.2 else "auto"
    units, arguments = np.ones(len(game.slope())), game.sections
    if draw.uniform() < 0.25:
        units, weights = random_units(game, seed)
        if method == "paper":  # it has one step for all entries
            units, weights = np.full_like(units, units[0]), dict.fromkeys(weights, weights["team0"])
        arguments = in_other_units(game, units, weights, method == "paper" or draw.uniform() < 0.8)
    return scheduled(Trial(seed, method, CurvedAnswers(game, units), arguments, {}), draw)


def market_trial(market: Market, seed: int) -> Trial:
    draw, arguments = np.random.RandomState([seed, 1]), market.arguments()
    for cluster in arguments["clusters"].values():
        cluster["graph"] = {"type": "random", "seed": seed, "extra": draw.choice([0.0, 1.0, 3.0])}
    arguments["links"] = str(draw.choice(["leaderless", "leader", "complete"]))
    return scheduled(Trial(seed, "auto", MarketAnswers(market), arguments, {}), draw)


def scheduled(trial: Trial, draw: np.random.RandomState) -> Trial:
    agents = trial.answers.agents
    trial.network = network = {
        "loss": draw.choice([0, 0.1, 0.3, 0.5, 0.7]),
        "delay": draw.choice([0, 0.02, 0.1]),
        "jitter": draw.choice([0, 0.05]),
        "duplicate": draw.choice([0, 0.2]),
        "rates": {a: RATE * draw.uniform(0.5, 2) for a in agents if draw.uniform() < 0.3},
        "events": [],
    }
    if network["loss"] < 0.5 and draw.uniform() < 0.4:
        network |= {"burst_loss": 0.2, "burst_length": 8}
    schedule_agents(trial, draw)
    schedule_edges(trial, draw)
    return trial


def schedule_agents(trial: Trial, draw: np.random.RandomState) -> None:
    agents, events, at = trial.answers.agents, trial.network["events"], 0.0
    for _ in range(draw.randint(0, 4) if len(agents) > 1 else 0):
        at += draw.uniform(0.05, 2)
        kind = draw.choice(["restart", "stop", "leave", "partition"])
        some = [str(a) for a in draw.permutation(agents)[: draw.randint(1, len(agents))]]
        events.append({"at": at, kind: some})
        if kind != "restart":
            at += draw.uniform(0.1, 2 * LEAVE_AFTER)
            events.append(
                {"at": at, **({"heal": True} if kind == "partition" else {"start": some})}
            )
    leaver = str(draw.choice(agents))
    if draw.uniform() < 0.3 and trial.answers.can_spare(leaver):
        at += draw.uniform(0.05, 2)
        events.append({"at": at, draw.choice(["stop", "leave"]): leaver})
        trial.leaver = leaver
    trial.settled_at = at


def schedule_edges(trial: Trial, draw: np.random.RandomState) -> None:
    """One set of dead edges, or several in turn. Each leaves the graphs strongly connected."""
    scenario, at = trial.scenario(), 0.0
    links = scenario.topology.union.links
    for _ in range(draw.choice([0, 1, 6]) if links else 0):
        dead: set[Link] = set()
        for place in draw.permutation(len(links))[: draw.randint(1, 9)]:
            some = {links[place], links[place][::-1]} if draw.uniform() < 0.5 else {links[place]}
            if is_connected(scenario, None, dead | some):
                dead |= some & set(links)
        at += draw.uniform(0.05, 2)
        for kind, edges in (("mend", trial.dead - dead), ("cut", dead - trial.dead)):
            if edges:
                trial.network["events"].append({"at": at, kind: sorted(edges)})
        trial.dead = frozenset(dead)


def run_to_verdict(trial: Trial) -> Verdict:
    scenario = trial.scenario()
    result = simulate(scenario)
    if result.converged:
        outcome = "right without one" if trial.leaver else "right"
        if not trial.answers.may_end_with(result, [trial.leaver]):
            outcome = "WRONG"
    elif trial.leaver and UNKNOWN_OWNER in result.message:
        outcome = "withheld"
    elif is_connected(scenario, trial.leaver, trial.dead) and not is_outvoted(trial):
        outcome = result.status
    elif result.status == "stalled" and ("Cut off" in result.message or "Mend" in result.message):
        outcome = "cut off"
    else:
        outcome = f"{result.status}, though cut off"
    return Verdict(outcome, result.rounds, result.message)


def set_crossing_limits(
    world: CheckedSimulation, changer: str, limits: dict[str, Any]
) -> str | None:
    """A teammate, if there is one, sets a looser bound just after. Returns its name."""
    world.agents[changer].set_limits(limits)
    agent = world.insides[changer]
    cluster = agent.setup.space.cluster_of[changer]
    ((entry, value),) = limits["upper"].items()
    world.cap = Cap(cluster.block.start + entry, value, changer, agent.membership[changer])
    rival = next((name for name in cluster.agents if name != changer), None)
    if rival:
        world.agents[rival].set_limits({"upper": {entry: value + abs(value) + 1}})
    return rival


def taken(scenario: Scenario, absent: Collection[str]) -> np.ndarray:
    """The absent agents' entries under a guarded limit: their devices may still draw those."""
    space = scenario.game.space
    is_guarded = np.zeros(space.size, dtype=bool)
    for rows in guarded_rows(space, False).values():
        is_guarded[rows.cluster.block] = rows.matrix.any(axis=0)
    return is_guarded & space.entries_of(absent)


def run_live(trial: Trial) -> Verdict:
    """A settled agent must be right for the agents that it counts, and for the changed cost once
    it has heard of a later heartbeat of the changer. Each must settle in the end."""
    # No one settles while another seems silent, so `leave_after` must allow for the outages.
    harsh = trial.network["loss"] >= 0.5 or "burst_loss" in trial.network
    patience = LEAVE_AFTER * (4 if harsh else 1)
    scenario = prepare(trial.scenario(continuous=True, leave_after=patience)).scenario
    game = trial.answers
    world = CheckedSimulation(scenario, cache(game.undecided), game.units)
    draw, final = np.random.RandomState([trial.seed, 2]), {trial.leaver} - {None}
    changer = str(draw.choice([name for name in game.agents if name != trial.leaver]))
    changed, shift = game.changed(changer, draw)
    change_at = trial.settled_at + patience + draw.uniform(1, 4)
    end, step = max(change_at, scenario.network.last_event), 0.25
    changed_heartbeat, rival = np.inf, None
    finished: set[str] = set()
    checked: set[tuple[bytes, frozenset[str], bool]] = set()
    for now in np.arange(step, end + (300 if trial.method == "auto" else 3000), step):
        world.advance_to(now)
        agents = world.insides
        if changed_heartbeat == np.inf and now >= change_at:
            handle = world.agents[changer]
            handle.set_params({"r": list(handle.params["r"] + shift)})
            if isinstance(changed, MarketAnswers) and not trial.leaver:
                capped, limits = changed.capped(changer, agents[changer].outcome.x, draw)
                with contextlib.suppress(ScenarioError):  # refused, as it is infeasible
                    rival = set_crossing_limits(world, changer, limits)
                    changed = capped
            changed_heartbeat = agents[changer].membership[changer]
        if rival and all(world.agents[name].settled for name in agents) and now > change_at + step:
            world.restart(rival)
            rival, end, finished = None, now + step, set()
            continue
        for agent in agents.values():
            knows = agent.membership[changer] + (agent.name == changer) > changed_heartbeat
            key = agent.outcome.x.tobytes(), agent.absent, knows
            if world.agents[agent.name].settled and key not in checked:
                checked.add(key)
                point = agent.outcome.x, agent.absent, taken(scenario, agent.absent)
                if not (changed if knows else game).may_settle_at(*point):
                    return Verdict("WRONG", round(now * RATE), f"{agent.name} settled at {now:g} s")
            if knows and world.agents[agent.name].settled and agent.absent == final and now > end:
                finished.add(agent.name)
        if len(finished) == len(agents) > 0 and not rival:
            return Verdict("settled right", round(now * RATE))
    reasons = [world.agents[name].trouble for name in agents]
    if trial.leaver and any(UNKNOWN_OWNER in reason for reason in reasons):
        return Verdict("withheld", round(now * RATE))
    return Verdict("never settled", round(now * RATE))


def run(trial: Trial, live: bool | None = None) -> Verdict:
    """By default, odd seeds are live. A game that ends cut off never is."""
    live = bool(trial.seed % 2) if live is None else live
    live = live and is_connected(trial.scenario(), trial.leaver, trial.dead)
    live = live and not is_outvoted(trial)
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return run_live(trial) if live else run_to_verdict(trial)

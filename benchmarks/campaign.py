"""Random games on random digraphs under random fault schedules, each checked against its answer.

Half the schedules run until the monitor's verdict. The rest are live games, in which a cost
changes, and every agent is checked whenever it says that it has settled.
"""

from __future__ import annotations

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import copy
import multiprocessing
import sys
import warnings
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from random_games import RandomGame, in_other_units, random_game, random_units
from scipy.sparse.csgraph import connected_components
from tqdm import tqdm

from mc_game_ros import Scenario, make_scenario, simulate
from mc_game_ros.monitor.monitor import Monitor
from mc_game_ros.sim.virtual import VirtualNetwork
from mc_game_ros.tuning.tune import tune

RATE, LEAVE_AFTER = 20, 3.0
ACCURACY = 1e-4  # of each entry, in its own unit, or of the largest if that is more
GOOD = ("right", "right without one", "settled right", "cut off")
Link = tuple[str, str]


@dataclass
class Trial:
    seed: int
    method: str
    game: RandomGame
    units: np.ndarray
    arguments: dict[str, Any]  # for make_scenario, but for the algorithm and the network
    network: dict[str, Any]
    leaver: str | None = None
    dead: frozenset[Link] = frozenset()  # at the end
    settled_at: float = 0.0  # from when no agent stops or is partitioned off

    def scenario(self, **algorithm: Any) -> Scenario:
        algorithm |= {"mode": "async", "method": self.method, "rate": RATE, "seed": self.seed}
        algorithm = {"leave_after": LEAVE_AFTER, "stall_after": 5, "tolerance": 1e-5, **algorithm}
        return make_scenario(**self.arguments, algorithm=algorithm, network=self.network)

    def is_right(self, x: np.ndarray, game: RandomGame, absent: Any) -> bool:
        answer = game.equilibrium(absent, x / self.units)
        return bool(np.abs(x / self.units - answer).max() <= ACCURACY * max(1, *np.abs(answer)))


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


def make_trial(seed: int) -> Trial:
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
    network: dict[str, Any] = {
        "loss": draw.choice([0, 0.1, 0.3, 0.5, 0.7]),
        "delay": draw.choice([0, 0.02, 0.1]),
        "jitter": draw.choice([0, 0.05]),
        "duplicate": draw.choice([0, 0.2]),
        "rates": {a: RATE * draw.uniform(0.5, 2) for a in game.slopes if draw.uniform() < 0.3},
        "events": [],
    }
    if network["loss"] < 0.5 and draw.uniform() < 0.4:
        network |= {"burst_loss": 0.2, "burst_length": 8}
    trial = Trial(seed, method, game, units, arguments, network)
    schedule_agents(trial, draw)
    schedule_edges(trial, draw)
    return trial


def schedule_agents(trial: Trial, draw: np.random.RandomState) -> None:
    agents, events, at = list(trial.game.slopes), trial.network["events"], 0.0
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
    rest = trial.game.slope([leaver])
    if draw.uniform() < 0.3 and np.linalg.eigvalsh(rest + rest.T)[0] > 0.5:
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


def run_to_verdict(trial: Trial) -> str:
    scenario = trial.scenario()
    result = simulate(scenario)
    if not is_connected(scenario, trial.leaver, trial.dead):
        if result.status == "stalled" and ("Cut off" in result.message or "Mend" in result.message):
            return "cut off"
        if not result.converged:
            return f"{result.status}, though cut off"
    if not result.converged:
        return result.status
    if not trial.is_right(result.x, trial.game, [trial.leaver]):
        return "CONVERGED AT A WRONG POINT"
    return "right without one" if trial.leaver else "right"


def run_live(trial: Trial) -> str:
    """A settled agent must be right for the agents that it counts, and for the changed cost once
    it has heard of a later heartbeat of the changer. Each must settle in the end."""
    # No one settles while another seems silent, so `leave_after` must allow for the outages.
    harsh = trial.network["loss"] >= 0.5 or "burst_loss" in trial.network
    patience = LEAVE_AFTER * (4 if harsh else 1)
    scenario = tune(trial.scenario(continuous=True, leave_after=patience)).scenario
    world, game = VirtualNetwork(Monitor(scenario, endless=True), watched=False), trial.game
    draw, final = np.random.RandomState([trial.seed, 2]), {trial.leaver} - {None}
    changer = str(draw.choice([name for name in game.slopes if name != trial.leaver]))
    changed, shift = copy.deepcopy(game), draw.normal(size=len(trial.units))
    own = changed.slopes[changer].any(axis=1)
    changed.offsets[changer] = changed.offsets[changer] + own * shift
    change_at = trial.settled_at + patience + draw.uniform(1, 4)
    end, step = max(change_at, scenario.network.last_event), 0.25
    changed_heartbeat = np.inf
    finished: set[str] = set()
    checked: set[tuple[bytes, frozenset[str], bool]] = set()
    for now in np.arange(step, end + (300 if trial.method == "auto" else 3000), step):
        world.run(until=now)
        agents: dict[str, Any] = {n: s.agent for n, s in world.runners.items() if s.agent}
        if changed_heartbeat == np.inf and now >= change_at:
            world.set_params(changer, {"r": list(world.runners[changer].cost.given["r"] + shift)})
            changed_heartbeat = agents[changer].membership[changer]
        for agent in agents.values():
            knows = agent.membership[changer] + (agent.name == changer) > changed_heartbeat
            key = agent.method.x.tobytes(), agent.absent, knows
            if agent.settled and key not in checked:
                checked.add(key)
                games = [changed] if knows else [game]
                if not any(trial.is_right(agent.method.x, each, agent.absent) for each in games):
                    return f"{agent.name} SETTLED AT A WRONG POINT at {now:g} s"
            if knows and agent.settled and agent.absent == final and now > end:
                finished.add(agent.name)
        if len(finished) == len(agents) > 0:
            return "settled right"
    return "never settled"


def trial(seed: int) -> tuple[str, str]:
    """The method, and one of GOOD, or what went wrong."""
    made = make_trial(seed)
    live = seed % 2 and is_connected(made.scenario(), made.leaver, made.dead)
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        outcome = run_live(made) if live else run_to_verdict(made)
    return made.method, outcome if outcome in GOOD else f"seed {seed}: {outcome}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--schedules", type=int, default=10_000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, help="default: one for each core")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.schedules)
    counts: Counter[tuple[str, str]] = Counter()
    with multiprocessing.Pool(options.jobs) as pool:
        for method, outcome in tqdm(pool.imap_unordered(trial, seeds), total=len(seeds)):
            counts[method, outcome] += 1
            if outcome not in GOOD:
                print(method, outcome, flush=True)
    for (method, outcome), count in sorted(counts.items()):
        print(f"{method:6} {count:5}  {outcome}")
    return int(any(outcome not in GOOD for _, outcome in counts))


if __name__ == "__main__":
    sys.exit(main())

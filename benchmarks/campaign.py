"""Random games on random digraphs under random fault schedules, each checked against its answer."""

from __future__ import annotations

import argparse
import multiprocessing
import sys
from collections import Counter
from typing import Any

import numpy as np
from random_games import RandomGame, random_game
from scipy.sparse.csgraph import connected_components
from tqdm import tqdm

from mc_game_ros import simulate

RATE, LEAVE_AFTER = 20, 4.0


def schedule(seed: int, game: RandomGame) -> tuple[dict[str, Any], str | None]:
    """A `network` section, and the agent that it stops for good, if any."""
    draw, agents = np.random.RandomState([seed, 1]), list(game.slopes)
    network: dict[str, Any] = {
        "loss": draw.choice([0, 0.1, 0.3, 0.5, 0.7]),
        "delay": draw.choice([0, 0.02, 0.1]),
        "jitter": draw.choice([0, 0.05]),
        "duplicate": draw.choice([0, 0.2]),
        "rates": {a: RATE * draw.uniform(0.5, 2) for a in agents if draw.uniform() < 0.3},
        "events": [],
    }
    if network["loss"] < 0.5 and draw.uniform() < 0.4:
        network |= {"burst_loss": 0.2, "burst_length": 8}
    at = 0.0
    for _ in range(draw.randint(0, 4) if len(agents) > 1 else 0):
        at, kind = at + draw.uniform(0.05, 2), draw.choice(["restart", "stop", "partition"])
        some = [str(a) for a in draw.permutation(agents)[: draw.randint(1, len(agents))]]
        network["events"].append({"at": at, kind: some})
        if kind != "restart":
            at += draw.uniform(0.1, 2 * LEAVE_AFTER)
            network["events"].append(
                {"at": at, **({"start": some} if kind == "stop" else {"heal": True})}
            )
    leaver = str(draw.choice(agents))
    rest = game.slope([leaver])
    if draw.uniform() < 0.3 and np.linalg.eigvalsh(rest + rest.T)[0] > 0.5:
        network["events"].append({"at": at + draw.uniform(0.05, 2), "stop": leaver})
        return network, leaver
    return network, None


def is_connected(graph: Any, leaver: str | None) -> bool:
    nodes = [node for node in graph.nodes if node != leaver]
    links = np.array([[(a, b) in graph.links for b in nodes] for a in nodes], dtype=float)
    return not nodes or connected_components(links, connection="strong")[0] == 1


def trial(seed: int) -> tuple[str, str]:
    """The method, and one of: right, right without one, cut off, or what went wrong."""
    game = random_game(seed, constrained=seed % 3 == 0, condition=5)
    # The paper's method is slow under these faults, so it gets the smaller games.
    method = "paper" if seed % 2 and len(game.slopes) <= 5 else "auto"
    network, leaver = schedule(seed, game)
    algorithm = {"mode": "async", "method": method, "rate": RATE, "leave_after": LEAVE_AFTER}
    scenario = game.scenario(
        algorithm={**algorithm, "seed": seed, "tolerance": 1e-5}, network=network
    )
    result = simulate(scenario)
    graphs = [scenario.topology.x, *scenario.topology.y.values()]
    if not all(is_connected(graph, leaver) for graph in graphs):
        told = result.status == "stalled" and "Cut off" in result.message
        return method, "cut off" if told else f"seed {seed}: {result.status}, though cut off"
    if not result.converged:
        return method, f"seed {seed}: {result.status}"
    error = np.abs(result.x - game.equilibrium([leaver])).max()
    if error > 1e-4:
        return method, f"seed {seed}: CONVERGED AT A WRONG POINT, {error:.2g} away"
    return method, "right without one" if leaver else "right"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--schedules", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.schedules)
    counts: Counter[tuple[str, str]] = Counter()
    with multiprocessing.Pool() as pool:
        for method, outcome in tqdm(pool.imap_unordered(trial, seeds), total=len(seeds)):
            counts[method, outcome] += 1
            if outcome.startswith("seed"):
                print(method, outcome, flush=True)
    for (method, outcome), count in sorted(counts.items()):
        print(f"{method:6} {count:5}  {outcome}")
    return int(any(outcome.startswith("seed") for _, outcome in counts))


if __name__ == "__main__":
    sys.exit(main())

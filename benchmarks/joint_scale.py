"""Vehicles that plan 24 hours in joint clusters, each with a `gradient` and constraints of its own.

Gives the processor time of `sim` to round 0 and to its end, and the calls of the user's functions.
"""

from __future__ import annotations

import argparse
import signal
import sys
import time
from collections import Counter
from typing import Any

import numpy as np

from mc_game_ros import make_scenario, simulate

HOURS = 24
TARIFF = 0.2 + 0.1 * np.sin(2 * np.pi * np.arange(HOURS) / HOURS)
PRICE_SLOPE = 0.02  # for each kW of the mean load
MOST_POWER = 7.0


def vehicles(count: int, clusters: int, calls: Counter[str]) -> dict[str, Any]:
    """For `make_scenario`. Each pays for wear, and a price that rises with the load of all."""
    slope, draw = PRICE_SLOPE / count, np.random.RandomState(0)

    def parts(x: np.ndarray, agent: Any) -> tuple[slice, np.ndarray, np.ndarray]:
        own = slice(HOURS * agent.index, HOURS * (agent.index + 1))
        return own, x[agent.block][own], TARIFF + slope * x.reshape(-1, HOURS).sum(axis=0)

    def cost(x: np.ndarray, agent: Any) -> float:
        calls["cost"] += 1
        _, power, price = parts(x, agent)
        return power @ (agent.params["wear"] * power + price)

    def gradient(x: np.ndarray, agent: Any) -> np.ndarray:
        calls["gradient"] += 1
        own, power, price = parts(x, agent)
        found = np.tile(slope * power, count // clusters)
        found[own] += 2 * agent.params["wear"] * power + price
        return found

    def vehicle() -> dict[str, Any]:
        energy = {"A_eq": [[1] * HOURS], "b_eq": [draw.uniform(20, 60)]}
        limits = {"lower": 0, "upper": MOST_POWER, **energy}
        return {"wear": draw.uniform(0.005, 0.02), "constraints": limits}

    members = range(count // clusters)
    depots = {
        f"d{k}": {"dim": HOURS * len(members), "agents": {f"v{k}_{i}": vehicle() for i in members}}
        for k in range(clusters)
    }
    return {"clusters": depots, "cost": cost, "gradient": gradient}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--vehicles", type=int, default=200)
    parser.add_argument("--clusters", type=int, default=4)
    parser.add_argument("--cpu", type=float, default=600, help="seconds before it gives up")
    options = parser.parse_args()
    calls: Counter[str] = Counter()

    def show(label: str, is_figure: bool = True) -> None:
        line = f"{time.process_time():7.1f} s  {label:34}{dict(calls)}"
        print(line, file=sys.stdout if is_figure else sys.stderr, flush=True)

    signal.signal(signal.SIGPROF, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_PROF, options.cpu)
    scenario = make_scenario(**vehicles(options.vehicles, options.clusters, calls))
    show("loaded")
    try:
        result = simulate(
            scenario,
            progress=lambda row: show(f"round {row.round}: {row.residual:.1e}", not row.round),
        )
        show(f"{result.status} in {result.rounds} rounds")
    except KeyboardInterrupt:
        show("out of time")


if __name__ == "__main__":
    main()

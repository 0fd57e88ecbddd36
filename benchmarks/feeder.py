"""What allowances cost and achieve on a feeder, in virtual time: the figures of docs/allowances.md.

The lag is the delay of the true equilibrium that best fits what is handed out, while one van's want
swings and the feeder is full. Without allowances, it is that of the method's own decisions.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from mc_game_ros import Simulation, make_scenario

LIVE = {"mode": "async", "continuous": True, "rate": 100}
VANS, LIMIT, PERIOD, SECONDS = 6, 30, 0.05, 8
ROUGH = {"loss": 0.3, "delay": 0.01}


def cost(x: np.ndarray, van: Any) -> float:
    return (x[van.block][van.index] - van.params["want"]) ** 2


def own_problem(van: Any) -> dict[str, Any]:
    return {"Q": 1, "r": -van.params["want"], "lower": 0, "upper": 22}


def feeder(kind: str, network: dict[str, Any]) -> Any:
    vans = {f"v{k}": {"want": 11.0} for k in range(VANS)}
    if kind == "a sum":
        depot = {"block": "sum", "agents": vans, "constraints": {"upper": LIMIT}}
        return make_scenario(
            {"depot": depot}, own_problem=own_problem, algorithm=LIVE, network=network
        )
    halves = {"A": dict(list(vans.items())[:3]), "B": dict(list(vans.items())[3:])}
    clusters = {
        name: {"agents": each, "constraints": {"lower": 0}} for name, each in halves.items()
    }
    shared = {"A_ub": [[1] * VANS], "b_ub": [LIMIT]}
    return make_scenario(clusters, cost, shared_constraints=shared, algorithm=LIVE, network=network)


def follow(kind: str, network: dict[str, Any], is_guarded: bool) -> tuple[float, float]:
    """The lag in seconds, and the most that was handed out."""
    scenario = feeder(kind, network)
    sim = Simulation(
        replace(scenario, algorithm=replace(scenario.algorithm, is_guarded=is_guarded))
    )
    sim.advance(10)
    times, seen = np.arange(0, SECONDS, PERIOD / 5), []
    for number, time in enumerate(times):
        if number % 5 == 0:
            sim.agents["v0"].set_params({"want": 11 + 4 * float(np.sin(0.8 * time))})
        sim.advance(10 + time + PERIOD / 5 - sim.time)
        seen.append([0.0 if van.own is None else van.own[0] for van in sim.agents.values()])
    gain, late = np.eye(VANS)[0] - 1 / VANS, times > 2

    def miss(lag: float) -> float:
        truth = LIMIT / VANS + np.outer(4 * np.sin(0.8 * (times[late] - lag - 0.4 * PERIOD)), gain)
        return float(np.sum((np.array(seen)[late] - truth) ** 2))

    return float(min(np.arange(0, 3, 0.005), key=miss)), float(np.sum(seen, axis=1).max())


def day_plan(van: Any) -> dict[str, Any]:
    tariff = 3 - 2 * np.cos(np.arange(96) / 15)
    rows = {"A_eq": [np.ones(96)], "b_eq": [van.params["need"]]}
    return {"Q": 0.1, "r": tariff, "lower": 0, "upper": 11, **rows}


def lower(seed: int) -> tuple[int, float]:
    """The steps after which 15 day plans stay under a limit that falls from 70 to 40 at 20% loss,
    and the most that they hand out from the first time that they are under it."""
    vans = {f"v{k}": {"need": 100 + 5 * k} for k in range(15)}
    depot = {"block": "sum", "dim": 96, "now": [0], "agents": vans}
    scenario = make_scenario(
        {"depot": depot}, own_problem=day_plan, shared_constraints={"total": {"upper": 70}},
        algorithm=LIVE | {"seed": seed}, network={"loss": 0.2},
    )  # fmt: skip
    sim = Simulation(scenario)

    def settle(look: Any) -> None:
        assert sim.advance(120, lambda: look() or all(van.settled for van in sim.agents.values()))

    settle(bool)
    began, draws, totals = sim.time, {name: van.own[0] for name, van in sim.agents.items()}, []

    def look() -> None:
        """A withdrawal must not pass for a reduction."""
        draws.update({n: own[0] for n, van in sim.agents.items() if (own := van.own) is not None})
        totals.append((sim.time - began, sum(draws.values())))

    sim.agents[f"v{seed % 15}"].set_shared_limits({"total": {"upper": 40}})
    settle(look)
    first = next(k for k, (_, total) in enumerate(totals) if total <= 40.04)
    last = max(time for time, total in totals if total > 40.04)
    return int(np.ceil(last * LIVE["rate"])), max(total for _, total in totals[first:])


if __name__ == "__main__":
    for kind in ("two clusters", "a sum"):
        for faults in ({}, ROUGH):
            found = [*follow(kind, faults, False), *follow(kind, faults, True)]
            print(
                kind,
                faults,
                "{:.3f} s, {:.2f} kW; with allowances {:.3f} s, {:.2f} kW".format(*found),
                flush=True,
            )
    for seed in range(3):
        print(
            "under the lowered limit after {} steps, and then at most {:.3f}".format(*lower(seed)),
            flush=True,
        )

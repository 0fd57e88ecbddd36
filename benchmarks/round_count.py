"""Rounds and bytes to equilibrium: `method: auto` against the paper's at its best step."""

from __future__ import annotations

import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from random_games import cournot, random_game

from mc_game_ros import Result, Scenario, load_scenario, make_scenario, simulate, solve
from mc_game_ros.verify.prepare import prepare

FILES = ["cournot", "cournot_leader", *sorted(Path(__file__).with_name("scenarios").iterdir())]
GRID = 2 ** (np.arange(-8, 9) / 16)  # times the automatic step


def auto_and_best(scenario: Scenario) -> tuple[Result, Result, float]:
    """The run at the automatic step, the best run on the grid, and the processor time of tuning."""
    start = time.process_time()
    prepared = prepare(scenario).scenario
    seconds = time.process_time() - start
    best = auto = simulate(prepared)
    assert prepared.tuning is not None
    for factor in sorted(GRID, key=lambda f: abs(np.log(f) - 0.1)):
        tuning = replace(prepared.tuning, step_size=prepared.tuning.step_size * factor)
        algorithm = replace(prepared.algorithm, max_rounds=best.rounds)
        result = simulate(replace(prepared, tuning=tuning, algorithm=algorithm))
        best = result if result.converged else best
    return auto, best, seconds


def mean(ratios: list[float]) -> float:
    return float(np.exp(np.log(ratios).mean()))


def five_files() -> None:
    ratios = []
    for file in FILES:
        auto = simulate(load_scenario(file, {"algorithm.initial": 0}))
        scenario = load_scenario(file, {"algorithm": {"initial": 0, "method": "paper"}})
        paper = auto_and_best(scenario)[1]
        ratios.append(auto.rounds / paper.rounds)
        print(
            f"{scenario.name:16} paper {paper.rounds:5} rounds {paper.bytes / 1e6:6.1f} MB | "
            f"auto {auto.rounds:4} rounds {auto.bytes / 1e6:5.1f} MB | {ratios[-1]:.3f}"
        )
    print(f"geometric mean {mean(ratios):.3f}")


def unseen_games() -> None:
    for constrained in (False, True):
        ratios = []
        for seed in range(500, 512):
            game = random_game(seed, constrained)
            paper = auto_and_best(game.scenario(algorithm={"method": "paper"}))[1]
            ratios.append(simulate(game.scenario()).rounds / paper.rounds)
        print(
            f"random, constrained={constrained}: mean {mean(ratios):.2f}, worst {max(ratios):.2f}"
        )


def unseen_markets() -> None:
    """Cournot games of other sizes and graphs, with capacities that bind and a shared cap."""
    ratios = []
    for seed, (clusters, members) in enumerate([(2, 6), (4, 4), (5, 3), (3, 7), (6, 2), (4, 6)]):
        sections = cournot(clusters, members, seed=900 + seed, graph="random")
        for company in sections["clusters"].values():
            company["constraints"] = {"lower": 0, "upper": 170 / clusters / members}
        if seed % 2:
            sections["shared_constraints"] = {"A_ub": [[1] * clusters * members], "b_ub": [120]}
        paper = auto_and_best(make_scenario(**sections, algorithm={"method": "paper"}))[1]
        ratios.append(simulate(make_scenario(**sections)).rounds / paper.rounds)
    print(f"constrained Cournot: mean {mean(ratios):.2f}, worst {max(ratios):.2f}")


def automatic_step() -> None:
    shapes: list[tuple[int, int, Any]] = [(3, 1, "ring"), (2, 5, "ring"), (3, 10, "random")]
    for clusters, members, graph in [*shapes, (10, 10, "random")]:
        sections = cournot(clusters, members, graph=graph)
        auto, best, seconds = auto_and_best(
            make_scenario(**sections, algorithm={"method": "paper"})
        )
        print(
            f"{clusters * members:3} agents, the paper's step: {auto.status}, "
            f"{auto.rounds / best.rounds:.2f} x the best rounds, tuned in {seconds:.2f} s"
        )


def papers_experiment() -> None:
    """Agent 1's distance from the equilibrium, and its largest summed disagreement in an entry."""
    for name, rounds in (("cournot", 300), ("cournot_leader", 300), ("cournot_leader", 500)):
        algorithm = {"method": "paper", "step_size": 0.1, "max_rounds": rounds}
        scenario = load_scenario(name, {"algorithm": algorithm})
        x = np.array(list(simulate(scenario).estimates.values()))
        error, spread = np.linalg.norm(x[0] - solve(scenario).x), np.abs(x - x[0]).sum(axis=0).max()
        print(f"{name}, round {rounds}: error {error:.2g}, disagreement {spread:.2g}")


if __name__ == "__main__":
    for part in (
        papers_experiment,
        five_files,
        automatic_step,
        unseen_markets,
        unseen_games,
    ):
        part()

"""Switches each safeguard of `method: auto` off in turn, and shows which games need it.

The games are the known problems, drawn markets, and games that are steep, saturate, fail outside a
domain or mix units. A safeguard whose loss costs no game and no rounds should be deleted.
"""

from __future__ import annotations

import argparse
import contextlib
import math
import multiprocessing
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from market_kinds import draw_market
from random_games import in_other_units, random_game, random_units

from mc_game_ros import Scenario, load_scenario, make_scenario, simulate

MOST_ROUNDS = 2000
PROBLEMS = Path(__file__).with_name("problems")
# The others have kinks, or take seconds for each Hessian.
LEFT_OUT = ("kink", "kink_gradient", "microgrid_abs", "slow_tuning_ev", "robots5")
MARKETS = ["partly_linear", "skew", "matrix_game", "rising_price", "dispatch", "prosumers"]
MARKETS += [
    "absolute",
    "dependent_rows",
    "low_rank_mix",
    "linear_tariff",
    "functions",
    "lasso",
    "mixed_units",
]


def never(*_: Any) -> bool:
    return False


# What each is replaced with, by its place in mc_game_ros.methods.auto.
SAFEGUARDS: dict[str, tuple[str, Any]] = {
    "secant damping": ("safeguards.secant_damping", lambda *_: 1.0),
    "giving up an outlier": ("safeguards._OUTLIER", math.inf),
    "no metric from an outlier": ("root.Root._is_outlier", never),
    "outlier under a new metric": ("descent.Descent.is_outlier", never),
    "extrapolation": ("safeguards.along_linear_cost", lambda *_: None),
    "extragradient after a stall": ("safeguards._PATIENCE", math.inf),
    "more of them each time": ("stepper._MORE_EXTRAGRADIENTS", 1),
    "backtracking": ("safeguards._MOST_FAILURES", 0),
    "limit after an overshoot": ("safeguards.StepLimit.observe", never),
    "less weight on other faces": ("anderson._OTHER_FACE", 0.0),
    "stopping at a constraint": ("projector.ScaledProjector.first_stop", lambda *_: None),
    "forgetting a drift there": ("safeguards.is_drift", never),
    "turning a backward step": ("safeguards.is_backwards", never),
    "evening out the clusters": ("norm._BAND", 1e100),
    "curvature after a far move": ("curvature_schedule._FAR", math.inf),
    "more time for each metric": ("curvature_schedule._METRICS_PER_ITERATE", 10**9),
    "coupling as least curvature": ("metric._COUPLING", 0.0),
    "rising overshoot": ("metric_keeper._RISING_OVERSHOOT", (100.0,)),
    "a last step of the prices": ("clearing._MODEST", 0.0),
    "only a modest one": ("clearing._MODEST", 1e100),
}

# An agent's cost in its own entry, for a number that is drawn; and the bounds.
CURVES: dict[str, tuple[Callable[[float, float], float], dict[str, float]]] = {
    "exponential": (lambda x, k: np.exp(x) - 3 * k * x, {}),
    "saturating": (lambda x, k: np.logaddexp(x - k, k - x), {}),
    "quartic": (lambda x, k: (x - k) ** 4 + 0.01 * x**2, {}),
    "logarithm": (lambda x, k: x - k * math.log(x), {"lower": 0}),
}


def curved(name: str, seed: int) -> dict[str, Any]:
    draw = np.random.RandomState(seed)
    curve, bounds = CURVES[name]
    numbers = draw.uniform(1, 5, draw.randint(1, 7))
    coupling = draw.choice([0, 0.3])

    def cost(x: np.ndarray, agent: Any) -> float:
        own = x[place := agent.block.start]
        return curve(own, numbers[place]) + coupling * own * x.sum()

    player = {"constraints": bounds}
    clusters = {f"p{i}": {"agents": {f"a{i}": {}}, **player} for i in range(len(numbers))}
    start = "random" if name == "exponential" or seed % 2 else float(10 ** draw.uniform(0, 6))
    return {"clusters": clusters, "cost": cost, "algorithm": {"initial": start}}


def rescaled(seed: int) -> dict[str, Any]:
    game = random_game(seed, constrained=bool(seed % 2))
    return in_other_units(game, *random_units(game, seed), gradient=True)


def games(seeds: int) -> Iterator[tuple[str, Scenario]]:
    for file in sorted(PROBLEMS.glob("*.yaml")):
        if file.stem not in LEFT_OUT:
            yield file.stem, load_scenario(file, {"algorithm.max_rounds": MOST_ROUNDS})
    makers: dict[str, Callable[[int], dict[str, Any]]] = {"units": rescaled}
    makers |= {name: partial(curved, name) for name in CURVES}
    makers |= {kind: lambda s, kind=kind: draw_market(kind, s).arguments() for kind in MARKETS}
    for name, make in makers.items():
        for seed in range(seeds if name in MARKETS else 3 * seeds):
            arguments = make(seed)
            settings = {**arguments.pop("algorithm", {}), "seed": seed, "max_rounds": MOST_ROUNDS}
            yield name, make_scenario(**arguments, algorithm=settings)


def rounds_without(seeds: int, safeguard: str | None) -> list[tuple[str, float]]:
    """For each game; infinite if it is not solved."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("ignore")
        if safeguard is not None:
            place, replacement = SAFEGUARDS[safeguard]
            stack.enter_context(mock.patch(f"mc_game_ros.methods.auto.{place}", replacement))
        results = ((name, simulate(scenario)) for name, scenario in games(seeds))
        return [(name, each.rounds if each.converged else math.inf) for name, each in results]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of: {', '.join(SAFEGUARDS)}")
    parser.add_argument("--seeds", type=int, default=8, help="games of each kind of market")
    parser.add_argument("--jobs", type=int, help="default: one for each core")
    options = parser.parse_args()
    names = options.names or list(SAFEGUARDS)
    with multiprocessing.Pool(options.jobs) as pool:
        runs = pool.imap(partial(rounds_without, options.seeds), [None, *names])
        kinds, usual = map(np.array, zip(*next(runs), strict=True))
        print(f"{len(usual)} games. Not solved with all on: {kinds[np.isinf(usual)].tolist()}")
        print(f"{'Without':30}  lost  rounds  three times slower, or lost")
        for name, run in zip(names, runs, strict=True):
            rounds = np.array([count for _, count in run])
            lost = np.isinf(rounds).sum() - np.isinf(usual).sum()
            ratios = np.clip(rounds, 1, MOST_ROUNDS) / np.clip(usual, 1, MOST_ROUNDS)
            hurt = ", ".join(f"{k} {n}" for k, n in Counter(kinds[ratios >= 3]).most_common(4))
            print(f"{name:30}{lost:6}{np.exp(np.log(ratios).mean()):8.2f}  {hurt}", flush=True)


if __name__ == "__main__":
    main()

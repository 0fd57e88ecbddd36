"""Rounds and frame sizes on markets with linear costs, shared limits and large blocks."""

from __future__ import annotations

import time
from pathlib import Path

import numpy as np
from market_kinds import draw_market
from verdicts import is_right

from mc_game_ros import load_scenario, make_scenario, simulate, solve

GAMES = {  # how many of each kind; the large ones take many seconds each
    "linear_tariff11": 10,
    "low_rank_mix": 10,
    "prosumers4": 10,
    "dispatch24": 10,
    "tight_rows20": 1,
    "lasso150": 1,
}
FIRST_SEED = 5000  # beyond those of the campaign and the tests


def drawn_markets() -> None:
    print(f"{'kind':16} right  rounds: median  worst  kB a frame")
    for kind, count in GAMES.items():
        markets = [draw_market(kind, FIRST_SEED + seed) for seed in range(count)]
        results = [simulate(make_scenario(**market.arguments())) for market in markets]
        right = sum(
            result.converged and is_right(market, result)
            for market, result in zip(markets, results, strict=True)
        )
        rounds = [result.rounds for result in results]
        frame = np.mean([result.bytes / result.messages for result in results])
        print(
            f"{kind:16}{right:3}/{count:<2}{np.median(rounds):16.0f}{max(rounds):7}"
            f"{frame / 1e3:12.1f}"
        )


def constraint_functions() -> None:
    """Five robots whose constraints are functions with no `jacobian`."""
    scenario, seconds = load_scenario(Path(__file__).with_name("problems") / "robots5.yaml"), []
    for run in (solve, simulate) * 3:
        start = time.process_time()
        result = run(scenario)
        seconds.append(time.process_time() - start)
    ratio = min(seconds[1::2]) / min(seconds[::2])
    print(f"robots5: {result.status}, {result.rounds} rounds, {ratio:.1f} x the CPU of solve")


if __name__ == "__main__":
    drawn_markets()
    constraint_functions()

"""Memory and precision of async mode over millions of steps, with 30% loss and an active bound.

The bound keeps the gradient from vanishing, so the paper's running sums grow for ever. Under
`auto`, a cost changes twice in every thousand ticks.
"""

from __future__ import annotations

import argparse
import random
import resource

import numpy as np

from mc_game_ros import Simulation, make_scenario

ANSWER = np.array([1.0, 2 / 7])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=10_000_000, help="of both agents together")
    parser.add_argument("--method", choices=("auto", "paper"), default="auto")
    options = parser.parse_args()
    costs = {
        "a": {"Q": [[2, 1], [1, 3]], "r": [-1000.1, 700.3]},
        "b": {"Q": [[1, 0], [0, 4]], "r": [-333.3, -703.3]},
    }
    scenario = make_scenario(
        {"team": {"agents": costs, "constraints": {"upper": 1}}},
        game={"type": "quadratic"},
        algorithm={"mode": "async", "method": options.method, "max_rounds": options.steps},
        network={"loss": 0.3},
    )
    game, draw = Simulation(scenario), random.Random(0).random
    agents = game.agents
    for tick in range(100, options.steps // 2 + 1, 100):
        game.advance(1)
        if options.method == "auto" and tick % 1000 == 500:  # or else it would only rest
            agents["a"].set_params({"r": [-1000.1, 700.3 + draw()]})
        if options.method == "auto" and tick % 1000 == 700:
            agents["a"].set_params({"r": costs["a"]["r"]})
        if tick % (options.steps // 4) == 0:
            error = max(np.abs(agent.estimate - ANSWER).max() for agent in agents.values())
            memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            print(
                f"{2 * tick:>11,} steps: error {error:.1e}, peak memory {memory:.1f} MB", flush=True
            )


if __name__ == "__main__":
    main()

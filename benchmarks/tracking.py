"""How closely a live game follows a parameter that changes 20 times a second, in virtual time.

The lag is the delay of the true equilibrium that fits the first agent's decision best. The jerk is
the decision's largest move in 50 ms, against the equilibrium's own largest. Neither counts the
first moments, in which the ramp and the wave start abruptly.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from mc_game_ros import Simulation, load_scenario, solve

PERIOD, SECONDS = 0.05, 8
SHAPES = {"ramp": lambda t: t / SECONDS, "wave": lambda t: np.sin(1.5 * t) / 2}
# For each scenario: whose parameter changes, its name, and its value for a signal from -1 to 1.
CASES: dict[str, tuple[list[str], str, Callable[[float], Any]]] = {
    "fleet": (["blue1", "blue2", "blue3"], "target", lambda s: [-2.5 + 2 * s, -1 + s]),
    "cournot": (["a1"], "b", lambda s: 13 + 20 * s),
}


def follow(name: str, shape: str, network: dict[str, Any]) -> tuple[float, float]:
    """The lag in seconds, and the jerk."""
    agents, key, value = CASES[name]
    algorithm = {"mode": "async", "continuous": True, "rate": 100}
    scenario = load_scenario(name, {"algorithm": algorithm, "network": network})
    cluster = scenario.game.space.cluster_of[agents[0]]
    changes = {f"clusters.{cluster.name}.agents.{a}.{key}": value(1.0) for a in agents}
    rest = solve(scenario).x[cluster.block]
    gain = solve(load_scenario(name, changes)).x[cluster.block] - rest  # both games are affine
    world = Simulation(scenario)
    world.advance(10)
    times, seen = np.arange(0, SECONDS, PERIOD / 5), []
    for number, time in enumerate(times):
        for agent in agents if number % 5 == 0 else ():
            world.agents[agent].set_params({key: value(float(SHAPES[shape](time)))})
        world.advance(10 + time + PERIOD / 5 - world.time)
        seen.append(world.agents[agents[0]].decision)
    late = times > 1.5

    def truth(lag: float) -> np.ndarray:
        """Less half a period, by which a value that is held is late already."""
        return rest + np.outer(SHAPES[shape](times[late] - lag - 0.4 * PERIOD), gain)

    path = np.array(seen)[late]
    lag = min(np.arange(0, 1, 0.005), key=lambda lag: np.sum((path - truth(lag)) ** 2))
    jerk = np.abs(path[5:] - path[:-5]).max() / np.abs(truth(0)[5:] - truth(0)[:-5]).max()
    return float(lag), float(jerk)


if __name__ == "__main__":
    for case in CASES:
        for faults in ({}, {"loss": 0.3, "delay": 0.01}):
            for signal in SHAPES:
                print(
                    case,
                    signal,
                    faults,
                    "lag {:.3f} s, jerk {:.1f}".format(*follow(case, signal, faults)),
                )

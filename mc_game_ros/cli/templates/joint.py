"""Each agent takes some of a resource. It pays for missing its demand, and for congestion.

A cluster minimises the sum of its agents' costs over its own block of x. `agent` has `name`,
`cluster`, `index` (its place in the cluster), `block` (the cluster's slice of x), `blocks` (every
cluster's slice) and `params` (the game's, overlaid with the agent's own).
"""

import numpy as np

from mc_game_ros import AgentInfo


def cost(x: np.ndarray, agent: AgentInfo) -> float:
    """This agent's cost, given all of x."""
    p = agent.params
    mine = x[agent.block][agent.index]
    return float(p["weight"] * (mine - p["demand"]) ** 2 + p["congestion"] * mine * x.sum())


def gradient(x: np.ndarray, agent: AgentInfo) -> np.ndarray:
    """The cost's gradient in x[agent.block]. Delete this function, and it is found numerically.

    `mc-game check` compares it with the cost.
    """
    p = agent.params
    mine = x[agent.block][agent.index]
    slope = np.full(len(x[agent.block]), p["congestion"] * mine)
    slope[agent.index] += 2 * p["weight"] * (mine - p["demand"]) + p["congestion"] * x.sum()
    return slope

"""Each device needs some energy within a day's hours, at a price that rises with the total load.

A device's own problem and decision are private. Only the sum of its cluster's decisions is in x.
"""

from typing import Any

import numpy as np

from mc_game_ros import AgentInfo


def own_problem(agent: AgentInfo) -> dict[str, Any]:
    """The device makes u' Q u / 2 + r' u least, where u is its power in each hour.

    Every key is optional. The others are r, A_ub, b_ub, abs_cost, matrix and offset.
    """
    p = agent.params
    hours = np.arange(agent.block.stop - agent.block.start)
    return {
        "Q": p["wear"],
        "lower": 0,
        "upper": p["power"] * (hours >= p["first_hour"]),
        "A_eq": [np.ones(len(hours))],
        "b_eq": [p["need"]],
    }


def cluster_cost(x: np.ndarray, cluster: Any) -> float:
    """Counted once for a cluster, which has `name`, `block`, `blocks` and `params`.

    Its gradient is found numerically, unless you define cluster_gradient(x, cluster).
    """
    p = cluster.params
    total = sum(x[block] for block in cluster.blocks.values())
    return float(x[cluster.block] @ (np.array(p["tariff"]) + p["fee"] + p["price_slope"] * total))
